"""Linear generalised least squares with fault exclusion, for rows that come in blocks, one for a satellite.

A row's error is its own, plus its share of two errors of unit variance that its whole block has.
"""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array, Integers, Matrix3
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.numerics.vectors import inverse, multiply, transposed

CLOCK = 3  # the column after those of the vector
UNKNOWNS = 4
LONG_LIMIT = 3.0  # sigmas, of a positive residual
# A weak prior on each further group's inter-system or inter-frequency bias, so that few satellites still
# solve. A bias that proves larger, as a phone's may by kilometres, loses its prior.
_GROUP_SIGMA = 100.0  # m
_NO_PRIOR = 1e-12


@kernel
def adjust(
    design: Array,
    misclosure: Array,
    variance: Array,
    shared: Array,
    first: Integers,
    system: Integers,
    groups_end: int,
    exclude: bool,
    short_limit: float,
) -> tuple[Array, Matrix3, Array, Array, int, float]:
    """The solution, the vector's covariance, residuals, which rows were used, redundancy and misfit.

    Columns are the vector, the clock, group biases up to `groups_end`, and then unknowns of unit prior.
    `shared` is (rows, 2), `first` gives each row's block by its first row, and `system` its constellation.
    The redundancy is -1 if the rows do not determine the vector.
    """
    count, columns = design.shape
    used, prior, common = np.zeros(count), np.zeros(columns), 0.0
    for j in range(UNKNOWNS, columns):
        prior[j] = _GROUP_SIGMA**-2 if j < groups_end else 1.0
    for i in range(count):
        if math.isfinite(misclosure[i]):
            used[i], common = 1.0, misclosure[i]
    while True:
        weighted, diagonal = _weighted(design, used, variance, shared, first)
        normal, right = multiply(transposed(weighted), design), np.zeros(columns)
        for j in range(columns):
            normal[j, j] += prior[j]
            for i in range(count):
                right[j] += weighted[i, j] * (misclosure[i] - common) if used[i] else 0.0
        cofactor, x, freed = inverse(normal), np.zeros(columns), False
        for j in range(columns):
            for k in range(columns):
                x[j] += cofactor[j, k] * right[k]
            if UNKNOWNS <= j < groups_end and prior[j] * x[j] ** 2 > 1 and prior[j] > _NO_PRIOR:
                prior[j], freed = _NO_PRIOR, True
        if freed:
            continue
        x[CLOCK] += common
        residual = np.empty((count, 1))
        for i in range(count):
            residual[i, 0] = misclosure[i]
            for j in range(columns):
                residual[i, 0] -= design[i, j] * x[j]
        pull, _ = _weighted(residual, used, variance, shared, first)
        freedom, spare = _redundancy(used, first, system, groups_end)
        if not exclude or freedom < 2:
            break
        worst, whole = _worst(weighted, diagonal, cofactor, pull, used, first, short_limit)
        if worst < 0 or (whole and spare < 2):
            break
        for i in range(count):
            if i == worst or (whole and first[i] == first[worst]):
                used[i] = 0.0
    misfit, residuals = 0.0, np.empty(count)
    for i in range(count):
        residuals[i] = residual[i, 0]
        misfit += residual[i, 0] * pull[i, 0] if used[i] else 0.0
    for j in range(groups_end, columns):
        misfit += x[j] ** 2
    misfit /= max(freedom, 1)
    covariance, solved = np.empty((3, 3)), spare + _systems(used, system) > 0
    for i in range(UNKNOWNS):
        solved = solved and 0 < cofactor[i, i] < 1e8
    for i in range(3):
        for j in range(3):
            covariance[i, j] = cofactor[i, j] * max(misfit, 1.0)
    return x, covariance, residuals, used, max(min(spare, freedom), 0) if solved else -1, misfit


@kernel
def _weighted(
    values: Array, used: Array, variance: Array, shared: Array, first: Integers
) -> tuple[Array, Array]:
    """The weight matrix times `values`, and its diagonal. Woodbury's identity inverts each block."""
    count, columns = values.shape
    inner, sums = np.zeros((count, 3)), np.zeros((count, 2 * columns))
    for i in range(count):
        if used[i]:
            block, a, b = first[i], shared[i, 0] / variance[i], shared[i, 1] / variance[i]
            inner[block, 0] += a * shared[i, 0]
            inner[block, 1] += a * shared[i, 1]
            inner[block, 2] += b * shared[i, 1]
            for j in range(columns):
                sums[block, 2 * j] += a * values[i, j]
                sums[block, 2 * j + 1] += b * values[i, j]
    weighted, diagonal = np.zeros((count, columns)), np.zeros(count)
    for i in range(count):
        if used[i]:
            block = first[i]
            aa, ab, bb = 1 + inner[block, 0], inner[block, 1], 1 + inner[block, 2]
            a = (bb * shared[i, 0] - ab * shared[i, 1]) / (aa * bb - ab * ab)
            b = (aa * shared[i, 1] - ab * shared[i, 0]) / (aa * bb - ab * ab)
            diagonal[i] = (1 - (a * shared[i, 0] + b * shared[i, 1]) / variance[i]) / variance[i]
            for j in range(columns):
                weighted[i, j] = (
                    values[i, j] - a * sums[block, 2 * j] - b * sums[block, 2 * j + 1]
                ) / variance[i]
    return weighted, diagonal


@kernel
def _worst(
    weighted: Array,
    diagonal: Array,
    cofactor: Array,
    pull: Array,
    used: Array,
    first: Integers,
    short_limit: float,
) -> tuple[int, bool]:
    """The row that fails Baarda's w-test by most, or -1, and whether its whole block is to go."""
    count, columns = weighted.shape
    block_rows, block_pull, members = np.zeros((count, columns)), np.zeros(count), np.zeros(count)
    for i in range(count):
        block_pull[first[i]] += pull[i, 0]
        members[first[i]] += used[i]
        for j in range(columns):
            block_rows[first[i], j] += weighted[i, j]
    worst, whole, excess = -1, False, 0.0
    for i in range(count):
        if used[i]:
            score = _score(weighted[i], diagonal[i], cofactor, pull[i, 0], short_limit)
            if score > excess:
                worst, whole, excess = i, members[first[i]] < 2, score
        if members[i] > 1:
            # The clock's column is all ones, so there a block's rows sum to the weight of its common error.
            score = _score(block_rows[i], block_rows[i, CLOCK], cofactor, block_pull[i], short_limit)
            if score > excess:
                worst, whole, excess = i, True, score
    return worst, whole


@kernel
def _score(row: Array, weight: float, cofactor: Array, pull: float, short_limit: float) -> float:
    """The square of a weighted residual in its own sigmas, less that of its limit.

    The limits act as prior odds. They decide between near equals, and a large fault goes whatever its sign.
    """
    absorbed = 0.0
    for j in range(len(row)):
        if row[j]:
            for k in range(len(row)):
                absorbed += row[j] * cofactor[j, k] * row[k]
    sigma = math.sqrt(max(weight - absorbed, 1e-4 * weight))
    return (pull / sigma) ** 2 - (short_limit if pull < 0 else LONG_LIMIT) ** 2


@kernel
def _redundancy(used: Array, first: Integers, system: Integers, groups_end: int) -> tuple[int, int]:
    """Signals less their unknowns, and satellites less the vector and a clock for each constellation."""
    freedom, spare, seen = -groups_end, -CLOCK - _systems(used, system), np.zeros(len(used))
    for i in range(len(used)):
        if used[i]:
            freedom += 1
            spare += 0 if seen[first[i]] else 1
            seen[first[i]] = 1.0
    return freedom, spare


@kernel
def _systems(used: Array, system: Integers) -> int:
    count = 0
    for i in range(len(used)):
        new = used[i] > 0
        for j in range(i):
            new = new and not (used[j] > 0 and system[j] == system[i])
        count += 1 if new else 0
    return count
