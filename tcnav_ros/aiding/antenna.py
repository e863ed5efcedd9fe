"""Where the antenna is at a GNSS epoch, at the end of its lever arm, and how that depends on the state."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import ZERO3, Array, Matrix, Matrix3, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.frames.earth import gravity_at
from tcnav_ros.inertial import alignment
from tcnav_ros.inertial.blocks import Block, Kept
from tcnav_ros.inertial.samples import Window
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import (
    ABSENT,
    ACCEL_BIAS_BLOCK,
    ATTITUDE_BLOCK,
    GYRO_BIAS_BLOCK,
    POSITION,
    POSITION_BLOCK,
    VELOCITY,
    VELOCITY_BLOCK,
    Layout,
    block,
)
from tcnav_ros.numerics.vectors import skew, triple, unit, vector

ARM = ("antenna_forward", "antenna_left", "antenna_up")
# m in the body, to be added to gnss.antenna_offset.
LEVER_ARM = Block("lever_arm", size=3, reported=True, kept=Kept.WHILE_IMU_STAYS, labels=ARM)
_LEAST_LEVEL_CHANGE = 0.15  # m: a tape measure and a guess at the phase centre can be this far off
_LEAST_HEIGHT_CHANGE = 0.3  # m: twice that, as only tilting shows the height
_SIGNIFICANT = 4.0  # sigmas: the estimate's sigma leaves out the errors of heading that last
_ALIGNED_SIGMA = math.radians(2)  # of heading, below which its second order is a millimetre at the antenna
GUESS_SETTLES = 8.0  # s in which a guess of heading becomes an estimate
_LEVEL_MARGIN = 1.5  # the protection level over a change of the arm, which is itself uncertain
_POSITION_ROWS, _VELOCITY_ROWS = slice(0, 3), slice(3, 6)  # of the antenna's Jacobian
STILL = Window((0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 0.0, 0.0)


class Antenna(NamedTuple):
    position: Triple  # ECEF
    velocity: Triple  # as Doppler sees it, which may be late
    jacobian: Matrix  # (6, n) of both
    arm: Triple  # from the IMU, in ECEF
    swing: Triple  # the arm's velocity


def antenna_of(state: State, imu: Window, offset_body: Triple, lag: float) -> Antenna:
    """At `lag` seconds after the state's time. While heading is unknown, only the arm's height counts."""
    if not state.motion.is_inertial:
        return _antenna_without_imu(state.x, lag)
    rot, layout = state.rot_ecef_body, state.observable_layout
    return _antenna(state.x, rot, layout, imu.accel, imu.gyro, offset_body, lag, state.heading_unknown)


def estimate_arm(state: State, settings: Mapping[str, Any]) -> None:
    """Add the error of the lever arm. It shows in turns, to carrier phase or to fixes that are as precise.

    Unless it has been found to be another, it waits for a good heading: the errors of an alignment are not
    linear, and would stay in the arm for good.
    """
    if state.layout.lever_arm == ABSENT and state.motion.is_inertial and settings["gnss.antenna_sigma"]:
        state.sees_lever_arm = True
        is_aligned = not state.heading_unknown and alignment.yaw_sigma(state) < _ALIGNED_SIGMA
        is_aligned = is_aligned and state.time - state.heading_guess[0] > GUESS_SETTLES
        learnt = (state.learnt[name] for name in ARM if name in state.learnt)
        if is_aligned or any(abs(each.values[0]) > _LEAST_LEVEL_CHANGE + each.sigmas[0] for each in learnt):
            with held(state, settings):
                state.declare(LEVER_ARM._replace(sigma=settings["gnss.antenna_sigma"]))


@contextmanager
def held(state: State, settings: Mapping[str, Any]) -> Iterator[None]:
    """While the heading or the arm is set anew, the antenna stays where it is, and as well known."""
    _shift(state, settings, 1.0)
    yield
    _shift(state, settings, -1.0)


def forget_heading(state: State, settings: Mapping[str, Any]) -> None:
    with held(state, settings):
        alignment.set_yaw(state, alignment.yaw_of(state), 0.0)
        state.heading_unknown, state.heading_unproven = True, False


def _shift(state: State, settings: Mapping[str, Any], arms: float) -> None:
    antenna = antenna_of(state, STILL, settings["gnss.antenna_offset"], 0.0)
    rows = arms * antenna.jacobian[:3]
    rows[:, block(POSITION)] = np.eye(3)
    if state.layout.time_offset != ABSENT:
        rows[:, state.layout.time_offset] = 0.0
    state.x[block(POSITION)] += np.multiply(antenna.arm, arms)
    state.derive(block(POSITION), rows)


def summary(state: State) -> State:
    """The state's summary. It keeps to the declared arm, from the antenna, until that is clearly wrong.

    So an arm that is right costs no accuracy while the vehicle has not turned enough to confirm it.
    """
    at = state.layout.lever_arm
    if at == ABSENT or state.arm_is_adopted:
        return state.summary()
    axes, point_body = _unproven_part(
        state.x, state.covariance, state.rot_ecef_body, at, state.heading_unknown
    )
    other = state.summary_at(at, axes)
    other.point_body = point_body
    return other


def least_level(state: State) -> float:
    """A floor under the protection level (m), while solutions are at another arm than the declared one.

    Either may be the wrong one: a heading or a gyro that is astray bends the estimate, and for minutes.
    """
    at = state.layout.lever_arm
    return (
        0.0
        if at == ABSENT or state.arm_is_adopted
        else _LEVEL_MARGIN * _level_change(state.x, state.covariance, state.rot_ecef_body, at)
    )


@kernel
def _level_change(x: Array, covariance: Array, rot_ecef_body: Matrix3, at: int) -> float:
    """The horizontal length (m) of the part of the arm's change that is proven."""
    is_level_proven, is_height_proven = _proven(x, covariance, at)
    proven = np.array((1.0 * is_level_proven, 1.0 * is_level_proven, 1.0 * is_height_proven))
    change = rot_ecef_body @ (proven * vector(x, at))
    return float(np.linalg.norm(np.cross(change, unit(vector(x, POSITION)))))


@kernel
def _proven(x: Array, covariance: Array, at: int) -> tuple[bool, bool]:
    """Whether the arm's change is beyond doubt: its level part, and its height."""
    forward, left, up = vector(x, at)
    level_sigma = math.sqrt(max(covariance[at, at], covariance[at + 1, at + 1]))
    height_sigma = math.sqrt(covariance[at + 2, at + 2])
    return (
        math.sqrt(forward**2 + left**2) > max(_LEAST_LEVEL_CHANGE, _SIGNIFICANT * level_sigma),
        abs(up) > max(_LEAST_HEIGHT_CHANGE, _SIGNIFICANT * height_sigma),
    )


@kernel
def _unproven_part(
    x: Array, covariance: Array, rot_ecef_body: Matrix3, at: int, heading_unknown: bool
) -> tuple[Matrix3, Triple]:
    """The matrix that takes the arm's change to its unproven part in ECEF, and that part in the body."""
    is_level_proven, is_height_proven = _proven(x, covariance, at)
    unproven = 1 - np.array((1.0 * is_level_proven, 1.0 * is_level_proven, 1.0 * is_height_proven))
    axes = rot_ecef_body * unproven  # its columns are the body's axes, or zero
    if heading_unknown:
        up = unit(vector(x, POSITION))
        axes = np.outer(up, up @ axes)
    return axes, triple(rot_ecef_body.T @ (axes @ vector(x, at)), 0)


@kernel
def _imu_jacobian(size: int, lag: float) -> Array:
    """Of the IMU's own position and velocity, `lag` seconds after the state's time."""
    jacobian = np.zeros((6, size))
    jacobian[_POSITION_ROWS, POSITION_BLOCK] = np.eye(3)
    jacobian[_POSITION_ROWS, VELOCITY_BLOCK] = lag * np.eye(3)
    jacobian[_VELOCITY_ROWS, VELOCITY_BLOCK] = np.eye(3)
    return jacobian


@kernel
def _antenna_without_imu(x: Array, lag: float) -> Antenna:
    """The state is the antenna's own."""
    position, nothing = vector(x, POSITION) + vector(x, VELOCITY) * lag, (0.0, 0.0, 0.0)
    return Antenna(triple(position, 0), triple(x, VELOCITY), _imu_jacobian(len(x), lag), nothing, nothing)


@kernel
def _antenna(
    x: Array,
    rot_ecef_body: Matrix3,
    layout: Layout,
    accel: Triple,
    gyro: Triple,
    offset_body: Triple,
    lag: float,
    heading_unknown: bool,
) -> Antenna:
    """r + C l and v + C (w x l), as in Groves (2013), equation 14.121, less the Earth's rate.

    Vectors are in ECEF unless they are named for the body.
    """
    gravity = np.array(gravity_at(triple(x, POSITION)))
    specific_force = rot_ecef_body @ (np.array(accel) - x[ACCEL_BIAS_BLOCK])
    rate = rot_ecef_body @ (np.array(gyro) - x[GYRO_BIAS_BLOCK])
    arm_body = np.array(offset_body)
    if layout.lever_arm != ABSENT:
        arm_body = arm_body + vector(x, layout.lever_arm)

    if heading_unknown:  # then so is the direction of every horizontal vector
        down, rate = unit(gravity), ZERO3  # the state follows the antenna as it swings
        arm_axes, acceleration, doppler_delay = np.outer(down, down @ rot_ecef_body), ZERO3, 0.0
    else:
        arm_axes = +rot_ecef_body  # a copy, which stays on the stack
        acceleration = specific_force + gravity
        doppler_delay = 0.0 if layout.doppler_delay == ABSENT else x[layout.doppler_delay]
    arm = arm_axes @ arm_body
    arm_velocity = np.cross(rate, arm)
    velocity = x[VELOCITY_BLOCK] + arm_velocity

    jacobian = _imu_jacobian(len(x), lag)
    jacobian[_POSITION_ROWS, ATTITUDE_BLOCK] = -skew(arm)
    jacobian[_VELOCITY_ROWS, ATTITUDE_BLOCK] = skew(doppler_delay * specific_force - arm_velocity)
    jacobian[_VELOCITY_ROWS, GYRO_BIAS_BLOCK] = skew(arm) @ rot_ecef_body
    jacobian[_VELOCITY_ROWS, ACCEL_BIAS_BLOCK] = doppler_delay * rot_ecef_body
    if layout.lever_arm != ABSENT:
        by_arm = jacobian[:, layout.lever_arm : layout.lever_arm + 3]
        by_arm[_POSITION_ROWS] = arm_axes
        by_arm[_VELOCITY_ROWS] = skew(rate) @ arm_axes
    if layout.time_offset != ABSENT:
        jacobian[_POSITION_ROWS, layout.time_offset] = velocity
        jacobian[_VELOCITY_ROWS, layout.time_offset] = acceleration
    if layout.doppler_delay != ABSENT:
        jacobian[_VELOCITY_ROWS, layout.doppler_delay] = -acceleration

    position = x[POSITION_BLOCK] + arm + velocity * lag
    doppler_velocity = velocity + acceleration * (lag - doppler_delay)
    return Antenna(
        triple(position, 0), triple(doppler_velocity, 0), jacobian, triple(arm, 0), triple(arm_velocity, 0)
    )
