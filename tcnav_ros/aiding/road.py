"""A vehicle on wheels: it goes where it points, and its wheels count how fast."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tcnav_ros.aiding.interface import Aid, Motion
from tcnav_ros.compiler.arrays import Array, Matrix3, Triple, Vector3
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.filters import Observation
from tcnav_ros.filters.likelihoods import StudentT
from tcnav_ros.frames.earth import gravity_at
from tcnav_ros.inertial.blocks import Block, Kept
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import ABSENT, ACCEL_BIAS, ATTITUDE, GYRO_BIAS, POSITION, VELOCITY
from tcnav_ros.measurements import WheelSpeed
from tcnav_ros.numerics.vectors import triple, vector
from tcnav_ros.solution import Level, Notice

# rad: the IMU's pitch and yaw on the vehicle. They wander as the load shifts. A setting gives their prior.
_MOUNT = Block(
    "mount",
    size=2,
    walk=math.radians(0.003),
    reported=True,
    kept=Kept.WHILE_IMU_STAYS,
    labels=("mount_pitch", "mount_yaw"),
)
# m from the unsteered axle forward to the IMU, on a car and on a robot, which is smaller.
_AXLE_DISTANCE = Block("axle_distance", sigma=1.0, reported=True, kept=Kept.WHILE_IMU_STAYS)
_ROBOT_AXLE_DISTANCE = _AXLE_DISTANCE._replace(sigma=1 / 3)
# Reading over truth. It wanders as the tyres warm. A setting gives its prior.
_WHEEL_SCALE = Block("wheel_scale", value=1.0, walk=2e-5, reported=True, kept=Kept.ALWAYS)
# s by which readings are late, from a vehicle's own filtering and its bus.
_WHEEL_DELAY = Block("wheel_delay", sigma=0.3, reported=True, kept=Kept.ALWAYS)
# m from between a robot's wheels leftward to the IMU.
_WHEEL_SIDE = Block("wheel_side", sigma=0.2, reported=True, kept=Kept.WHILE_IMU_STAYS)

_CORNERING_COMPLIANCE = 0.005  # rad of slip angle for each m/s^2 across the tyres
_PITCHING_SIGMA = 0.005  # rad by which the body pitches on its springs
_TURN_CENTRE_SIGMA = 0.05  # m by which the centre of a skidding turn wanders
# s for which the error of each lasts, so that the observations within it count as one.
_SLIP_CORRELATION_TIME, _WHEEL_CORRELATION_TIME = 1.0, 0.4
# A reading's sign is overruled if the filter's speed opposes it by so many sigmas, and by this share of it.
_REVERSING_SIGMAS, _REVERSING_SHARE = 2.0, 0.5


class NonHolonomicConstraint(Aid):
    """NHC: the unsteered axle moves neither sideways nor up. The IMU's place and angles are learnt."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._variance = settings["side_slip.sigma"] ** 2
        self._is_skid_steered = settings["platform"] == "differential"
        if self._is_skid_steered:
            text = "The robot keeps moving sideways in the IMU's axes. Check imu.axes, and for sliding."
            self.complaint = Notice("side_slip", Level.WARN, text)
        self._likelihood = StudentT(settings)

    def prepare(self, state: State, motion: Motion) -> None:
        if _MOUNT.name not in state.blocks:
            state.declare(_MOUNT._replace(sigma=math.radians(self.settings["side_slip.mount_sigma"])))
            state.declare(_ROBOT_AXLE_DISTANCE if self._is_skid_steered else _AXLE_DISTANCE)

    def observe(self, state: State, motion: Motion) -> Observation | None:
        if state.heading_unknown or state.heading_unproven or motion.at_rest or motion.wheels_stand:
            return None
        mount_at, axle_at = state.blocks[_MOUNT.name], state.blocks[_AXLE_DISTANCE.name]
        measured_yaw_rate = motion.imu.gyro[2]
        residual, jacobian, variance = side_slip(
            state.x, state.rot_ecef_body, measured_yaw_rate, mount_at, axle_at, self._variance
        )
        if self._is_skid_steered:
            variance[0] += (_TURN_CENTRE_SIGMA * measured_yaw_rate) ** 2
        repeats = max(_SLIP_CORRELATION_TIME / motion.span, 1.0)
        return Observation(residual, jacobian, variance, self._likelihood, repeats)


class WheelOdometer(Aid):
    """Speed along the way. Its scale and its delay are learnt, and a sensor with no sign will do."""

    complaint = Notice(
        "wheel_disagrees",
        Level.WARN,
        "The wheel speed disagrees with the IMU and GNSS, and is left out until it agrees. "
        "Check its sensor, and for slip.",
    )
    needs = WheelSpeed
    patience = 6.0  # s: a skid is over sooner

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._variance = settings["wheel.sigma"] ** 2
        self._likelihood = StudentT(settings)

    def prepare(self, state: State, motion: Motion) -> None:
        if motion.wheel_speed is not None and _WHEEL_SCALE.name not in state.blocks:
            state.declare(_WHEEL_SCALE._replace(sigma=self.settings["wheel.scale_sigma"] / 100))
            state.declare(_WHEEL_DELAY)
            if self.settings["platform"] == "differential":
                state.declare(_WHEEL_SIDE)

    def observe(self, state: State, motion: Motion) -> Observation | None:
        speed = motion.wheel_speed
        if state.heading_unknown or state.heading_unproven or speed is None or motion.at_rest:
            return None
        if abs(speed) < self.settings["wheel.least_speed"]:
            return None
        at = WheelStates(*(state.index(each.name) for each in (_WHEEL_SCALE, _WHEEL_DELAY, _MOUNT)))
        residual, jacobian = wheel_speed(
            state.x, state.rot_ecef_body, state.covariance, motion.imu.accel, speed, motion.wheel_age, at
        )
        variance, yaw_rate = np.array([self._variance]), motion.imu.gyro[2]
        if (side_at := state.index(_WHEEL_SIDE.name)) != ABSENT:
            residual[0] -= yaw_rate * state.x[side_at]
            jacobian[0, side_at] = yaw_rate
            variance += (_TURN_CENTRE_SIGMA * yaw_rate) ** 2
        repeats = max(_WHEEL_CORRELATION_TIME / motion.span, 1.0)
        return Observation(residual, jacobian, variance, self._likelihood, repeats)


def forget_wheel(state: State, settings: Mapping[str, Any]) -> None:
    """Drop what was learnt from readings that have proved wrong."""
    if _WHEEL_SCALE.name in state.blocks:
        state.restart(
            state.blocks[_WHEEL_SCALE.name], _WHEEL_SCALE.value, settings["wheel.scale_sigma"] / 100
        )
        state.restart(state.blocks[_WHEEL_DELAY.name], _WHEEL_DELAY.value, _WHEEL_DELAY.sigma)


class WheelStates(NamedTuple):
    """Where the states stand that the wheel speed depends on."""

    scale: int
    delay: int
    mount: int  # ABSENT without the non-holonomic constraint


@kernel
def _velocity_along(axis_body: Vector3, x: Array, rot_ecef_body: Matrix3, row: Array) -> float:
    """The velocity along an axis of the body. Its Jacobian goes into `row`."""
    axis, velocity = rot_ecef_body @ axis_body, vector(x, VELOCITY)
    row[VELOCITY : VELOCITY + 3] = axis
    row[ATTITUDE : ATTITUDE + 3] = np.cross(axis, velocity)
    return float(axis @ velocity)


@kernel
def side_slip(
    x: Array, rot_ecef_body: Matrix3, measured_yaw_rate: float, mount_at: int, axle_at: int, variance: float
) -> tuple[Array, Array, Array]:
    """The residuals, Jacobian and variances of the axle's velocity, sideways and up."""
    pitch, yaw, axle_distance = x[mount_at], x[mount_at + 1], x[axle_at]
    velocity_body = rot_ecef_body.T @ vector(x, VELOCITY)
    forward, left, up = velocity_body[0], velocity_body[1], velocity_body[2]
    yaw_rate = measured_yaw_rate - x[GYRO_BIAS + 2]
    residual, jacobian, variances = np.empty(2), np.zeros((2, len(x))), np.empty(2)

    vehicle_left = np.array((math.sin(yaw), math.cos(yaw), 0.0))
    residual[0] = yaw_rate * axle_distance - _velocity_along(vehicle_left, x, rot_ecef_body, jacobian[0])
    jacobian[0, mount_at + 1] = forward * math.cos(yaw) - left * math.sin(yaw)
    jacobian[0, axle_at] = -yaw_rate
    jacobian[0, GYRO_BIAS + 2] = axle_distance
    slip_angle = _CORNERING_COMPLIANCE * yaw_rate * forward
    variances[0] = variance + (slip_angle * forward) ** 2

    vehicle_up = np.array((-math.sin(pitch), 0.0, math.cos(pitch)))
    residual[1] = -_velocity_along(vehicle_up, x, rot_ecef_body, jacobian[1])
    jacobian[1, mount_at] = -forward * math.cos(pitch) - up * math.sin(pitch)
    variances[1] = variance + (_PITCHING_SIGMA * forward) ** 2
    return residual, jacobian, variances


@kernel
def wheel_speed(
    x: Array,
    rot_ecef_body: Matrix3,
    covariance: Array,
    specific_force: Triple,
    reading: float,
    age: float,
    at: WheelStates,
) -> tuple[Array, Array]:
    """The residual and Jacobian of a reading that is `age` (s) old, and whose sign may be missing."""
    pitch, yaw = (0.0, 0.0) if at.mount == ABSENT else (x[at.mount], x[at.mount + 1])
    travel = np.array((1.0, -math.tan(yaw), math.tan(pitch)))
    length = float(np.linalg.norm(travel))
    axis_body = travel / length
    axis_ecef = rot_ecef_body @ axis_body

    # The velocity when the reading was taken, in the body's axes.
    lag = age + x[at.delay]
    velocity, gravity = vector(x, VELOCITY), np.array(gravity_at(triple(x, POSITION)))
    acceleration = np.array(specific_force) - vector(x, ACCEL_BIAS) + rot_ecef_body.T @ gravity
    velocity_then = rot_ecef_body.T @ velocity - lag * acceleration
    speed = float(axis_body @ velocity_then)

    speed_variance = float(
        axis_ecef @ (covariance[VELOCITY : VELOCITY + 3, VELOCITY : VELOCITY + 3] @ axis_ecef)
    )
    is_sure = speed**2 > max(_REVERSING_SIGMAS**2 * speed_variance, (_REVERSING_SHARE * reading) ** 2)
    sign = -1.0 if is_sure and speed * reading < 0 else 1.0
    scale = sign * x[at.scale]

    residual, jacobian = np.empty(1), np.zeros((1, len(x)))
    residual[0], row = reading - scale * speed, jacobian[0]
    row[VELOCITY : VELOCITY + 3] = scale * axis_ecef
    row[ATTITUDE : ATTITUDE + 3] = scale * np.cross(axis_ecef, velocity - lag * gravity)
    row[ACCEL_BIAS : ACCEL_BIAS + 3] = scale * lag * axis_body
    row[at.scale] = sign * speed
    row[at.delay] = -scale * float(axis_body @ acceleration)
    if at.mount != ABSENT:
        across = velocity_then - speed * axis_body
        row[at.mount] = scale * across[2] / (length * math.cos(pitch) ** 2)
        row[at.mount + 1] = -scale * across[1] / (length * math.cos(yaw) ** 2)
    return residual, jacobian
