"""Compiled arithmetic of three-vectors and rotation matrices.

A `Vector3` is a numpy array, with numpy's operators. A `Triple` is a tuple, which is cheaper to hand to
Python but needs the functions here for its arithmetic.
"""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array, Matrix, Matrix3, Triple, Vector3
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.numerics.triangular import factors, project, substitute

# Below this angle, two terms of Rodrigues' series are exact to rounding, and the closed form loses digits.
_SMALL_ANGLE = 1e-3  # rad


@kernel
def vector(values: Array, start: int) -> Vector3:
    """A copy of the three values from `start`."""
    return np.array((values[start], values[start + 1], values[start + 2]))


@kernel
def unit(a: Vector3) -> Vector3:
    return a / np.linalg.norm(a)


@kernel
def skew(a: Vector3) -> Matrix3:
    """The matrix for which `skew(a) @ b` is `np.cross(a, b)`."""
    return np.array(((0.0, -a[2], a[1]), (a[2], 0.0, -a[0]), (-a[1], a[0], 0.0)))


@kernel
def _rodrigues_coefficients(angle_squared: float) -> tuple[float, float]:
    """sin(angle) / angle, and (1 - cos(angle)) / angle^2."""
    if angle_squared < _SMALL_ANGLE**2:
        return 1 - angle_squared / 6, 0.5 - angle_squared / 24
    angle = math.sqrt(angle_squared)
    return math.sin(angle) / angle, (1 - math.cos(angle)) / angle_squared


@kernel
def rotated(a: Vector3, rotvec: Vector3) -> Vector3:
    """`a` turned by a rotation vector (Rodrigues' formula)."""
    first, second = _rodrigues_coefficients(float(rotvec @ rotvec))
    across = np.cross(rotvec, a)
    return a + first * across + second * np.cross(rotvec, across)


@kernel
def rotation_matrix(rotvec: Vector3) -> Matrix3:
    """exp(skew(rotvec)), by Rodrigues' formula."""
    angle_squared = float(rotvec @ rotvec)
    first, second = _rodrigues_coefficients(angle_squared)
    return (1 - second * angle_squared) * np.eye(3) + first * skew(rotvec) + second * np.outer(rotvec, rotvec)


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
def turned(a: Triple, rotvec: Triple) -> Triple:
    """`a` turned by a rotation vector (Rodrigues' formula)."""
    first, second = _rodrigues_coefficients(dot(rotvec, rotvec))
    across = cross(rotvec, a)
    return plus(plus(a, across, first), cross(rotvec, across), second)


@kernel
def turn_in_world(rot_world_body: Matrix3, rotvec_world: Triple) -> None:
    """In place: rot = exp(rotvec) @ rot."""
    rot = rot_world_body
    for j in range(3):
        rot[0, j], rot[1, j], rot[2, j] = turned((rot[0, j], rot[1, j], rot[2, j]), rotvec_world)


@kernel
def multiply(a: Matrix, b: Matrix) -> Array:
    """a @ b without BLAS, and quick where `a` is sparse."""
    product: Array = a @ b
    return product


@kernel
def transposed(a: Matrix) -> Array:
    return a.T.copy()


@kernel
def sandwich(a: Matrix, symmetric: Matrix) -> Array:
    """a @ symmetric @ a.T."""
    return project(a, symmetric)[1]


@kernel
def level_variance(covariance: Array, position: Triple) -> float:
    """Of east and north together, from a covariance whose first states are an ECEF position."""
    total = 0.0
    for i in range(3):
        total += covariance[i, i] - position[i] * dot(triple(covariance[i], 0), position) / dot(
            position, position
        )
    return total


@kernel
def cholesky(symmetric: Matrix) -> Array:
    """The lower factor. Where the matrix is singular, a column is zero."""
    return factors(symmetric.T.copy())[0].T.copy()


@kernel
def solve_lower(lower: Matrix, right: Matrix) -> Array:
    """x (n, k) with lower @ x = right; zero in the rows where `lower` is singular."""
    x = right.copy()
    substitute(lower.T.copy(), x)
    return x


@kernel
def inverse(symmetric: Matrix) -> Array:
    """Of a positive semi-definite matrix; a generalised inverse where it is singular."""
    half = factors(symmetric)[1]
    return half.T @ half


@kernel
def sorted_finite(values: Array) -> Array:
    """The finite values in order. By insertion, as there are few."""
    ordered, count = np.empty(len(values)), 0
    for value in values:
        if math.isfinite(value):
            place = count
            while place and ordered[place - 1] > value:
                ordered[place] = ordered[place - 1]
                place -= 1
            ordered[place] = value
            count += 1
    return ordered[:count]


@kernel
def median(values: Array) -> float:
    """Of the finite values; 0 if there is none."""
    ordered = sorted_finite(values)
    count = len(ordered)
    return (ordered[(count - 1) // 2] + ordered[count // 2]) / 2 if count else 0.0
