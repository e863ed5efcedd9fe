"""ubx_node: reads a receiver from a serial port or TCP, with no other driver.

It takes u-blox's UBX, which it can switch on, Septentrio's SBF, and any maker's RTCM 3.

Publishes: gnss/observations (stamped on arrival), gnss/ephemeris, gnss/corrections (Galileo HAS),
    /diagnostics.
With forward_corrections, it subscribes to rtcm and publishes receiver/fix.
Parameters: port, baud_rate, configure, rate, forward_corrections, receiver_port, timeout, frame_id.
"""

from __future__ import annotations

import os
import time
from contextlib import ExitStack
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus

from tcnav_ros.formats.receiver.decoder import ReceiverDecoder, holds_navigation, holds_observations
from tcnav_ros.formats.receiver.framing import Framer, Protocol
from tcnav_ros.formats.rtcm.context import Context
from tcnav_ros.formats.ssr.decoder import SsrDecoder, page_of
from tcnav_ros.formats.ubx import commands
from tcnav_ros.formats.ubx.pvt import NAV_PVT
from tcnav_ros.measurements import GnssEpoch
from tcnav_ros.nodes.qos import wall_timer
from tcnav_ros.nodes.receiver.forwarding import Forwarding
from tcnav_ros.nodes.receiver.links import link_opener
from tcnav_ros.nodes.receiver.live import SILENCE, SUBFRAME_SILENCE, LiveSource
from tcnav_ros.nodes.receiver.rate import RateControl
from tcnav_ros.nodes.receiver.reader import LinkReader
from tcnav_ros.nodes.receiver.source import NEVER, Report, age
from tcnav_ros.nodes.runner import spin
from tcnav_ros.settings import Setting
from tcnav_ros.settings.node_catalogue import Lenient

CONFIGURE_PERIOD = 2.0  # s between commands while a raw message is missing

SETTINGS = (
    Setting("port", "", "", "A serial device, such as /dev/ttyACM0, or tcp://HOST:PORT. Required."),
    Setting(
        "baud_rate", 115_200, "bit/s", "The rate of the receiver's UART. USB ignores it.", 1200, 4_000_000
    ),
    Setting(
        "configure", True, "", "Switch RXM-RAWX, RXM-SFRBX and Galileo's E6 on and set the rate, in RAM."
    ),
    Lenient(
        "rate", 0.0, "Hz", "Epochs a second. 0 raises a slower receiver to 5, if the link allows.", 0, 25
    ),
    Lenient("forward_corrections", False, "", "Write the topic rtcm to the receiver, for its own RTK."),
    Setting(
        "receiver_port",
        "auto",
        "",
        "The receiver's end of the cable, for `configure`; auto is usb for /dev/ttyACM*, and else uart1.",
        choices=("auto", *commands.RECEIVER_PORTS),
    ),
    Setting("timeout", 10.0, "s", "Silence after which the port is opened again.", 0.5, 3600),
)


class UbxNode(LiveSource):
    def __init__(self, **node_options: Any) -> None:
        self._cleanup = ExitStack()  # rclpy also destroys a node whose construction failed
        super().__init__("ubx_node", SETTINGS, **node_options)
        self.hardware_id = self.values["port"]
        open_link = link_opener(self.values["port"], self.values["baud_rate"])
        self._framer = Framer(self.log.skip)
        self._decoder = ReceiverDecoder(self.log.skip, Context())
        self._ssr = SsrDecoder(self.log.skip)
        self._last_bytes = self._last_message = self._last_page = NEVER
        self._attempts = 0
        self._pages_asked_on = 0  # the connection, counted from 1
        arrived = self.create_guard_condition(self._take_chunks)
        self._reader = LinkReader(open_link, self.values["timeout"], self.stamp, arrived.trigger)
        self._cleanup.callback(self._reader.close)
        is_usb = self._receiver_port() == "usb"
        self._rate = RateControl(self.values["rate"], None if is_usb else self.values["baud_rate"])
        self._forwarding = Forwarding(self, self._reader.send) if self.values["forward_corrections"] else None
        if self.values["configure"]:
            wall_timer(self, CONFIGURE_PERIOD, self._configure)

    def destroy_node(self, **node_options: Any) -> None:
        self._cleanup.close()
        super().destroy_node()

    def _take_chunks(self) -> None:
        for data, stamp in self._reader.chunks():
            now = time.monotonic()
            if data:
                self._last_bytes = now
            for message in self._framer.feed(data) if data else self._framer.finish():
                measurements = self._decoder.decode(message, stamp)
                self.publish(measurements)
                for epoch in (each for each in measurements if isinstance(each, GnssEpoch)):
                    self._rate.hear(epoch.time)
                if self._forwarding and message.protocol is Protocol.UBX and message.number == NAV_PVT:
                    self._forwarding.take_pvt(message.payload, stamp)
                if self.receiver_time and (corrections := self._ssr.decode(message, self.receiver_time)):
                    self.publish_corrections(corrections)
                self._last_message = now
                self._last_page = now if page_of(message) else self._last_page
                if holds_observations(message) and message.protocol is self._decoder.source:
                    self.last_measurements = now
                elif holds_navigation(message) and message.protocol is Protocol.UBX:
                    self.last_subframe = now

    def _configure(self) -> None:
        """A receiver forgets at each restart, and may restart without the link noticing."""
        if self._reader.fault:
            return
        self._ask_for_pages()
        if self._framer.counts[Protocol.SBF]:
            return
        is_measuring, is_ubx = age(self.last_measurements) < SILENCE, self._decoder.source is Protocol.UBX
        if is_measuring and is_ubx and age(self.last_subframe) < SUBFRAME_SILENCE:
            self._attempts = 0
        elif is_ubx or not is_measuring or self._attempts < 2:  # a u-blox may have been left sending RTCM
            # The older command goes first, as it cannot pick the wrong port.
            self._reader.send(self._enabling(newer=self._attempts % 2 == 1))
            self._attempts += 1
        if not (is_measuring and is_ubx):
            return
        if (attempt := self._rate.next_attempt()) is not None:
            # RXM-RAWX may have been set to come at only every few epochs, which enabling it undoes.
            newer = attempt % 2 == 1
            self._reader.send(self._enabling(newer=newer) + commands.set_rate(self._rate.wanted, newer=newer))
        if self._forwarding and age(self._forwarding.last_pvt) > SILENCE:
            self._reader.send(commands.enable_pvt(self._receiver_port()))

    def _enabling(self, *, newer: bool) -> bytes:
        return commands.enable_on(self._receiver_port()) if newer else commands.enable_on_this_port()

    def _ask_for_pages(self) -> None:
        """Only once on each connection, since a change of signals makes a receiver acquire them all anew."""
        is_measuring = self._decoder.source is Protocol.UBX and age(self.last_measurements) < SILENCE
        if is_measuring and self._pages_asked_on != self._reader.connections:
            self._pages_asked_on = self._reader.connections
            if age(self._last_page) > SILENCE:
                self._reader.send(commands.enable_e6())

    def _receiver_port(self) -> str:
        if self.values["receiver_port"] != "auto":
            return str(self.values["receiver_port"])
        return "usb" if "ttyACM" in os.path.realpath(self.values["port"]) else "uart1"

    def counts(self) -> dict[str, object]:
        return {
            "connections": self._reader.connections,
            **{f"{protocol.value} frames": self._framer.counts[protocol] for protocol in Protocol},
            **(self._forwarding.counts if self._forwarding else {}),
            **super().counts(),
        }

    def report(self) -> Report:
        port = self.values["port"]
        if fault := self._reader.fault:
            return Report(DiagnosticStatus.ERROR, f"waiting for {port}: {fault}")
        if self.values["configure"]:
            advice = "if this lasts, check receiver_port, and that the model has raw output (F9P, M8T, X20P)"
        else:
            advice = "switch it on in the receiver, or set configure to true"
        if age(self.last_measurements) < SILENCE:
            report = self.reception(advice if self._decoder.source is Protocol.UBX else None)
            trouble = self._lesser_trouble() if report.level == DiagnosticStatus.OK else ""
            return Report(DiagnosticStatus.WARN, f"receiving, but {trouble}") if trouble else report
        if age(self._last_bytes) > SILENCE:
            cause = "it is open and silent; check the receiver's power and cable"
        elif age(self._last_message) > SILENCE:
            cause = (
                "its bytes are not UBX, SBF, NMEA or RTCM; check baud_rate, and that this is the right port"
            )
        elif self._framer.counts[Protocol.SBF]:
            cause = "it sends other SBF blocks only; switch MeasEpoch on in the receiver"
        else:
            cause = f"it sends other messages only; {advice}"
        return Report(DiagnosticStatus.WARN, f"waiting for RXM-RAWX, MeasEpoch or MSM from {port}: {cause}")

    def _lesser_trouble(self) -> str:
        if self._forwarding and not self._forwarding.can_listen:
            return "forward_corrections needs the package rtcm_msgs: install ros-$ROS_DISTRO-rtcm-msgs"
        if self._rate.is_refused:
            return (
                f"it keeps to {self._rate.measured:.3g} Hz when asked for {self._rate.wanted:g}; "
                "set rate to one that this model and link can do"
            )
        return ""


def main() -> int:
    return spin(UbxNode)
