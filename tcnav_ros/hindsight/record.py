"""What a pass over a recording knows in advance, from the pass before it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from tcnav_ros.calibration import Calibration
from tcnav_ros.hindsight.faults import Span
from tcnav_ros.hindsight.integers import KnownIntegers

_SAME_START = 1.5  # s between two passes' starts, in which a vehicle turns by far less than the sigma
_ASTRAY_DISCOUNT = 100.0  # ten times the sigma, which leaves it to the IMU to bridge a minute or two


class StartingHeading(NamedTuple):
    time: float  # at which a filter started, on the IMU's clock
    yaw: float  # rad, anticlockwise from east
    sigma: float


@dataclass(frozen=True, eq=False)
class Hindsight:
    """The first pass has none of it."""

    integers: KnownIntegers = field(default_factory=KnownIntegers)
    headings: tuple[StartingHeading, ...] = ()
    calibration: Calibration | None = None
    astray: tuple[Span, ...] = ()  # in which GNSS led the inertial filter astray, on the IMU's clock
    exclusions: str = ""  # of faulty satellites, as the setting `gnss.exclude` takes them

    def discount_at(self, time: float) -> float:
        """How many GNSS epochs at this time are worth one, to the inertial filter."""
        return _ASTRAY_DISCOUNT if any(start < time < end for start, end in self.astray) else 1.0

    def heading_at(self, time: float) -> StartingHeading | None:
        return next((each for each in self.headings if abs(each.time - time) < _SAME_START), None)
