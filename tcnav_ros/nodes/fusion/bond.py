"""The heartbeat by which Nav2's lifecycle manager knows that an active node lives, as bondcpp reads it."""

from __future__ import annotations

import uuid

from rclpy.node import Node

try:
    from bond.msg import Status
except ImportError:
    Status = None

PERIOD = 0.25  # s; this and the next are Nav2's own
TIMEOUT = 4.0


class Bond:
    """Without the `bond` package, which comes with Nav2, it does nothing."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._publisher = None if Status is None else node.create_publisher(Status, "bond", 5)
        self._instance = ""

    def form(self) -> None:
        self._instance = str(uuid.uuid4())
        self.beat()

    def beat(self) -> None:
        self._publish(active=True)

    def end(self) -> None:
        self._publish(active=False)
        self._instance = ""

    def _publish(self, *, active: bool) -> None:
        if self._publisher is None or not self._instance or not self._node.context.ok():
            return
        message = Status(id=self._node.get_name(), instance_id=self._instance, active=active)
        message.heartbeat_period, message.heartbeat_timeout = PERIOD, TIMEOUT
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)
