"""Corrections on to the receiver, and its own fix back, so that its RTK remains beside ours."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from sensor_msgs.msg import NavSatFix

from tcnav_ros.formats.receiver.framing import Framer, Protocol, rtcm_frame
from tcnav_ros.formats.ros.messages import RTCM, RTCM_TYPES, rtcm_bytes
from tcnav_ros.formats.ubx.pvt import decode_pvt
from tcnav_ros.nodes.qos import STREAM
from tcnav_ros.nodes.receiver.following import Follower
from tcnav_ros.nodes.receiver.live import LiveSource
from tcnav_ros.nodes.receiver.source import NEVER


class Forwarding:
    """`send` writes to the receiver, and says whether there was room."""

    def __init__(self, node: LiveSource, send: Callable[[bytes], bool]) -> None:
        self._node, self._send = node, send
        self._framer = Framer(lambda what, count: None)
        self._fixes = node.create_publisher(NavSatFix, "receiver/fix", STREAM)
        self.can_listen = Follower(node, RTCM_TYPES, RTCM.topic, self._on_rtcm).listener is not None
        self.counts = {"frames forwarded": 0, "frames not forwarded": 0}
        self.last_pvt = NEVER

    def take_pvt(self, payload: bytes, stamp: float) -> None:
        self.last_pvt = time.monotonic()
        if (fix := decode_pvt(payload, stamp)) is not None:
            message = self._node.encoder.encode(fix)
            message.header.frame_id = self._node.values["frame_id"]
            self._fixes.publish(message)

    def _on_rtcm(self, message: Any) -> None:
        """Whole RTCM frames alone: any other bytes could be commands to the receiver."""
        for protocol, number, payload in self._framer.feed(rtcm_bytes(message)):
            if protocol is Protocol.RTCM and number:
                is_sent = self._send(rtcm_frame(payload))
                self.counts["frames forwarded" if is_sent else "frames not forwarded"] += 1
