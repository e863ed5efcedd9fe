"""Triangular factors, and the compiled steps of a Kalman update, for a hundred states and more.

Work goes by strips of rows, so that most of it is in `@`, which is quick and skips factors that are zero.
"""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array, Matrix
from tcnav_ros.compiler.compiled import kernel

STRIP = 4


@kernel
def columns_in_use(matrix: Matrix) -> int:
    """How many columns there are up to the last that is not zero.

    `@` skips a zero factor, but must still read what it multiplies, in case that is inf or NaN.
    """
    for column in range(matrix.shape[1] - 1, -1, -1):
        for row in range(len(matrix)):
            if matrix[row, column] != 0:
                return column + 1
    return 0


@kernel
def project(jacobian: Matrix, covariance: Matrix) -> tuple[Array, Array]:
    """H P and H P H', quick where H is sparse."""
    used = columns_in_use(jacobian)
    shared = jacobian[:, :used] @ covariance[:used]
    return shared, jacobian[:, :used] @ shared[:, :used].T.copy()


@kernel
def factor(matrix: Matrix) -> None:
    """In place, the upper triangle becomes U with U'U = matrix. Where that is singular, a row is zero.

    A lower triangle to the right of the square is multiplied by the inverse of U'.
    """
    size, least = len(matrix), np.empty(len(matrix))
    for i in range(size):
        least[i] = 1e-14 * matrix[i, i]
    for start in range(0, size, STRIP):
        stop = min(start + STRIP, size)
        strip = matrix[start:stop, start : size + stop]
        strip -= matrix[:start, start:stop].T @ matrix[:start, start : size + stop]
        for i in range(stop - start):
            scale = 1 / math.sqrt(strip[i, i]) if strip[i, i] > least[start + i] else 0.0
            for j in range(strip.shape[1]):
                strip[i, j] *= scale
            for below in range(i + 1, stop - start):
                share = strip[i, below]
                for j in range(strip.shape[1]):
                    strip[below, j] -= share * strip[i, j]


@kernel
def factors(symmetric: Matrix) -> tuple[Array, Array]:
    """U with U'U = symmetric, and the inverse of U', which whitens. Where U is singular, rows are zero."""
    size = len(symmetric)
    both = np.zeros((size, 2 * size))
    both[:, :size] = symmetric
    for i in range(size):
        both[i, size + i] = 1.0
    factor(both)
    for i in range(size):
        for j in range(i):
            both[i, j] = 0.0
    return both[:, :size], both[:, size:]


@kernel
def substitute(upper: Matrix, right: Matrix) -> None:
    """In place, `right` (n, k) becomes x with U' x = right; zero in the rows where U is singular."""
    for i in range(len(upper)):
        right[i] -= upper[:i, i] @ right[:i]
        scale = 1 / upper[i, i] if upper[i, i] else 0.0
        for j in range(right.shape[1]):
            right[i, j] *= scale


@kernel
def downdate(symmetric: Matrix, root: Matrix) -> None:
    """In place: symmetric -= root' @ root. The lower triangle is computed, and mirrored."""
    for start in range(0, len(symmetric), STRIP):
        stop = min(start + STRIP, len(symmetric))
        symmetric[start:stop, :stop] -= root[:, start:stop].T @ root[:, :stop]
    mirror(symmetric)


@kernel
def mirror(square: Matrix) -> None:
    """Copy the lower triangle to the upper one."""
    for start in range(0, len(square), STRIP):
        stop = min(start + STRIP, len(square))
        square[start:stop, stop:] = square[stop:, start:stop].T
        for i in range(start, stop):
            for j in range(i + 1, stop):
                square[i, j] = square[j, i]
