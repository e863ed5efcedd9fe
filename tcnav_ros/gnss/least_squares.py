"""Position, velocity and clocks from one epoch, by generalised least squares.

Faults are found and excluded within the epoch (RAIM), by Baarda's w-test on each signal and each satellite.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array, Flags, Integers, Matrix3, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.frames.geodesy import is_near_surface
from tcnav_ros.gnss.adjustment import CLOCK, LONG_LIMIT, UNKNOWNS, adjust
from tcnav_ros.gnss.atmosphere import pierce_angle
from tcnav_ros.gnss.group_delays import BANDS
from tcnav_ros.gnss.ranges import sight
from tcnav_ros.numerics.vectors import norm, plus, triple

_IONOSPHERE_COLUMNS = 3  # the vertical delay and its slopes east and north, each in its own sigmas
_MEGAMETRES_PER_SEMICIRCLE = 20.0  # along the surface of the Earth
_UNMODELLED_IONOSPHERE = 0.25  # the share of the vertical delay's error that a plane does not fit
_SHORT_LIMIT = 4.0  # sigmas for a negative residual: above LONG_LIMIT, as reflections make ranges long
_LINEAR_STEP = 500.0  # m: after a shorter step the iteration has converged, to 6 mm
_MOST_ITERATIONS = 12  # twice what a start from the centre of the Earth takes


class Estimate(NamedTuple):
    """Position and clock bias, or velocity and clock drift."""

    vector: Triple  # ECEF
    clock: float  # m or m/s; of the first signal's group
    covariance: Matrix3  # of the vector, widened where the residuals exceed their sigmas
    residual: Array  # for each signal
    used: Array  # for each signal, 1 or 0
    redundancy: int  # satellites used, less the unknowns; a second band does not check its satellite
    misfit: float  # the a posteriori variance factor: chi-square over its degrees of freedom


class SharedErrors(NamedTuple):
    """The sigmas (m) of errors that pseudoranges have in common."""

    satellite: Array  # for each signal: from its satellite's orbit and clock, and its slant troposphere
    ionosphere: Array  # for each signal: from the error of the vertical ionospheric delay
    slope: float = 0.0  # that error's change over 1000 km, as a share of the error


def shared_errors(ranges: Array, corrected: Flags | None, settings: Mapping[str, Any]) -> SharedErrors:
    """The errors that the Kalman filters estimate as states. `corrected` marks rows that a base corrected."""
    sigma, vertical = settings["range_error.sigma"], settings["range_error.ionosphere"]
    ionosphere = vertical * ranges["ionosphere"]
    if corrected is not None:
        sigma = np.where(corrected, settings["range_error.base_sigma"], sigma)
        ionosphere[corrected] = 0.0
    slope = settings["range_error.ionosphere_slope"] / vertical if vertical else 0.0
    return SharedErrors(sigma * ranges["spread"], ionosphere, slope)


def solve_position(
    ranges: Array, variance: Array, guess: Triple, exclude: bool, shared: SharedErrors | None = None
) -> Estimate | None:
    """The position from RANGE rows, or None if they determine none near the Earth's surface.

    `variance` is that of each row's independent error. With `exclude`, outliers are left out.
    """
    if len(ranges) < UNKNOWNS:
        return None
    shared = shared or SharedErrors(np.zeros(len(ranges)), np.zeros(len(ranges)))
    estimate = _position(ranges, variance, *shared, guess, exclude)
    return estimate if is_near_surface(estimate.vector) and estimate.redundancy >= 0 else None


def solve_velocity(ranges: Array, variance: Array, position: Triple, exclude: bool) -> Estimate | None:
    """The velocity from RANGE rows, or None if fewer than four satellites have a range rate."""
    estimate = _velocity(ranges, variance, position, exclude)
    return estimate if estimate.redundancy >= 0 else None


@kernel
def _position(
    ranges: Array,
    variance: Array,
    satellite: Array,
    ionosphere: Array,
    slope: float,
    guess: Triple,
    exclude: bool,
) -> Estimate:
    count = len(ranges)
    column, groups_end = np.zeros(count, np.int64), CLOCK
    system, shared = np.empty(count, np.int64), np.empty((count, 2))
    for i in range(count):
        for j in range(i):
            if ranges[j]["group"] == ranges[i]["group"]:
                column[i] = column[j]
        if not column[i]:
            column[i] = groups_end
            groups_end += 1
        system[i] = ranges[i]["group"] // BANDS
        shared[i, 0], shared[i, 1] = satellite[i], _UNMODELLED_IONOSPHERE * ionosphere[i]
    design, misclosure = np.zeros((count, groups_end + _IONOSPHERE_COLUMNS)), np.zeros(count)
    for i in range(count):
        gradient = ionosphere[i] * slope * _MEGAMETRES_PER_SEMICIRCLE * pierce_angle(ranges[i]["elevation"])
        design[i, CLOCK] = design[i, column[i]] = 1.0
        design[i, groups_end] = ionosphere[i]
        design[i, groups_end + 1] = gradient * math.sin(ranges[i]["azimuth"])
        design[i, groups_end + 2] = gradient * math.cos(ranges[i]["azimuth"])
    first = _first_of_satellite(ranges)
    position, is_near, has_converged = guess, False, False
    for _ in range(_MOST_ITERATIONS):
        for i in range(count):
            direction, distance, _ = sight(ranges[i], position, (0.0, 0.0, 0.0))
            design[i, 0], design[i, 1], design[i, 2] = -direction[0], -direction[1], -direction[2]
            misclosure[i] = ranges[i]["pseudorange"] - distance
        x, covariance, residual, used, redundancy, misfit = adjust(
            design, misclosure, variance, shared, first, system, groups_end, is_near, _SHORT_LIMIT
        )
        position = plus(position, triple(x, 0), 1.0)
        is_short_step = norm(triple(x, 0)) < _LINEAR_STEP
        has_converged = is_short_step and (is_near or not exclude)
        if has_converged:
            break
        # Outliers are excluded only near the solution. Further away, linearisation errors look like faults.
        is_near = is_near or is_short_step
    return Estimate(
        position, x[CLOCK], covariance, residual, used, redundancy if has_converged else -1, misfit
    )


@kernel
def _velocity(ranges: Array, variance: Array, position: Triple, exclude: bool) -> Estimate:
    count = len(ranges)
    design, misclosure = np.zeros((count, UNKNOWNS)), np.zeros(count)
    for i in range(count):
        direction, _, rate = sight(ranges[i], position, (0.0, 0.0, 0.0))
        design[i, 0], design[i, 1], design[i, 2] = -direction[0], -direction[1], -direction[2]
        design[i, CLOCK] = 1.0
        misclosure[i] = ranges[i]["rate"] - rate
    first, system = _first_of_satellite(ranges), np.zeros(count, np.int64)
    x, covariance, residual, used, redundancy, misfit = adjust(
        design, misclosure, variance, np.zeros((count, 2)), first, system, UNKNOWNS, exclude, LONG_LIMIT
    )
    return Estimate(triple(x, 0), x[CLOCK], covariance, residual, used, redundancy, misfit)


@kernel
def _first_of_satellite(ranges: Array) -> Integers:
    """For each row, the first row of its satellite."""
    first = np.empty(len(ranges), np.int64)
    for i in range(len(ranges)):
        first[i] = i
        for j in range(i):
            if ranges[j]["satellite"] == ranges[i]["satellite"]:
                first[i] = first[j]
    return first
