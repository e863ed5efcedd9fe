"""A subscription to a topic that may have any of several types."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from rclpy.node import Node

from tcnav_ros.nodes.message_types import installed
from tcnav_ros.nodes.qos import REFRESH_PERIOD, Listener, wall_timer


class Follower:
    """A node can subscribe to a topic in one type only, so this changes to the publisher's.

    `listener` is None if none of the types is installed.
    """

    def __init__(
        self, node: Node, type_names: Sequence[str], topic: str, callback: Callable[[Any], None]
    ) -> None:
        self._type_names = type_names
        self._listen = lambda message_type: Listener(node, message_type, topic, callback)
        self._type = installed(type_names)
        self.listener: Listener | None = None
        if self._type is not None:
            self.listener = self._listen(self._type)
            wall_timer(node, REFRESH_PERIOD, self._follow_publisher)

    def _follow_publisher(self) -> None:
        assert self.listener is not None
        self.listener.refresh()
        published = installed(name for name in self._type_names if name in self.listener.publisher_types)
        if published not in (None, self._type):
            self.listener.close()
            self._type, self.listener = published, self._listen(published)
