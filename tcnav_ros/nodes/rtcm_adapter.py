"""rtcm_adapter: the RTCM 3 of the vehicle's own receiver, from a topic, as the fusion node's messages.

Subscribes: rover/rtcm (rtcm_msgs/Message or mavros_msgs/RTCM).
Publishes: gnss/observations, gnss/ephemeris, /diagnostics.
Parameters: frame_id.
"""

from __future__ import annotations

import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus

from tcnav_ros.errors import InputError
from tcnav_ros.formats.ros.messages import stamp_of
from tcnav_ros.formats.rtcm.topic import RTCM_TYPES, RtcmTopic
from tcnav_ros.nodes.message_types import installed
from tcnav_ros.nodes.qos import REFRESH_PERIOD, Listener, wall_timer
from tcnav_ros.nodes.receiver.live import SILENCE, LiveSource
from tcnav_ros.nodes.receiver.source import Report, age
from tcnav_ros.nodes.runner import spin

TOPIC = "rover/rtcm"


class RtcmAdapter(LiveSource):
    def __init__(self, **node_options: Any) -> None:
        super().__init__("rtcm_adapter", **node_options)
        message_type = installed(RTCM_TYPES)
        if message_type is None:
            raise InputError(
                "neither rtcm_msgs nor mavros_msgs is installed; install ros-$ROS_DISTRO-rtcm-msgs"
            )
        self._stream = RtcmTopic(self.log, base=False)
        self._type = message_type
        self._listener = Listener(self, message_type, TOPIC, self._on_message)
        wall_timer(self, REFRESH_PERIOD, self._follow_publisher)

    def _follow_publisher(self) -> None:
        """A node can subscribe to a topic in one type only."""
        self._listener.refresh()
        published = installed(name for name in RTCM_TYPES if name in self._listener.publisher_types)
        if published not in (None, self._type):
            self._listener.close()
            self._type, self._listener = published, Listener(self, published, TOPIC, self._on_message)

    def _on_message(self, message: Any) -> None:
        self.last_measurements = time.monotonic()
        self.publish(self._stream.decode(message, stamp_of(message, self.stamp())))

    def report(self) -> Report:
        name = self._listener.name
        if not self._listener.publisher_types:
            return Report(
                DiagnosticStatus.WARN, f"nothing publishes {name}: start the driver or remap the topic"
            )
        if age(self.last_measurements) > SILENCE:
            types = " or ".join(RTCM_TYPES)
            return Report(
                DiagnosticStatus.WARN, f"{name} is silent: check the receiver, and that it is {types}"
            )
        if lacks := self._stream.lacks():
            return Report(DiagnosticStatus.WARN, f"{name}: {'; '.join(lacks)}")
        return self.reception(None)


def main() -> int:
    return spin(RtcmAdapter)
