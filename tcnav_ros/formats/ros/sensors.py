"""The topics whose meaning depends on earlier messages or on the mounts, for the node and bags alike."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from tcnav_ros.formats.ros.fixes import FixJoiner, decode_fix, decode_velocity
from tcnav_ros.formats.ros.headings import decode_heading
from tcnav_ros.formats.ros.motion import WheelDecoder, decode_odometry
from tcnav_ros.formats.ros.mounts import Mounts
from tcnav_ros.measurements import Measurement

SENSOR_ROLES = ("wheel", "heading", "odometry", "fix", "fix_velocity")


class SensorDecoder:
    """One stream of messages. `blanks` counts, by role, those that said that they hold nothing."""

    def __init__(self, mounts: Mounts) -> None:
        self._mounts = mounts
        self._wheel = WheelDecoder()
        self._fixes = FixJoiner()
        self.blanks: dict[str, int] = {}
        self.blank_now: set[str] = set()  # the roles whose latest message was such

    def decode(self, role: str, message: Any, arrival: float | None = None) -> Sequence[Measurement]:
        """What a message completes. It is of one of SENSOR_ROLES, and of any of that role's types."""
        found: Measurement | None
        if role == "wheel":
            return self._wheel.decode(message, arrival)
        if role == "fix_velocity":
            return self._fixes.add_velocity(decode_velocity(message, arrival))
        if role == "fix":
            if (found := decode_fix(message, arrival)) is not None:
                self.blank_now.discard(role)
                return self._fixes.add_fix(found)
        elif role == "heading":
            frame = message.header.frame_id if hasattr(message, "header") else ""
            mounts = self._mounts
            found = decode_heading(message, arrival, mounts.heading_convention, mounts.rotation_of(frame))
        else:
            body = self._mounts.odometry_body(getattr(message, "child_frame_id", ""))
            found = decode_odometry(message, arrival, body)
        if found is None:
            self.blanks[role] = self.blanks.get(role, 0) + 1
            self.blank_now.add(role)
            return ()
        self.blank_now.discard(role)
        return (found,)

    def finish(self) -> Sequence[Measurement]:
        """After the last message: a fix that waited for its velocity."""
        return self._fixes.finish()
