"""A lidar's or camera's odometry. Only the motion between poses is used, so its frame may jump."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tcnav_ros.aiding.interface import Aid, Motion
from tcnav_ros.aiding.sensor import ReadingType, Sensor
from tcnav_ros.compiler.arrays import Array, Matrix3, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.filters import Observation
from tcnav_ros.filters.likelihoods import StudentT
from tcnav_ros.frames.earth import EARTH_SPIN, gravity_at
from tcnav_ros.inertial.blocks import Block, Kept
from tcnav_ros.inertial.samples import window
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, POSITION, VELOCITY
from tcnav_ros.measurements import OdometryPose
from tcnav_ros.numerics.vectors import dot, rotated, scaled, triple, turned, vector
from tcnav_ros.solution import Level, Notice

# Distance over truth. A camera's wanders with the scene.
_SCALE = Block("odometry_scale", sigma=0.03, value=1.0, walk=2e-4, reported=True, kept=Kept.ALWAYS)
# rad: the error of the sensor's declared mounting.
_MOUNT = Block(
    "odometry_mount",
    sigma=math.radians(3),
    size=2,
    reported=True,
    kept=Kept.WHILE_IMU_STAYS,
    labels=("odometry_pitch", "odometry_yaw"),
)
# s by which poses are late: about half of a lidar's sweep.
_DELAY = Block("odometry_delay", sigma=0.05, reported=True, kept=Kept.ALWAYS)

# s between poses. Over less, their noise swamps the motion; over more, a mean velocity is too crude.
_MIN_INTERVAL, _MAX_INTERVAL = 0.01, 1.2
_SPEED_SHARE = 0.02  # of the speed, as noise: odometry drifts by some percent of the distance
_VERTICAL_FACTOR = 2.0  # times that noise upwards, as a lidar sees little of the floor and the sky
_YAW_RATE_SIGMA, _YAW_RATE_SHARE = math.radians(0.5), 0.05  # rad/s, and of the rate, as noise
_CORRELATION_TIME = 0.5  # s: successive poses are matched to the same map, so those within this count as one
_MAX_DISTANCE = 1e8  # m from the frame's origin, which may be the Earth's centre
QUATERNION_TOLERANCE = 0.1  # of its length, which a logger's rounding leaves far nearer to one


class OdometryStep(NamedTuple):
    """The motion between two poses. The vectors are means, in the axes of the poses' body."""

    start: float
    end: float
    velocity: Triple  # m/s
    angular_rate: Triple  # rad/s


class OdometryStates(NamedTuple):
    """Where the odometry's blocks stand."""

    scale: int
    mount: int
    delay: int


def step_of(motion: Motion) -> OdometryStep | None:
    """From the last pose before this step of the filter to the newest."""
    if not (poses := motion.readings.get(OdometryPose)):
        return None
    first, last = motion.earlier.get(OdometryPose, poses[0]), poses[-1]
    if not _MIN_INTERVAL < (span := last.time - first.time) < _MAX_INTERVAL:
        return None
    x, y, z = (float(end - start) for start, end in zip(first.position, last.position, strict=True))
    quat_first_frame = _inverse(first)
    rotation = _rotation_vector(_product(quat_first_frame, last.quat_xyzw))
    displacement_first = turned((x, y, z), _rotation_vector(quat_first_frame))
    displacement_middle = turned(displacement_first, scaled(rotation, -0.5))
    return OdometryStep(
        first.time, last.time, scaled(displacement_middle, 1 / span), scaled(rotation, 1 / span)
    )


class RelativeOdometry(Aid):
    """Velocity in the body, and the rate of turning. Its scale, its angles and its delay are learnt."""

    needs = OdometryPose
    complaint = Notice(
        "odometry_disagrees",
        Level.WARN,
        "The odometry jumped or disagrees with the IMU and GNSS, and is left out until it agrees. If this "
        "lasts, check its tracking, its scale, its stamps, and that its axes are forward-left-up.",
    )
    patience = 0.0  # s: even one jump is worth naming

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._likelihood = StudentT(settings)

    def prepare(self, state: State, motion: Motion) -> None:
        if _SCALE.name not in state.blocks and OdometryPose in motion.readings:
            for declared in (_SCALE, _MOUNT, _DELAY):
                state.declare(declared)

    def observe(self, state: State, motion: Motion) -> Observation | None:
        if state.heading_unknown or state.heading_unproven or not (step := step_of(motion)):
            return None
        middle, yaw_rate = (step.start + step.end) / 2, step.angular_rate[2]
        during = since = motion.imu  # the IMU's means over the poses' step, and from its middle until now
        if len(motion.samples):
            during, since = (
                window(motion.samples, step.start, step.end),
                window(motion.samples, middle, state.time),
            )
        at = OdometryStates(*(state.blocks[each.name] for each in (_SCALE, _MOUNT, _DELAY)))
        residual, jacobian = _rows(
            state.x, state.rot_ecef_body, step.velocity, yaw_rate, during.gyro, since.accel, since.gyro,
            state.time - middle, self.settings["odometry.offset"], at,
        )  # fmt: skip
        of_speed = self.settings["odometry.sigma"] ** 2 + _SPEED_SHARE**2 * dot(step.velocity, step.velocity)
        of_rate = _YAW_RATE_SIGMA**2 + (_YAW_RATE_SHARE * yaw_rate) ** 2 + during.gyro_spread**2
        variance = np.array([of_speed, of_speed, _VERTICAL_FACTOR**2 * of_speed, of_rate])
        repeats = max(_CORRELATION_TIME / (step.end - step.start), 1.0)
        return Observation(residual, jacobian, variance, self._likelihood, repeats)


@kernel
def _rows(
    x: Array,
    rot_ecef_body: Matrix3,
    measured_velocity: Triple,
    measured_yaw_rate: float,
    gyro_during: Triple,
    accel_since: Triple,
    gyro_since: Triple,
    age: float,
    offset: Triple,
    at: OdometryStates,
) -> tuple[Array, Array]:
    """The residuals and Jacobian of the velocity (3) and the yaw rate. The step's middle was `age` ago."""
    scale, lag, lever_arm = x[at.scale], age + x[at.delay], np.array(offset)
    mount = np.array((0.0, -x[at.mount], x[at.mount + 1]))  # a rotation vector
    velocity_ecef, gravity = vector(x, VELOCITY), np.array(gravity_at(triple(x, POSITION)))
    rate_during = np.array(gyro_during) - vector(x, GYRO_BIAS) - rot_ecef_body.T @ np.array(EARTH_SPIN)
    rate_since = np.array(gyro_since) - vector(x, GYRO_BIAS)

    # The sensor's velocity at the step's middle, in the body's axes.
    velocity_now = rot_ecef_body.T @ velocity_ecef
    acceleration = np.array(accel_since) - vector(x, ACCEL_BIAS) + rot_ecef_body.T @ gravity
    velocity_rate = acceleration - np.cross(rate_since, velocity_now)
    velocity_then = velocity_now - lag * velocity_rate + np.cross(rate_during, lever_arm)

    residual, jacobian = np.empty(4), np.zeros((4, len(x)))
    for i in range(3):
        axis = rotated(np.array((1.0 * (i == 0), 1.0 * (i == 1), 1.0 * (i == 2))), -mount)  # the sensor's
        residual[i], row = measured_velocity[i] - scale * float(axis @ velocity_then), jacobian[i]
        by_velocity = scale * (rot_ecef_body @ (axis + lag * np.cross(axis, rate_since)))
        by_tilt = -scale * lag * np.cross(rot_ecef_body @ axis, gravity)
        by_mount = scale * np.cross(velocity_then, axis)
        row[VELOCITY : VELOCITY + 3] = by_velocity
        row[ATTITUDE : ATTITUDE + 3] = np.cross(by_velocity, velocity_ecef) + by_tilt
        row[ACCEL_BIAS : ACCEL_BIAS + 3] = scale * lag * axis
        row[GYRO_BIAS : GYRO_BIAS + 3] = scale * np.cross(axis, lever_arm + lag * velocity_now)
        row[at.scale] = float(axis @ velocity_then)
        row[at.delay] = -scale * float(axis @ velocity_rate)
        row[at.mount], row[at.mount + 1] = -by_mount[1], by_mount[2]
    residual[3], jacobian[3, GYRO_BIAS + 2] = measured_yaw_rate - rate_during[2], -1.0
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
