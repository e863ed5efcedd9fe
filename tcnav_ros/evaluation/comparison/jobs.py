"""One run of a comparison, wherever it is done. Results travel as bytes, and only the caller stores them."""

from __future__ import annotations

import json
import tempfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tcnav_ros.errors import InputError
from tcnav_ros.evaluation.comparison.plan import Job, code_version
from tcnav_ros.evaluation.results import METRICS, TRAJECTORY
from tcnav_ros.evaluation.runs import run
from tcnav_ros.evaluation.track_source import reference_of
from tcnav_ros.formats.io.files import atomic_directory
from tcnav_ros.formats.io.temporary import needing_temporary_room


@dataclass(frozen=True)
class Outcome:
    """A run's files, or why there are none."""

    files: Mapping[str, bytes] = field(default_factory=dict)  # deflated, by name
    failure: str = ""
    bad_input: bool = False


def execute(job: Job, elsewhere: bool = False) -> Outcome:
    """Do a run. Another machine first checks that it has the same code and the same files."""
    try:
        if elsewhere and code_version() != job.code:
            return Outcome(failure=f"the worker has tcnav {code_version()}, and this machine {job.code}")
        if elsewhere and job.source.fingerprint() != job.fingerprint:
            return Outcome(failure=f"{job.source.path}: the worker's copy differs from this machine's")
        recording = job.source.open()
        reference = reference_of(recording, job.source.reference)
        with (
            needing_temporary_room("a run's results"),
            tempfile.TemporaryDirectory(prefix="tcnav-") as folder,
        ):
            metrics = run(recording, folder, job.settings, reference=reference, report=False)
            return Outcome(
                {name: zlib.compress(Path(folder, name).read_bytes(), 1) for name in metrics["files"]}
            )
    except InputError as error:
        return Outcome(failure=str(error), bad_input=True)
    except (Exception, SystemExit) as error:  # a plugin may raise anything, and the other runs must go on
        return Outcome(failure=f"{type(error).__name__}: {error}")


def store(outcome: Outcome, folder: Path) -> None:
    """Write a run's files, all or none."""
    with atomic_directory(folder) as draft:
        for name, packed in outcome.files.items():
            (draft / Path(name).name).write_bytes(zlib.decompress(packed))


def stored_metrics(folder: Path) -> dict[str, Any] | None:
    """The metrics of a finished run, or None if it is missing or damaged."""
    try:
        metrics = json.loads((folder / METRICS).read_bytes())
        with open(folder / TRAJECTORY, "rb") as file:
            rows = sum(line.endswith(b"\n") for line in file) - 1
        return metrics if rows == metrics["trajectory"]["rows"] else None
    except (OSError, ValueError, KeyError, TypeError):
        return None
