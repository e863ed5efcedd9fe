"""Whether to trust the position: in full on `integrity`, and as twist_mux's kind of lock on `stop`."""

from __future__ import annotations

import math

from rclpy.node import Node
from std_msgs.msg import Bool

from tcnav_ros.msg import Integrity
from tcnav_ros.nodes.fusion.wire import Stamp
from tcnav_ros.nodes.qos import STREAM
from tcnav_ros.solution import Solution

NO_SOLUTION = "There is no present position."
BEHIND = "The node is behind its sensors."
NO_HEADING = "Heading is not known."
NO_BOUND = "The position has no protection level."
OVER_LIMIT = "The protection level is over alert_limit."


def distrust(solution: Solution | None, alert_limit: float) -> str:
    """Why a vehicle should not steer by this solution; empty if it may."""
    if solution is None:
        return NO_SOLUTION
    if not solution.protection_level > 0:
        return NO_BOUND
    if solution.protection_level > alert_limit:
        return OVER_LIMIT
    return "" if solution.heading_valid else NO_HEADING


class IntegrityOutput:
    def __init__(self, node: Node, frame: str, alert_limit: float) -> None:
        self._publisher = node.create_publisher(Integrity, "integrity", STREAM)
        self._stop = node.create_publisher(Bool, "stop", STREAM)
        self._message = Integrity(alert_limit=alert_limit)
        self._message.header.frame_id = frame
        self.reason = NO_SOLUTION

    def publish(
        self, stamp: Stamp, solution: Solution | None, *, is_due: bool = True, is_behind: bool = False
    ) -> None:
        """A change of verdict is published even when no message is due."""
        message = self._message
        reason = distrust(solution, message.alert_limit) or (BEHIND if is_behind else "")
        if not is_due and reason == self.reason:
            return
        self.reason = reason
        self.repeat_stop()
        if not self._publisher.get_subscription_count():
            return
        message.header.stamp.sec, message.header.stamp.nanosec = stamp
        message.trusted, message.reason = not reason, reason
        level, age = (
            (math.nan,) * 2 if solution is None else (solution.protection_level, solution.correction_age)
        )
        message.protection_level = float(level) if math.isfinite(level) else 0.0
        message.correction_age = max(float(age), 0.0) if math.isfinite(age) else -1.0
        message.heading_valid = solution is not None and bool(solution.heading_valid)
        message.carrier = getattr(
            Integrity, f"CARRIER_{'NONE' if solution is None else solution.carrier.name}"
        )
        self._publisher.publish(message)

    def repeat_stop(self) -> None:
        """A lock that times out needs it often, however low `status.rate` is."""
        if self._stop.get_subscription_count():
            self._stop.publish(Bool(data=bool(self.reason)))
