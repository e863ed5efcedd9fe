"""The compiled halves of `State`'s operations on its arrays. Nothing else calls them."""

from __future__ import annotations

from tcnav_ros.compiler.arrays import Array, Integers, Matrix, Matrix3, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.layout import ACCEL_BIAS, ATTITUDE, CLOCK_BIAS, CLOCK_DRIFT, POSITION, VELOCITY
from tcnav_ros.numerics.triangular import project
from tcnav_ros.numerics.vectors import cross, plus, put, rotate_back, scaled, triple, turn_in_world, turned


@kernel
def restart(
    x: Array, covariance: Matrix, lagged: Matrix, indices: Integers, values: Array, sigma: float
) -> None:
    for k in range(len(indices)):
        index = indices[k]
        for j in range(len(x)):
            covariance[index, j] = covariance[j, index] = 0.0
        for j in range(lagged.shape[1]):
            lagged[index, j] = 0.0
        x[index], covariance[index, index] = values[k], sigma * sigma


@kernel
def add_noise(covariance: Matrix, indices: Integers, noise: Matrix) -> None:
    for i in range(len(indices)):
        for j in range(len(indices)):
            covariance[indices[i], indices[j]] += noise[i, j]


@kernel
def inject(x: Array, rot_ecef_body: Matrix3, error: Array) -> None:
    """Add an estimated error to the estimate, in place."""
    for i in range(len(x)):
        x[i] += error[i]
    turn_in_world(rot_ecef_body, triple(error, ATTITUDE))
    put(x, ATTITUDE, (0.0, 0.0, 0.0))


@kernel
def derive(covariance: Matrix, lagged: Matrix, start: int, matrix: Matrix) -> None:
    stop = start + len(matrix)
    shared, own = project(matrix, covariance)
    covariance[start:stop], covariance[:, start:stop] = shared, shared.T
    covariance[start:stop, start:stop], lagged[start:stop] = own, matrix @ lagged


@kernel
def follow_correction(
    covariance: Array, lagged: Array, rot: Matrix3, velocity_change: Triple, turn: Triple
) -> None:
    """Carry the covariance along with corrections of velocity and attitude, as an invariant EKF does.

    Otherwise the filter takes its own corrections for manoeuvres, and learns from them what it cannot see:
    heading from the non-holonomic constraint, or a tilt apart from an accelerometer's bias.
    """
    turn_back = rotate_back(rot, scaled(turn, -1.0))
    _follow_rows(covariance, velocity_change, turn_back)
    _follow_rows(lagged, velocity_change, turn_back)
    for i in range(len(covariance)):
        row = covariance[i]
        put(row, VELOCITY, plus(triple(row, VELOCITY), cross(triple(row, ATTITUDE), velocity_change), 1.0))
        put(row, ACCEL_BIAS, turned(triple(row, ACCEL_BIAS), turn_back))


@kernel
def _follow_rows(matrix: Array, velocity_change: Triple, turn_back: Triple) -> None:
    for j in range(matrix.shape[1]):
        added = cross(
            (matrix[ATTITUDE, j], matrix[ATTITUDE + 1, j], matrix[ATTITUDE + 2, j]), velocity_change
        )
        bias = turned(
            (matrix[ACCEL_BIAS, j], matrix[ACCEL_BIAS + 1, j], matrix[ACCEL_BIAS + 2, j]), turn_back
        )
        for i in range(3):
            matrix[VELOCITY + i, j] += added[i]
            matrix[ACCEL_BIAS + i, j] = bias[i]


@kernel
def advance_clock(x: Array, covariance: Array, lagged: Array, dt: float, white: float, walk: float) -> None:
    x[CLOCK_BIAS] += x[CLOCK_DRIFT] * dt
    for j in range(len(x)):
        covariance[CLOCK_BIAS, j] += covariance[CLOCK_DRIFT, j] * dt
    for j in range(len(x)):
        covariance[j, CLOCK_BIAS] += covariance[j, CLOCK_DRIFT] * dt
    for j in range(lagged.shape[1]):
        lagged[CLOCK_BIAS, j] += lagged[CLOCK_DRIFT, j] * dt
    covariance[CLOCK_BIAS, CLOCK_BIAS] += white * dt + walk * dt**3 / 3
    covariance[CLOCK_BIAS, CLOCK_DRIFT] += walk * dt**2 / 2
    covariance[CLOCK_DRIFT, CLOCK_BIAS] += walk * dt**2 / 2
    covariance[CLOCK_DRIFT, CLOCK_DRIFT] += walk * dt


@kernel
def add_to_position(summary: Matrix, covariance: Matrix, start: int, axes: Matrix3) -> None:
    """In a summary of `covariance`, add `axes` times the error of the block at `start` to the position's."""
    for i in range(3):
        for j in range(3):
            for k in range(len(summary)):
                summary[POSITION + i, k] += axes[i, j] * covariance[start + j, k]
                summary[k, POSITION + i] += axes[i, j] * covariance[start + j, k]
            for k in range(3):
                for m in range(3):
                    summary[POSITION + i, POSITION + k] += (
                        axes[i, j] * covariance[start + j, start + m] * axes[k, m]
                    )
