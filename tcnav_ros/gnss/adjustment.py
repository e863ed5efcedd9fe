"""Linear generalised least squares for GNSS, with fault exclusion by Baarda's w-test.

The rows of one satellite form a block. Each row has an independent error, and also a share of two errors of
unit variance that are common to its block. So a block's covariance is D + S S', with D diagonal and S of two
columns.
"""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array, Integers, Matrix3
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.numerics.vectors import inverse, multiply, transposed

CLOCK = 3  # the clock's column, after those of the position or velocity
UNKNOWNS = 4
LONG_LIMIT = 3.0  # sigmas: the w-test's critical value for a positive residual (0.13% false alarms)
# A weak prior on each further group's inter-system or inter-frequency bias, so that few satellites still
# solve. A bias that proves larger, as a phone's may by kilometres, loses its prior.
_GROUP_SIGMA = 100.0  # m
_NO_PRIOR = 1e-12  # 1/m^2: only enough to keep the normal matrix invertible
_LEAST_REDUNDANCY = 2  # one spare measurement detects a fault, and it takes two to identify it
_UNDETERMINED = 1e8  # m^2 or (m/s)^2: an unknown with a larger variance is not determined by the geometry
_LEAST_REDUNDANCY_NUMBER = 1e-4  # keeps the w-test finite for a row that no other checks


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
    """Solve design @ x = misclosure. With `exclude`, drop the worst outlier and repeat until none is left.

    The columns are the position or velocity, the clock, the group biases up to `groups_end`, and then
    unknowns with a prior of unit variance. `shared` (rows, 2) is S. For each row, `first` is the first row of
    its satellite, and `system` is its constellation. `short_limit` is the critical value for a negative
    residual.

    Returns x, the covariance of its first three elements, the residuals, 1 for each row that was used, the
    redundancy, and the a posteriori variance factor. The redundancy is -1 if x is not determined.
    """
    count, columns = design.shape
    used, prior = np.zeros(count), np.zeros(columns)
    rough_clock = 0.0  # taken out first, as a clock of hundreds of kilometres would cost precision
    for j in range(UNKNOWNS, columns):
        prior[j] = _GROUP_SIGMA**-2 if j < groups_end else 1.0
    for i in range(count):
        if math.isfinite(misclosure[i]):
            used[i], rough_clock = 1.0, misclosure[i]
    while True:
        weighted, diagonal = _weighted(design, used, variance, shared, first)
        normal, right = multiply(transposed(weighted), design), np.zeros(columns)
        for j in range(columns):
            normal[j, j] += prior[j]
            for i in range(count):
                right[j] += weighted[i, j] * (misclosure[i] - rough_clock) if used[i] else 0.0
        cofactor, x, prior_dropped = inverse(normal), np.zeros(columns), False
        for j in range(columns):
            for k in range(columns):
                x[j] += cofactor[j, k] * right[k]
            if UNKNOWNS <= j < groups_end and prior[j] * x[j] ** 2 > 1 and prior[j] > _NO_PRIOR:
                prior[j], prior_dropped = _NO_PRIOR, True
        if prior_dropped:
            continue
        x[CLOCK] += rough_clock
        residual = np.empty((count, 1))
        for i in range(count):
            residual[i, 0] = misclosure[i]
            for j in range(columns):
                residual[i, 0] -= design[i, j] * x[j]
        weighted_residual, _ = _weighted(residual, used, variance, shared, first)
        spare_signals, spare_satellites = _redundancy(used, first, system, groups_end)
        if not exclude or spare_signals < _LEAST_REDUNDANCY:
            break
        worst, whole_satellite = _worst(
            weighted, diagonal, cofactor, weighted_residual, used, first, short_limit
        )
        if worst < 0 or (whole_satellite and spare_satellites < _LEAST_REDUNDANCY):
            break
        for i in range(count):
            if i == worst or (whole_satellite and first[i] == first[worst]):
                used[i] = 0.0
    variance_factor, residuals = 0.0, np.empty(count)
    for i in range(count):
        residuals[i] = residual[i, 0]
        variance_factor += residual[i, 0] * weighted_residual[i, 0] if used[i] else 0.0
    for j in range(groups_end, columns):
        variance_factor += x[j] ** 2
    variance_factor /= max(spare_signals, 1)
    covariance, solved = np.empty((3, 3)), spare_satellites + _count_systems(used, system) > 0
    for i in range(UNKNOWNS):
        solved = solved and 0 < cofactor[i, i] < _UNDETERMINED
    for i in range(3):
        for j in range(3):
            covariance[i, j] = cofactor[i, j] * max(variance_factor, 1.0)
    redundancy = max(min(spare_satellites, spare_signals), 0) if solved else -1
    return x, covariance, residuals, used, redundancy, variance_factor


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
    weighted_residual: Array,
    used: Array,
    first: Integers,
    short_limit: float,
) -> tuple[int, bool]:
    """The row that fails the w-test by most, or -1, and whether its whole satellite is to be excluded."""
    count, columns = weighted.shape
    block_rows, block_residual, members = np.zeros((count, columns)), np.zeros(count), np.zeros(count)
    for i in range(count):
        block_residual[first[i]] += weighted_residual[i, 0]
        members[first[i]] += used[i]
        for j in range(columns):
            block_rows[first[i], j] += weighted[i, j]
    worst, whole_satellite, largest = -1, False, 0.0
    for i in range(count):
        if used[i]:
            excess = _w_test(weighted[i], diagonal[i], cofactor, weighted_residual[i, 0], short_limit)
            if excess > largest:
                worst, whole_satellite, largest = i, members[first[i]] < 2, excess
        if members[i] > 1:
            # The clock's column is all ones, so there a block's rows sum to the weight of its common error.
            excess = _w_test(block_rows[i], block_rows[i, CLOCK], cofactor, block_residual[i], short_limit)
            if excess > largest:
                worst, whole_satellite, largest = i, True, excess
    return worst, whole_satellite


@kernel
def _w_test(
    row: Array, weight: float, cofactor: Array, weighted_residual: float, short_limit: float
) -> float:
    """The square of Baarda's w, less the square of its critical value. The test fails if this is positive.

    The two critical values act as prior odds. Of two similar residuals the long one is excluded first, but a
    large fault is excluded whatever its sign.
    """
    absorbed = 0.0
    for j in range(len(row)):
        if row[j]:
            for k in range(len(row)):
                absorbed += row[j] * cofactor[j, k] * row[k]
    sigma = math.sqrt(max(weight - absorbed, _LEAST_REDUNDANCY_NUMBER * weight))
    return (weighted_residual / sigma) ** 2 - (short_limit if weighted_residual < 0 else LONG_LIMIT) ** 2


@kernel
def _redundancy(used: Array, first: Integers, system: Integers, groups_end: int) -> tuple[int, int]:
    """Spare signals and spare satellites.

    Signals must determine the position and a bias for each group. Satellites must determine the position and
    a clock for each constellation.
    """
    spare_signals, spare_satellites = -groups_end, -CLOCK - _count_systems(used, system)
    seen = np.zeros(len(used))
    for i in range(len(used)):
        if used[i]:
            spare_signals += 1
            spare_satellites += 0 if seen[first[i]] else 1
            seen[first[i]] = 1.0
    return spare_signals, spare_satellites


@kernel
def _count_systems(used: Array, system: Integers) -> int:
    count = 0
    for i in range(len(used)):
        new = used[i] > 0
        for j in range(i):
            new = new and not (used[j] > 0 and system[j] == system[i])
        count += 1 if new else 0
    return count
