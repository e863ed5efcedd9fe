"""Quality of service, and subscriptions that hear a publisher whatever quality it offers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from rclpy.timer import Timer

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

DEPTH = 2000  # messages: 10 s of a 200 Hz IMU, or a day's ephemerides of all five constellations
REFRESH_PERIOD = 0.25  # s between looks for best-effort publishers

STREAM = QoSProfile(depth=DEPTH, reliability=ReliabilityPolicy.RELIABLE)
LATCHED = QoSProfile(
    depth=DEPTH, reliability=ReliabilityPolicy.RELIABLE, durability=DurabilityPolicy.TRANSIENT_LOCAL
)
BEST_EFFORT = QoSProfile(depth=DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)


def wall_timer(node: Node, period: float, callback: Callable[[], None]) -> Timer:
    """A timer that runs whether or not /clock does."""
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


class NotForTheExecutor(CallbackGroup):
    """For subscriptions whose messages their owner takes itself."""

    def can_execute(self, entity: Any) -> bool:
        return False


class Listener:
    """The subscriptions that together hear every publisher of one topic.

    No single profile does: a reliable subscription is deaf to best-effort publishers, a best-effort one
    loses messages under load, and only a transient-local one gets what a latched publisher sent earlier.
    While there are several, a message can arrive more than once.
    """

    def __init__(
        self,
        node: Node,
        message_type: type,
        topic: str,
        callback: Callable[[Any], None],
        *,
        latched: bool = False,
        group: CallbackGroup | None = None,
    ) -> None:
        self._node = node
        self._topic = topic
        # Some profile is always incompatible. rclpy's default would warn of that, and where no executor takes
        # the event, Fast DDS would end every wait at once.
        events = SubscriptionEventCallbacks(use_default_callbacks=False)
        self._subscribe = lambda profile: node.create_subscription(
            message_type, topic, callback, profile, callback_group=group, event_callbacks=events
        )
        # What is latched may be sent only once, so it cannot wait for the next refresh.
        profiles = (LATCHED, STREAM, BEST_EFFORT) if latched else (STREAM,)
        self._latched = latched
        self.subscriptions: list[Subscription] = [self._subscribe(profile) for profile in profiles]
        self.name: str = self.subscriptions[0].topic_name  # with its namespace, after remapping
        self.publisher_types: list[str] = []
        self.refresh()

    def refresh(self) -> None:
        """Look at the publishers, and keep a best-effort subscription for as long as one needs it."""
        publishers = self._node.get_publishers_info_by_topic(self._topic)
        self.publisher_types = [publisher.topic_type for publisher in publishers]
        if self._latched:
            return
        needed = any(p.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT for p in publishers)
        if needed and len(self.subscriptions) == 1:
            self.subscriptions.append(self._subscribe(BEST_EFFORT))
        elif not needed and len(self.subscriptions) > 1:
            self._node.destroy_subscription(self.subscriptions.pop())

    def close(self) -> None:
        while self.subscriptions:
            self._node.destroy_subscription(self.subscriptions.pop())


def subscribe(
    node: Node, message_type: type, topic: str, callback: Callable[[Any], None], *, latched: bool = False
) -> Listener:
    """Call back with each message on a topic, from reliable and best-effort publishers alike."""
    listener = Listener(node, message_type, topic, callback, latched=latched)
    wall_timer(node, REFRESH_PERIOD, listener.refresh)
    return listener
