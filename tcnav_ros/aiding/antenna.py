"""Where the antenna is at a GNSS epoch, at the end of its lever arm, and how that depends on the state."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array, Matrix3, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.frames.earth import gravity_at
from tcnav_ros.inertial import alignment
from tcnav_ros.inertial.blocks import Block, Kept
from tcnav_ros.inertial.samples import Window
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import ABSENT, ACCEL_BIAS, ATTITUDE, GYRO_BIAS, POSITION, VELOCITY, Layout, block
from tcnav_ros.numerics.vectors import cross, dot, norm, plus, rotate, rotate_back, scaled, triple

ARM = ("antenna_forward", "antenna_left", "antenna_up")
# m in the body, to be added to gnss.antenna_offset.
LEVER_ARM = Block("lever_arm", size=3, reported=True, kept=Kept.WHILE_IMU_STAYS, labels=ARM)
_LEAST_LEVEL_CHANGE = 0.15  # m: a tape measure and a guess at the phase centre can be this far off
_LEAST_HEIGHT_CHANGE = 0.3  # m: twice that, as only tilting shows the height
_SIGNIFICANT = 4.0  # sigmas: the estimate's sigma leaves out the errors of heading that last
_LEVEL_MARGIN = 1.5  # the protection level over a change of the arm, which is itself uncertain
STILL = Window((0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 0.0, 0.0)


class Antenna(NamedTuple):
    position: Triple  # ECEF
    velocity: Triple  # as Doppler sees it, which may be late
    jacobian: Array  # (6, n) of both
    arm: Triple  # from the IMU, in ECEF
    swing: Triple  # the arm's velocity


def antenna_of(state: State, imu: Window, offset_body: Triple, lag: float) -> Antenna:
    """At `lag` seconds after the state's time. While heading is unknown, only the arm's height counts."""
    if not state.motion.is_inertial:
        return Antenna(*_antenna_without_imu(state.x, lag))
    rot = state.rot_ecef_body
    return Antenna(
        *_antenna(state.x, rot, state.layout, imu.accel, imu.gyro, offset_body, lag, state.heading_unknown)
    )


def estimate_arm(state: State, settings: Mapping[str, Any]) -> None:
    """Add the error of the lever arm. It shows only in positions that are good to centimetres."""
    if state.layout.lever_arm == ABSENT and state.motion.is_inertial and settings["gnss.antenna_sigma"]:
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
    if at == ABSENT:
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
        if at == ABSENT
        else _LEVEL_MARGIN * _level_change(state.x, state.covariance, state.rot_ecef_body, at)
    )


@kernel
def _level_change(x: Array, covariance: Array, rot: Matrix3, at: int) -> float:
    level, rise = _proven(x, covariance, at)
    change = rotate(rot, (x[at] * level, x[at + 1] * level, x[at + 2] * rise))
    return norm(cross(change, triple(x, POSITION))) / norm(triple(x, POSITION))


@kernel
def _proven(x: Array, covariance: Array, at: int) -> tuple[bool, bool]:
    """Whether the arm's change is beyond doubt: its level part, and its height."""
    level = math.sqrt(x[at] ** 2 + x[at + 1] ** 2)
    sigma = math.sqrt(max(covariance[at, at], covariance[at + 1, at + 1]))
    least_rise = max(_LEAST_HEIGHT_CHANGE, _SIGNIFICANT * math.sqrt(covariance[at + 2, at + 2]))
    return level > max(_LEAST_LEVEL_CHANGE, _SIGNIFICANT * sigma), abs(x[at + 2]) > least_rise


@kernel
def _unproven_part(
    x: Array, covariance: Array, rot: Matrix3, at: int, heading_unknown: bool
) -> tuple[Matrix3, Triple]:
    """The matrix that takes the arm's change to its unproven part in ECEF, and that part in the body."""
    is_level_proven, is_up_proven = _proven(x, covariance, at)
    up, axes = scaled(triple(x, POSITION), 1 / norm(triple(x, POSITION))), np.zeros((3, 3))
    for j in range(3):
        axis = (rot[0, j], rot[1, j], rot[2, j])
        if not (is_up_proven if j == 2 else is_level_proven):
            axes[0, j], axes[1, j], axes[2, j] = scaled(up, dot(up, axis)) if heading_unknown else axis
    return axes, rotate_back(rot, rotate(axes, triple(x, at)))


@kernel
def _antenna_without_imu(x: Array, lag: float) -> tuple[Triple, Triple, Array, Triple, Triple]:
    """The state is the antenna's own."""
    jacobian, velocity, nothing = np.zeros((6, len(x))), triple(x, VELOCITY), (0.0, 0.0, 0.0)
    for j in range(3):
        jacobian[j, POSITION + j] = jacobian[3 + j, VELOCITY + j] = 1.0
        jacobian[j, VELOCITY + j] = lag
    return plus(triple(x, POSITION), velocity, lag), velocity, jacobian, nothing, nothing


@kernel
def _antenna(
    x: Array,
    rot: Matrix3,
    layout: Layout,
    accel: Triple,
    gyro: Triple,
    offset: Triple,
    lag: float,
    heading_unknown: bool,
) -> tuple[Triple, Triple, Array, Triple, Triple]:
    offset_at, arm_at, delay_at = layout.time_offset, layout.lever_arm, layout.doppler_delay
    gravity = gravity_at(triple(x, POSITION))
    down = scaled(gravity, 1 / norm(gravity))
    force = rotate(rot, plus(accel, triple(x, ACCEL_BIAS), -1.0))
    acceleration = plus(force, gravity, 1.0)
    arm = rotate(rot, offset if arm_at == ABSENT else plus(offset, triple(x, arm_at), 1.0))
    rate = rotate(rot, plus(gyro, triple(x, GYRO_BIAS), -1.0))
    delay = 0.0 if delay_at == ABSENT or heading_unknown else x[delay_at]
    if heading_unknown:
        arm, acceleration = scaled(down, dot(down, arm)), (0.0, 0.0, 0.0)
    swing = cross(rate, arm)
    velocity = plus(triple(x, VELOCITY), swing, 1.0)
    jacobian = np.zeros((6, len(x)))
    for j in range(3):
        unit = (1.0 * (j == 0), 1.0 * (j == 1), 1.0 * (j == 2))
        axis = rotate(rot, unit)
        moved, swung, biased = cross(unit, arm), cross(unit, swing), cross(arm, axis)
        tipped, longer = cross(unit, force), scaled(down, dot(down, axis)) if heading_unknown else axis
        faster = cross(rate, longer)
        jacobian[j, POSITION + j] = jacobian[3 + j, VELOCITY + j] = 1.0
        jacobian[j, VELOCITY + j] = lag
        for i in range(3):
            jacobian[i, ATTITUDE + j], jacobian[3 + i, ATTITUDE + j] = moved[i], swung[i] - delay * tipped[i]
            jacobian[3 + i, GYRO_BIAS + j], jacobian[3 + i, ACCEL_BIAS + j] = biased[i], delay * axis[i]
            if arm_at != ABSENT:
                jacobian[i, arm_at + j], jacobian[3 + i, arm_at + j] = longer[i], faster[i]
        if offset_at != ABSENT:
            jacobian[j, offset_at], jacobian[3 + j, offset_at] = velocity[j], acceleration[j]
        if delay_at != ABSENT:
            jacobian[3 + j, delay_at] = -acceleration[j]
    position = plus(plus(triple(x, POSITION), arm, 1.0), velocity, lag)
    return position, plus(velocity, acceleration, lag - delay), jacobian, arm, swing
