"""The compiled halves of `State`'s operations on its arrays. Nothing else calls them."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import ZERO3, Array, Integers, Matrix, Matrix3, Triple, Vector3
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.layout import (
    ABSENT,
    ACCEL_BIAS_BLOCK,
    ATTITUDE,
    ATTITUDE_BLOCK,
    CLOCK_BIAS,
    CLOCK_DRIFT,
    CORE_SIZE,
    POSITION,
    POSITION_BLOCK,
    VELOCITY,
    VELOCITY_BLOCK,
    Layout,
)
from tcnav_ros.numerics.triangular import project
from tcnav_ros.numerics.vectors import put, rotation_matrix, triple, turn_in_world, vector


@kernel
def sigma_of(covariance: Matrix, index: int) -> float:
    return math.sqrt(max(covariance[index, index], 0.0))


@kernel
def restart_span(covariance: Matrix, lagged: Matrix, start: int, stop: int, sigma: float) -> None:
    for index in range(start, stop):
        for j in range(len(covariance)):
            covariance[index, j] = covariance[j, index] = 0.0
        for j in range(lagged.shape[1]):
            lagged[index, j] = 0.0
        covariance[index, index] = sigma * sigma


@kernel
def restart(
    x: Array, covariance: Matrix, lagged: Matrix, indices: Integers, values: Array, sigma: float
) -> None:
    for k in range(len(indices)):
        x[indices[k]] = values[k]
        restart_span(covariance, lagged, indices[k], indices[k] + 1, sigma)


@kernel
def inflate(covariance: Matrix, start: int, stop: int, sigma: float) -> None:
    for index in range(start, stop):
        covariance[index, index] += sigma**2


@kernel
def set_steady_sigma(decay: Array, density: Array, start: int, stop: int, sigma: float) -> None:
    density[start:stop] = 2 * sigma**2 * decay[start]


@kernel
def add_noise(covariance: Matrix, indices: Integers, noise: Matrix) -> None:
    for i in range(len(indices)):
        for j in range(len(indices)):
            covariance[indices[i], indices[j]] += noise[i, j]


@kernel
def inject(x: Array, rot_ecef_body: Matrix3, error: Array, earlier: Array) -> Array:
    """Add an estimated error to the estimate, in place. Returns its sum with `earlier`, if any."""
    for i in range(len(x)):
        x[i] += error[i]
    turn_in_world(rot_ecef_body, triple(error, ATTITUDE))
    put(x, ATTITUDE, (0.0, 0.0, 0.0))
    total = error.copy()
    for i in range(len(earlier)):
        total[i] += earlier[i]
    return total


@kernel
def derive(covariance: Matrix, lagged: Matrix, start: int, matrix: Matrix) -> None:
    stop = start + len(matrix)
    shared, own = project(matrix, covariance)
    covariance[start:stop], covariance[:, start:stop] = shared, shared.T
    covariance[start:stop, start:stop], lagged[start:stop] = own, matrix @ lagged


@kernel
def follow_correction(
    x: Array,
    rot: Matrix3,
    covariance: Matrix,
    lagged: Matrix,
    layout: Layout,
    correction: Array,
    declared_arm: Triple,
    heading_unknown: bool,
) -> None:
    """Carry the covariance along with a correction of the estimate, as an invariant EKF does.

    The Jacobians depend on the estimate. Unless the covariance follows it, the filter takes its own
    corrections for manoeuvres, and learns from them what it cannot see: heading from the non-holonomic
    constraint, a tilt apart from an accelerometer's bias, the lever arm on a straight road, or the time
    offset at a steady speed.
    """
    turn, arm_change = vector(correction, ATTITUDE), ZERO3  # that of the antenna from the IMU, in ECEF
    if not heading_unknown:
        arm_change = np.cross(turn, rot @ np.array(declared_arm))
        if layout.lever_arm != ABSENT:
            arm_change = arm_change + np.cross(turn, rot @ vector(x, layout.lever_arm))
            arm_change = arm_change + rot @ vector(correction, layout.lever_arm)
    turn_back = rotation_matrix(rot.T @ -turn)  # in the body
    # The transition differs from the identity in the rows of a few states, and is applied to both sides.
    velocity_change = vector(correction, VELOCITY)
    _follow(covariance, layout, velocity_change, turn_back, arm_change, heading_unknown)
    _follow(covariance.T, layout, velocity_change, turn_back, arm_change, heading_unknown)
    _follow(lagged, layout, velocity_change, turn_back, arm_change, heading_unknown)


@kernel
def _follow(
    errors: Matrix,
    layout: Layout,
    velocity_change: Vector3,
    turn_back: Matrix3,
    arm_change: Vector3,
    heading_unknown: bool,
) -> None:
    """In place, for each column: the corrected estimate's error with the same effect on every measurement."""
    arm = layout.lever_arm
    for j in range(errors.shape[1]):
        tilt = +errors[ATTITUDE_BLOCK, j]
        if not heading_unknown:
            errors[VELOCITY_BLOCK, j] += np.cross(tilt, velocity_change)
        errors[ACCEL_BIAS_BLOCK, j] = turn_back @ errors[ACCEL_BIAS_BLOCK, j]
        if 0 <= arm < len(errors):
            errors[arm : arm + 3, j] = turn_back @ errors[arm : arm + 3, j]
        errors[POSITION_BLOCK, j] -= np.cross(tilt, arm_change)
        if layout.time_offset != ABSENT:
            errors[POSITION_BLOCK, j] -= velocity_change * errors[layout.time_offset, j]


@kernel
def advance_clock(x: Array, covariance: Array, lagged: Array, dt: float, white: float, walk: float) -> None:
    x[CLOCK_BIAS] += x[CLOCK_DRIFT] * dt
    for j in range(len(x)):
        covariance[CLOCK_BIAS, j] += covariance[CLOCK_DRIFT, j] * dt
    for j in range(len(x)):
        covariance[j, CLOCK_BIAS] += covariance[j, CLOCK_DRIFT] * dt
    for j in range(lagged.shape[1]):
        lagged[CLOCK_BIAS, j] += lagged[CLOCK_DRIFT, j] * dt
    covariance[CLOCK_BIAS, CLOCK_BIAS] += white * dt
    add_drift_noise(covariance, walk, dt)


@kernel
def add_drift_noise(covariance: Matrix, walk: float, dt: float) -> None:
    covariance[CLOCK_BIAS, CLOCK_BIAS] += walk * dt**3 / 3
    covariance[CLOCK_BIAS, CLOCK_DRIFT] += walk * dt**2 / 2
    covariance[CLOCK_DRIFT, CLOCK_BIAS] += walk * dt**2 / 2
    covariance[CLOCK_DRIFT, CLOCK_DRIFT] += walk * dt


@kernel
def summary(
    x: Array, rot: Matrix3, covariance: Matrix, layout: Layout
) -> tuple[Array, Matrix3, Array, Array]:
    """Copies of the estimate and of the covariance that a solution needs, and a `lagged` with no columns."""
    size = max(CORE_SIZE, layout.gyro_scale + 3, layout.time_offset + 1)
    return x.copy(), +rot, covariance[:size, :size].copy(), np.empty((size, 0))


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
