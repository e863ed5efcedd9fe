"""The IMU, the wheels and another sensor's odometry, to and from the standard messages."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from transforms3d.quaternions import mat2quat, qmult, quat2mat

from tcnav_ros.formats.ros.fields import BASE_FRAME, IMU_FRAME, Builder, time_of, triple
from tcnav_ros.formats.ros.transforms import Transform
from tcnav_ros.measurements import ImuSample, OdometryPose, WheelSpeed, WheelYawRate

IMU = "sensor_msgs/msg/Imu"
TWIST = "geometry_msgs/msg/TwistWithCovarianceStamped"
PLAIN_TWIST = "geometry_msgs/msg/TwistStamped"
ODOMETRY = "nav_msgs/msg/Odometry"
POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
PLAIN_POSE = "geometry_msgs/msg/PoseStamped"
ODOMETRY_FRAME = "odometry_link"

X, YAW = 0, 35  # on the diagonal of a pose's or twist's covariance
NOT_GIVEN = 1e12  # the variance of what one of our own messages does not hold
_USELESS_RATE = 100.0  # (rad/s)^2: base controllers give 1e3 or 1e6 for a rate that is not to be used
_LOST = 9999.0  # the variance by which RTAB-Map says that it has lost track


def decode_imu(message: Any, arrival: float | None = None) -> ImuSample:
    """A sensor_msgs/Imu, in its own axes."""
    accel, gyro = message.linear_acceleration, message.angular_velocity
    return ImuSample(time_of(message, arrival), (accel.x, accel.y, accel.z), (gyro.x, gyro.y, gyro.z))


def encode_imu(build: Builder, sample: ImuSample) -> Any:
    message = build.make(
        IMU,
        header=build.header(sample.time, IMU_FRAME),
        linear_acceleration=build.vector(sample.accel),
        angular_velocity=build.vector(sample.gyro),
    )
    message.orientation_covariance[0] = -1.0  # there is no orientation (REP-145)
    return message


def decode_wheel(message: Any, arrival: float | None = None) -> WheelSpeed:
    """The forward speed of a TwistWithCovarianceStamped, a TwistStamped or an Odometry."""
    twist = getattr(message.twist, "twist", message.twist)
    return WheelSpeed(time_of(message, arrival), twist.linear.x)


class WheelDecoder:
    """The speed and the yaw rate of the same three types.

    A publisher of speed alone leaves the rate at zero, so rates count from the first that is not.
    """

    def __init__(self) -> None:
        self._has_rate = False

    def decode(self, message: Any, arrival: float | None = None) -> list[WheelSpeed | WheelYawRate]:
        speed = decode_wheel(message, arrival)
        rate = getattr(message.twist, "twist", message.twist).angular.z
        covariance = getattr(message.twist, "covariance", None)
        if covariance is not None and covariance[X] == NOT_GIVEN:
            return [WheelYawRate(speed.time, rate)]
        if covariance is not None and not 0 <= covariance[YAW] < _USELESS_RATE:
            return [speed]
        self._has_rate = self._has_rate or abs(rate) > 0
        return [speed, WheelYawRate(speed.time, rate)] if self._has_rate else [speed]


def encode_wheel(build: Builder, reading: WheelSpeed | WheelYawRate) -> Any:
    message = build.make(TWIST, header=build.header(reading.time, BASE_FRAME))
    if isinstance(reading, WheelSpeed):
        message.twist.twist.linear.x = float(reading.speed)
    else:
        message.twist.twist.angular.z = float(reading.rate)
        message.twist.covariance[X] = NOT_GIVEN
    return message


def decode_odometry(
    message: Any, arrival: float | None = None, body: Transform | None = None
) -> OdometryPose | None:
    """The pose of an Odometry, a PoseWithCovarianceStamped or a PoseStamped; None if it has lost track.

    `body` is the frame to give the pose of, in the frame that the message is of.
    """
    pose = getattr(message.pose, "pose", message.pose)
    place, turn = pose.position, pose.orientation
    position, quat_wxyz = (place.x, place.y, place.z), (turn.w, turn.x, turn.y, turn.z)
    if not any(quat_wxyz) or getattr(message.pose, "covariance", [0.0])[X] == _LOST:
        return None
    if body is not None and math.isfinite(sum(quat_wxyz)):
        position = triple(np.array(position) + quat2mat(quat_wxyz) @ body.translation)
        quat_wxyz = qmult(quat_wxyz, mat2quat(body.rotation)).tolist()
    w, x, y, z = quat_wxyz
    return OdometryPose(time_of(message, arrival), position, (x, y, z, w))


def encode_odometry(build: Builder, pose: OdometryPose) -> Any:
    header = build.header(pose.time, "odometry_origin")
    message = build.make(ODOMETRY, header=header, child_frame_id=ODOMETRY_FRAME)
    x, y, z, w = pose.quat_xyzw
    message.pose.pose.position = build.vector(pose.position, "geometry_msgs/msg/Point")
    message.pose.pose.orientation = build.quaternion((w, x, y, z))
    return message
