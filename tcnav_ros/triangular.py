"""The compiled steps of a Kalman update, for a hundred states and more. Every inner loop runs along a row."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.arrays import Array
from tcnav_ros.compiled import kernel
from tcnav_ros.vectors import multiply, transposed


@kernel
def _eliminate(
    target: Array, i: int, weights: Array, source: Array, count: int, start: int, stop: int
) -> None:
    """target[i, start:stop] -= weights[:count, i] @ source[:count, start:stop], four rows at a time."""
    whole = count - count % 4
    for k in range(0, whole, 4):
        a, b, c, d = weights[k, i], weights[k + 1, i], weights[k + 2, i], weights[k + 3, i]
        for j in range(start, stop):
            target[i, j] -= (a * source[k, j] + b * source[k + 1, j]) + (
                c * source[k + 2, j] + d * source[k + 3, j]
            )
    for k in range(whole, count):
        a = weights[k, i]
        for j in range(start, stop):
            target[i, j] -= a * source[k, j]


@kernel
def project(jacobian: Array, covariance: Array) -> tuple[Array, Array]:
    """H P and H P H', quick where H is sparse."""
    shared = multiply(jacobian, covariance)
    return shared, multiply(jacobian, transposed(shared))


@kernel
def factor(matrix: Array) -> None:
    """In place, the upper triangle becomes U with U'U = matrix. Where that is singular, a row is zero."""
    size = len(matrix)
    row = np.empty((size, size))  # apart from the rows that it reads, so that the loops vectorise
    for i in range(size):
        for j in range(i, size):
            row[i, j] = matrix[i, j]
        _eliminate(row, i, matrix, matrix, i, i, size)
        scale = 1 / math.sqrt(row[i, i]) if row[i, i] > 1e-14 * matrix[i, i] else 0.0
        for j in range(i, size):
            matrix[i, j] = row[i, j] * scale


@kernel
def substitute(upper: Array, right: Array) -> None:
    """In place, `right` (n, k) becomes x with U' x = right; zero in the rows where U is singular."""
    for i in range(len(upper)):
        _eliminate(right, i, upper, right, i, 0, right.shape[1])
        scale = 1 / upper[i, i] if upper[i, i] else 0.0
        for j in range(right.shape[1]):
            right[i, j] *= scale


@kernel
def whitener(upper: Array) -> Array:
    """The inverse of U', which is lower triangular."""
    result = np.zeros(upper.shape)
    for i in range(len(upper)):
        result[i, i] = 1.0
        _eliminate(result, i, upper, result, i, 0, i)
        scale = 1 / upper[i, i] if upper[i, i] else 0.0
        for j in range(i + 1):
            result[i, j] *= scale
    return result


@kernel
def downdate(symmetric: Array, root: Array) -> None:
    """In place: symmetric -= root' @ root."""
    for i in range(len(symmetric)):
        _eliminate(symmetric, i, root, root, len(root), 0, i + 1)
    for i in range(len(symmetric)):
        for j in range(i):
            symmetric[j, i] = symmetric[i, j]


@kernel
def precision_of(symmetric: Array) -> Array:
    """The inverse of a positive definite matrix."""
    upper, result = symmetric.copy(), np.zeros(symmetric.shape)
    factor(upper)
    downdate(result, whitener(upper))
    for i in range(len(result)):
        for j in range(len(result)):
            result[i, j] = -result[i, j]
    return result
