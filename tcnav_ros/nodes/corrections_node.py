"""corrections_node: fetches RTCM 3 from an NTRIP caster, a TCP server or a serial radio.

Subscribes: fix (for GGA, the baseline and the nearest mountpoints).
Publishes: rtcm (a whole frame in each message), /diagnostics.
Where rtcm_msgs is not installed, it publishes gnss/base_observations, gnss/corrections and gnss/ephemeris
instead, and takes their week from gnss/observations.
Parameters: url, password_file, ca_file, baud_rate, position, gga_period, timeout.
"""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from sensor_msgs.msg import NavSatFix

from tcnav_ros.corrections import SsrMessage
from tcnav_ros.errors import InputError
from tcnav_ros.formats.receiver.framing import Framer, Protocol, rtcm_frame
from tcnav_ros.formats.ros.fixes import decode_fix
from tcnav_ros.formats.ros.messages import RTCM, decode_epoch
from tcnav_ros.formats.rtcm.topic import RtcmTopic
from tcnav_ros.frames import geodesy
from tcnav_ros.measurements import BaseEpoch, NavigationData
from tcnav_ros.msg import GnssObservations
from tcnav_ros.nodes.corrections.address import FORMS, PASSWORD_VARIABLE, parse_address, with_password
from tcnav_ros.nodes.corrections.gga import GgaSender
from tcnav_ros.nodes.corrections.ntrip import Caster, back_off
from tcnav_ros.nodes.message_types import installed
from tcnav_ros.nodes.parameters import declare, overrides
from tcnav_ros.nodes.qos import STREAM
from tcnav_ros.nodes.receiver.links import Link, TcpLink, link_opener
from tcnav_ros.nodes.receiver.reader import LinkReader
from tcnav_ros.nodes.receiver.sampling import sample
from tcnav_ros.nodes.receiver.source import NEVER, Report, SourceNode, age
from tcnav_ros.nodes.runner import spin
from tcnav_ros.settings import Setting

STALE = 10.0  # s without an epoch
SSR_STALE = 30.0  # s without clocks, which services send every 5 or 10 s
LONG_BASELINE = 30e3  # m; beyond it the ionosphere makes fixes slow and rare


class _Url(Setting):
    """Its value has no password, so none reaches whoever lists, dumps or records the parameters."""

    def parse(self, value: Any) -> str:
        return parse_address(value).url


SETTINGS = (
    _Url("url", "", "", f"{FORMS}. Required."),
    Setting("password_file", "", "", f"A file that holds the password. Else it is in {PASSWORD_VARIABLE}."),
    Setting("ca_file", "", "", "PEM certificates that ntrips:// trusts in place of the system's."),
    Setting("baud_rate", 57_600, "bit/s", "Of a serial port whose URL gives none.", 1200, 4_000_000),
    Setting(
        "position", (0.0, 0.0, 0.0), "deg, deg, m", "Latitude, longitude and height, until there is a fix."
    ),
    Setting(
        "gga_period", 10.0, "s", "Between positions sent to a caster: 5 at least, or 0 for none.", 0, 3600
    ),
    Setting("timeout", 15.0, "s", "Silence after which the link is made again.", 0.5, 3600),
)


class CorrectionsNode(SourceNode):
    def __init__(self, **node_options: Any) -> None:
        self._cleanup = ExitStack()  # rclpy also destroys a node whose construction failed
        super().__init__("corrections_node", **node_options)
        given = overrides(self)
        if "password" in given:
            raise InputError(f"anyone can read a parameter; use password_file or {PASSWORD_VARIABLE}")
        address = parse_address(given.get("url"))
        self.values = declare(self, SETTINGS)
        self._address = with_password(address, self.values["password_file"])
        self.hardware_id = address.name
        self._gga = GgaSender(self.values["gga_period"])
        self._place_at(*self.values["position"])
        open_link = self._link_opener()
        self._stream, self._framer = RtcmTopic(self.log), Framer(lambda what, count: None)
        self._last_bytes = self._last_epoch = NEVER
        self._rtcm_type = installed([RTCM.type_name])
        self._output: Any
        if self._rtcm_type:
            self._output = self.create_publisher(self._rtcm_type, RTCM.topic, STREAM)
        else:
            self._output = self.create_publisher(GnssObservations, "gnss/base_observations", STREAM)
            sample(self, GnssObservations, "gnss/observations", self._on_rover)
        sample(self, NavSatFix, "fix", self._on_fix)
        arrived = self.create_guard_condition(self._take_chunks)
        self._reader = LinkReader(open_link, self.values["timeout"], self.stamp, arrived.trigger, back_off)
        self._cleanup.callback(self._reader.close)

    def destroy_node(self) -> None:
        self._cleanup.close()
        super().destroy_node()

    def _link_opener(self) -> Callable[[], Link]:
        address, timeout = self._address, self.values["timeout"]
        if address.is_caster:
            return Caster(address, self._gga, timeout, os.path.expanduser(self.values["ca_file"])).open
        if address.scheme == "tcp":
            return lambda: TcpLink(address.host, address.port, timeout)
        return link_opener(address.host, address.port or self.values["baud_rate"])

    def _place_at(self, latitude: float, longitude: float, height: float) -> None:
        if abs(latitude) > 90 or abs(longitude) > 360 or abs(height) > 1e5:
            raise InputError("position takes latitude and longitude in degrees, and height in metres")
        if latitude or longitude:
            self._gga.geodetic = math.radians(latitude), math.radians(longitude), height

    def _on_fix(self, message: NavSatFix) -> None:
        if decode_fix(message) and math.isfinite(message.latitude + message.longitude):
            with suppress(InputError):
                height = message.altitude if math.isfinite(message.altitude) else 0.0
                self._place_at(message.latitude, message.longitude, height)

    def _on_rover(self, message: GnssObservations) -> None:
        with suppress(InputError):
            self._stream.note(decode_epoch(message))

    def _take_chunks(self) -> None:
        for data, stamp in self._reader.chunks():
            epochs = self._stream.epochs + self._stream.ssr_messages
            measurements = self._stream.feed(data, stamp)
            self._last_bytes = time.monotonic() if data else NEVER
            if self._stream.epochs + self._stream.ssr_messages > epochs:
                self._last_epoch = time.monotonic()
            if self._rtcm_type:
                self._publish_frames(self._rtcm_type, data)
                continue
            for item in measurements:
                if isinstance(item, BaseEpoch):
                    self._output.publish(self.encoder.encode(item))
                elif isinstance(item, NavigationData):
                    self.publish_decoded(item)
                elif isinstance(item, SsrMessage):
                    self.publish_corrections(item)

    def _publish_frames(self, message_type: type, data: bytes) -> None:
        """Nothing but RTCM: a driver would pass any command that a caster sent on to its receiver."""
        for protocol, number, payload in self._framer.feed(data) if data else self._framer.finish():
            if protocol is Protocol.RTCM and number:
                message = message_type(message=rtcm_frame(payload))
                message.header.stamp = self.get_clock().now().to_msg()
                self._output.publish(message)

    def _baseline(self) -> float | None:
        if self._gga.geodetic is None or self._stream.position_ecef is None:
            return None
        return math.dist(geodesy.to_ecef(self._gga.geodetic), self._stream.position_ecef)

    def counts(self) -> dict[str, object]:
        baseline = self._baseline()
        return {
            "link": self._reader.fault or "open",
            "connections": self._reader.connections,
            "bytes": self._stream.bytes,
            "epochs": self._stream.epochs,
            "SSR clock messages": self._stream.ssr_messages,
            "age (s)": "none yet" if self._last_epoch == NEVER else f"{age(self._last_epoch):.1f}",
            "baseline (m)": "unknown" if baseline is None else f"{baseline:.0f}",
            **self._stream.summary(),
            "lacks": "; ".join(self._stream.lacks()) or "nothing",
            "subscribers": self._output.get_subscription_count(),
            "GGA sent": self._gga.count,
            **self.skipped(),
        }

    def report(self) -> Report:
        name = self._address.name
        if fault := self._reader.fault:
            return Report(DiagnosticStatus.ERROR, f"no corrections from {name}: {fault}")
        if cause := self._trouble():
            return Report(DiagnosticStatus.WARN, f"{name}: {cause}")
        return Report(DiagnosticStatus.OK, f"receiving from {name}")

    def _trouble(self) -> str:
        stale = SSR_STALE if self._stream.ssr_messages else STALE
        if age(self._last_bytes) > stale:
            if self._address.is_caster and not self._gga.count:
                return "it is open and silent; a virtual base waits for GGA, which needs a fix or `position`"
            return "it is open and silent"
        if lacks := self._stream.lacks():
            return "; ".join(lacks)
        if age(self._last_epoch) > stale:
            return "waiting for SSR clocks" if self._stream.ssr_messages else "waiting for observations"
        if (self._baseline() or 0.0) > LONG_BASELINE:
            return f"the base is over {LONG_BASELINE / 1e3:.0f} km away, so fixes will be rare"
        return ""


def main() -> int:
    return spin(CorrectionsNode)
