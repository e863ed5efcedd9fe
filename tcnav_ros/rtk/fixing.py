"""Partial ambiguity resolution: the largest set of arcs whose integers pass validation."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array, Flags, Integers
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.gnss.ephemerides import BANDS
from tcnav_ros.numerics.vectors import inverse
from tcnav_ros.rtk.integers import decorrelate, failure_chance, restore, search, success_rate

MIN_INDEPENDENT = 4  # satellites of a fix: three for the position, and one to check them
_MAX_ATTEMPTS = 8  # subsets that are tried at one epoch
_LARGE_SET = 24  # double differences; for each so many, one more satellite is left out at an attempt
_MIN_SUCCESS = 0.95  # of bootstrapping, for arcs that join a fix; below it a pass is mostly luck
_OUTLIER_CHANCE = 0.05  # that a satellite's phase is off its integer, by a reflection or half a cycle
_MAX_W_TEST = 3.0  # sigmas by which one arc may be off its integer
_STORM_MARGIN = 4.0  # twice the log odds that tell one ionosphere from another
_UNHELD_PENALTY = 1e3  # m^2, which ranks every held arc before the others as a pivot


class Floats(NamedTuple):
    """An epoch's float ambiguities. Each array has an element for each of its RANGE rows."""

    columns: Integers  # of the state
    held: Flags
    eligible: Flags  # it may be fixed now
    multipath: Array  # m^2 that no averaging takes out of the ambiguity
    storm_sigma: Array  # m that an active ionosphere would add


class Fix(NamedTuple):
    """Double differences whose integers passed. There may be none."""

    rows: Integers
    pivots: Integers  # the row that each is differenced with
    residual: Array  # m from each float to its integer
    suggests_storm: bool  # the floats fit better under an active ionosphere


@kernel
def independent_satellites(ranges: Array, chosen: Flags) -> int:
    """The satellites among the chosen RANGE rows, less one for each constellation's clock."""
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
def resolve(x: Array, covariance: Array, ranges: Array, floats: Floats, failure_rate: float) -> Fix:
    """Satellites are left out one after another: those that fit no integer first, else the least known.

    The failure chance holds only if every phase in the set is on an integer. One that is not can make wrong
    integers the best by far. So a first fix must also be 1 / `failure_rate` times as likely as floats that
    lie anywhere in their cycles, which chance achieves at under that rate (Markov's inequality).
    """
    active = floats.eligible.copy()
    is_first_fix = independent_satellites(ranges, floats.held) < MIN_INDEPENDENT
    suggests_storm = False
    least_evidence = -math.log(failure_rate) if failure_rate > 0 else math.inf
    for attempt in range(_MAX_ATTEMPTS):
        rows, pivots = _pair(ranges, floats, active)
        size = len(rows)
        if not size or (is_first_fix and not _can_fix_first(ranges, floats, rows, pivots)):
            break
        cycles, cycle_covariance = _double_differences(x, covariance, ranges, floats, rows, pivots)
        values, lower, variance, basis = decorrelate(cycles, cycle_covariance)
        badness = np.zeros(len(ranges))
        for k in range(size):
            badness[rows[k]] = cycle_covariance[k, k] * ranges[rows[k]]["wavelength"] ** 2
        has_outlier = False
        if is_first_fix:
            is_worth_a_search = _evidence(0.0, variance) > least_evidence
        else:
            is_worth_a_search = success_rate(variance) > _MIN_SUCCESS
        if is_worth_a_search:
            best, distances = search(values, lower, variance)
            integers, is_convincing = restore(best, basis), True
            if is_first_fix:  # an active ionosphere can pass for a cycle on every band, and a move of 10 cm
                survives_storm, cost = _in_a_storm(
                    cycles, cycle_covariance, ranges, floats, rows, pivots, integers
                )
                if not attempt and cost + _STORM_MARGIN < _cost(distances[0], variance):
                    suggests_storm = True
                    if not survives_storm:
                        break
                is_convincing = survives_storm and _evidence(distances[0], variance) >= least_evidence
            residual = np.empty(size)
            for k in range(size):
                residual[k] = integers[k] - cycles[k]
            w_tests, largest = _w_tests(residual, cycle_covariance, rows, pivots, floats.held), 0.0
            for each in w_tests:
                largest = max(largest, each)
            # Each attempt is another chance to be wrong, and the shares of the rate add up to one.
            if largest > _MAX_W_TEST:
                badness, has_outlier = w_tests, True
            elif is_convincing and failure_chance(distances, size) < failure_rate / 2 ** (attempt + 1):
                for k in range(size):
                    residual[k] *= ranges[rows[k]]["wavelength"]
                return Fix(rows, pivots, residual, suggests_storm)
        for _ in range(1 + size // _LARGE_SET):
            _drop_worst(ranges, active, badness)
            least_evidence -= math.log(_OUTLIER_CHANCE) if has_outlier else 0.0
    return Fix(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), suggests_storm)


@kernel
def _can_fix_first(ranges: Array, floats: Floats, rows: Integers, pivots: Integers) -> bool:
    """Whether these double differences, with the arcs that are held, are enough for a fix of the position."""
    size, chosen = len(rows), floats.held.copy()
    for k in range(size):
        chosen[rows[k]] = chosen[pivots[k]] = True
    return independent_satellites(ranges, chosen) >= MIN_INDEPENDENT


@kernel
def _evidence(squared_distance: float, variance: Array) -> float:
    """The log of how much more likely the floats are about these integers than anywhere in their cycles."""
    scale = max(squared_distance / len(variance), 1.0)
    return -(_cost(squared_distance / scale, variance) + len(variance) * math.log(2 * math.pi * scale)) / 2


@kernel
def _cost(squared_distance: float, variance: Array) -> float:
    """Twice the negative log likelihood of the nearest integers, less a constant."""
    cost = squared_distance
    for each in variance:
        cost += math.log(each)
    return cost


@kernel
def _in_a_storm(
    cycles: Array,
    covariance: Array,
    ranges: Array,
    floats: Floats,
    rows: Integers,
    pivots: Integers,
    integers: Array,
) -> tuple[bool, float]:
    """Whether these integers would still be the nearest under a far larger ionosphere, and the cost then."""
    size, wider = len(rows), covariance.copy()
    for k in range(size):
        for m in range(size):
            shared = _storm_covariance(ranges, floats, rows[k], rows[m])
            shared -= _storm_covariance(ranges, floats, pivots[k], rows[m])
            shared -= _storm_covariance(ranges, floats, rows[k], pivots[m])
            shared += _storm_covariance(ranges, floats, pivots[k], pivots[m])
            wider[k, m] += shared / (ranges[rows[k]]["wavelength"] * ranges[rows[m]]["wavelength"])
    values, lower, variance, basis = decorrelate(cycles, wider)
    best, distances = search(values, lower, variance)
    others, is_same = restore(best, basis), True
    for k in range(size):
        is_same = is_same and others[k] == integers[k]
    return is_same, _cost(distances[0], variance)


@kernel
def _storm_covariance(ranges: Array, floats: Floats, i: int, j: int) -> float:
    """Of two phases (m^2). A satellite's bands share its ionosphere."""
    if ranges[i]["satellite"] != ranges[j]["satellite"]:
        return 0.0
    return float(floats.storm_sigma[i] * floats.storm_sigma[j])


@kernel
def _pair(ranges: Array, floats: Floats, active: Flags) -> tuple[Integers, Integers]:
    """Each active row with its pivot: the least noisy of its family, and a held one if there is any."""
    held = floats.held
    rows, pivots, size = np.empty(len(ranges), np.int64), np.empty(len(ranges), np.int64), 0
    for i in range(len(ranges)):
        if not active[i]:
            continue
        pivot, best_rank = i, math.inf
        for j in range(len(ranges)):
            rank = floats.multipath[j] + (0.0 if held[j] else _UNHELD_PENALTY)
            if (held[j] or active[j]) and ranges[j]["family"] == ranges[i]["family"] and rank < best_rank:
                pivot, best_rank = j, rank
        if pivot != i:
            rows[size], pivots[size] = i, pivot
            size += 1
    return rows[:size], pivots[:size]


@kernel
def _double_differences(
    x: Array, covariance: Array, ranges: Array, floats: Floats, rows: Integers, pivots: Integers
) -> tuple[Array, Array]:
    """The double-differenced ambiguities and their covariance, in cycles."""
    columns, size = floats.columns, len(rows)
    cycles, cycle_covariance = np.empty(size), np.empty((size, size))
    for k in range(size):
        a, p, wavelength = columns[rows[k]], columns[pivots[k]], ranges[rows[k]]["wavelength"]
        cycles[k] = (x[a] - x[p]) / wavelength
        for m in range(k + 1):
            b, q = columns[rows[m]], columns[pivots[m]]
            value = (covariance[a, b] - covariance[a, q]) - (covariance[p, b] - covariance[p, q])
            own = floats.multipath[rows[k]] if a == b else 0.0
            value += own + (floats.multipath[pivots[k]] if p == q else 0.0)
            value /= wavelength * ranges[rows[m]]["wavelength"]
            cycle_covariance[k, m] = cycle_covariance[m, k] = value
    return cycles, cycle_covariance


@kernel
def _w_tests(residual: Array, covariance: Array, rows: Integers, pivots: Integers, held: Flags) -> Array:
    """Baarda's statistic of each phase: the sigmas by which it is off its integer, given the others'."""
    precision = inverse(covariance)
    weighted, weight = np.zeros(len(held)), np.zeros(len(held))
    for k in range(len(rows)):
        weight[rows[k]] = precision[k, k]
        for m in range(len(rows)):
            weighted[rows[k]] += precision[k, m] * residual[m]
            weight[pivots[k]] += precision[k, m] if pivots[m] == pivots[k] else 0.0
        weighted[pivots[k]] -= weighted[rows[k]]
    w_tests = np.zeros(len(held))
    for i in range(len(held)):
        if weight[i] > 0 and not held[i]:
            w_tests[i] = abs(weighted[i]) / math.sqrt(weight[i])
    return w_tests


@kernel
def _drop_worst(ranges: Array, active: Flags, badness: Array) -> None:
    """With its other bands, as a wall that spoils one spoils them all."""
    satellite, largest = -1, -1.0
    for i in range(len(ranges)):
        if active[i] and badness[i] > largest:
            satellite, largest = ranges[i]["satellite"], badness[i]
    for i in range(len(ranges)):
        active[i] = active[i] and ranges[i]["satellite"] != satellite
