"""A sensor_msgs/Imu read straight from its bytes. Building the message would cost more than filtering it."""

from __future__ import annotations

import struct
from typing import NamedTuple

from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu

from tcnav_ros.nodes.fusion.wire import HEADER, LITTLE_ENDIAN_CDR, aligned

_BODY = struct.Struct("<104x3d72x3d72x")  # the two vectors, among the orientation and the covariances


class Vector(NamedTuple):
    x: float
    y: float
    z: float


class ImuReading(NamedTuple):
    sec: int
    nanosec: int
    frame_id: str
    accel: Vector
    gyro: Vector


def read_imu(data: bytes) -> ImuReading:
    if data[:2] != LITTLE_ENDIAN_CDR:
        message = deserialize_message(data, Imu)
        stamp, a, w = message.header.stamp, message.linear_acceleration, message.angular_velocity
        return ImuReading(stamp.sec, stamp.nanosec, message.header.frame_id, a, w)
    sec, nanosec, size = HEADER.unpack_from(data)
    end = HEADER.size + size
    wx, wy, wz, ax, ay, az = _BODY.unpack_from(data, aligned(end, 8))
    frame_id = data[HEADER.size : end - 1].decode(errors="replace")
    return ImuReading(sec, nanosec, frame_id, Vector(ax, ay, az), Vector(wx, wy, wz))
