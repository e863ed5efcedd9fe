"""The thread that takes sensor messages from DDS and hands them on, one at a time and in order.

rclpy's executor takes one message from each ready topic in turn, so behind a backlog a 5 Hz topic runs far
ahead of a 200 Hz one. It also rebuilds its wait set of every service and timer for each message, which costs
more than the filter does. So these subscriptions have a wait set of their own.
"""

from __future__ import annotations

import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node

from tcnav_ros.nodes.fusion.shedding import Shedder
from tcnav_ros.nodes.message_types import installed, type_name
from tcnav_ros.nodes.qos import DEPTH, REFRESH_PERIOD, Listener, NotForTheExecutor

IDLE_WAIT = 100_000_000  # ns, and so the longest that `stop` takes
BATCH = 32  # messages handled between looks at DDS, whose own queues drop without telling


class _Letter(NamedTuple):
    # DDS's stamp of publication (ns). Header stamps cannot order a backlog: sensors' clocks may disagree.
    sent: int
    taken: float  # steady clock
    look: int  # the look at DDS that found it
    message: Any


@dataclass(eq=False)
class Inlet:
    """One topic, with the messages that wait on it and an account of those that came."""

    topic: str
    message_type: type | None  # None until it is found among `type_names`
    handle: Callable[[Any], None]
    type_names: Sequence[str] = ()  # those that it may have, if several; its publisher decides
    latched: bool = False  # its messages stay true, so they are never dropped as stale
    raw: bool = False  # `handle` takes the serialised bytes
    wanted: bool = True  # clear it to unsubscribe
    listener: Listener | None = None
    offered: list[str] = field(default_factory=list)  # its publishers' types, when it was last silent
    received: int = 0
    dropped: int = 0
    opened_at: float = field(default_factory=time.monotonic)
    heard_at: float | None = None  # steady clock
    waiting: deque[_Letter] = field(default_factory=deque)
    _seen: dict[tuple[int, Any], None] = field(default_factory=dict)

    def is_repeat(self, info: dict[str, Any]) -> bool:
        """Whether another of the topic's subscriptions has delivered this message."""
        key = info["source_timestamp"], info.get("publication_sequence_number")
        if key in self._seen:
            return True
        self._seen[key] = None
        if len(self._seen) > 2 * DEPTH:
            del self._seen[next(iter(self._seen))]
        return False


class Intake:
    """Calls each inlet's handler with `lock` held, and `on_error` with whatever it raises."""

    def __init__(
        self,
        node: Node,
        inlets: list[Inlet],
        lock: threading.RLock,
        shedder: Shedder,
        capacity: int,
        on_error: Callable[[Inlet, Exception], None],
    ) -> None:
        self._node = node
        self._inlets = inlets
        self._lock = lock
        self._shedder = shedder
        self._capacity = capacity
        self._on_error = on_error
        self.waiting = 0
        self._looks = 0
        self._sources: dict[int, tuple[Any, Inlet, bool]] = {}
        self._wait_set: Any = None
        self._running = True
        self._group = NotForTheExecutor()
        names = [node.resolve_topic_name(inlet.topic) for inlet in inlets]
        for inlet, name in zip(inlets, names, strict=True):
            # DDS allows a process one type for each topic, so a guess must not stand in another inlet's way.
            if inlet.type_names and names.count(name) == 1:
                inlet.message_type = installed(inlet.type_names)
            self._subscribe(inlet)
        self._thread = threading.Thread(target=self._run, name="intake", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """Unsubscribe. Call it without the lock."""
        self._running = False
        self._thread.join()
        self._wait_set = None
        for inlet in self._inlets:
            inlet.waiting.clear()
            if inlet.listener is not None:
                inlet.listener.close()

    def _subscribe(self, inlet: Inlet) -> None:
        if inlet.message_type is not None:
            inlet.listener = Listener(
                self._node,
                inlet.message_type,
                inlet.topic,
                inlet.handle,
                latched=inlet.latched,
                group=self._group,
            )

    def _follow_publishers(self, inlet: Inlet) -> None:
        """Subscribe in the way, and with the type, that the topic is published in."""
        if inlet.listener is not None:
            inlet.listener.refresh()
            inlet.offered = inlet.listener.publisher_types
        else:
            inlet.offered = [each.topic_type for each in self._node.get_publishers_info_by_topic(inlet.topic)]
        if inlet.listener is not None and type_name(inlet.message_type) in inlet.offered:
            return
        if (found := installed(name for name in inlet.type_names if name in inlet.offered)) is not None:
            if inlet.listener is not None:
                self._sources = {}  # their handles would keep the old type's topic alive
                inlet.listener.close()
            inlet.listener, inlet.message_type = None, found
            self._subscribe(inlet)

    def _run(self) -> None:
        refresh_at = 0.0
        while self._running:
            try:
                if (now := time.monotonic()) >= refresh_at:
                    refresh_at = now + REFRESH_PERIOD
                    self._refresh(now)
                # Whatever came before a message is in hand only once every topic has been looked at again.
                # But one that ends a wait alone was there before the look.
                was_idle = not self.waiting
                self._collect()
                self._deliver(self._looks if was_idle and self.waiting == 1 else self._looks - 1)
            except Exception:
                if not self._node.context.ok():
                    return
                self._node.get_logger().error(traceback.format_exc(), throttle_duration_sec=5.0)
                time.sleep(IDLE_WAIT * 1e-9)

    def _refresh(self, now: float) -> None:
        try:
            for inlet in self._inlets:
                if not inlet.wanted and inlet.listener is not None:
                    inlet.listener.close()
                elif inlet.wanted and (inlet.heard_at is None or now - inlet.heard_at > REFRESH_PERIOD):
                    self._follow_publishers(inlet)
        finally:  # one topic that cannot be subscribed to must not silence the rest
            self._gather_sources()

    def _gather_sources(self) -> None:
        sources = {}
        for inlet in self._inlets:
            own = [] if inlet.listener is None else inlet.listener.subscriptions
            sources.update({each.handle.pointer: (each.handle, inlet, len(own) > 1) for each in own})
        if len(sources) != len(self._sources):
            context: Any = self._node.context.handle
            self._wait_set = rclpy_implementation.WaitSet(len(sources), 0, 0, 0, 0, 0, context)
        self._sources = sources

    def _collect(self) -> None:
        wait_set, self._looks = self._wait_set, self._looks + 1
        wait_set.clear_entities()
        for handle, _, _ in self._sources.values():
            wait_set.add_subscription(handle)
        wait_set.wait(0 if self.waiting else IDLE_WAIT)
        for pointer in wait_set.get_ready_entities("subscription"):
            self._take(*self._sources[pointer])

    def _take(self, handle: Any, inlet: Inlet, may_repeat: bool) -> None:
        now = time.monotonic()
        for _ in range(DEPTH):
            try:
                taken = handle.take_message(inlet.message_type, inlet.raw)
            except UnicodeDecodeError as error:  # a string field that is not UTF-8
                self._on_error(inlet, error)
                continue
            if taken is None:
                return
            message, info = taken
            if may_repeat and inlet.is_repeat(info):
                continue
            inlet.received += 1
            inlet.heard_at = now
            inlet.waiting.append(_Letter(info["source_timestamp"], now, self._looks, message))
            if len(inlet.waiting) > (max(self._capacity, DEPTH) if inlet.latched else self._capacity):
                inlet.waiting.popleft()
                inlet.dropped += 1
            else:
                self.waiting += 1

    def _deliver(self, settled: int) -> None:
        """The oldest messages, as far as the look numbered `settled` had found them."""
        if not self.waiting:
            self._shedder.observe(0.0, time.monotonic())
        for _ in range(min(self.waiting, BATCH)):
            inlet = min((i for i in self._inlets if i.waiting), key=lambda i: i.waiting[0].sent)
            if inlet.waiting[0].look > settled:
                return
            letter = inlet.waiting.popleft()
            now = time.monotonic()
            self._shedder.observe(now - letter.taken, now)
            if self._shedder.is_stale(now - letter.taken) and not inlet.latched:
                inlet.dropped += 1
                self.waiting -= 1
                continue
            with self._lock:
                self.waiting -= 1
                try:
                    inlet.handle(letter.message)
                except Exception as error:
                    self._on_error(inlet, error)
