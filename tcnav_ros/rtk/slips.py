"""Cycle slips that no flag tells of: each phase against the others and the predicted motion."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array, Matrix
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.layout import POSITION
from tcnav_ros.numerics.triangular import project
from tcnav_ros.numerics.vectors import inverse, norm, put, scaled, triple

_SUSPECT, _SLIPPED, _TAMED = 3.0, 4.0, 2.0  # sigmas
_LEAST_SLIP = 0.04  # m: a quarter cycle, nearly
_SLIP_COST, _JOLT_COST = 16.0, 40.0  # twice the log odds against a slip, and against a wrong prediction
_JOLT = 10.0  # m


@kernel
def screen(
    covariance: Array, residual: Array, jacobian: Array, variance: Array, may_jolt: bool
) -> tuple[Array, float, float]:
    """Returns variance to add to each phase, infinite if it slipped; a jolt; and a cost like a chi-square.

    The jolt (m) is by how much the predicted position must be wrong, if that explains more than slips do.
    """
    count = len(residual)
    spread = project(jacobian, covariance)[1]
    for i in range(count):
        spread[i, i] += variance[i]
    added, pull = np.zeros(count), np.empty(count)
    cost = _snoop(inverse(spread), residual.copy(), added, pull)
    slips = 0
    for each in added:
        slips += each == math.inf
    if slips < 2 or not may_jolt:
        return added, 0.0, cost
    reach = np.empty((count, 3))
    for i in range(count):
        put(reach[i], 0, scaled(triple(jacobian[i], POSITION), _JOLT))
    spread += reach @ reach.T
    instead = np.zeros(count)
    other_cost = _JOLT_COST + _snoop(inverse(spread), residual.copy(), instead, pull)
    if other_cost >= cost:
        return added, 0.0, cost
    return instead, _JOLT * norm(triple(pull @ reach, 0)), other_cost


@kernel
def _snoop(precision: Matrix, residual: Array, added: Array, pull: Array) -> float:
    """Baarda's data snooping: the worst phase is dropped or weighted down, until none stands out."""
    count, cost = len(residual), 0.0
    for turn in range(count + 1):
        worst, size = 0, 0.0
        pull[:] = precision @ residual
        for i in range(count):
            total = pull[i]
            if added[i] < math.inf and precision[i, i] > 0 and total**2 > size**2 * precision[i, i]:
                worst, size = i, abs(total) / math.sqrt(precision[i, i])
        if size < _SUSPECT or turn == count:
            break
        own, column = precision[worst, worst], precision[worst].copy()
        if size > _SLIPPED and abs(pull[worst]) > _LEAST_SLIP * own:
            more, residual[worst] = math.inf, 0.0
        else:
            more = ((size / _TAMED) ** 2 - 1) / own
        added[worst] += more
        cost += min(size**2 - _TAMED**2, _SLIP_COST)
        for i in range(count):
            share = column[i] / (1 / more + own)
            for j in range(count):
                precision[i, j] -= share * column[j]
    for i in range(count):
        cost += pull[i] * residual[i]
    return cost
