"""Stored runs and other programs' tracks, scored for one recording."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from tcnav_ros.errors import InputError
from tcnav_ros.evaluation.comparison.plan import Source, Study
from tcnav_ros.evaluation.comparison.scores import Entry, Scores
from tcnav_ros.evaluation.metrics import Assessment, assess
from tcnav_ros.evaluation.results import METRICS, TRAJECTORY
from tcnav_ros.evaluation.scoring import track_rows
from tcnav_ros.evaluation.track_source import load_track, reference_of
from tcnav_ros.formats.recordings.recording import Track
from tcnav_ros.formats.trajectories.trajectory import read_trajectory
from tcnav_ros.frames.geodesy import to_ecef

_SAME_DRIVE = 500.0  # m, the median distance within which a track is taken to be of a recording


def gather(
    study: Study, source: Source, folders: Mapping[str, Sequence[Path]], unread: dict[str, str]
) -> Scores:
    """`folders` has each variant's finished runs. A track that cannot be read gets its cause in `unread`."""
    recording = source.open()
    reference = reference_of(recording, source.reference)
    entries = []
    for name, seeds in folders.items():
        assessments = [assess(read_trajectory(folder / TRAJECTORY), reference) for folder in seeds]
        entries.append(
            _entry(name, assessments, [json.loads((folder / METRICS).read_bytes()) for folder in seeds])
        )
    for name, place in study.tracks.items():
        try:
            track = load_track(place, near=float(entries[0].sample["time"][0]))
        except InputError as error:
            unread[name] = str(error)
            continue
        if _follows(track, entries[0]):
            entries.append(_entry(name, [assess([track_rows(track)], reference)], []))
    return Scores(source.name, recording.note, reference, entries, study.baseline, study.sectors)


def _entry(name: str, assessments: Sequence[Assessment], runs: Sequence[Mapping[str, object]]) -> Entry:
    first = assessments[0]
    errors = np.array([[] if each.errors is None else each.errors.horizontal for each in assessments])
    error_enu = np.zeros((0, 3)) if first.errors is None else first.errors.error_enu
    return Entry(name, first.overview.sample, errors, error_enu, runs)


def _follows(track: Track, entry: Entry) -> bool:
    """Whether a track is of the same drive: at the same times, in the same places."""
    time, position = entry.sample["time"], to_ecef(entry.sample["geodetic"])
    during = (track.time >= time[0]) & (track.time <= time[-1])
    if not during.any():
        return False
    ours = np.column_stack([np.interp(track.time[during], time, axis) for axis in position.T])
    return bool(np.median(np.linalg.norm(to_ecef(track.geodetic[during]) - ours, axis=1)) < _SAME_DRIVE)
