"""The topics whose meaning depends on earlier messages or on the mounts, for the node and bags alike."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from tcnav_ros.formats.ros.fixes import FixJoiner, decode_fix, decode_velocity
from tcnav_ros.formats.ros.mounts import Mounts
from tcnav_ros.formats.sensors import SENSOR_FORMATS
from tcnav_ros.measurements import Measurement

SENSOR_ROLES = (*SENSOR_FORMATS, "fix", "fix_velocity")
IMU_HEADING_PERIOD = 0.1  # s; an IMU's own heading errs slowly, so more readings would add nothing


class SensorDecoder:
    """One stream of messages. `blanks` counts, by role, those that said that they hold nothing."""

    def __init__(self, mounts: Mounts) -> None:
        self._decoders = {name: each.make_decoder(mounts) for name, each in SENSOR_FORMATS.items()}
        self._fixes = FixJoiner()
        self._imu_gives_heading, self._imu_heading_at = mounts.imu_gives_heading, -math.inf
        self.blanks: dict[str, int] = {}
        self.blank_now: set[str] = set()  # the roles whose latest message was such

    def decode(self, role: str, message: Any, arrival: float | None = None) -> Sequence[Measurement]:
        """What a message completes. It is of one of SENSOR_ROLES, and of any of that role's types."""
        if role == "fix_velocity":
            return self._fixes.add_velocity(decode_velocity(message, arrival))
        if role == "fix":
            fix = decode_fix(message, arrival)
            self._count_blank(role, fix is None)
            return () if fix is None else self._fixes.add_fix(fix)
        readings = self._decoders[role](message, arrival)
        self._count_blank(role, not readings)
        return readings

    def takes_heading_of_imu(self, time: float) -> bool:
        """Whether the Imu message of this stamp is also to be decoded in the role of a heading."""
        if not self._imu_gives_heading or abs(time - self._imu_heading_at) < 0.95 * IMU_HEADING_PERIOD:
            return False
        self._imu_heading_at = time
        return True

    def _count_blank(self, role: str, is_blank: bool) -> None:
        if is_blank:
            self.blanks[role] = self.blanks.get(role, 0) + 1
            self.blank_now.add(role)
        else:
            self.blank_now.discard(role)

    def finish(self) -> Sequence[Measurement]:
        """After the last message: a fix that waited for its velocity."""
        return self._fixes.finish()
