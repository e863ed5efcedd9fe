"""The standard messages of motion, and the IMU to and from its own."""

from __future__ import annotations

from typing import Any

from tcnav_ros.formats.ros.fields import IMU_FRAME, Builder, time_of
from tcnav_ros.measurements import ImuSample

IMU = "sensor_msgs/msg/Imu"
TWIST = "geometry_msgs/msg/TwistWithCovarianceStamped"
PLAIN_TWIST = "geometry_msgs/msg/TwistStamped"
ODOMETRY = "nav_msgs/msg/Odometry"
POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
PLAIN_POSE = "geometry_msgs/msg/PoseStamped"

X, YAW = 0, 35  # on the diagonal of a pose's or twist's covariance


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
