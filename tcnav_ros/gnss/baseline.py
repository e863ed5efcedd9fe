"""The baseline between two antennas on one vehicle, fitted to their receivers' differenced measurements.

Over a few metres the atmosphere and the satellites' errors cancel, and so the model of a single difference is

    phase = -direction . baseline + clock + wavelength * integer

Each family of signals has a clock of its own. Eliminating those clocks equals double differencing.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array, Matrix3, Vector3
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.numerics.vectors import median, vector

# One signal that both receivers track: the second's measurements less the first's, at one instant.
DIFFERENCE = np.dtype(
    [
        ("key", "i8"),  # as in a RANGE row
        ("satellite", "i8"),
        ("arc", "i8"),  # numbers the stretch over which neither receiver lost lock
        ("family", "i8"),  # phases of one family differ by whole cycles; numbered from 0 in each epoch
        ("wavelength", "f8"),  # m
        ("code", "f8"),  # m
        ("phase", "f8"),  # m
        ("variance", "f8"),  # m^2, of the phase
        *[(name, "f8") for name in ("x", "y", "z")],  # the unit vector to the satellite, in ECEF
    ]
)

_OUTLIER_SHARE = 0.05  # of phases, which are reflections or half a cycle off, and so lie anywhere in a cycle
# m by which the start of each pass of a fit may be off, along a line of sight. It widens the inliers' gate.
_START_SIGMAS = (0.02, 0.01, 0.0, 0.0)
_UNSEEN_ROLL = math.radians(5)  # one sigma: a steep camber
_RANGE_PASSES = 6
_CAUCHY_SCALE = 2.385  # sigmas: Cauchy weights with this scale are 95% efficient for Gaussian noise
_SIGMAS_PER_MEDIAN = 1.4826  # of a Gaussian, over the median of its absolute value


class PhaseFit(NamedTuple):
    """What the phases say of the baseline, once each has its nearest integer."""

    baseline: Vector3  # m in ECEF, from the first antenna to the second; the prior is in it
    covariance: Matrix3
    information: Matrix3  # the normal matrix of the phases alone, which is singular if they are few
    gradient: Vector3  # their normal vector at `baseline`
    evidence: float  # the log of how much likelier the phases are here than if they were random
    inliers: Array  # each phase's probability of being sound


class BaselinePhases(NamedTuple):
    """One epoch of both receivers, as a reading for the filter."""

    time: float  # when it was measured, on the IMU's clock as far as the host's clock tells
    differences: Array  # DIFFERENCE rows
    resolved: PhaseFit | None  # None while their integers are not
    heading: tuple[float, float] | None  # what `level_heading` then gives, for solutions with no IMU


class Mounting(NamedTuple):
    """The stated baseline, in the body."""

    reach: float  # m: its level length
    bearing: float  # rad, anticlockwise from forward
    rise: float  # m
    sigma: float  # m, of each axis

    @staticmethod
    def of(settings: Mapping[str, Any]) -> Mounting:
        first, second = settings["gnss.antenna_offset"], settings["gnss.second_antenna.offset"]
        forward, left, up = (to - start for start, to in zip(first, second, strict=True))
        sigma = settings["gnss.second_antenna.sigma"]
        return Mounting(math.hypot(forward, left), math.atan2(left, forward), up, sigma)

    @property
    def length(self) -> float:
        return math.hypot(self.reach, self.rise)


def level_heading(fit: PhaseFit, mounting: Mounting, rot_enu_ecef: Matrix3) -> tuple[float, float]:
    """The body's heading (rad, clockwise from north) and its sigma, if it is about upright.

    Two antennas cannot show a roll about the line between them, which swings a higher one sideways.
    """
    east, north, _ = (rot_enu_ecef @ fit.baseline).tolist()
    across = np.array([-north, east, 0.0]) @ rot_enu_ecef / (reach := max(math.hypot(east, north), 1e-3))
    variance = across @ fit.covariance @ across + mounting.sigma**2 + (_UNSEEN_ROLL * mounting.rise) ** 2
    return (math.atan2(east, north) + mounting.bearing) % math.tau, math.sqrt(variance) / reach


@kernel
def direction_of(row: Array) -> Vector3:
    return np.array((float(row["x"]), float(row["y"]), float(row["z"])))


@kernel
def fit_phases(rows: Array, prior: Vector3, prior_sigma: float) -> PhaseFit:
    """Round each phase to its integer at `prior`, which must be right to a few centimetres, and adjust.

    This is expectation-maximisation: each phase is either Gaussian about its integer, or an outlier.
    """
    count, baseline = len(rows), +prior
    weight, inliers, residual = np.empty(count), np.ones(count), np.empty(count)
    information, gradient, covariance, evidence = np.zeros((3, 3)), np.zeros(3), np.zeros((3, 3)), 0.0
    for i in range(count):
        weight[i] = 1 / rows[i]["variance"]
    for turn in range(len(_START_SIGMAS)):
        _wrapped_residuals(rows, baseline, weight, residual)
        evidence = 0.0
        for i in range(count):
            variance = rows[i]["variance"] + _START_SIGMAS[turn] ** 2
            density = math.exp(-(residual[i] ** 2) / (2 * variance)) / math.sqrt(math.tau * variance)
            sound = (1 - _OUTLIER_SHARE) * density * rows[i]["wavelength"]
            inliers[i] = sound / (sound + _OUTLIER_SHARE)
            weight[i] = inliers[i] / variance
            evidence += math.log(sound + _OUTLIER_SHARE)
        information, gradient = _normal_equations(rows, residual, weight)
        covariance = _inverse(information + np.eye(3) / prior_sigma**2)
        step = covariance @ (gradient + (prior - baseline) / prior_sigma**2)
        baseline, gradient = baseline + step, gradient - information @ step
    return PhaseFit(
        baseline, covariance, information, gradient, evidence + _clocks_cost(rows, weight), inliers
    )


@kernel
def fit_ranges(
    rows: Array, values: Array, noise_factor: float, prior: Vector3, prior_sigma: float
) -> tuple[Vector3, Matrix3]:
    """The baseline and its covariance from `values` (m) that hold no ambiguity, or NaN.

    Their sigma is `noise_factor` times the phases', or more if they scatter more. Outliers lose their weight.
    """
    count, baseline, covariance = len(rows), +prior, np.eye(3) * prior_sigma**2
    weight, residual, sigmas = np.zeros(count), np.zeros(count), np.full(count, math.nan)
    for i in range(count):
        if math.isfinite(values[i]):
            weight[i] = 1 / (noise_factor**2 * rows[i]["variance"])
    for turn in range(_RANGE_PASSES):
        for i in range(count):
            residual[i] = values[i] + float(direction_of(rows[i]) @ baseline) if weight[i] else 0.0
        means = _family_means(rows, residual, weight)
        for i in range(count):
            if weight[i]:
                residual[i] -= means[rows[i]["family"]]
                sigmas[i] = abs(residual[i]) / (noise_factor * math.sqrt(rows[i]["variance"]))
        scale = max(1.0, _SIGMAS_PER_MEDIAN * median(sigmas))
        for i in range(count if turn else 0):  # the first pass is plain least squares
            if weight[i]:
                variance = (scale * noise_factor) ** 2 * rows[i]["variance"]
                weight[i] = 1 / (variance * (1 + (sigmas[i] / (scale * _CAUCHY_SCALE)) ** 2))
        information, gradient = _normal_equations(rows, residual, weight)
        covariance = _inverse(information + np.eye(3) / prior_sigma**2)
        baseline = baseline + covariance @ (gradient + (prior - baseline) / prior_sigma**2)
    return baseline, covariance


@kernel
def _wrapped_residuals(rows: Array, baseline: Vector3, weight: Array, residual: Array) -> None:
    """Within half a cycle. Each family's clock is the circular mean of its phases."""
    count = len(rows)
    cycles, sines, cosines = np.empty(count), np.zeros(count), np.zeros(count)
    for i in range(count):
        row = rows[i]
        whole = (row["phase"] + float(direction_of(row) @ baseline)) / row["wavelength"]
        cycles[i] = whole - math.floor(whole)
        sines[row["family"]] += weight[i] * math.sin(math.tau * cycles[i])
        cosines[row["family"]] += weight[i] * math.cos(math.tau * cycles[i])
    for i in range(count):
        family = rows[i]["family"]
        off = cycles[i] - math.atan2(sines[family], cosines[family]) / math.tau
        residual[i] = (off - math.floor(off + 0.5)) * rows[i]["wavelength"]


@kernel
def _family_means(rows: Array, values: Array, weight: Array) -> Array:
    means, totals = np.zeros(len(rows)), np.zeros(len(rows))
    for i in range(len(rows)):
        if weight[i]:
            family = rows[i]["family"]
            totals[family] += weight[i]
            means[family] += (values[i] - means[family]) * weight[i] / totals[family]
    return means


@kernel
def _normal_equations(rows: Array, residual: Array, weight: Array) -> tuple[Matrix3, Vector3]:
    """Of the baseline's correction. Taking each family's mean from its rows eliminates its clock."""
    count = len(rows)
    totals, sums = np.zeros(count), np.zeros((count, 3))
    for i in range(count):
        family = rows[i]["family"]
        totals[family] += weight[i]
        sums[family, 0:3] = vector(sums[family], 0) + weight[i] * direction_of(rows[i])
    information, gradient = np.zeros((3, 3)), np.zeros(3)
    for i in range(count):
        if weight[i]:
            family = rows[i]["family"]
            design = vector(sums[family], 0) / totals[family] - direction_of(rows[i])
            information = information + weight[i] * np.outer(design, design)
            gradient = gradient + weight[i] * residual[i] * design
    return information, gradient


@kernel
def _clocks_cost(rows: Array, weight: Array) -> float:
    """The Occam factor of the fitted clocks: the log of the share of a cycle that each is confined to."""
    totals, cost = np.zeros(len(rows)), 0.0
    for i in range(len(rows)):
        totals[rows[i]["family"]] += weight[i] * rows[i]["wavelength"] ** 2
    for total in totals:
        if total > math.tau:
            cost += math.log(math.tau / total) / 2
    return cost


@kernel
def _inverse(symmetric: Matrix3) -> Matrix3:
    """By the adjugate."""
    a, b, c = vector(symmetric[0], 0), vector(symmetric[1], 0), vector(symmetric[2], 0)
    adjugate = np.zeros((3, 3))
    adjugate[0, 0:3], adjugate[1, 0:3], adjugate[2, 0:3] = np.cross(b, c), np.cross(c, a), np.cross(a, b)
    return adjugate / float(a @ np.cross(b, c))
