"""The `status` topic."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from rclpy.node import Node

from tcnav_ros import gpstime
from tcnav_ros.arrays import ZERO3, Array
from tcnav_ros.formats.ros.messages import signal_code
from tcnav_ros.msg import NavigationStatus, SignalStatus
from tcnav_ros.nodes.fusion.datum import Datum, to_degrees
from tcnav_ros.nodes.fusion.odometry_output import fill_vector
from tcnav_ros.nodes.fusion.vehicle import ANGULAR, LINEAR, VehicleState
from tcnav_ros.nodes.fusion.wire import Stamp
from tcnav_ros.nodes.qos import STREAM
from tcnav_ros.solution import NO_SIGNALS, Level, Notice, Solution

_TAIL_DOF = 10.0  # real errors have heavier tails than a Gaussian
_WHOLE = ("constellation", "prn", "use")
_REAL = (
    "azimuth", "elevation", "cn0", "pseudorange_residual", "pseudorange_sigma", "pseudorange_weight",
    "doppler_residual", "doppler_sigma", "doppler_weight",
)  # fmt: skip


@dataclass(frozen=True)
class Account:
    """What the node and its Navigator have to say, besides the solution."""

    notices: Sequence[Notice]  # worst first
    counters: Mapping[str, int]
    shed_level: int = 0

    @property
    def level(self) -> Level:
        return max((notice.level for notice in self.notices), default=Level.OK)


def sigmas(state: VehicleState) -> tuple[float, float, float]:
    """Horizontal and vertical (m) and heading (rad)."""
    east, north, up = state.pose_covariance[LINEAR, LINEAR].diagonal().tolist()
    heading = state.pose_covariance[ANGULAR, ANGULAR][2, 2]
    return math.sqrt(max(east + north, 0.0)), math.sqrt(max(up, 0.0)), math.sqrt(max(heading, 0.0))


def protection_risk(factor: float) -> float:
    """The chance of an error beyond `factor` sigmas, for a two-dimensional Student-t error."""
    return (1 + factor**2 / _TAIL_DOF) ** (-_TAIL_DOF / 2)


class StatusOutput:
    def __init__(self, node: Node, frame: str) -> None:
        self.publisher = node.create_publisher(NavigationStatus, "status", STREAM)
        self._frame = frame
        self._signals = NO_SIGNALS
        self._rows: list[SignalStatus] = []  # refilled at each epoch, which is cheaper than building them

    def publish(
        self,
        stamp: Stamp,
        settings: Mapping[str, Any],
        account: Account,
        datum: Datum | None,
        latest: tuple[Solution, VehicleState] | None,
    ) -> None:
        message = NavigationStatus(filter=settings["filter"], noise=settings["noise"])
        (message.header.stamp.sec, message.header.stamp.nanosec), message.header.frame_id = stamp, self._frame
        message.level, message.shed_level = int(account.level), account.shed_level
        message.notice_codes = [notice.code for notice in account.notices]
        message.notice_levels = [int(notice.level) for notice in account.notices]
        message.notice_messages = [notice.message for notice in account.notices]
        message.counter_names = list(account.counters)
        message.counter_values = [int(count) for count in account.counters.values()]
        if datum is not None:
            message.datum_set = True
            message.datum_latitude, message.datum_longitude, message.datum_altitude = to_degrees(
                datum.geodetic
            )
        if latest is not None:
            _fill_solution(message, *latest)
            message.protection_risk = protection_risk(settings["protection.factor"])
            message.signals = self._signal_rows(latest[0].signals)
        self.publisher.publish(message)

    def _signal_rows(self, signals: Array) -> list[SignalStatus]:
        if signals is not self._signals:
            self._signals = signals
            self._rows += [SignalStatus() for _ in range(len(signals) - len(self._rows))]
            real = np.array([signals[name] for name in _REAL])
            real[~np.isfinite(real)] = 0.0
            codes = zip(signals["band"].tolist(), signals["attribute"].tolist(), strict=True)
            columns = {
                "code": [signal_code(band, letter) for band, letter in codes],
                **{name: signals[name].tolist() for name in _WHOLE},
                **dict(zip(_REAL, real.tolist(), strict=True)),
            }
            for name, values in columns.items():
                for row, value in zip(self._rows, values, strict=False):
                    setattr(row, name, value)
        return self._rows[: len(signals)]


def _fill_solution(message: NavigationStatus, solution: Solution, state: VehicleState) -> None:
    week, tow = gpstime.to_week(float(solution.time))
    if 0 <= week < 2**16:  # with NavSatFix input, time is the host's, which may lie before 1980
        message.gps_week, message.gps_tow = week, tow
    message.mode = getattr(NavigationStatus, f"MODE_{solution.mode.name}")
    message.at_rest, message.heading_valid = bool(solution.at_rest), bool(solution.heading_valid)
    message.horizontal_sigma, message.vertical_sigma, message.heading_sigma = sigmas(state)
    message.protection_level = _known(solution.protection_level)
    message.satellites = min(int(solution.satellites), 255)
    for field, bias in ((message.accel_bias, solution.accel_bias), (message.gyro_bias, solution.gyro_bias)):
        fill_vector(field, bias if bias is not None and math.isfinite(bias.sum()) else ZERO3)
    message.estimate_names = list(solution.estimates)
    message.estimate_values = [_known(value) for value in solution.estimates.values()]


def _known(value: float) -> float:
    return float(value) if math.isfinite(value) else 0.0
