"""Reading a track from whatever holds it: a table, an RTKLIB solution, NMEA or a bag."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.files import first_bytes
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.recording import Track
from tcnav_ros.formats.tables import units
from tcnav_ros.formats.tables.clock import TimeDeclaration
from tcnav_ros.formats.tables.rows import text_blocks
from tcnav_ros.formats.trajectories import nmea, rtklib_pos
from tcnav_ros.formats.trajectories.position_table import read_position_table
from tcnav_ros.formats.trajectories.time_steps import with_leap_seconds_mended, without_stray_dates

_BAG_SIGNATURES = (b"#ROSBAG", b"\x89MCAP", b"SQLite format 3", b"rosbag2_bagfile_information")
_BAG_FILES = ("metadata.yaml", ".db3", ".mcap", ".zstd", ".bag")


def read_track(
    path: Path | str,
    *,
    topic: str | None = None,
    near: float | None = None,
    time: str | None = None,
    time_unit: str | None = None,
    columns: object = None,
    log: ReadLog | None = None,
    time_offset: float = 0.0,
    height_unit: str | None = None,
    geoid_height: float | None = None,
    as_fixes: bool = False,
) -> Track:
    """A track in order of time. The kind of file is told from its content.

    `near` is a GPS time during the drive, for files that give no week or date. The other options are a
    campaign's keys: `topic` is for bags, and `time`, `time_unit`, `columns` and `height_unit` for tables.
    `as_fixes` reads a receiver's own fixes, and leaves out those that it made without satellites.
    Rows that are left out are counted in `log` or, if there is none, in the track's own warnings.
    """
    path, is_logged, log, own = Path(path), log is not None, log or ReadLog(), ReadLog()
    times = replace(TimeDeclaration.checked(time, time_unit, time_offset), near=near)
    height_unit = units.LENGTH.declared("height_unit", height_unit)
    if (path / "trajectory.csv").is_file():
        path = path / "trajectory.csv"
    own.skipped, shift = log.skipped, times.offset
    if _is_bag(path):
        from tcnav_ros.formats.bags import read_bag_track  # rosbags is slow to import

        track = read_bag_track(path, topic)
    elif topic is not None:
        raise InputError(f"{path}: a topic ({topic}) was given, but this is not a bag")
    elif nmea.is_nmea(head := next(text_blocks(path, own), "")):
        track = nmea.read_nmea(path, near, own, as_fixes)
    elif rtklib_pos.is_pos(path, head):
        track = rtklib_pos.read_pos(path, own, as_fixes)
    else:
        track = read_position_table(path, times, columns, own, height_unit=height_unit, as_fixes=as_fixes)
        shift = 0.0
    if not len(track.time):
        raise InputError(f"{path}: it holds no positions")
    track = without_stray_dates(track, path.name, log)
    if as_fixes:
        track = with_leap_seconds_mended(track, path.name, own)
    first = np.unique(track.time, return_index=True)[1]
    if len(first) < len(track.time):
        if len(np.unique(track.geodetic, axis=0)) > max(10, 2.5 * len(first)):
            raise InputError(f"{path}: most rows share their time with another; the times lack digits")
        log.skip(f"{path.name}: rows that repeat a time", len(track.time) - len(first))
    warnings = [each for each in own.warnings if geoid_height is None or "`geoid_height`" not in each]
    for warning in warnings:
        log.warn(warning)
    if not is_logged:
        warnings += [f"{what}: {count} skipped" for what, count in log.skipped.items()]
    return replace(
        track,
        time=track.time + shift,
        geodetic=track.geodetic + [0, 0, float(geoid_height or 0)],
        warnings=tuple(warnings),
        states_ellipsoid=track.states_ellipsoid or geoid_height is not None,
    ).take(first)


def check_options(**options: Any) -> None:
    """Raises InputError for a campaign's key that `read_track` cannot take."""
    TimeDeclaration.checked(options.get("time"), options.get("time_unit"), options.get("time_offset", 0.0))
    units.LENGTH.declared("height_unit", options.get("height_unit"))
    geoid = options.get("geoid_height", 0)
    with suppress(ValueError):
        if abs(float(str(geoid))) < 120:
            return
    raise InputError(f"geoid_height: {geoid!r:.60} is not the geoid's height in metres")


def _is_bag(path: Path) -> bool:
    if path.is_dir():
        if not any(entry.name.endswith(_BAG_FILES) for entry in path.iterdir()):
            raise InputError(f"{path}: the folder has no trajectory.csv, and is not a bag")
        return True
    if path.name.endswith((".db3.zstd", ".mcap.zstd")):
        return True
    return first_bytes(path, 32).startswith(_BAG_SIGNATURES)
