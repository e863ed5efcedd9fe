"""The wheels' speed and yaw rate, in messages and in tables."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from tcnav_ros.aiding.wheel import WHEEL
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.ros.fields import BASE_FRAME, Builder, time_of
from tcnav_ros.formats.ros.motion import ODOMETRY, PLAIN_TWIST, TWIST, YAW, X
from tcnav_ros.formats.sensors.declaration import SensorFormat, TopicSearch
from tcnav_ros.formats.tables import names
from tcnav_ros.formats.tables.layout import ColumnMap, Layout
from tcnav_ros.formats.tables.sensors import SensorTable, si_blocks
from tcnav_ros.measurements import WheelSpeed, WheelYawRate

NOT_GIVEN = 1e12  # the variance of what one of our own messages does not hold
_USELESS_RATE = 100.0  # (rad/s)^2: base controllers give 1e3 or 1e6 for a rate that is not to be used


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


@dataclass(frozen=True)
class WheelTable(SensorTable):
    """A campaign's `wheel`."""

    ROLES: ClassVar = {"speed_unit": (names.SPEED,), "yaw_rate_unit": (names.YAW_RATE,)}
    path: Path
    time: str | None = None
    speed_unit: str | None = None
    time_unit: str | None = None
    time_offset: float = 0.0
    columns: ColumnMap = field(default_factory=dict)
    yaw_rate: bool = False  # whether a column of it is used
    yaw_rate_unit: str | None = None

    @classmethod
    def implied_keys(cls, platform: str, given: Mapping[str, Any]) -> dict[str, Any]:
        """A car's logger often takes its yaw rate from a gyro, so there it is used only when asked for."""
        is_asked_for = "yaw_rate_unit" in given or "yaw_rate" in str(given.get("columns"))
        return {"yaw_rate": is_asked_for or platform == "differential"}

    def narrow(self, layout: Layout) -> None:
        if not self.yaw_rate:
            layout.candidates[names.YAW_RATE.key] = []


def read_wheel(table: WheelTable, near: float, log: ReadLog) -> Iterator[WheelSpeed | WheelYawRate]:
    """The speeds of a wheel table in order of time, each followed by its yaw rate if that is wanted."""
    for block in si_blocks(table, near, log):
        for time, speed, *rates in block.tolist():
            yield WheelSpeed(time, speed)
            yield from (WheelYawRate(time, rate) for rate in rates if math.isfinite(rate))


FORMAT = SensorFormat(
    WHEEL,
    topic="wheel/twist",
    message_types=(TWIST, PLAIN_TWIST, ODOMETRY),
    make_decoder=lambda mounts: WheelDecoder().decode,
    encode=encode_wheel,
    search=TopicSearch(
        names=r"(?i)wheel|encoder|(drive|velocity|base|steering)_controller/odom$",
        types=(TWIST,),
        # Receivers publish their east-north-up velocity with the type of a wheel's twist.
        excluded_names=r"(?i)fix|gnss|gps|ublox|navsat|septentrio|truth|[/_](ins|cmd)($|[/_])",
        doubtful_names=r"/odom$",
        must_choose=True,
    ),
    table=WheelTable,
    read_table=read_wheel,
)
