"""The node while it is active: its subscriptions, and what it makes of them."""

from __future__ import annotations

import threading
import time
import traceback
from functools import partial

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node
from sensor_msgs.msg import Imu, NavSatFix
from std_msgs.msg import UInt8MultiArray

from tcnav_ros.errors import InputError
from tcnav_ros.formats.ros.messages import TYPES
from tcnav_ros.formats.sensors import SENSOR_FORMATS
from tcnav_ros.msg import GnssEphemeris, GnssObservations
from tcnav_ros.nodes.fusion.diagnostics import input_notice, is_remapped
from tcnav_ros.nodes.fusion.intake import Inlet, Intake
from tcnav_ros.nodes.fusion.pipeline import Pipeline
from tcnav_ros.nodes.fusion.tf_output import TFMessage, TfOutput
from tcnav_ros.solution import Level, Notice

OPTIONAL_TOPICS = {
    **{name: each.topic for name, each in SENSOR_FORMATS.items()},
    "fix_velocity": "gnss/fix_velocity",
}
BLANKS = {
    "fix": "The receiver says that it has no fix: check its antenna and its view of the sky.",
    **{name: each.blank_notice for name, each in SENSOR_FORMATS.items()},
}


class Session:
    """Subscribes when it is made, and unsubscribes in `stop`."""

    def __init__(
        self, node: Node, pipeline: Pipeline, tf: TfOutput, lock: threading.RLock, capacity: int
    ) -> None:
        self._node = node
        self._pipeline = pipeline
        self._tf_output = tf
        self._imu = Inlet("imu/data", Imu, pipeline.on_imu, raw=True)
        self._observations = Inlet("gnss/observations", GnssObservations, pipeline.on_observations, raw=True)
        self._fix = Inlet("gnss/fix", NavSatFix, self._on_fix)
        self._tf = Inlet("/tf", TFMessage, pipeline.on_tf, wanted=tf.needs_tf)
        self._optional = {
            role: Inlet(topic, None, partial(pipeline.on_sensor, role), TYPES[role])
            for role, topic in OPTIONAL_TOPICS.items()
        }
        self._optional["RTCM"] = Inlet("rtcm", None, pipeline.on_rtcm, TYPES["rtcm"])
        # A player may start as soon as it sees the IMU's subscription, so that one is made last.
        self._inlets = [
            *([Inlet("/tf_static", TFMessage, pipeline.on_tf_static, latched=True)] if TFMessage else []),
            *([self._tf] if self._tf.wanted else []),
            Inlet("gnss/ephemeris", GnssEphemeris, pipeline.on_ephemeris, latched=True),
            Inlet("gnss/base_observations", GnssObservations, pipeline.on_base_observations, raw=True),
            Inlet("gnss/second_observations", GnssObservations, pipeline.on_second_observations, raw=True),
            Inlet("initialpose", PoseWithCovarianceStamped, pipeline.on_initial_pose),
            Inlet("gnss/corrections", UInt8MultiArray, pipeline.on_corrections),
            *self._optional.values(),
            self._fix,
            self._observations,
            self._imu,
        ]
        self._dropped = 0
        self._intake = Intake(node, self._inlets, lock, pipeline.shedder, capacity, self._on_error)

    def stop(self) -> None:
        self._intake.stop()

    def review(self) -> list[Notice]:
        """What is wrong with the inputs now. It asks the ROS graph, so call it without the lock."""
        self._tf.wanted = self._tf_output.needs_tf
        dropped = sum(inlet.dropped for inlet in self._inlets)
        now = time.monotonic()
        raw, fix = self._observations, self._fix
        expects_fixes = not raw.offered and (fix.offered or is_remapped(self._node, fix.topic))
        uses_fixes = not raw.received and (fix.received or expects_fixes)
        needed = {"GNSS": self._fix if uses_fixes else self._observations}
        if self._pipeline.navigator.settings["filter"] != "wls":
            needed["IMU"] = self._imu
        notices = [input_notice(self._node, inlet, sensor, now) for sensor, inlet in needed.items()]
        for role, inlet in self._optional.items():
            notices.append(input_notice(self._node, inlet, role, now, is_needed=False))
        blank = self._pipeline.sensors.blank_now.copy() - (set() if uses_fixes else {"fix"})
        notices += [Notice(f"{role}_blank", Level.WARN, BLANKS[role]) for role in sorted(blank)]
        if dropped > self._dropped:
            text = f"The node cannot keep up, and has dropped {dropped} messages: see shedding.queue."
            notices.append(Notice("messages_dropped", Level.ERROR, text))
            self._dropped = dropped
        return [notice for notice in notices if notice is not None]

    def counts(self) -> dict[str, int]:
        return {
            **{f"received on {inlet.topic}": inlet.received for inlet in self._inlets},
            **{f"dropped on {inlet.topic}": inlet.dropped for inlet in self._inlets if inlet.dropped},
            "messages waiting": self._intake.waiting,
            "solutions published": self._pipeline.published,
        }

    def _on_fix(self, message: NavSatFix) -> None:
        # A receiver's fix is made of its raw measurements, and to fuse both would count them twice.
        if self._observations.heard_at is None:
            self._pipeline.on_fix(message)

    def _on_error(self, inlet: Inlet, error: Exception) -> None:
        if not self._node.context.ok():  # a signal has shut ROS down under the handler
            return
        text = f"A message on {inlet.topic} was dropped: {error}"
        self._pipeline.troubles.add(Notice("bad_message", Level.WARN, text))
        if not isinstance(error, InputError):
            trace = "".join(traceback.format_exception(error))
            self._node.get_logger().error(trace, throttle_duration_sec=10.0)
