"""What a comparison is asked to do, and the runs that it comes to."""

from __future__ import annotations

import hashlib
import json
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import tcnav_ros
from tcnav_ros.errors import InputError
from tcnav_ros.evaluation.track_source import split_source
from tcnav_ros.formats.recordings.inputs import input_files, open_recording
from tcnav_ros.formats.recordings.recording import Recording

MOST_RUNS = 10_000  # in one comparison; each is stored, and is scored again for the report


def check_count(runs: int) -> None:
    """Raises InputError for more runs than a comparison takes."""
    if runs > MOST_RUNS:
        raise InputError(
            f"recordings x settings x seeds come to {runs} runs, and the limit is {MOST_RUNS}; "
            "vary fewer values at a time"
        )


@dataclass(frozen=True)
class Source:
    """A recording, and what is needed to open and score it."""

    name: str
    path: Path
    topics: Mapping[str, str] = field(default_factory=dict)
    navigation: Sequence[Path] = ()
    reference: str | None = None  # PATH or PATH#TOPIC, in place of its own
    vehicle: Mapping[str, Any] = field(default_factory=dict)  # for a bag: the node's frames, axes and units

    def open(self) -> Recording:
        """Raises InputError."""
        return open_recording(self.path, topics=self.topics, navigation=self.navigation, vehicle=self.vehicle)

    def fingerprint(self) -> str:
        """A digest of everything that a run reads. It does not change when files are moved or touched."""
        files, topics = [*input_files(self.path), *self.navigation], dict(self.topics)
        if self.reference:
            path, topic = split_source(self.reference)
            files += sorted(each for each in path.iterdir() if each.is_file()) if path.is_dir() else [path]
            topics["#"] = topic or ""
        return _digest([topics, dict(self.vehicle), _content_digest(files)])


@dataclass(frozen=True)
class Variant:
    """One row of the comparison."""

    name: str
    settings: Mapping[str, Any]
    seeds: Sequence[int] | None = None  # None takes the study's
    needs_imu: bool = False  # leave it out, with no complaint, for a recording that has none


@dataclass(frozen=True)
class Study:
    """Every source is run with every variant and seed."""

    sources: Sequence[Source]
    variants: Sequence[Variant]
    seeds: Sequence[int] = (0,)
    tracks: Mapping[str, str] = field(default_factory=dict)  # other programs': PATH or PATH#TOPIC, by name
    baseline: str | None = None  # what gains are measured against; None takes the first variant
    sectors: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # s; none takes the worst

    def __post_init__(self) -> None:
        check_count(len(self.sources) * sum(len(each.seeds or self.seeds) for each in self.variants))
        rows = [*(variant.name for variant in self.variants), *self.tracks]
        for names in (rows, [source.name for source in self.sources]):
            if repeated := [name for name, count in Counter(names).items() if count > 1]:
                raise InputError(f"{repeated[0]!r:.80} is in the comparison twice")
        if self.baseline is not None and self.baseline not in rows:
            raise InputError(f"the baseline cannot be {self.baseline!r:.80}; valid: {'; '.join(rows)}")


@dataclass(frozen=True)
class Job:
    """One run. It is all that a worker is sent."""

    source: Source
    variant: str
    settings: Mapping[str, Any]  # whole, with the seed
    fingerprint: str
    code: str

    @property
    def folder(self) -> str:
        """A safe name that changes with anything that could change the result."""
        key = _digest([self.fingerprint, dict(self.settings), self.code, _plugin_digest(self.settings)])
        words = re.sub(r"[^a-z0-9]+", "-", f"{self.source.name[:30]} {self.settings['filter']}".lower())
        return f"{words.strip('-')[:60]}-{key[:16]}"


@cache
def code_version() -> str:
    """The release, and a digest of the sources: a researcher's edits change results too."""
    root = Path(tcnav_ros.__file__).parent
    # colcon generates msg/ and srv/, and a pip install has neither.
    files = sorted(path for path in root.rglob("*.py") if path.parent.name not in ("msg", "srv"))
    return f"{tcnav_ros.__version__}+{_content_digest(files)[:12]}"


def _plugin_digest(settings: Mapping[str, Any]) -> str:
    """Of the modules that settings name as module:Class."""
    from importlib.util import find_spec

    files = []
    for value in settings.values():
        if isinstance(value, str) and re.fullmatch(r"\w[\w.]*:[\w.]+", value):
            try:
                spec = find_spec(value.partition(":")[0])
            except (ImportError, ValueError):
                continue
            files += [Path(spec.origin)] if spec and spec.has_location and spec.origin else []
    return _content_digest(files)


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=repr).encode()).hexdigest()


def _content_digest(files: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in files:
        try:
            with open(path, "rb") as file:
                while chunk := file.read(1 << 20):
                    digest.update(chunk)
                digest.update(b"\0%d" % file.tell())
        except OSError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    return digest.hexdigest()
