"""Cycle slips that no flag tells of: each phase against the others and the predicted motion."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array, Flags, Matrix
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.gnss.ranges import chosen, satellite_count
from tcnav_ros.layout import POSITION
from tcnav_ros.numerics.triangular import project
from tcnav_ros.numerics.vectors import inverse, vector

_OUTLIER_SIGMAS = 3.0  # beyond which a phase is weighted down; 0.3% of sound ones are
_DOWNWEIGHTED_SIGMAS = 2.0  # to which it then stands out
_SLIP_SIGMAS = 4.0  # beyond which it has slipped, if it is also off by:
MIN_SLIP = 0.04  # m: nearly a quarter cycle, the most that multipath can do
_SLIP_COST = 16.0  # twice the log odds against a slip that has no flag: one in 3,000
_JUMP_COST = 40.0  # and against a wrong prediction, which takes three slips to outweigh
_MIN_JUMP_SATELLITES = 5  # four fit any jump of the position and the clock
_NO_VOTE = 100.0  # m^2 added to a phase, after which it has no say in the others' tests
_JUMP_SIGMA = 10.0  # m, of such a prediction's error: wide enough to leave the phases free


class Findings(NamedTuple):
    """Each array has an element for each phase."""

    added_variance: Array  # m^2 for a trusted phase that stands out; infinite if it slipped
    drift: Array  # m by which a phase that is not trusted has left its ambiguity, if that stands out
    jump: float  # m by which the predicted position must be wrong, if that explains more than slips do
    has_any: bool  # a phase has slipped or drifted


@kernel
def screen(
    covariance: Array, ranges: Array, residual: Array, jacobian: Array, variance: Array, trusted: Flags
) -> Findings:
    """Test the trusted phases against each other, and then the rest against them.

    Reflections off one wall agree with each other as well as direct signals do, so they must have no vote.
    """
    count = len(residual)
    innovation_covariance = project(jacobian, covariance)[1]
    for i in range(count):
        innovation_covariance[i, i] += variance[i] + (0.0 if trusted[i] else _NO_VOTE)
    precision = inverse(innovation_covariance)
    added, weighted, cost = _snoop(precision, residual.copy())
    slips, jump = 0, 0.0
    for each in added:
        slips += each == math.inf

    if slips >= 2 and satellite_count(chosen(ranges, trusted)) >= _MIN_JUMP_SATELLITES:
        by_jump = np.empty((count, 3))  # the change of each phase for a jump of one sigma along each axis
        for i in range(count):
            by_jump[i, 0:3] = vector(jacobian[i], POSITION) * _JUMP_SIGMA
        innovation_covariance += by_jump @ by_jump.T
        other_precision = inverse(innovation_covariance)
        other_added, other_weighted, other_cost = _snoop(other_precision, residual.copy())
        if _JUMP_COST + other_cost < cost:
            added, weighted, precision = other_added, other_weighted, other_precision
            jump = _JUMP_SIGMA * float(np.linalg.norm(vector(weighted @ by_jump, 0)))

    drift, has_any = np.zeros(count), False
    for i in range(count):
        if not trusted[i] and precision[i, i] > 0:
            innovation, own_variance = weighted[i] / precision[i, i], 1 / precision[i, i] - _NO_VOTE
            drift[i] = abs(innovation) if innovation**2 > _DOWNWEIGHTED_SIGMAS**2 * own_variance else 0.0
        has_any = has_any or drift[i] != 0 or added[i] == math.inf
    return Findings(added, drift, jump, has_any)


@kernel
def _snoop(precision: Matrix, residual: Array) -> tuple[Array, Array, float]:
    """Baarda's data snooping: the worst phase is dropped or weighted down, until none stands out.

    Returns the added variances, the final precision times the residuals, and the cost. Changes its arguments.
    """
    count, cost = len(residual), 0.0
    added, weighted = np.zeros(count), np.empty(count)
    for turn in range(count + 1):
        weighted[:] = precision @ residual
        worst, w_test = 0, 0.0
        for i in range(count):
            if added[i] < math.inf and precision[i, i] > 0 and weighted[i] ** 2 > w_test**2 * precision[i, i]:
                worst, w_test = i, abs(weighted[i]) / math.sqrt(precision[i, i])
        if w_test < _OUTLIER_SIGMAS or turn == count:
            break
        weight, column = precision[worst, worst], precision[worst].copy()
        if w_test > _SLIP_SIGMAS and abs(weighted[worst]) > MIN_SLIP * weight:
            extra, residual[worst] = math.inf, 0.0
        else:
            extra = ((w_test / _DOWNWEIGHTED_SIGMAS) ** 2 - 1) / weight
        added[worst] += extra
        cost += min(w_test**2 - _DOWNWEIGHTED_SIGMAS**2, _SLIP_COST)
        for i in range(count):  # the precision with that variance added (Sherman and Morrison)
            gain = column[i] / (1 / extra + weight)
            for j in range(count):
                precision[i, j] -= gain * column[j]
    for i in range(count):
        cost += weighted[i] * residual[i]
    return added, weighted, cost
