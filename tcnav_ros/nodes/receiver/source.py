"""What the nodes that feed the fusion node share: their publishers and their diagnostics."""

from __future__ import annotations

import math
import time
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node
from std_msgs.msg import UInt8MultiArray

from tcnav_ros.corrections import SsrMessage
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.ros.messages import CHANNELS, Encoder
from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import IonosphereTerms, NavigationData
from tcnav_ros.msg import GnssEphemeris
from tcnav_ros.nodes.message_types import make
from tcnav_ros.nodes.qos import LATCHED, STREAM, wall_timer
from tcnav_ros.nodes.receiver.schedule import source_of

NEVER = -math.inf
REPORT_PERIOD = 1.0  # s, while nothing changes
_WATCH_PERIOD = 0.1  # s between looks for a change
REPEAT_PERIOD = 30.0  # s, as the satellites do; so each part of a split bag holds the ephemerides
_REPEAT_FOR = 4 * 3600.0  # s after an ephemeris was decoded


class Report(NamedTuple):
    level: bytes  # of DiagnosticStatus
    message: str  # what the node waits for, and what to do about it


class SourceNode(Node):
    """Publishes `gnss/ephemeris` and `gnss/corrections`, and `report()` on /diagnostics and in the log."""

    def __init__(self, name: str, **node_options: Any) -> None:
        super().__init__(name, **node_options)
        self.log = ReadLog()
        self._latest: dict[Hashable, tuple[float, NavigationData]] = {}
        self.encoder = Encoder(make)
        self.hardware_id = ""
        self.navigation_count = 0
        self._reported: Report | None = None
        self._reported_at = NEVER
        self._ephemeris = self.create_publisher(GnssEphemeris, "gnss/ephemeris", LATCHED)
        self._corrections = self.create_publisher(UInt8MultiArray, CHANNELS[SsrMessage].topic, STREAM)
        self._correction_count = 0
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        wall_timer(self, _WATCH_PERIOD, self._publish_report)
        wall_timer(self, REPEAT_PERIOD, self._repeat)

    def report(self) -> Report:
        raise NotImplementedError

    def current(self) -> Iterable[NavigationData]:
        """What a subscriber that started now would need."""
        return [
            item
            for decoded, item in self._latest.values()
            if age(decoded) < _REPEAT_FOR or isinstance(item, IonosphereTerms)
        ]

    def counts(self) -> dict[str, object]:
        corrections = {"HAS and SSR messages": self._correction_count} if self._correction_count else {}
        return {"ephemerides and ionosphere terms": self.navigation_count, **corrections}

    def skipped(self) -> dict[str, int]:
        return {f"skipped {what}": count for what, count in self.log.skipped.items()}

    def stamp(self) -> float:
        """The node's clock, on the scale of `gpstime`."""
        return gpstime.from_stamp(*self.get_clock().now().seconds_nanoseconds())

    def publish_navigation(self, data: Iterable[NavigationData]) -> None:
        for item in data:
            self.navigation_count += 1
            self._ephemeris.publish(self.encoder.navigation(item, self.stamp()))

    def publish_decoded(self, item: NavigationData) -> None:
        """Publish it now, and again for as long as it is current."""
        self._latest[source_of(item)] = (time.monotonic(), item)
        self.publish_navigation([item])

    def publish_corrections(self, message: SsrMessage) -> None:
        self._correction_count += 1
        self._corrections.publish(self.encoder.encode(message))

    def _repeat(self) -> None:
        for item in self.current():
            self._ephemeris.publish(self.encoder.navigation(item, self.stamp()))

    def _publish_report(self) -> None:
        report = self.report()
        if report == self._reported and age(self._reported_at) < REPORT_PERIOD - _WATCH_PERIOD / 2:
            return
        self._reported_at = time.monotonic()
        if report != self._reported:
            self._reported = report
            # rclpy ties each call site to one severity.
            if report.level == DiagnosticStatus.OK:
                self.get_logger().info(report.message)
            else:
                self.get_logger().warning(report.message)
        status = DiagnosticStatus(
            level=report.level,
            name=f"{self.get_fully_qualified_name().lstrip('/')}: source",
            message=report.message,
            hardware_id=self.hardware_id,
            values=[KeyValue(key=key, value=str(count)) for key, count in self.counts().items()],
        )
        array = DiagnosticArray(status=[status])
        array.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(array)


def age(moment: float) -> float:
    """Seconds since a reading of `time.monotonic`, or infinity since NEVER."""
    return time.monotonic() - moment
