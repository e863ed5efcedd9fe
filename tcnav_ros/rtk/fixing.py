"""Partial ambiguity resolution: the largest set of arcs whose integers pass validation."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array, Flags, Integers
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.gnss.ephemerides import BANDS
from tcnav_ros.numerics.vectors import inverse
from tcnav_ros.rtk.integers import decorrelate, failure_chance, restore, search, success_rate

LEAST_STRENGTH = 4
_ATTEMPTS = 8
# Of bootstrapping, with few and with twice _PLENTY. Below it, a pass is mostly luck or a wrong model.
_LEAST_SUCCESS = 0.95, 0.7
_LARGEST_MISFIT = 3.0  # sigmas, of one arc
_LEAST_FIRST = 5  # double differences of a first fix
_DECISIVE = 4.0  # twice the log odds that tell one ionosphere from another
_PLENTY = 12  # of them, that chance does not fit however they were picked


@kernel
def strength(ranges: Array, chosen: Flags) -> int:
    """The independent directions among the chosen RANGE rows: satellites, less one for each constellation."""
    count = 0
    for i in range(len(ranges)):
        is_new, has_partner = bool(chosen[i]), False
        for j in range(i if is_new else 0):
            if chosen[j]:
                is_new = is_new and ranges[j]["satellite"] != ranges[i]["satellite"]
                has_partner = has_partner or ranges[j]["group"] // BANDS == ranges[i]["group"] // BANDS
        count += is_new and has_partner
    return count


@kernel
def resolve(
    x: Array,
    covariance: Array,
    ranges: Array,
    columns: Integers,
    held: Flags,
    eligible: Flags,
    lasting: Array,
    ionosphere: Array,
    failure_rate: float,
) -> tuple[Integers, Integers, Array, bool]:
    """Rows to fix, the row that each is differenced with, and the metres from each float to its integer.

    Last comes whether the floats point to a storm, in which each phase has `ionosphere` more sigma.
    `lasting` is the variance of each phase's multipath, which no averaging takes out of its ambiguity.
    Satellites are left out one after another: those that fit no integer first, else the least known.
    """
    active, is_first, offered = eligible.copy(), strength(ranges, held) < LEAST_STRENGTH, 0
    is_active = False
    for attempt in range(_ATTEMPTS):
        rows, pivots = _pair(ranges, held, active, lasting)
        size, both = len(rows), held.copy()
        offered = max(offered, size)
        for k in range(size):
            both[rows[k]] = both[pivots[k]] = True
        is_few = size < _LEAST_FIRST or (size < _PLENTY and 3 * size < 2 * offered)
        if not size or (is_first and (is_few or strength(ranges, both) < LEAST_STRENGTH)):
            break
        floats, spread = _differences(x, covariance, ranges, columns, rows, pivots, lasting)
        values, lower, variance, basis = decorrelate(floats, spread)
        doubt = np.zeros(len(ranges))
        for k in range(size):
            doubt[rows[k]] = spread[k, k] * ranges[rows[k]]["wavelength"] ** 2
        if success_rate(variance) > (_LEAST_SUCCESS[0] if size < 2 * _PLENTY else _LEAST_SUCCESS[1]):
            best, distances = search(values, lower, variance)
            gaps = restore(best, basis)
            is_steady = True
            if is_first:  # an active ionosphere can pass for a cycle on every band, and a move of 10 cm
                is_steady, cost = _in_a_storm(floats, spread, ranges, rows, pivots, ionosphere, gaps)
                if not attempt and cost + _DECISIVE < _cost(distances[0], variance):
                    is_active = True
                    if not is_steady:
                        break
            for k in range(size):
                gaps[k] -= floats[k]
            misfit, largest = _misfit(gaps, spread, rows, pivots, held), 0.0
            for each in misfit:
                largest = max(largest, each)
            # Each attempt is another chance to be wrong, and the shares of the rate add up to one.
            if largest > _LARGEST_MISFIT:
                doubt = misfit
            elif is_steady and failure_chance(distances, size) < failure_rate / 2 ** (attempt + 1):
                for k in range(size):
                    gaps[k] *= ranges[rows[k]]["wavelength"]
                return rows, pivots, gaps, is_active
        for _ in range(1 + size // 24):
            _drop_worst(ranges, active, doubt)
    return np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), is_active


@kernel
def _cost(distance: float, variance: Array) -> float:
    """Twice the negative log likelihood of the nearest integers, less a constant."""
    for each in variance:
        distance += math.log(each)
    return distance


@kernel
def _in_a_storm(
    floats: Array,
    spread: Array,
    ranges: Array,
    rows: Integers,
    pivots: Integers,
    ionosphere: Array,
    integers: Array,
) -> tuple[bool, float]:
    """Whether these integers would still be the nearest under a far larger ionosphere, and the cost then."""
    size, wider = len(rows), spread.copy()
    for k in range(size):
        for m in range(size):
            shared = 0.0
            for ends in range(4):
                i, j = pivots[k] if ends & 1 else rows[k], pivots[m] if ends & 2 else rows[m]
                if ranges[i]["satellite"] == ranges[j]["satellite"]:
                    shared += ionosphere[i] * ionosphere[j] * (-1.0 if ends == 1 or ends == 2 else 1.0)
            wider[k, m] += shared / (ranges[rows[k]]["wavelength"] * ranges[rows[m]]["wavelength"])
    values, lower, variance, basis = decorrelate(floats, wider)
    best, distances = search(values, lower, variance)
    others, is_same = restore(best, basis), True
    for k in range(size):
        is_same = is_same and others[k] == integers[k]
    return is_same, _cost(distances[0], variance)


@kernel
def _pair(ranges: Array, held: Flags, active: Flags, lasting: Array) -> tuple[Integers, Integers]:
    """Each active row with the best of its family: a held one if there is any."""
    rows, pivots, size = np.empty(len(ranges), np.int64), np.empty(len(ranges), np.int64), 0
    for i in range(len(ranges)):
        if not active[i]:
            continue
        pivot, least = i, math.inf
        for j in range(len(ranges)):
            rank = lasting[j] + (0.0 if held[j] else 1e3)
            if (held[j] or active[j]) and ranges[j]["family"] == ranges[i]["family"] and rank < least:
                pivot, least = j, rank
        if pivot != i:
            rows[size], pivots[size] = i, pivot
            size += 1
    return rows[:size], pivots[:size]


@kernel
def _differences(
    x: Array,
    covariance: Array,
    ranges: Array,
    columns: Integers,
    rows: Integers,
    pivots: Integers,
    lasting: Array,
) -> tuple[Array, Array]:
    """Double-differenced ambiguities and their covariance, in cycles."""
    size = len(rows)
    floats, spread = np.empty(size), np.empty((size, size))
    for k in range(size):
        a, p, wavelength = columns[rows[k]], columns[pivots[k]], ranges[rows[k]]["wavelength"]
        floats[k] = (x[a] - x[p]) / wavelength
        for m in range(k + 1):
            b, q = columns[rows[m]], columns[pivots[m]]
            value = (covariance[a, b] - covariance[a, q]) - (covariance[p, b] - covariance[p, q])
            value += (lasting[rows[k]] if a == b else 0.0) + (lasting[pivots[k]] if p == q else 0.0)
            spread[k, m] = spread[m, k] = value / (wavelength * ranges[rows[m]]["wavelength"])
    return floats, spread


@kernel
def _misfit(gaps: Array, spread: Array, rows: Integers, pivots: Integers, held: Flags) -> Array:
    """By how many sigmas each row's ambiguity is off its integer, given those of the others."""
    precision = inverse(spread)
    pull, own = np.zeros(len(held)), np.zeros(len(held))
    for k in range(len(rows)):
        own[rows[k]] = precision[k, k]
        for m in range(len(rows)):
            pull[rows[k]] += precision[k, m] * gaps[m]
            own[pivots[k]] += precision[k, m] if pivots[m] == pivots[k] else 0.0
        pull[pivots[k]] -= pull[rows[k]]
    for i in range(len(held)):
        pull[i] = abs(pull[i]) / math.sqrt(own[i]) if own[i] > 0 and not held[i] else 0.0
    return pull


@kernel
def _drop_worst(ranges: Array, active: Flags, doubt: Array) -> None:
    """With its other bands, as a wall that spoils one spoils them all."""
    satellite, largest = -1, -1.0
    for i in range(len(ranges)):
        if active[i] and doubt[i] > largest:
            satellite, largest = ranges[i]["satellite"], doubt[i]
    for i in range(len(ranges)):
        active[i] = active[i] and ranges[i]["satellite"] != satellite
