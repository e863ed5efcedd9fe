"""The transforms of REP-105, through tf2_msgs alone and only where that package is installed."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Mapping
from typing import Any

from rclpy.node import Node

from tcnav_ros.formats.ros.transforms import Transform, TransformTree
from tcnav_ros.nodes.fusion.wire import Link, Stamp, TfWire, pose_numbers
from tcnav_ros.nodes.qos import STREAM
from tcnav_ros.solution import Level, Notice

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

MAX_ODOMETRY_DELAY = 1.0  # s by which another source's odometry may trail our solutions
RIVAL_WATCH = 5.0  # s from the first solution; hearing /tf for good would cost as much as the filter
OWN_LINKS = 10_000  # remembered while watching, to tell our own messages by
_BILLION = 1_000_000_000


class TfOutput:
    def __init__(self, node: Node, options: Mapping[str, Any], tree: TransformTree) -> None:
        self._tree = tree
        self._mode = options["tf.mode"]
        self._map, self._odom, self._base = (options[f"frames.{name}"] for name in ("map", "odom", "base"))
        self._lead = round(options["tf.time_offset"] * _BILLION)
        map_to_odom = (self._map, self._odom)
        odom_to_base = (self._odom, self._base)
        links = {
            "both": [map_to_odom, odom_to_base],
            "map_to_odom": [map_to_odom],
            "odom_to_base": [odom_to_base],
            "none": [],
        }[self._mode]
        self._children = [child for _, child in links]
        self.publisher = None
        if links and TFMessage is not None:
            self.publisher = node.create_publisher(TFMessage, "/tf", STREAM)
        self._wire, self._local_wire = TfWire(links), TfWire([odom_to_base])
        self._unmatched: deque[tuple[float, Transform]] = deque(maxlen=1000)
        self._correction: Transform | None = None
        self._lacks_odometry = False
        self._rivals: dict[str, str] = {}
        self._watch_until = math.inf  # steady clock
        self._own: dict[Link, None] = {}

    @property
    def needs_tf(self) -> bool:
        """Whether /tf is worth hearing: for another source's odometry, or for rivals at the start."""
        return self.publisher is not None and (self._mode == "map_to_odom" or self._is_watching)

    @property
    def _is_watching(self) -> bool:
        return time.monotonic() < self._watch_until

    def hear(self, message: Any, *, static: bool) -> None:
        """Take a TFMessage."""
        for transform in message.transforms:
            child = transform.child_frame_id.lstrip("/")
            if child not in self._children:
                self._tree.add(transform, static=static)
            elif static or (self._is_watching and _link_of(transform) not in self._own):
                self._rivals[child] = transform.header.frame_id

    def correct(self, stamp: Stamp, in_map: Transform | None, in_odom: Transform) -> None:
        """Set map to odom by the vehicle's pose in both at one instant. It holds until it is set again."""
        if in_map is None:
            self.forget_map()
        elif self._mode == "map_to_odom":
            self._match_other_source(stamp[0] + stamp[1] * 1e-9, in_map)
        else:
            self._correction = in_map.then(in_odom.inverse())
        if self._watch_until == math.inf:
            self._watch_until = time.monotonic() + RIVAL_WATCH

    def forget_map(self) -> None:
        self._correction = None
        self._unmatched.clear()

    def publish(self, stamp: Stamp, in_odom: Transform) -> None:
        """At each step of odom. Until the vehicle has a place in the map, that is odom to base alone."""
        if self.publisher is None:
            return
        if self._correction is not None:
            ahead = divmod(stamp[0] * _BILLION + stamp[1] + self._lead, _BILLION)
            links = {self._odom: (ahead, self._correction), self._base: (stamp, in_odom)}
            self._send(self._wire, [links[child] for child in self._children])
        elif self._base in self._children:
            self._send(self._local_wire, [(stamp, in_odom)])

    def _send(self, wire: TfWire, poses: list[tuple[Stamp, Transform]]) -> None:
        assert self.publisher is not None
        links = [Link(stamp, pose_numbers(pose)) for stamp, pose in poses]
        if self._is_watching:
            self._own.update(dict.fromkeys(links))
            while len(self._own) > OWN_LINKS:
                del self._own[next(iter(self._own))]
        elif self._own:
            self._own = {}
        self.publisher.publish(wire.pack(links))

    def _match_other_source(self, now: float, in_map: Transform) -> None:
        """Map to odom, from the newest of our poses for whose instant the other source has one too."""
        self._unmatched.append((now, in_map))
        while abs(now - self._unmatched[0][0]) > MAX_ODOMETRY_DELAY:
            self._unmatched.popleft()
            self._correction, self._lacks_odometry = None, True
        for index in reversed(range(len(self._unmatched))):
            then, pose = self._unmatched[index]
            if (in_odom := self._tree.lookup(self._odom, self._base, then)) is not None:
                self._correction, self._lacks_odometry = pose.then(in_odom.inverse()), False
                for _ in range(index + 1):
                    self._unmatched.popleft()
                break

    def notices(self) -> list[Notice]:
        found = []
        if self._children and TFMessage is None:
            text = (
                "No transforms are published or read: install the tf2_msgs package, or set tf.mode to none."
            )
            found.append(Notice("no_tf2_msgs", Level.WARN, text))
        if self._lacks_odometry:
            text = (
                f"Waiting for {self._odom} to {self._base} on /tf, stamped by the IMU's clock: "
                "start your odometry, or set tf.mode to both."
            )
            found.append(Notice("no_odometry_tf", Level.WARN, text))
        for child, parent in self._rivals.items():
            text = (
                f"Another node publishes {parent} to {child}, and a frame can have one parent: stop it, "
                "or change tf.mode (map_to_odom, over its odometry) or frames.base, and restart."
            )
            found.append(Notice("tf_conflict", Level.WARN, text))
        return found


def _link_of(transform: Any) -> Link:
    stamp, shift, turn = transform.header.stamp, transform.transform.translation, transform.transform.rotation
    return Link((stamp.sec, stamp.nanosec), (shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w))
