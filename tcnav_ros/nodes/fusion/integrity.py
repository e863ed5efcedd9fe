"""The verdict on the pose: in full on `integrity`, and as twist_mux's kind of lock on `stop`."""

from __future__ import annotations

import math

from rclpy.node import Node
from std_msgs.msg import Bool

from tcnav_ros.msg import Integrity
from tcnav_ros.nodes.fusion.trust import Verdict
from tcnav_ros.nodes.fusion.wire import Stamp
from tcnav_ros.nodes.qos import STREAM
from tcnav_ros.solution import Solution


class IntegrityOutput:
    def __init__(self, node: Node, frame: str, alert_limit: float) -> None:
        self._publisher = node.create_publisher(Integrity, "integrity", STREAM)
        self._stop = node.create_publisher(Bool, "stop", STREAM)
        self._needs_heading = node.create_publisher(Bool, "needs_heading", STREAM)
        self._message = Integrity(alert_limit=alert_limit)
        self._message.header.frame_id = frame
        self.verdict = Verdict()

    def publish_absence(self, stamp: Stamp) -> None:
        self.publish(stamp, None, Verdict())

    def publish(self, stamp: Stamp, solution: Solution | None, verdict: Verdict, is_due: bool = True) -> None:
        """A change of verdict is published even when no message is due."""
        if not is_due and verdict == self.verdict:
            return
        self.verdict, message = verdict, self._message
        self.repeat_stop()
        if not self._publisher.get_subscription_count():
            return
        message.header.stamp.sec, message.header.stamp.nanosec = stamp
        message.trusted, message.reason = not verdict.reason, verdict.reason
        level, age = (
            (math.nan,) * 2 if solution is None else (solution.protection_level, solution.correction_age)
        )
        message.protection_level = float(level) if math.isfinite(level) else 0.0
        message.correction_age = max(float(age), 0.0) if math.isfinite(age) else -1.0
        message.heading_valid = solution is not None and bool(solution.heading_valid)
        message.carrier = getattr(Integrity, f"CARRIER_{verdict.carrier.name}")
        self._publisher.publish(message)

    def repeat_stop(self) -> None:
        """A lock that times out needs it often, however low `status.rate` is."""
        if self._stop.get_subscription_count():
            self._stop.publish(Bool(data=self.verdict.stop))
        if self._needs_heading.get_subscription_count():
            self._needs_heading.publish(Bool(data=self.verdict.needs_heading))
