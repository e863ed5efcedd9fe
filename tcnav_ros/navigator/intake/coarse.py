"""A rough, robust fix that needs no first guess. It solves for a clock on each band, and optionally time."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import ZERO3, Array, Integers, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.frames.earth import EARTH_SPIN
from tcnav_ros.frames.geodesy import SEMI_MAJOR_AXIS, SPEED_OF_LIGHT
from tcnav_ros.gnss.ephemerides import BANDS, PRNS
from tcnav_ros.gnss.ranges import satellite_count
from tcnav_ros.numerics.vectors import inverse, sorted_finite, triple, unit, vector

_TIME, _FIRST_CLOCK = 3, 4  # the unknowns that follow the position
_RANGE_SIGMA = 20.0  # m, with the atmosphere left in
_MOST_ITERATIONS = 14  # about twice what a start from the wrong continent takes
_UNWEIGHTED_ITERATIONS = 4  # until then residuals show the linearisation error, and not the outliers
_CONVERGED = 1.0  # m, or s: the largest change of an unknown in the last iteration


class CoarseFix(NamedTuple):
    position: Triple
    clocks: dict[int, float]  # m, by group
    time_error: float  # s to add to the tag
    scatter: float  # m: the median size of the residuals that the unknowns cannot absorb


@kernel
def band_groups(ranges: Array) -> Integers:
    """Number each row by its constellation and band. Unlike a row's `group`, this keeps QZSS from GPS."""
    groups = np.empty(len(ranges), np.int64)
    for i in range(len(ranges)):
        groups[i] = ranges[i]["satellite"] // PRNS * BANDS + ranges[i]["key"] % BANDS
    return groups


def coarse_fix(ranges: Array, *, with_time: bool = False) -> CoarseFix | None:
    """The fix from RANGE rows, or None if they have no redundancy.

    `with_time` also solves for the error of the time tag, which is known as coarse-time navigation.
    """
    row_groups = band_groups(ranges).tolist()
    groups = sorted(set(row_groups))
    unknowns = 3 + with_time + len(groups)
    if len(ranges) <= unknowns or satellite_count(ranges) <= 4 + with_time:
        return None
    clock_columns = np.array([_FIRST_CLOCK + groups.index(each) for each in row_groups])
    x, scatter = _solve(ranges, clock_columns, _FIRST_CLOCK + len(groups), with_time)
    clocks = dict(zip(groups, x[_FIRST_CLOCK:].tolist(), strict=True))
    return CoarseFix(triple(x, 0), clocks, x.item(_TIME), scatter)


@kernel
def _solve(ranges: Array, clock_columns: Integers, columns: int, with_time: bool) -> tuple[Array, float]:
    """By Gauss-Newton steps, from the point of the Earth below the satellites. Returns x and the scatter."""
    unknowns = columns if with_time else columns - 1
    count, x, below = len(ranges), np.zeros(columns), ZERO3
    for signal in ranges:
        below = below + np.array((signal["x"], signal["y"], signal["z"]))
    x[0:3] = unit(below) * SEMI_MAJOR_AXIS
    design, residual, scatter = np.zeros((count, columns)), np.empty(count), 0.0
    for step in range(_MOST_ITERATIONS):
        for i, signal in enumerate(ranges):
            velocity = np.array((signal["vx"], signal["vy"], signal["vz"]))
            satellite = np.array((signal["x"], signal["y"], signal["z"])) + velocity * x[_TIME]
            distance = float(np.linalg.norm(satellite - vector(x, 0)))
            direction = (satellite - vector(x, 0)) / distance
            sagnac = (satellite[0] * x[1] - satellite[1] * x[0]) * EARTH_SPIN[2] / SPEED_OF_LIGHT
            residual[i] = signal["pseudorange"] - distance - sagnac - x[clock_columns[i]]
            design[i, 0:3], design[i, clock_columns[i]] = -direction, 1.0
            design[i, _TIME] = float(direction @ velocity) if with_time else 0.0
        scatter = _size_at_rank(residual, (unknowns + count) // 2)
        weighted = design.copy()
        for i in range(count if step >= _UNWEIGHTED_ITERATIONS else 0):
            for j in range(columns):
                weighted[i, j] /= 1 + (residual[i] / max(scatter, _RANGE_SIGMA)) ** 2  # Cauchy's weight
        change, largest = inverse(weighted.T @ design) @ (residual @ weighted), 0.0
        for j in range(columns):
            x[j], largest = x[j] + change[j], max(largest, abs(change[j]))
        if step >= _UNWEIGHTED_ITERATIONS and largest < _CONVERGED:
            break
    return x, scatter


@kernel
def _size_at_rank(values: Array, rank: int) -> float:
    """`sorted(abs(values))[rank]`, of values that are few. NaN ranks last."""
    sizes = np.empty(len(values))
    for i in range(len(values)):
        sizes[i] = abs(values[i])
    ordered = sorted_finite(sizes)
    return float(ordered[rank]) if rank < len(ordered) else math.nan
