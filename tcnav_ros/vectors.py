"""Compiled arithmetic of three-vectors, held as tuples, and of rotation matrices."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.arrays import Array, Matrix3, Triple
from tcnav_ros.compiled import kernel


@kernel
def triple(values: Array, start: int) -> Triple:
    return values[start], values[start + 1], values[start + 2]


@kernel
def put(values: Array, start: int, vector: Triple) -> None:
    values[start], values[start + 1], values[start + 2] = vector


@kernel
def plus(a: Triple, b: Triple, times: float) -> Triple:
    """a + b * times."""
    return a[0] + b[0] * times, a[1] + b[1] * times, a[2] + b[2] * times


@kernel
def scaled(a: Triple, times: float) -> Triple:
    return a[0] * times, a[1] * times, a[2] * times


@kernel
def dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def norm(a: Triple) -> float:
    return math.sqrt(dot(a, a))


@kernel
def cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def rotate(rot: Matrix3, a: Triple) -> Triple:
    """rot @ a."""
    return (
        rot[0, 0] * a[0] + rot[0, 1] * a[1] + rot[0, 2] * a[2],
        rot[1, 0] * a[0] + rot[1, 1] * a[1] + rot[1, 2] * a[2],
        rot[2, 0] * a[0] + rot[2, 1] * a[1] + rot[2, 2] * a[2],
    )


@kernel
def rotate_back(rot: Matrix3, a: Triple) -> Triple:
    """rot.T @ a."""
    return (
        rot[0, 0] * a[0] + rot[1, 0] * a[1] + rot[2, 0] * a[2],
        rot[0, 1] * a[0] + rot[1, 1] * a[1] + rot[2, 1] * a[2],
        rot[0, 2] * a[0] + rot[1, 2] * a[1] + rot[2, 2] * a[2],
    )


@kernel
def turned(a: Triple, rotvec: Triple) -> Triple:
    """`a` turned by a rotation vector (Rodrigues' formula)."""
    square = dot(rotvec, rotvec)
    if square < 1e-6:
        first, second = 1 - square / 6, 0.5 - square / 24
    else:
        angle = math.sqrt(square)
        first, second = math.sin(angle) / angle, (1 - math.cos(angle)) / square
    across = cross(rotvec, a)
    return plus(plus(a, across, first), cross(rotvec, across), second)


@kernel
def turn_in_world(rot_world_body: Matrix3, rotvec_world: Triple) -> None:
    """In place: rot = exp(rotvec) @ rot."""
    rot = rot_world_body
    for j in range(3):
        rot[0, j], rot[1, j], rot[2, j] = turned((rot[0, j], rot[1, j], rot[2, j]), rotvec_world)


@kernel
def accumulate(total: Array, factors: Array, rows: Array) -> None:
    """total += factors @ rows, for as many rows as there are factors, and quick where those are sparse.

    Four rows go in one pass, which spares most of the loads and stores of `total`.
    """
    k0 = k1 = k2 = waiting = 0
    for k in range(len(factors)):
        if factors[k] == 0:
            continue
        if waiting < 3:
            k0, k1, k2, waiting = k1, k2, k, waiting + 1
            continue
        f0, f1, f2, f3, waiting = factors[k0], factors[k1], factors[k2], factors[k], 0
        for j in range(len(total)):
            total[j] = total[j] + f0 * rows[k0, j] + f1 * rows[k1, j] + f2 * rows[k2, j] + f3 * rows[k, j]
    for place in range(3 - waiting, 3):
        k = (k0, k1, k2)[place]
        factor = factors[k]
        for j in range(len(total)):
            total[j] += factor * rows[k, j]


@kernel
def multiply(a: Array, b: Array) -> Array:
    """a @ b, quick where `a` is sparse."""
    product = np.zeros((a.shape[0], b.shape[1]))
    for i in range(a.shape[0]):
        accumulate(product[i], a[i], b)
    return product


@kernel
def transposed(a: Array) -> Array:
    result = np.empty((a.shape[1], a.shape[0]))
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            result[j, i] = a[i, j]
    return result


@kernel
def sandwich(a: Array, symmetric: Array) -> Array:
    """a @ symmetric @ a.T."""
    return multiply(a, transposed(multiply(a, symmetric)))


@kernel
def cholesky(symmetric: Array) -> Array:
    """The lower factor. Where the matrix is singular, a column is zero."""
    size = len(symmetric)
    lower, upper, rest = np.zeros((size, size)), np.zeros((size, size)), np.empty(size)
    for j in range(size):
        for i in range(j, size):
            rest[i] = -symmetric[i, j]
        accumulate(rest[j:], lower[j, :j], upper[:, j:])
        if -rest[j] > 1e-14 * symmetric[j, j]:
            lower[j, j] = root = math.sqrt(-rest[j])
            for i in range(j + 1, size):
                lower[i, j] = upper[j, i] = -rest[i] / root
    return lower


@kernel
def solve_lower(lower: Array, right: Array) -> Array:
    """x (n, k) with lower @ x = right; zero in the rows where `lower` is singular."""
    x: Array = np.zeros(right.shape)
    rest = np.empty(x.shape[1])
    for i in range(len(lower)):
        if lower[i, i] > 0:
            for j in range(x.shape[1]):
                rest[j] = -right[i, j]
            accumulate(rest, lower[i, :i], x)
            factor = -1 / lower[i, i]
            for j in range(x.shape[1]):
                x[i, j] = rest[j] * factor
    return x


@kernel
def inverse(symmetric: Array) -> Array:
    """Of a positive semi-definite matrix; a generalised inverse where it is singular."""
    identity = np.zeros(symmetric.shape)
    for i in range(len(identity)):
        identity[i, i] = 1.0
    half = solve_lower(cholesky(symmetric), identity)
    return multiply(transposed(half), half)


@kernel
def median(values: Array) -> float:
    """Of the finite values; 0 if there is none. By insertion, as there are few."""
    ordered, count = np.empty(len(values)), 0
    for value in values:
        if math.isfinite(value):
            place = count
            while place and ordered[place - 1] > value:
                ordered[place] = ordered[place - 1]
                place -= 1
            ordered[place] = value
            count += 1
    return (ordered[(count - 1) // 2] + ordered[count // 2]) / 2 if count else 0.0
