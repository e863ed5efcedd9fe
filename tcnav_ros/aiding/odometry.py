"""A lidar's or camera's odometry. Only the motion between poses is used, so its frame may jump."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tcnav_ros.aiding.interface import Aid, Motion
from tcnav_ros.aiding.sensor import ReadingType, Sensor
from tcnav_ros.compiler.arrays import Array, Matrix3, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.filters import Observation
from tcnav_ros.filters.likelihoods import StudentT
from tcnav_ros.frames.earth import EARTH_SPIN, gravity_at
from tcnav_ros.inertial.samples import window
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, POSITION, VELOCITY
from tcnav_ros.measurements import OdometryPose
from tcnav_ros.numerics.vectors import cross, dot, plus, put, rotate, rotate_back, scaled, triple, turned
from tcnav_ros.solution import Level, Notice

_LONGEST_STEP = 1.2  # s between poses
_SCALE_SIGMA, _ANGLE_SIGMA, _DELAY_SIGMA = 0.03, math.radians(3), 0.05
_SPEED_SHARE = 0.02  # of the speed, as noise
_RATE_SIGMA, _RATE_SHARE = math.radians(0.5), 0.05
_LASTS = 0.5  # s
_MAX_DISTANCE = 1e8  # m from the frame's origin, which may be the Earth's centre
QUATERNION_TOLERANCE = 0.1  # of its length, which a logger's rounding leaves far nearer to one


def step_of(motion: Motion) -> tuple[float, float, Triple, Triple] | None:
    """The start and end of the poses' latest step, and the mean velocity and rate in their body's axes."""
    if not (poses := motion.readings.get(OdometryPose)):
        return None
    first, last = motion.earlier.get(OdometryPose, poses[0]), poses[-1]
    if not 0.01 < (span := last.time - first.time) < _LONGEST_STEP:
        return None
    (x, y, z), back = (b - a for a, b in zip(first.position, last.position, strict=True)), _inverse(first)
    turn = _rotation_vector(_product(back, last.quat_xyzw))
    moved = turned(turned((float(x), float(y), float(z)), _rotation_vector(back)), scaled(turn, -0.5))
    return first.time, last.time, scaled(moved, 1 / span), scaled(turn, 1 / span)


class RelativeOdometry(Aid):
    """Velocity in the body, and the rate of turning. Its scale, its angles and its delay are learnt."""

    needs = OdometryPose
    complaint = Notice(
        "odometry_disagrees",
        Level.WARN,
        "The odometry jumped or disagrees with the IMU and GNSS, and is left out until it agrees. If this "
        "lasts, check its tracking, its scale, its stamps, and that its axes are forward-left-up.",
    )
    patience = 0.0

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._likelihood = StudentT(settings)

    def prepare(self, state: State, motion: Motion) -> None:
        if "odometry_scale" not in state.blocks and OdometryPose in motion.readings:
            state.add("odometry_scale", _SCALE_SIGMA, walk=2e-4, value=1.0)
            state.add("odometry_pitch", _ANGLE_SIGMA)
            state.add("odometry_yaw", _ANGLE_SIGMA)
            state.add("odometry_delay", _DELAY_SIGMA)

    def observe(self, state: State, motion: Motion) -> Observation | None:
        if state.heading_unknown or state.heading_unproven or not (step := step_of(motion)):
            return None
        start, end, velocity, rate = step
        during, since = (
            window(motion.samples, *span) if len(motion.samples) else motion.imu
            for span in ((start, end), ((start + end) / 2, state.time))
        )
        residual, jacobian = _rows(
            state.x, state.rot_ecef_body, velocity, rate[2], during.gyro, since.accel, since.gyro,
            state.time - (start + end) / 2, self.settings["odometry.offset"], state.blocks["odometry_scale"],
        )  # fmt: skip
        speed = self.settings["odometry.sigma"] ** 2 + _SPEED_SHARE**2 * dot(velocity, velocity)
        turning = _RATE_SIGMA**2 + (_RATE_SHARE * rate[2]) ** 2 + during.gyro_spread**2
        variance = np.array([speed, speed, 4 * speed, turning])
        return Observation(residual, jacobian, variance, self._likelihood, max(_LASTS / (end - start), 1.0))


@kernel
def _rows(
    x: Array,
    rot: Matrix3,
    velocity: Triple,
    turning: float,
    gyro: Triple,
    accel_since: Triple,
    gyro_since: Triple,
    age: float,
    offset: Triple,
    at: int,
) -> tuple[Array, Array]:
    """From `at` stand the scale, pitch, yaw and delay. The step's middle was `age` ago."""
    scale, mount, lag = x[at], (0.0, -x[at + 1], x[at + 2]), age + x[at + 3]
    earth, gravity = rotate_back(rot, EARTH_SPIN), gravity_at(triple(x, POSITION))
    rate = plus(plus(gyro, triple(x, GYRO_BIAS), -1.0), earth, -1.0)
    spin, now = plus(gyro_since, triple(x, GYRO_BIAS), -1.0), rotate_back(rot, triple(x, VELOCITY))
    pushed = plus(plus(accel_since, triple(x, ACCEL_BIAS), -1.0), rotate_back(rot, gravity), 1.0)
    gaining = plus(pushed, cross(spin, now), -1.0)
    body = plus(plus(now, gaining, -lag), cross(rate, offset), 1.0)
    residual, jacobian = np.empty(4), np.zeros((4, len(x)))
    for i in range(3):
        axis = turned((1.0 * (i == 0), 1.0 * (i == 1), 1.0 * (i == 2)), scaled(mount, -1.0))
        by_now = scaled(plus(axis, cross(axis, spin), lag), scale)
        tipped = cross(rotate(rot, axis), scaled(gravity, -lag * scale))
        put(jacobian[i], VELOCITY, rotate(rot, by_now))
        put(jacobian[i], ATTITUDE, plus(cross(rotate(rot, by_now), triple(x, VELOCITY)), tipped, 1.0))
        put(jacobian[i], ACCEL_BIAS, scaled(axis, lag * scale))
        put(jacobian[i], GYRO_BIAS, scaled(cross(axis, plus(offset, now, lag)), scale))
        swung = scaled(cross(body, axis), scale)
        jacobian[i, at], jacobian[i, at + 3] = dot(axis, body), -scale * dot(axis, gaining)
        jacobian[i, at + 1], jacobian[i, at + 2] = -swung[1], swung[2]
        residual[i] = velocity[i] - scale * dot(axis, body)
    residual[3], jacobian[3, GYRO_BIAS + 2] = turning - rate[2], -1.0
    return residual, jacobian


def _inverse(pose: OdometryPose) -> tuple[float, ...]:
    x, y, z, w = pose.quat_xyzw
    return -x, -y, -z, w


def _product(one: tuple[float, ...], other: tuple[float, ...]) -> tuple[float, ...]:
    (a, b, c, d), (x, y, z, w) = one, other
    return (
        d * x + a * w + b * z - c * y,
        d * y + b * w + c * x - a * z,
        d * z + c * w + a * y - b * x,
        d * w - a * x - b * y - c * z,
    )


def _rotation_vector(quat_xyzw: tuple[float, ...]) -> Triple:
    x, y, z, w = quat_xyzw
    sine = math.hypot(x, y, z)
    factor = math.copysign(2 * math.atan2(sine, abs(w)) / sine, w) if sine else 0.0
    return float(x * factor), float(y * factor), float(z * factor)


def _is_possible(pose: OdometryPose) -> bool:
    is_rotation = abs(math.hypot(*pose.quat_xyzw) - 1) < QUATERNION_TOLERANCE
    return is_rotation and math.hypot(*pose.position) < _MAX_DISTANCE


ODOMETRY = Sensor(
    name="odometry",
    readings=(ReadingType(OdometryPose, "An odometry pose", "odometry_poses", _is_possible),),
    models={"odometry": RelativeOdometry},
)
