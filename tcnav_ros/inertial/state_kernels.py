"""The compiled halves of `State`'s operations on its arrays. Nothing else calls them."""

from __future__ import annotations

from typing import NamedTuple

from tcnav_ros.compiler.arrays import Array, Integers, Matrix, Matrix3, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.layout import ABSENT, ACCEL_BIAS, ATTITUDE, CLOCK_BIAS, CLOCK_DRIFT, POSITION, VELOCITY, Layout
from tcnav_ros.numerics.triangular import project
from tcnav_ros.numerics.vectors import (
    cross,
    plus,
    put,
    rotate,
    rotate_back,
    scaled,
    triple,
    turn_in_world,
    turned,
)


class _Change(NamedTuple):
    """What a correction did to the estimate."""

    velocity: Triple
    turn_back: Triple  # the rotation vector, in the body, that undoes its turn
    arm: Triple
    heading_unknown: bool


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
    turn, velocity_change = triple(correction, ATTITUDE), triple(correction, VELOCITY)
    arm_change = (0.0, 0.0, 0.0)  # of the antenna from the IMU, in ECEF
    if not heading_unknown:
        arm_change = cross(turn, rotate(rot, declared_arm))
        if layout.lever_arm != ABSENT:
            arm_change = plus(arm_change, cross(turn, rotate(rot, triple(x, layout.lever_arm))), 1.0)
            arm_change = plus(arm_change, rotate(rot, triple(correction, layout.lever_arm)), 1.0)
    change = _Change(velocity_change, rotate_back(rot, scaled(turn, -1.0)), arm_change, heading_unknown)
    for j in range(len(covariance)):
        _follow(covariance[:, j], layout, change)
    for i in range(len(covariance)):
        _follow(covariance[i], layout, change)
    for j in range(lagged.shape[1]):
        _follow(lagged[:, j], layout, change)


@kernel
def _follow(error: Array, layout: Layout, change: _Change) -> None:
    """In place: the error of the corrected estimate that has the same effect on every measurement."""
    tilt, position = triple(error, ATTITUDE), triple(error, POSITION)
    if not change.heading_unknown:
        put(error, VELOCITY, plus(triple(error, VELOCITY), cross(tilt, change.velocity), 1.0))
    put(error, ACCEL_BIAS, turned(triple(error, ACCEL_BIAS), change.turn_back))
    if 0 <= layout.lever_arm < len(error):
        put(error, layout.lever_arm, turned(triple(error, layout.lever_arm), change.turn_back))
    position = plus(position, cross(tilt, change.arm), -1.0)
    if layout.time_offset != ABSENT:
        position = plus(position, change.velocity, -error[layout.time_offset])
    put(error, POSITION, position)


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
