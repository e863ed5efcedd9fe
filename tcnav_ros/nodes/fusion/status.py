"""The `status` topic."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from rclpy.node import Node

from tcnav_ros.compiler.arrays import ZERO3, Array
from tcnav_ros.formats.ros.messages import signal_code
from tcnav_ros.frames import gpstime
from tcnav_ros.msg import NavigationStatus
from tcnav_ros.nodes.fusion.datum import Datum, to_degrees
from tcnav_ros.nodes.fusion.vehicle import ANGULAR, LINEAR, VehicleState
from tcnav_ros.nodes.fusion.wire import Stamp, Template
from tcnav_ros.nodes.qos import STREAM
from tcnav_ros.solution import Level, Mode, Notice, Solution

_TAIL_DOF = 10.0  # real errors have heavier tails than a Gaussian
_IDENTITY = ("constellation", "prn", "band", "attribute", "use")
_REAL = (
    "azimuth", "elevation", "cn0", "pseudorange_residual", "pseudorange_sigma", "pseudorange_weight",
    "doppler_residual", "doppler_sigma", "doppler_weight",
)  # fmt: skip
_WAITING = Solution(0.0, 0.0, Mode.GNSS, ZERO3, (0.0, 0.0, 0.0), None, np.zeros((9, 9)), 0.0, 0)  # all zeros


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

    def publish(
        self,
        stamp: Stamp,
        settings: Mapping[str, Any],
        account: Account,
        datum: Datum | None,
        latest: tuple[Solution, VehicleState] | None,
    ) -> None:
        self.publisher.publish(pack_status(stamp, self._frame, settings, account, datum, latest))


def pack_status(
    stamp: Stamp,
    frame: str,
    settings: Mapping[str, Any],
    account: Account,
    datum: Datum | None,
    latest: tuple[Solution, VehicleState] | None,
) -> bytes:
    """A NavigationStatus, in the order of its fields."""
    solution = _WAITING if latest is None else latest[0]
    week, tow = gpstime.to_week(float(solution.time))
    if not 0 <= week < 2**16:  # with NavSatFix input, time is the host's, which may lie before 1980
        week, tow = 0, 0.0
    message = Template()
    message.add("i", stamp[0])
    message.add("I", stamp[1])
    message.add_text(frame)
    message.add("H", week)
    message.add("d", tow)
    message.add("B", getattr(NavigationStatus, f"MODE_{'WAITING' if latest is None else solution.mode.name}"))
    message.add_text(settings["filter"], settings["noise"])
    message.add("?", solution.at_rest, solution.heading_valid)
    message.add("d", *(ZERO3 if latest is None else sigmas(latest[1])), _known(solution.protection_level))
    message.add("d", 0.0 if latest is None else protection_risk(settings["protection.factor"]))
    for bias in (solution.accel_bias, solution.gyro_bias):
        message.add("d", *(bias if bias is not None and math.isfinite(bias.sum()) else ZERO3))
    message.add_text_list(solution.estimates)
    message.add_list("d", [_known(value) for value in solution.estimates.values()])
    message.add("?", datum is not None)
    message.add("d", *(ZERO3 if datum is None else to_degrees(datum.geodetic)))
    message.add("B", account.level)
    message.add_text_list([notice.code for notice in account.notices])
    message.add_list("B", [notice.level for notice in account.notices])
    message.add_text_list([notice.message for notice in account.notices])
    message.add_text_list(account.counters)
    message.add_list("Q", account.counters.values())
    message.add("B", account.shed_level, min(solution.satellites, 255))
    _add_signals(message, solution.signals)
    return bytes(message.data)


def _add_signals(message: Template, signals: Array) -> None:
    real = np.array([signals[name] for name in _REAL], "<f8").T
    real[~np.isfinite(real)] = 0.0
    message.add("I", len(signals))
    identities = zip(*(signals[name].tolist() for name in _IDENTITY), strict=True)
    for (constellation, prn, band, attribute, use), values in zip(identities, real, strict=True):
        message.data += bytes((constellation, prn))
        message.add_text(signal_code(band, attribute))
        message.data.append(use)
        message.reserve(0, 8)
        message.data += values.tobytes()


def _known(value: float) -> float:
    return float(value) if math.isfinite(value) else 0.0
