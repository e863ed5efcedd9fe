"""A folder of results: trajectory.csv, metrics.json, settings.yaml, report.html, events.csv and exports.

They are drafted out of sight and replace the earlier ones together, or not at all.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from tcnav_ros import __version__
from tcnav_ros.compiler.arrays import Array
from tcnav_ros.errors import InputError
from tcnav_ros.evaluation.event_poses import EventPoses
from tcnav_ros.evaluation.metrics import FORMAT_VERSION, assess, lever_arm
from tcnav_ros.evaluation.scoring import reference_doubts
from tcnav_ros.evaluation.separation import Separation
from tcnav_ros.evaluation.sky_view import SkyView
from tcnav_ros.formats.exports import FORMATS, export
from tcnav_ros.formats.io.guard import CAREFUL, Guard, checksums
from tcnav_ros.formats.recordings.recording import Track
from tcnav_ros.formats.recordings.settings_file import repeats, write_settings
from tcnav_ros.formats.trajectories.trajectory import HEADER, format_rows, in_blocks, read_trajectory
from tcnav_ros.settings import Settings
from tcnav_ros.solution import Solution

TRAJECTORY, METRICS, SETTINGS, REPORT = "trajectory.csv", "metrics.json", "settings.yaml", "report.html"
EVENTS = "events.csv"


def write_results(
    trajectory: Iterable[Solution] | Path,
    out: Path | str,
    *,
    reference: Track | None = None,
    title: str = "Trajectory",
    note: str = "",
    settings: Settings | None = None,
    report: bool = True,
    exports: Sequence[str] = (),
    account: Callable[[], Mapping[str, Any]] = dict,
    guard: Guard = CAREFUL,
    events: EventPoses | None = None,
    separation: Separation | None = None,
) -> dict[str, Any]:
    """Score a stream of solutions or a trajectory.csv, write its results, and return the metrics.

    `account` is called when the stream has ended, and adds to the metrics: warnings, counters, cost.
    """
    sky = SkyView()
    if events and not isinstance(trajectory, Path):
        trajectory = events.imu.tap(trajectory)
    if isinstance(trajectory, Path):
        blocks, guard = read_trajectory(trajectory), guard.reading([trajectory])
    else:
        blocks = in_blocks(sky.tap(trajectory) if report else trajectory)
    out = Path(out)
    names, kept = check_results(out, guard, settings, report=report, exports=exports)
    names += [EVENTS] if events and events.listed else []
    with guard.folder(out, names, stale=_earlier_files(out), kept=kept) as draft:
        with open(draft / TRAJECTORY, "w", encoding="ascii", newline="") as stream:
            assessment = assess(_copied_to(stream, blocks), reference)
        if not assessment.overview.count:
            raise InputError(f"{title}: there is no solution to write")
        metrics: dict[str, Any] = {"format_version": FORMAT_VERSION, "tcnav_version": __version__}
        metrics |= {"note": note, **assessment.figures(), **account()}
        metrics["antenna_offset_m"] = lever_arm(metrics.get("estimates", {}), settings or {})
        doubts = reference_doubts(assessment.errors, reference) if assessment.errors and reference else []
        metrics["warnings"] = [*doubts, *metrics.get("warnings", [])]
        metrics["reference_doubts"] = doubts
        if events:
            events.write(draft / EVENTS, draft / TRAJECTORY, metrics)
        if settings is not None:
            write_settings(draft / SETTINGS, settings)
        metrics["checksums"] = checksums(draft, out, kept)
        for name in dict.fromkeys(exports):
            export(draft / TRAJECTORY, name, name=title)
        if report:
            from tcnav_ros.evaluation.report.single import run_report

            samples = sky.signals, sky.phases, (separation or Separation()).rows
            page = run_report(title, metrics, assessment, reference, settings or {}, *samples)
            write_text(draft / REPORT, page)
        metrics["files"] = sorted([METRICS, *(entry.name for entry in draft.iterdir())])
        write_json(draft / METRICS, metrics)
    return metrics


def check_results(
    out: Path, guard: Guard, settings: Settings | None, *, report: bool = True, exports: Sequence[str] = ()
) -> tuple[list[str], list[str]]:
    """The names that `write_results` writes, and those of them that it leaves. Raises InputError as it would.

    A run that is repeated from its own settings.yaml reads that file, and has no need to replace it.
    """
    names = [TRAJECTORY, METRICS, *[SETTINGS] * (settings is not None), *[REPORT] * report]
    names += [FORMATS[name] for name in exports if name in FORMATS]
    repeated = settings is not None and guard.reads(out / SETTINGS) and repeats(out / SETTINGS, settings)
    kept = [SETTINGS] * repeated
    guard.check(*(out / name for name in names if name not in kept))
    return names, kept


def write_text(path: Path, text: str) -> None:
    """Write UTF-8. A file name that is not valid Unicode may be quoted in the text."""
    path.write_text(text, encoding="utf-8", errors="replace")


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Write strict JSON."""
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def _copied_to(stream: IO[str], blocks: Iterable[Array]) -> Iterator[Array]:
    stream.write(HEADER + "\n")
    for rows in blocks:
        stream.write(format_rows(rows))
        yield rows


def _earlier_files(out: Path) -> list[str]:
    """What the previous run wrote here."""
    try:
        names = json.loads((out / METRICS).read_bytes())["files"]
        ours = [name for name in names if name in (SETTINGS, REPORT, EVENTS) or name.startswith("trajectory")]
        return [name for name in ours if Path(name).name == name]
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return []
