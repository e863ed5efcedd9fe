"""A table in a map's coordinates, with heights above sea level if a geoid is given."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import IO

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.errors import InputError
from tcnav_ros.formats.exports.segments import UNKNOWN_MODE
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.tables.printing import print_rows
from tcnav_ros.formats.trajectories.trajectory import HEADER, format_rows
from tcnav_ros.frames.geoid import Geoid
from tcnav_ros.frames.projection import Projection

_UNIT_NAMES = {1.0: "m", 0.3048: "ft", 0.3048006: "usft"}  # by their length in metres
_DECIMALS = 4


def write_csv(
    stream: IO[str], blocks: Iterable[Array], projection: Projection | None, geoid: Geoid | None, log: ReadLog
) -> None:
    """The columns of trajectory.csv, unchanged, and then those of the projection and of the geoid."""
    names = []
    if projection:
        unit = _UNIT_NAMES.get(round(projection.unit, 7), "grid_units")
        names += [f"easting_{unit}", f"northing_{unit}", "grid_heading_deg"]
    if geoid:
        names += ["orthometric_height_m", "geoid_height_m"]
    stream.write(",".join([HEADER, *names]) + "\n")
    for rows in blocks:
        columns = _grid_columns(rows, projection, log) if projection else []
        if geoid:
            undulation = geoid.undulation(rows["geodetic"])
            columns += [rows["geodetic"][:, 2] - undulation, undulation]
        lines = _own_lines(rows)
        if columns:
            added = print_rows(np.column_stack(columns), [_DECIMALS] * len(columns)).splitlines()
            lines = [f"{line},{more}" for line, more in zip(lines, added, strict=True)]
        stream.write("\n".join([*lines, ""]))


def _own_lines(rows: Array) -> list[str]:
    """Another program's track has no mode."""
    if rows["mode"][0] != UNKNOWN_MODE:
        return format_rows(rows).splitlines()
    rows = rows.copy()
    rows["mode"] = 0
    return format_rows(rows).replace(",0,gnss,", ",,,").splitlines()


def _grid_columns(rows: Array, projection: Projection, log: ReadLog) -> list[Array]:
    places = np.nan_to_num(rows["geodetic"])  # a missing height changes no easting or northing
    grid = projection.forward(places)[:, :2] / projection.unit
    if not np.isfinite(grid).all() or not projection.covers(tuple(places[0]), math.radians(10.0)):
        latitude, longitude = np.degrees(places[0, :2])
        raise InputError(
            f"{projection.name} ({projection.crs.name}) does not reach the track, "
            f"at latitude {latitude:.2f}, longitude {longitude:.2f}"
        )
    if not projection.covers(tuple(places[0])):
        log.warn(f"the track is outside the area that {projection.name} ({projection.crs.name}) is meant for")
    with np.errstate(invalid="ignore"):
        heading = np.round(np.degrees(rows["attitude"][:, 2] - projection.convergence(places)), 3) % 360
    return [*grid.T, heading]
