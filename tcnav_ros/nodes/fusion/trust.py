"""Whether a vehicle may steer by the solutions. Trust is lost at once, and comes back only once it lasts."""

from __future__ import annotations

import math
from typing import NamedTuple

from tcnav_ros.compiler.arrays import Triple, Vector3
from tcnav_ros.signals import Carrier
from tcnav_ros.solution import Mode, Solution

NO_SOLUTION = "There is no present position."
BEHIND = "The node is behind its sensors."
NO_MAP = "The position has no place in the map."
NO_HEADING = "Heading is not known."
CREPT_TOO_FAR = "Heading is still not known after creep_distance."
NO_BOUND = "The position has no protection level."
OVER_LIMIT = "The protection level is over alert_limit."
RECOVERING = "The protection level has only just come within alert_limit."

# A level above this share of the limit is likely to cross it again, so it must hold for longer.
CLEAR_SHARE, MARGINAL_HOLDS = 0.8, 5


class Verdict(NamedTuple):
    reason: str = NO_SOLUTION  # why the pose is not trusted; empty if it is
    stop: bool = True
    needs_heading: bool = False  # the position is trusted, and heading is not
    carrier: Carrier = Carrier.NONE


class Hold:
    """A condition that, once it has failed, counts as true only after `duration` seconds with no failure."""

    def __init__(self, duration: float) -> None:
        self._duration = duration
        self._true_since: float | None = -math.inf  # None while it fails
        self.has_held = False

    def update(self, time: float, is_true: bool) -> bool:
        if not is_true:
            self._true_since = None
            return False
        if self._true_since is None or time < self._true_since:  # a clock may step back
            self._true_since = time
        if time - self._true_since < self._duration:
            return False
        self._true_since, self.has_held = -math.inf, True
        return True

    def update_once_held(self, time: float, is_true: bool) -> bool:
        """For what is false at every start, so that the first time it need not wait."""
        return (is_true or self.has_held) and self.update(time, is_true)


class Trust:
    """It goes by the solutions' stamps, so that a replay gives the same verdicts at any speed.

    `creep_distance` (m) is how far `stop` lets the vehicle go from where it came to need a heading.
    """

    def __init__(self, alert_limit: float, hysteresis: float, creep_distance: float) -> None:
        self._alert_limit, self._creep_distance = alert_limit, creep_distance
        self._clear, self._within = Hold(hysteresis), Hold(MARGINAL_HOLDS * hysteresis)
        self._heading, self._on_leash = Hold(hysteresis), Hold(hysteresis)
        self._carriers = {Carrier.FLOAT: Hold(hysteresis), Carrier.FIXED: Hold(hysteresis)}
        self._is_position_trusted = False
        self.allow_creeping()

    def allow_creeping(self) -> None:
        """Grant the whole of `creep_distance` again."""
        self._creep_start: Vector3 | None = None
        self._crept_before = self._crept = 0.0  # m, before and since the position was last regained

    def judge(self, solution: Solution, level: float) -> Verdict:
        """`level` (m) is the solution's `steering_level`."""
        time, carrier = solution.stamp, self._carrier(solution)
        has_heading = self._heading.update_once_held(time, solution.heading_valid)
        if reason := self._doubt_of_position(time, level):
            self._creep_start, self._crept_before, self._crept = None, self._crept_before + self._crept, 0.0
            return Verdict(reason, carrier=carrier)
        if has_heading:
            self.allow_creeping()
            return Verdict("", stop=False, carrier=carrier)
        # With no IMU, no motion would show the heading.
        if not self._creep_distance or solution.mode == Mode.GNSS:
            return Verdict(NO_HEADING, needs_heading=True, carrier=carrier)
        if self._creep_start is None:
            self._creep_start = solution.position_ecef
        self._crept = math.dist(solution.position_ecef.tolist(), self._creep_start.tolist())
        may_creep = self._on_leash.update(time, self._crept_before + self._crept < self._creep_distance)
        return Verdict(NO_HEADING if may_creep else CREPT_TOO_FAR, not may_creep, True, carrier)

    def _doubt_of_position(self, time: float, level: float) -> str:
        is_within = 0 < level <= self._alert_limit
        has_stayed_within = self._within.update(time, is_within)
        has_stayed_clear = self._clear.update(time, 0 < level <= CLEAR_SHARE * self._alert_limit)
        self._is_position_trusted = is_within and (
            self._is_position_trusted or has_stayed_within or has_stayed_clear
        )
        if self._is_position_trusted:
            return ""
        return RECOVERING if is_within else OVER_LIMIT if level > 0 else NO_BOUND

    def _carrier(self, solution: Solution) -> Carrier:
        """Never better than the solution's own."""
        time, carrier = solution.stamp, solution.carrier
        is_fixed = self._carriers[Carrier.FIXED].update_once_held(time, carrier == Carrier.FIXED)
        is_float = self._carriers[Carrier.FLOAT].update_once_held(time, carrier != Carrier.NONE)
        return Carrier.FIXED if is_fixed else Carrier.FLOAT if is_float else Carrier.NONE


def steering_level(solution: Solution, antenna_offset: Triple) -> float:
    """The protection level or, while heading is being sought, that of the antenna.

    With no heading, the IMU may be on any side of the antenna, and the solution's level adds that arm. It
    would keep the vehicle from the very motion that shows which side it is.
    """
    arm, level = math.hypot(*antenna_offset[:2]), solution.protection_level
    return level - arm if level > arm and not solution.heading_valid else level
