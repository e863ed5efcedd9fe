"""Finding the integers between two antennas whose distance is known, from one epoch.

The second antenna lies on a sphere about the first. LAMBDA needs a Gaussian prior, so it is run once for each
of several patches of that sphere, and once with no constraint. Each answer is then weighed by all the phases,
outliers allowed for, and by the exact distance.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array, Matrix3, Vector3
from tcnav_ros.gnss.baseline import PhaseFit, fit_phases, fit_ranges
from tcnav_ros.rtk.integers import decorrelate, failure_chance, restore, search

SAME_BASELINE = 0.05  # m; other integers move a baseline by a good part of a wavelength
_PATCHES = 12  # around the horizon
_MOST_SEARCHED = 24  # double differences that LAMBDA is given, the best first; its time grows as the cube
_LEAST_SEARCHED = 4  # one more than the baseline's unknowns
_TILT_SIGMA = math.radians(15)  # of a vehicle: a steep slope, or a drone that accelerates
_OVERTURNED = 0.01  # the probability of a tilt that is far beyond that
_WRONG_DISTANCE = 0.01  # the probability that the stated distance is wrong
_LEAST_FREE_SIGMA = 1.0  # m, of each axis of a baseline whose stated distance is wrong
_CODE_NOISE = 150.0  # times the phase's
_REFIT_SIGMA = 0.1  # m: it only keeps a fit to very few satellites near to where it started
_LEAST_CHANCE = 1e-30


class Geometry(NamedTuple):
    """What is known of the baseline before any phase."""

    length: float  # m
    rise: float  # m by which the second antenna is higher, on level ground
    sigma: float  # m, of both
    axes: Matrix3  # rows east, north and up, in ECEF

    @property
    def reach(self) -> float:
        """The level part of the length."""
        return math.sqrt(max(self.length**2 - self.rise**2, 0.0))

    @property
    def rise_sigma(self) -> float:
        return math.hypot(self.reach * _TILT_SIGMA, self.sigma)

    @property
    def free_sigma(self) -> float:
        return max(self.length, _LEAST_FREE_SIGMA)


class Candidate(NamedTuple):
    """One set of integers."""

    fit: PhaseFit
    log_odds: float  # against the phases' being random
    has_stated_length: bool
    neighbours: float = 0.0  # the odds, against it, of the integers that LAMBDA found next best

    def is_at(self, other: Candidate) -> bool:
        return math.dist(self.fit.baseline, other.fit.baseline) < SAME_BASELINE


def candidate_near(rows: Array, start: Vector3, geometry: Geometry) -> Candidate:
    """The integers nearest to a baseline. Their odds are by Laplace's approximation."""
    fit = fit_phases(rows, start, _REFIT_SIGMA)
    length = math.hypot(*fit.baseline) or geometry.sigma
    along = fit.baseline / length
    length_variance = geometry.sigma**2 + float(along @ fit.covariance @ along)
    log_length = _log_normal(length - geometry.length, length_variance)
    upright = math.exp(_log_normal(geometry.axes[2] @ fit.baseline - geometry.rise, geometry.rise_sigma**2))
    # Equal steps of height cut equal areas from a sphere (Archimedes).
    per_area = (upright + _OVERTURNED / (2 * geometry.length)) / (math.tau * geometry.length)
    stated = log_length + math.log(per_area)
    free = math.log(_WRONG_DISTANCE) + sum(_log_normal(each, geometry.free_sigma**2) for each in fit.baseline)
    log_volume = math.log(np.linalg.det(math.tau * fit.covariance)) / 2
    return Candidate(fit, fit.evidence + log_volume + float(np.logaddexp(stated, free)), stated > free)


def find_candidates(rows: Array, geometry: Geometry) -> list[Candidate]:
    """The distinct sets of integers that may be right, the likeliest first."""
    design, observed, noise, wavelength = _double_differences(rows)
    if len(observed) < _LEAST_SEARCHED:
        return []
    found: list[Candidate] = []
    for mean, covariance in _priors(rows, geometry):
        innovation_covariance = design @ covariance @ design.T + noise
        floats = (observed - design @ mean) / wavelength
        values, lower, variance, basis = decorrelate(
            floats, innovation_covariance / np.outer(wavelength, wavelength)
        )
        best, distances = search(values, lower, variance)
        residual = (floats - restore(best, basis)) * wavelength
        start = mean + covariance @ design.T @ np.linalg.solve(innovation_covariance, residual)
        chance = failure_chance(distances, len(floats))
        found.append(candidate_near(rows, start, geometry)._replace(neighbours=chance / (1 - chance)))
    distinct: list[Candidate] = []
    for each in sorted(found, key=lambda each: -each.log_odds):
        if not any(each.is_at(other) for other in distinct):
            neighbours = min(other.neighbours for other in found if other.is_at(each))
            distinct.append(each._replace(neighbours=neighbours))
    return distinct


def margin_of(candidate: Candidate, found: list[Candidate]) -> float:
    """Its log odds against all else: the other candidates, its neighbours, and that none of them is right."""
    others = [each.log_odds - candidate.log_odds for each in found if not each.is_at(candidate)]
    neighbours = max((each.neighbours for each in found if each.is_at(candidate)), default=0.0)
    return -float(np.logaddexp.reduce([*others, -candidate.log_odds, math.log(neighbours + _LEAST_CHANCE)]))


def _priors(rows: Array, geometry: Geometry) -> Iterator[tuple[Vector3, Matrix3]]:
    """Means and covariances: the code's own solution, and then the patches."""
    yield fit_ranges(rows, rows["code"].copy(), _CODE_NOISE, np.zeros(3), geometry.free_sigma)
    east, north, up = geometry.axes
    width = geometry.reach * math.pi / _PATCHES
    sagitta = (width**2 + geometry.rise_sigma**2) / (2 * geometry.length)  # by which a patch is not flat
    for angle in np.arange(_PATCHES) * math.tau / _PATCHES:
        outward = math.cos(angle) * east + math.sin(angle) * north
        centre, around = geometry.reach * outward + geometry.rise * up, np.cross(up, outward)
        radial = centre / geometry.length
        axes = np.array([radial, around, np.cross(radial, around)])
        variances = np.square([math.hypot(geometry.sigma, sagitta), width, geometry.rise_sigma])
        yield centre - sagitta * radial, axes.T @ np.diag(variances) @ axes


def _double_differences(rows: Array) -> tuple[Array, Array, Array, Array]:
    """Design matrix, phases (m), their covariance and wavelengths. Each family's best phase is its pivot."""
    rows = rows[np.argsort(rows["variance"], kind="stable")]
    first_of_family = np.unique(rows["family"], return_index=True)[1]
    pivot_of = first_of_family[rows["family"]]
    chosen = np.flatnonzero(pivot_of != np.arange(len(rows)))[:_MOST_SEARCHED]
    pivots, directions = pivot_of[chosen], np.column_stack([rows["x"], rows["y"], rows["z"]])
    noise = np.diag(rows["variance"][chosen]) + np.equal.outer(pivots, pivots) * rows["variance"][pivots]
    observed = rows["phase"][chosen] - rows["phase"][pivots]
    return directions[pivots] - directions[chosen], observed, noise, rows["wavelength"][chosen]


def _log_normal(error: float, variance: float) -> float:
    return -(error**2 / variance + math.log(math.tau * variance)) / 2
