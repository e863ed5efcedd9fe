"""A track named on the command line as PATH or PATH#TOPIC, and the files behind such names."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.guard import track_files
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.inputs import input_files
from tcnav_ros.formats.recordings.recording import Recording, Track
from tcnav_ros.formats.trajectories.tracks import read_track
from tcnav_ros.measurements import GnssEpoch, PositionFix


def split_source(source: str) -> tuple[Path, str | None]:
    """The path and the topic. A file may have a # in its own name."""
    path, mark, topic = source.rpartition("#")
    return (Path(path), topic) if mark and not os.path.exists(source) else (Path(source), None)


def files_read(recording: Path, *tracks: str | None) -> list[Path]:
    """The files of a recording and of some tracks. A fault in them is left for their readers to name."""
    files = [file for track in filter(None, tracks) for file in track_files(split_source(track)[0])]
    with suppress(InputError, OSError):
        files += input_files(recording)
    return [recording, *files]


def load_track(source: str, near: float | None) -> Track:
    """`near` is a GPS time during the drive, for files that give no date."""
    path, topic = split_source(source)
    return read_track(path, topic=topic, near=near)


def reference_of(recording: Recording, source: str | None) -> Track | None:
    """The track at `source`, or else the recording's own reference."""
    if source is None:
        return recording.reference()
    epochs = (each for each in recording.measurements(ReadLog()) if isinstance(each, GnssEpoch | PositionFix))
    return load_track(source, next((epoch.time for epoch in epochs), None))
