"""What the engine knows of a sensor. `formats/sensors/` adds its topic, its message and its table."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from tcnav_ros.aiding.interface import Aid


@dataclass(frozen=True)
class ReadingType:
    """One kind of reading that a sensor gives, and how it is screened."""

    kind: type  # a NamedTuple of `measurements.Reading`, whose first field is its stamp
    description: str  # as the subject of a notice: "A wheel speed"
    counter: str  # in `Health.counters`, of the readings that were taken
    is_possible: Callable[[Any], bool]  # false for NaN, and for what no such sensor could read


@dataclass(frozen=True)
class Sensor:
    """A source of readings besides the IMU and GNSS.

    Its name is its section of the settings (which must have `enabled`), its key in a campaign, its role
    in a bag, and the first word of its notices' codes.
    """

    name: str
    readings: tuple[ReadingType, ...]
    models: Mapping[str, type[Aid]]  # by the names that `aiding.plugins` would know them by
