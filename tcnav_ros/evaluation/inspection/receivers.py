"""Telling the rover's observation files from a base station's."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from tcnav_ros.evaluation.inspection.gnss_track import GnssTracker
from tcnav_ros.evaluation.inspection.loose_files import LooseFiles
from tcnav_ros.evaluation.inspection.timeline import Timeline
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings import gnss_files
from tcnav_ros.formats.recordings.base_files import stated_position
from tcnav_ros.formats.recordings.kinds import Kind

_BASE_NAME = re.compile(r"base|station|cors|(?<![a-z])ref", re.IGNORECASE)
_LONGEST_PAUSE = 600.0  # s between the files of one drive


@dataclass(frozen=True)
class _Log:
    path: Path
    times: Timeline
    moves: bool
    has_fixes: bool
    states_position: bool


def rover_and_base(files: LooseFiles) -> tuple[list[Path], list[Path]]:
    """The files of each. Those of neither are added to `files.left_out`, and lend their ephemerides."""
    if len(files.observations) <= 1:
        return list(files.observations), []
    logs = list(_logs(files))
    # Among equals, a receiver's log goes before its RINEX copy: it has the ephemerides too.
    # Likewise a phone's own log, which may have its IMU, goes before a table made from it.
    logs.sort(
        key=lambda log: (
            not log.moves,
            bool(_BASE_NAME.search(log.path.name)),
            files.observations[log.path] not in (Kind.UBX, Kind.SBF),
            files.observations[log.path] is Kind.ANDROID and log.path.suffix.lower() == ".csv",
            -log.times.count,
        )
    )
    rover = _one_receiver(logs)
    rest = [log for log in logs if log not in rover]
    stations = [
        log
        for log in rest
        if (log.states_position or log.has_fixes)
        and not log.moves
        and (rover[0].moves or _BASE_NAME.search(log.path.name))
        and any(log.times.overlap(each.times) > 0 for each in rover)
    ]
    base = _one_receiver(sorted(stations, key=lambda log: not log.states_position))
    for log in rest:
        if log not in base:
            overlaps = any(log.times.overlap(each.times) > 0 for each in rover)
            files.left_out[log.path] = (
                "it covers the rover's time, and is not plainly a base station"
                if overlaps
                else "its observations are of another time or receiver"
            )
            if _holds_ephemerides(log.path, files):
                files.navigation.append(log.path)
                files.left_out[log.path] += "; only its ephemerides are used"
    return sorted(log.path for log in rover), sorted(log.path for log in base)


def _holds_ephemerides(path: Path, files: LooseFiles) -> bool:
    return any(gnss_files.navigation_data(gnss_files.with_navigation([path]), ReadLog(), files.context))


def _one_receiver(logs: list[_Log]) -> list[_Log]:
    """The first log, and those that carry it on without overlap."""
    chosen = logs[:1]
    for _ in logs:
        for log in logs:
            overlaps = [log.times.overlap(each.times) for each in chosen]
            alike = bool(_BASE_NAME.search(log.path.name)) == bool(_BASE_NAME.search(logs[0].path.name))
            if log not in chosen and alike and -_LONGEST_PAUSE < max(overlaps) <= 1:
                chosen.append(log)
    return chosen


def _logs(files: LooseFiles) -> Iterator[_Log]:
    with_ephemerides = gnss_files.with_navigation(files.observations)
    navigation = list(
        gnss_files.navigation_data([*files.navigation, *with_ephemerides], ReadLog(), files.context)
    )
    for path in files.observations:
        tracker, times = GnssTracker(), Timeline()
        for data in navigation:
            tracker.add(data)
        for epoch in gnss_files.epochs([path], ReadLog(), context=files.context):
            tracker.add(epoch)
            times.add([epoch.time])
        track = tracker.track()
        yield _Log(path, times, track.top_speed() > 0, len(track) > 0, stated_position(path) is not None)
