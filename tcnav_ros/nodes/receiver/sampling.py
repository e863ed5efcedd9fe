"""A look at a fast topic now and then, without the cost of taking each of its messages."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from tcnav_ros.nodes.qos import NotForTheExecutor, wall_timer

PERIOD = 0.5  # s
_NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)


def sample(node: Node, message_type: type, topic: str, callback: Callable[[Any], None]) -> None:
    """Call back with the topic's newest message, at most once in PERIOD."""
    subscription = node.create_subscription(
        message_type, topic, callback, _NEWEST, callback_group=NotForTheExecutor()
    )

    def poll() -> None:
        if taken := subscription.handle.take_message(message_type, False):
            callback(taken[0])

    wall_timer(node, PERIOD, poll)
