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
from tcnav_ros.nodes.receiver.following import Follower
from tcnav_ros.nodes.receiver.live import SILENCE, LiveSource
from tcnav_ros.nodes.receiver.source import Report, age
from tcnav_ros.nodes.runner import spin

TOPIC = "rover/rtcm"


class RtcmAdapter(LiveSource):
    def __init__(self, **node_options: Any) -> None:
        super().__init__("rtcm_adapter", **node_options)
        self._follower = Follower(self, RTCM_TYPES, TOPIC, self._on_message)
        if self._follower.listener is None:
            raise InputError(
                "neither rtcm_msgs nor mavros_msgs is installed; install ros-$ROS_DISTRO-rtcm-msgs"
            )
        self._stream = RtcmTopic(self.log, base=False)

    def _on_message(self, message: Any) -> None:
        self.last_measurements = time.monotonic()
        self.publish(self._stream.decode(message, stamp_of(message, self.stamp())))

    def report(self) -> Report:
        listener = self._follower.listener
        assert listener is not None
        name = listener.name
        if not listener.publisher_types:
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
