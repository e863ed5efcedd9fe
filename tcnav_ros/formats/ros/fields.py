"""The standard fields that every message is made of: stamps, vectors and quaternions."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from tcnav_ros.compiler.arrays import Triple
from tcnav_ros.frames import gpstime

BASE_FRAME, IMU_FRAME, ANTENNA_FRAME = "base_link", "imu_link", "gnss_link"
SECOND_ANTENNA_FRAME = "second_gnss_link"
_INT32 = 2**31


def stamp_of(message: Any, arrival: float | None = None) -> float | None:
    """The header's stamp on `gpstime`'s scale, or `arrival` if it is zero."""
    stamp = message.header.stamp
    return gpstime.from_stamp(stamp.sec, stamp.nanosec) if stamp.sec or stamp.nanosec else arrival


def time_of(message: Any, arrival: float | None) -> float:
    """As `stamp_of`, but always a number, and for messages with no header too."""
    stamp = stamp_of(message, arrival) if hasattr(message, "header") else arrival
    return gpstime.from_stamp(0, 0) if stamp is None else stamp


def triple(values: Any) -> Triple:
    x, y, z = map(float, values)
    return x, y, z


def week_and_tow(time: float) -> tuple[int, float]:
    """As `gpstime.to_week`, but a week that no uint16 holds stays in the time of week."""
    return gpstime.to_week(time) if 0 <= time < 2**16 * gpstime.WEEK else (0, time)


def int32(value: float) -> int:
    return int(max(-_INT32, min(value, _INT32 - 1)))


class Builder:
    """Makes messages with `make(type_name, **fields)`, which must fill in the fields that are not given."""

    def __init__(self, make: Callable[..., Any]) -> None:
        self.make = make

    def time(self, stamp: float | None) -> Any:
        """A builtin_interfaces/Time: zero for None or NaN."""
        sec, nanosec = gpstime.to_stamp(stamp) if stamp is not None and math.isfinite(stamp) else (0, 0)
        return self.make("builtin_interfaces/msg/Time", sec=int32(sec), nanosec=nanosec)

    def header(self, stamp: float | None, frame: str) -> Any:
        return self.make("std_msgs/msg/Header", stamp=self.time(stamp), frame_id=frame)

    def vector(self, values: Any, type_name: str = "geometry_msgs/msg/Vector3") -> Any:
        x, y, z = values
        return self.make(type_name, x=float(x), y=float(y), z=float(z))

    def quaternion(self, quat_wxyz: Any) -> Any:
        w, x, y, z = map(float, quat_wxyz)
        return self.make("geometry_msgs/msg/Quaternion", x=x, y=y, z=z, w=w)

    def transform(self, stamp: float | None, parent: str, child: str, shift: Any, quat_wxyz: Any) -> Any:
        """A geometry_msgs/TransformStamped."""
        pose = self.make(
            "geometry_msgs/msg/Transform", translation=self.vector(shift), rotation=self.quaternion(quat_wxyz)
        )
        return self.make(
            "geometry_msgs/msg/TransformStamped",
            header=self.header(stamp, parent),
            child_frame_id=child,
            transform=pose,
        )
