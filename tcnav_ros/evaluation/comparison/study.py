"""A comparison from start to end: plan the runs, do those that are not stored, and sum them up."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tcnav_ros import __version__
from tcnav_ros.errors import InputError
from tcnav_ros.evaluation.comparison.cluster import run_on_cluster
from tcnav_ros.evaluation.comparison.gather import gather
from tcnav_ros.evaluation.comparison.jobs import Outcome, store, stored_metrics
from tcnav_ros.evaluation.comparison.local import run_locally, usable_cores
from tcnav_ros.evaluation.comparison.plan import Job, Source, Study, code_version
from tcnav_ros.evaluation.comparison.scores import OF_RUNS, Scores
from tcnav_ros.evaluation.results import METRICS, REPORT, SETTINGS, TRAJECTORY, write_json, write_text
from tcnav_ros.evaluation.runs import settings_for
from tcnav_ros.evaluation.track_source import files_read, split_source
from tcnav_ros.formats.io.guard import CAREFUL, Guard
from tcnav_ros.navigator import validate
from tcnav_ros.settings import Settings

FORMAT_VERSION = 1
_SUMMARY, _TABLE = "comparison.json", "comparison.csv"
_LEVELS = ("p50", "p75", "p90", "p95", "max", "rms")


@dataclass
class _Run:
    """A source, variant and seed. Several share a folder if their settings come to the same."""

    source: str
    variant: str
    seed: int
    job: Job | None = None
    folder: str | None = None
    outcome: Outcome = Outcome()


def compare(
    study: Study,
    out: Path | str,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    report: bool = True,
    progress: Callable[[float], None] | None = None,
    guard: Guard = CAREFUL,
) -> dict[str, Any]:
    """Do a study in `out`, and return what comparison.json holds.

    Runs that fail are listed there. Only if all do is InputError raised, with the earlier report left whole.
    """
    out = Path(out)
    _check(study)
    for source in study.sources:
        read = files_read(source.path, source.reference, *study.tracks.values())
        guard = guard.reading([*read, *source.navigation])
    names = [_SUMMARY, _TABLE, *[REPORT] * report]
    guard.check(*(out / name for name in names))
    runs = [run for source in study.sources for run in _plan(study, source)]
    planned = {run.folder: run.job for run in runs if run.folder and run.job}
    pending = {name: job for name, job in planned.items() if fresh or not stored_metrics(out / "runs" / name)}
    # A run's folder has a digest for its name, so a file there that does not look like ours is damaged.
    stored = (out / "runs" / name / file for name in pending for file in (TRAJECTORY, METRICS, SETTINGS))
    replace(guard, force=True).check(*stored)
    failed = _execute(pending, out / "runs", workers or usable_cores(), scheduler, progress)
    for run in runs:
        run.outcome = failed.get(run.folder or "", run.outcome)
    failures = list(
        {(run.source, run.variant, run.outcome.failure): run for run in runs if run.outcome.failure}.values()
    )
    if all(run.outcome.failure for run in runs):
        raise InputError(
            "\n  ".join(dict.fromkeys(run.outcome.failure for run in failures)) or "nothing to run"
        )

    unread: dict[str, str] = {}
    scores = [
        gather(study, source, folders, unread)
        for source in study.sources
        if (folders := _finished(runs, source, out))
    ]
    summary = {
        "format_version": FORMAT_VERSION,
        "tcnav_version": __version__,
        "inputs": [each.figures() for each in scores],
        "runs": [_listed(run) for run in runs],
        "reused_runs": len(planned) - len(pending),
        "failures": [
            *(
                {
                    "what": f"{run.source}, {run.variant}",
                    "cause": run.outcome.failure,
                    "bad_input": run.outcome.bad_input,
                }
                for run in failures
            ),
            *_track_failures(study, scores, unread),
        ],
    }
    with guard.folder(out, names, stale=[REPORT]) as draft:
        write_json(draft / _SUMMARY, summary)
        write_text(draft / _TABLE, _as_csv(summary))
        if report:
            from tcnav_ros.evaluation.report.comparison import comparison_report

            write_text(draft / REPORT, comparison_report(scores, summary))
    return summary


def _check(study: Study) -> None:
    """Refuse a mistake in the command before any run starts."""
    for variant in study.variants:
        for seed in variant.seeds or study.seeds:
            validate(Settings(variant.settings, {"seed": seed}))
    for place in study.tracks.values():
        if not os.path.exists(path := split_source(place)[0]):
            raise InputError(f"{path}: no such file")


def _plan(study: Study, source: Source) -> list[_Run]:
    runs = [
        (_Run(source.name, each.name, seed), each)
        for each in study.variants
        for seed in each.seeds or study.seeds
    ]
    try:
        recording, fingerprint = source.open(), source.fingerprint()
    except InputError as error:
        return [
            _Run(
                source.name, "every run", study.seeds[0], outcome=Outcome(failure=str(error), bad_input=True)
            )
        ]
    runs = [(run, variant) for run, variant in runs if "imu" in recording.sensors or not variant.needs_imu]
    for run, variant in runs:
        try:
            settings = settings_for(recording, Settings(variant.settings, {"seed": run.seed}))
            run.job = Job(source, variant.name, dict(settings), fingerprint, code_version())
            run.folder = run.job.folder
        except InputError as error:
            run.outcome = Outcome(failure=str(error), bad_input=True)
    return [run for run, _ in runs]


def _execute(
    jobs: dict[str, Job],
    root: Path,
    workers: int,
    scheduler: str | None,
    progress: Callable[[float], None] | None,
) -> dict[str, Outcome]:
    """Store each run as it finishes, and return the failures by folder."""
    failed: dict[str, Outcome] = {}
    if not jobs:
        return failed
    root.mkdir(parents=True, exist_ok=True)
    names, queue = list(jobs), list(jobs.values())
    with closing(run_on_cluster(queue, scheduler) if scheduler else run_locally(queue, workers)) as outcomes:
        for done, (index, outcome) in enumerate(outcomes, start=1):
            if outcome.failure:
                failed[names[index]] = outcome
            else:
                store(outcome, root / names[index])
            if progress:
                progress(done / len(jobs))
    return failed


def _finished(runs: Sequence[_Run], source: Source, out: Path) -> dict[str, list[Path]]:
    folders: dict[str, list[Path]] = {}
    for run in runs:
        if run.source == source.name and run.folder and not run.outcome.failure:
            folders.setdefault(run.variant, []).append(out / "runs" / run.folder)
    return folders


def _listed(run: _Run) -> dict[str, Any]:
    folder = None if run.outcome.failure else f"runs/{run.folder}"
    return {"input": run.source, "name": run.variant, "seed": run.seed, "folder": folder}


def _track_failures(
    study: Study, scores: Sequence[Scores], unread: dict[str, str]
) -> Iterator[dict[str, Any]]:
    placed = {entry.name for each in scores for entry in each.entries}
    for name, place in study.tracks.items():
        if name not in placed:
            cause = unread.get(name, f"{place}: it follows none of the recordings in time and place")
            yield {"what": name, "cause": cause, "bad_input": True}


def _as_csv(summary: dict[str, Any]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    others = ("availability", "inside_95_ellipse", "cpu_ms_per_epoch", "runs", *OF_RUNS[1:])
    writer.writerow(["input", "note", "name", *(f"{level}_m" for level in _LEVELS), *others])
    for part in summary["inputs"]:
        for row in part["rows"]:
            names = map(_inert, (part["name"], part["note"], row["name"]))
            errors = ((row["horizontal_m"] or {}).get(level) for level in _LEVELS)
            writer.writerow([*names, *errors, *(row[key] for key in others)])
    return text.getvalue()


def _inert(name: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
