"""Rigid transforms, and as much of a tf tree as the node needs."""

from __future__ import annotations

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Matrix3, Vector3

MAX_FRAMES = 1000
MAX_DEPTH = 50  # also ends the walk up a tree that has a cycle
HISTORY = 400  # samples of each moving link: 2 s at 200 Hz
CLOCK_STEP = 1.0  # s; a stamp this much older than the last is a new start, not a late message


class Transform(NamedTuple):
    """The pose of a child frame in its parent: it takes the child's coordinates to the parent's."""

    rotation: Matrix3
    translation: Vector3

    def then(self, inner: Transform) -> Transform:
        """The pose in this parent of a frame whose pose in this child is `inner`."""
        return Transform(self.rotation @ inner.rotation, self.rotation @ inner.translation + self.translation)

    def inverse(self) -> Transform:
        return Transform(self.rotation.T, -(self.translation @ self.rotation))


IDENTITY = Transform(np.eye(3), np.zeros(3))


class _Sample(NamedTuple):
    time: float
    translation: tuple[float, ...]
    quat_wxyz: tuple[float, ...]

    def transform(self) -> Transform:
        return Transform(_rotation(self.quat_wxyz), np.array(self.translation))


class _Link(NamedTuple):
    parent: str
    static: bool
    samples: deque[_Sample]

    def at(self, time: float | None) -> Transform | None:
        later = self.samples[-1]
        if self.static:
            return later.transform()
        if time is None or time > later.time:
            return None
        for earlier in reversed(self.samples):
            if earlier.time <= time:
                return _between(earlier, later, time)
            later = earlier
        return None


def _rotation(quat_wxyz: Any) -> Matrix3:
    """Of a quaternion of any length."""
    from transforms3d.quaternions import quat2mat  # slow to import, and only messages need it

    rotation: Matrix3 = quat2mat(quat_wxyz)
    return rotation


def _between(earlier: _Sample, later: _Sample, time: float) -> Transform:
    share = (time - earlier.time) / (later.time - earlier.time) if later.time > earlier.time else 0.0
    first, second = np.array(earlier.quat_wxyz), np.array(later.quat_wxyz)
    # Between near rotations a chord is as good as the arc.
    rotation = _rotation((1 - share) * first + math.copysign(share, first @ second) * second)
    translation = (1 - share) * np.array(earlier.translation) + share * np.array(later.translation)
    return Transform(rotation, translation)


class TransformTree:
    """The links heard on /tf and /tf_static. Times are seconds of ROS time."""

    def __init__(self) -> None:
        self._links: dict[str, _Link] = {}

    def add(self, message: Any, *, static: bool) -> None:
        """Take a geometry_msgs/TransformStamped. One that is not a rigid motion is ignored."""
        shift, turn, stamp = message.transform.translation, message.transform.rotation, message.header.stamp
        sample = _Sample(
            stamp.sec + stamp.nanosec * 1e-9, (shift.x, shift.y, shift.z), (turn.w, turn.x, turn.y, turn.z)
        )
        if not (math.hypot(*sample.translation) < 1e9 and abs(math.hypot(*sample.quat_wxyz) - 1) < 0.1):
            return
        child, parent = message.child_frame_id.lstrip("/"), message.header.frame_id.lstrip("/")
        link = self._links.get(child)
        if link is None and len(self._links) >= MAX_FRAMES:
            return
        if link is None or static or link.static or link.parent != parent:
            link = self._links[child] = _Link(parent, static, deque(maxlen=HISTORY))
        elif sample.time < link.samples[-1].time - CLOCK_STEP:
            link.samples.clear()
        elif sample.time <= link.samples[-1].time:
            return
        link.samples.append(sample)

    def parent(self, frame: str) -> str | None:
        return self._links[frame].parent if frame in self._links else None

    def lookup(self, target: str, source: str, time: float | None = None) -> Transform | None:
        """The pose of `source` in `target`, or None if unknown. With no time, only static links count."""
        up_from_source, up_from_target = self._ancestry(source), self._ancestry(target)
        common = next((frame for frame in up_from_source if frame in up_from_target), None)
        if common is None:
            return None
        source_pose = self._pose(up_from_source[: up_from_source.index(common)], time)
        target_pose = self._pose(up_from_target[: up_from_target.index(common)], time)
        if source_pose is None or target_pose is None:
            return None
        return target_pose.inverse().then(source_pose)

    def _ancestry(self, frame: str) -> list[str]:
        frames = [frame]
        while frames[-1] in self._links and len(frames) < MAX_DEPTH:
            frames.append(self._links[frames[-1]].parent)
        return frames

    def _pose(self, frames: list[str], time: float | None) -> Transform | None:
        """The pose of the first frame in the parent of the last."""
        pose = IDENTITY
        for frame in frames:
            step = self._links[frame].at(time)
            if step is None:
                return None
            pose = step.then(pose)
        return pose
