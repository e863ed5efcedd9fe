"""A vehicle on wheels: it goes where it points, and its wheels count how fast."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tcnav_ros.aiding.interface import Aid, Motion
from tcnav_ros.compiler.arrays import Array, Matrix3, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.filters import Observation
from tcnav_ros.filters.likelihoods import StudentT
from tcnav_ros.frames.earth import gravity_at
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import ABSENT, ACCEL_BIAS, ATTITUDE, GYRO_BIAS, POSITION, VELOCITY
from tcnav_ros.measurements import WheelSpeed
from tcnav_ros.numerics.vectors import cross, dot, norm, plus, put, rotate, rotate_back, scaled, triple
from tcnav_ros.solution import Level, Notice

_AXLE_SIGMA = 1.0  # m from the unsteered axle forward to the IMU
_MOUNT_WALK = math.radians(0.003)  # per sqrt(s), as the load shifts
_SLIP_ANGLE = 0.005  # rad for each m/s^2 across the tyres
_SLIP_LASTS = 1.0  # s
_WHEEL_LASTS = 0.4  # s
_SIDE_SIGMA = 0.2  # m from between the wheels leftward to the IMU
_SKID = 0.05  # m by which the centre of a turn on the spot wanders
_WHEEL_LAG_SIGMA = 0.3  # s


class NonHolonomicConstraint(Aid):
    """NHC: the unsteered axle moves neither sideways nor up. The IMU's place and angles are learnt."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._variance = settings["side_slip.sigma"] ** 2
        self._skids = settings["platform"] == "differential"
        if self._skids:
            text = "The robot keeps moving sideways in the IMU's axes. Check imu.axes, and for sliding."
            self.complaint = Notice("side_slip", Level.WARN, text)
        self._likelihood = StudentT(settings)

    def prepare(self, state: State, motion: Motion) -> None:
        if "mount_pitch" not in state.blocks:
            for name in ("mount_pitch", "mount_yaw"):
                state.add(name, math.radians(self.settings["side_slip.mount_sigma"]), walk=_MOUNT_WALK)
            state.add("axle_distance", _AXLE_SIGMA / (3 if self._skids else 1))

    def observe(self, state: State, motion: Motion) -> Observation | None:
        if state.heading_unknown or state.heading_unproven or motion.at_rest:
            return None
        rows = side_slip(
            state.x, state.rot_ecef_body, motion.imu.gyro, state.blocks["mount_pitch"], self._variance
        )
        if self._skids:
            rows[2][0] += (_SKID * motion.imu.gyro[2]) ** 2
        return Observation(*rows, self._likelihood, max(_SLIP_LASTS / motion.span, 1.0))


class WheelOdometer(Aid):
    """Speed along the way. Its scale and its delay are learnt, and a sensor with no sign will do."""

    complaint = Notice(
        "wheel_disagrees",
        Level.WARN,
        "The wheel speed disagrees with the IMU and GNSS, and is left out until it agrees. "
        "Check its sensor, and for slip.",
    )
    needs = WheelSpeed
    patience = 6.0  # a skid is over sooner

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._variance = settings["wheel.sigma"] ** 2
        self._likelihood = StudentT(settings)

    def prepare(self, state: State, motion: Motion) -> None:
        if motion.wheel_speed is not None and "wheel_scale" not in state.blocks:
            state.add("wheel_scale", self.settings["wheel.scale_sigma"] / 100, walk=2e-5, value=1.0)
            state.add("wheel_delay", _WHEEL_LAG_SIGMA)
            if self.settings["platform"] == "differential":
                state.add("wheel_side", _SIDE_SIGMA)

    def observe(self, state: State, motion: Motion) -> Observation | None:
        speed = motion.wheel_speed
        if state.heading_unknown or state.heading_unproven or speed is None or motion.at_rest:
            return None
        if abs(speed) < self.settings["wheel.least_speed"]:
            return None
        residual, jacobian = wheel_speed(
            state.x, state.rot_ecef_body, state.covariance, motion.imu.accel, speed, motion.wheel_age,
            state.blocks["wheel_scale"], state.index("mount_pitch"),
        )  # fmt: skip
        variance, turning = np.array([self._variance]), motion.imu.gyro[2]
        if (at := state.index("wheel_side")) != ABSENT:
            residual[0] -= turning * state.x[at]
            jacobian[0, at] = turning
            variance += (_SKID * turning) ** 2
        return Observation(
            residual, jacobian, variance, self._likelihood, max(_WHEEL_LASTS / motion.span, 1.0)
        )


def forget_wheel(state: State, settings: Mapping[str, Any]) -> None:
    """Drop what was learnt from readings that have proved wrong."""
    if (at := state.index("wheel_scale")) != ABSENT:
        state.restart(at, 1.0, settings["wheel.scale_sigma"] / 100)
        state.restart(at + 1, 0.0, _WHEEL_LAG_SIGMA)


@kernel
def _along(row: Array, x: Array, rot: Matrix3, axis_body: Triple) -> float:
    """The velocity along an axis of the body. Its Jacobian goes into `row`."""
    axis, velocity = rotate(rot, axis_body), triple(x, VELOCITY)
    put(row, VELOCITY, axis)
    put(row, ATTITUDE, cross(axis, velocity))
    return dot(axis, velocity)


@kernel
def side_slip(x: Array, rot: Matrix3, gyro: Triple, at: int, variance: float) -> tuple[Array, Array, Array]:
    """Rows for sideways and up. From `at` stand the mount's pitch and yaw, and the axle's distance."""
    pitch, yaw, distance = triple(x, at)
    forward, left, up = rotate_back(rot, triple(x, VELOCITY))
    turning = gyro[2] - x[GYRO_BIAS + 2]
    residual, jacobian, variances = np.empty(2), np.zeros((2, len(x))), np.empty(2)
    residual[0] = turning * distance - _along(jacobian[0], x, rot, (math.sin(yaw), math.cos(yaw), 0.0))
    jacobian[0, at + 1] = forward * math.cos(yaw) - left * math.sin(yaw)
    jacobian[0, at + 2], jacobian[0, GYRO_BIAS + 2] = -turning, distance
    residual[1] = -_along(jacobian[1], x, rot, (-math.sin(pitch), 0.0, math.cos(pitch)))
    jacobian[1, at] = -forward * math.cos(pitch) - up * math.sin(pitch)
    variances[0] = variance + (_SLIP_ANGLE * turning * forward**2) ** 2
    variances[1] = variance + (_SLIP_ANGLE * forward) ** 2
    return residual, jacobian, variances


@kernel
def wheel_speed(
    x: Array, rot: Matrix3, covariance: Array, accel: Triple, speed: float, age: float, at: int, mount_at: int
) -> tuple[Array, Array]:
    """From `at` stand the wheel's scale and delay. Where the direction is sure, the sign is not heeded."""
    pitch, yaw = (0.0, 0.0) if mount_at == ABSENT else (x[mount_at], x[mount_at + 1])
    way = (1.0, -math.tan(yaw), math.tan(pitch))
    length = norm(way)
    axis, lag = scaled(way, 1 / length), age + x[at + 1]
    gravity = gravity_at(triple(x, POSITION))
    pushed = plus(plus(accel, triple(x, ACCEL_BIAS), -1.0), rotate_back(rot, gravity), 1.0)
    earlier = plus(rotate_back(rot, triple(x, VELOCITY)), pushed, -lag)
    forward, gaining = dot(axis, earlier), dot(axis, pushed)
    residual, jacobian = np.empty(1), np.zeros((1, len(x)))
    put(jacobian[0], VELOCITY, rotate(rot, axis))
    put(jacobian[0], ATTITUDE, cross(rotate(rot, axis), plus(triple(x, VELOCITY), gravity, -lag)))
    put(jacobian[0], ACCEL_BIAS, scaled(axis, lag))
    if mount_at != ABSENT:
        _, left, up = plus(earlier, axis, -forward)
        jacobian[0, mount_at] = up / (length * math.cos(pitch) ** 2)
        jacobian[0, mount_at + 1] = -left / (length * math.cos(yaw) ** 2)
    variance = 0.0
    for i in range(3):
        variance += jacobian[0, VELOCITY + i] * dot(
            triple(covariance[VELOCITY + i], VELOCITY), rotate(rot, axis)
        )
    is_opposed = forward * speed < 0 and forward**2 > max(4 * variance, speed**2 / 4)
    scale = -x[at] if is_opposed else x[at]
    for j in range(len(x)):
        jacobian[0, j] *= scale
    jacobian[0, at], jacobian[0, at + 1] = forward * scale / x[at], -gaining * scale
    residual[0] = speed - scale * forward
    return residual, jacobian
