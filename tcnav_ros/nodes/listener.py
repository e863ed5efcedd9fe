"""The fusion node's output, put back together as solutions."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import NavSatFix
from transforms3d.quaternions import quat2mat

from tcnav_ros.compiler.arrays import Array, Vector3
from tcnav_ros.frames import geodesy, gpstime
from tcnav_ros.msg import Integrity, NavigationStatus
from tcnav_ros.nodes.qos import DEPTH, STREAM
from tcnav_ros.signals import Carrier
from tcnav_ros.solution import SIGNAL_REPORT, Mode, Solution

_TOPICS = {"fix": NavSatFix, "odometry/global": Odometry, "status": NavigationStatus, "integrity": Integrity}
_MODES = {getattr(NavigationStatus, f"MODE_{mode.name}"): mode for mode in Mode}
_CARRIERS = {getattr(Integrity, f"CARRIER_{carrier.name}"): carrier for carrier in Carrier}


class Listener(Node):
    """Adds to `solutions` when the four messages of one stamp have come, so `status.rate` must be high."""

    def __init__(self) -> None:
        super().__init__("listener")
        self.solutions: deque[Solution] = deque()
        self.status = NavigationStatus()  # the latest
        self.estimates: dict[str, float] = {}  # of the latest solution
        self._has_status = False
        self.faults: dict[str, str] = {}  # the last message of each, by its code
        self._parts: dict[tuple[int, int], dict[str, Any]] = {}
        for topic, message_type in _TOPICS.items():
            self.create_subscription(message_type, topic, partial(self._hear, topic), STREAM)

    @property
    def is_connected(self) -> bool:
        """Whether the node has found us. What it published before then is lost."""
        return self._has_status and all(self.count_publishers(topic) for topic in _TOPICS)

    def _hear(self, topic: str, message: Any) -> None:
        if topic == "status":
            self.status, self._has_status = message, True
            notices = zip(message.notice_codes, message.notice_levels, message.notice_messages, strict=True)
            # A fault is counted, and a passing state such as a wait is not.
            self.faults |= {c: text for c, level, text in notices if level and c in message.counter_names}
            if message.mode not in _MODES:
                return
            self.estimates = dict(zip(message.estimate_names, message.estimate_values, strict=True))
        stamp = message.header.stamp.sec, message.header.stamp.nanosec
        parts = self._parts.setdefault(stamp, {})
        parts[topic] = message
        if len(parts) == len(_TOPICS):
            self.solutions.append(_solution(*map(self._parts.pop(stamp).get, _TOPICS)))
        elif len(self._parts) > DEPTH:
            del self._parts[next(iter(self._parts))]


def _vector(field: Any) -> Vector3:
    return np.array([field.x, field.y, field.z])


def _sky(signals: Sequence[Any]) -> Array:
    """SIGNAL_REPORT rows with what a sky plot needs."""
    rows = np.zeros(len(signals), dtype=SIGNAL_REPORT)
    for name in ("constellation", "prn", "use", "azimuth", "elevation"):
        rows[name] = [getattr(signal, name) for signal in signals]
    return rows


def _solution(fix: Any, odometry: Any, status: Any, integrity: Any) -> Solution:
    geodetic = math.radians(fix.latitude), math.radians(fix.longitude), fix.altitude
    datum = math.radians(status.datum_latitude), math.radians(status.datum_longitude), status.datum_altitude
    turn = odometry.pose.pose.orientation
    rot_enu_map = geodesy.rot_enu_ecef(geodetic) @ geodesy.rot_enu_ecef(datum).T
    rot_enu_body = rot_enu_map @ quat2mat((turn.w, turn.x, turn.y, turn.z))
    covariance = np.zeros((9, 9))
    covariance[:3, :3] = np.reshape(fix.position_covariance, (3, 3))
    has_imu = _MODES[status.mode] != Mode.GNSS
    return Solution(
        time=gpstime.from_week(status.gps_week, status.gps_tow),
        stamp=gpstime.from_stamp(fix.header.stamp.sec, fix.header.stamp.nanosec),
        mode=_MODES[status.mode],
        position_ecef=geodesy.to_ecef(geodetic),
        geodetic=geodetic,
        velocity_enu=rot_enu_body @ _vector(odometry.twist.twist.linear),
        covariance=covariance,
        protection_level=status.protection_level,
        satellites=status.satellites,
        rot_enu_body=rot_enu_body if has_imu else None,
        heading_valid=status.heading_valid,
        accel_bias=_vector(status.accel_bias) if has_imu else None,
        gyro_bias=_vector(status.gyro_bias) if has_imu else None,
        signals=_sky(status.signals),
        carrier=_CARRIERS[integrity.carrier],
        correction_age=integrity.correction_age if integrity.correction_age >= 0 else math.nan,
    )
