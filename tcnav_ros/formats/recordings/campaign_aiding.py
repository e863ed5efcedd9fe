"""A campaign's `heading` and `odometry`. The fields of their tables are its keys."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.tables import names, units
from tcnav_ros.formats.tables.layout import ColumnMap
from tcnav_ros.formats.tables.names import Role
from tcnav_ros.formats.tables.sensors import SensorTable, si_blocks
from tcnav_ros.measurements import Heading, OdometryPose

_SD = "(sd|std|stddev|sigma|acc|accuracy)"
_HEADING_SIGMA = Role(
    "sd_heading_deg", (f"{_SD}(heading|hdg)|(heading|hdg){_SD}", "sd|sigma"), units.ANGLE, False
)
_POSITION = tuple(Role(axis, (f"(position|pos|translation|p|t)?{axis}",), units.LENGTH) for axis in "xyz")
_ORIENTATION = tuple(
    Role(f"q{axis}", (f"(q|quat|quaternion|orientation|rotation){axis}",)) for axis in "xyzw"
)


@dataclass(frozen=True)
class _Table(SensorTable):
    path: Path
    time: str | None = None
    time_unit: str | None = None
    time_offset: float = 0.0
    columns: ColumnMap = field(default_factory=dict)


@dataclass(frozen=True)
class HeadingTable(_Table):
    """Headings clockwise from north, from two antennas or a compass."""

    ROLES: ClassVar = {"heading_unit": (names.HEADING, _HEADING_SIGMA)}
    heading_unit: str | None = None


@dataclass(frozen=True)
class OdometryTable(_Table):
    """The poses of a lidar's or camera's odometry. With no header, they are in the order of a TUM file."""

    ROLES: ClassVar = {"position_unit": _POSITION, "": _ORIENTATION}
    position_unit: str | None = None


def read_headings(table: HeadingTable, near: float, log: ReadLog) -> Iterator[Heading]:
    """The headings in order of time. `near` is the first GNSS time."""
    for block in si_blocks(table, near, log):
        for time, heading, *sigma in block.tolist():
            yield Heading(time, heading % math.tau, sigma[0] if sigma and sigma[0] > 0 else 0.0)


def read_odometry(table: OdometryTable, near: float, log: ReadLog) -> Iterator[OdometryPose]:
    """The poses in order of time. `near` is the first GNSS time."""
    for block in si_blocks(table, near, log):
        for time, x, y, z, qx, qy, qz, qw in block.tolist():
            if abs((size := math.hypot(qx, qy, qz, qw)) - 1) < 0.1:
                yield OdometryPose(time, (x, y, z), (qx / size, qy / size, qz / size, qw / size))
            else:
                log.skip(f"{table.path.name}: rows whose qx, qy, qz and qw are not a unit quaternion")
