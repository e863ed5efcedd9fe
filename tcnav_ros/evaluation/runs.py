"""`tcnav run` as a function."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tcnav_ros.errors import InputError
from tcnav_ros.evaluation.event_poses import EventPoses
from tcnav_ros.evaluation.playback import Playback, Progress
from tcnav_ros.evaluation.results import write_results
from tcnav_ros.evaluation.track_source import files_read
from tcnav_ros.formats.io.guard import CAREFUL, Guard
from tcnav_ros.formats.recordings.event_files import EventFile
from tcnav_ros.formats.recordings.inputs import open_recording
from tcnav_ros.formats.recordings.recording import Recording, Track
from tcnav_ros.navigator import validate
from tcnav_ros.settings import Settings

WITHOUT_IMU = ("ekf", "wls")


def run(
    source: Recording | Path | str,
    out: Path | str,
    settings: Mapping[str, Any] | None = None,
    *,
    reference: Track | None = None,
    report: bool = True,
    exports: Sequence[str] = (),
    progress: Progress | None = None,
    guard: Guard = CAREFUL,
    events: Path | str | None = None,
) -> dict[str, Any]:
    """Navigate a recording, write its results into `out`, and return the metrics.

    `settings` go over what the recording declares. `reference` replaces its own, and so does `events`, a file
    of the times at which poses are wanted. Bad input raises InputError and leaves earlier results as they
    were. `guard` gives further inputs, and `force`.
    """
    recording = source if isinstance(source, Recording) else open_recording(Path(source))
    resolved = settings_for(recording, settings or {})
    playback = Playback(recording, resolved, progress)
    event_file = EventFile(Path(events)) if events else recording.events
    return write_results(
        playback.solutions(),
        out,
        reference=reference or recording.reference(),
        title=short_name(recording.path),
        note=recording.note,
        settings=resolved,
        report=report,
        exports=exports,
        account=playback.account,
        guard=guard.reading([*files_read(recording.path), *([event_file.path] if event_file else [])]),
        events=EventPoses(recording, event_file, playback.logged_events, resolved),
        separation=playback.separation,
    )


def settings_for(recording: Recording, chosen: Mapping[str, Any]) -> Settings:
    """The checked settings of a run. With no IMU, only ekf and wls run."""
    settings = Settings(recording.settings, chosen.given if isinstance(chosen, Settings) else chosen)
    validate(settings)
    if "imu" in recording.sensors:
        return settings
    if settings["filter"].lower() not in WITHOUT_IMU:
        cause = (
            f"it has no IMU, which the filter {settings['filter']} needs; only ekf and wls run without one"
        )
        raise InputError(f"{recording.path}: {cause}")
    # The thesis's receiver alone is least squares, and its presets are that study's baseline.
    is_baseline = settings["preset"] != Settings()["preset"] and "filter" not in settings.given
    return settings.changed({"filter": "wls"}) if is_baseline else settings


def short_name(path: Path) -> str:
    """What to call a recording: a campaign or a bag goes by its folder."""
    path = path.resolve()
    return path.parent.name if path.stem.lower() in ("campaign", "metadata", "trajectory") else path.name
