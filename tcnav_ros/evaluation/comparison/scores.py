"""The rows of one recording's comparison, and how they stand against each other."""

from __future__ import annotations

import string
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.evaluation.metrics import spread
from tcnav_ros.formats.recordings.recording import Track

GAIN_LEVELS = (50, 75, 90)
OF_RUNS = ("inside_95_ellipse", "protection_level_exceeded", "fixed", "wrong_fixes")  # means over the seeds
_SECTOR_LENGTH = 60.0  # s
_SECTOR_COUNT = 4


@dataclass(frozen=True, eq=False)
class Entry:
    """A variant over its seeds, or another program's track. What is drawn is the first seed's."""

    name: str
    sample: Array  # ROW records, thinned
    errors: Array  # (seeds, reference epochs) horizontal, m; NaN where there is no solution
    error_enu: Array  # (reference epochs, 3)
    runs: Sequence[Mapping[str, Any]] = ()  # the metrics of each seed; none for another program

    def figures(self) -> dict[str, Any]:
        """Percentiles over the epochs of all seeds together."""
        by_seed = [each["p90"] for each in map(spread, self.errors) if each]
        stated = {key: [(run["accuracy"] or {}).get(key) for run in self.runs] for key in OF_RUNS}
        costs = [run["cost"]["cpu_ms_per_epoch"] for run in self.runs]
        return {
            "name": self.name,
            "runs": len(self.runs),
            "horizontal_m": spread(self.errors.ravel()),
            "p90_by_seed_m": by_seed,
            "availability": _mean(np.isfinite(self.errors).ravel()),
            **{key: _mean(np.array([each for each in stated[key] if each is not None])) for key in OF_RUNS},
            "cpu_ms_per_epoch": _mean(np.array(costs)),
        }


@dataclass(frozen=True, eq=False)
class Scores:
    """Everything that was run on one recording."""

    name: str
    note: str
    reference: Track | None
    entries: Sequence[Entry]
    chosen_baseline: str | None
    chosen_sectors: Mapping[str, tuple[float, float]]

    @property
    def is_scored(self) -> bool:
        """Whether any entry meets the reference."""
        return any(np.isfinite(entry.errors).any() for entry in self.entries)

    @property
    def baseline(self) -> Entry:
        """The chosen entry, or the first if that one failed."""
        return next((entry for entry in self.entries if entry.name == self.chosen_baseline), self.entries[0])

    @property
    def doubts(self) -> list[str]:
        """What the first run found wrong with the reference."""
        return next((list(run["reference_doubts"]) for entry in self.entries for run in entry.runs), [])

    @property
    def elapsed(self) -> Array:
        """Seconds from the reference's first epoch to each."""
        return np.zeros(0) if self.reference is None else self.reference.time - self.reference.time[:1]

    @cached_property
    def sectors(self) -> dict[str, tuple[float, float]]:
        """Those chosen that hold an epoch, or else the separate minutes in which the baseline does worst."""
        if self.chosen_sectors:
            return {name: span for name, span in self.chosen_sectors.items() if self.within(span).any()}
        error, elapsed = np.nan_to_num(self.baseline.errors[0]), self.elapsed
        length = min(_SECTOR_LENGTH, max(float(elapsed.max(initial=0)) / _SECTOR_COUNT, 1.0))
        totals = np.concatenate([[0], np.cumsum(error)])
        badness = totals[np.searchsorted(elapsed, elapsed + length)] - totals[:-1]
        starts: list[float] = []
        while len(starts) < _SECTOR_COUNT and badness.max(initial=0) > 0:
            starts.append(float(elapsed[badness.argmax()]))
            badness[np.abs(elapsed - starts[-1]) < length] = 0
        return {string.ascii_uppercase[n]: (start, start + length) for n, start in enumerate(sorted(starts))}

    def within(self, span: tuple[float, float]) -> Array:
        """Which reference epochs lie in a sector."""
        return (self.elapsed >= span[0]) & (self.elapsed < span[1])

    def figures(self) -> dict[str, Any]:
        """This recording's part of comparison.json."""
        rows = [
            {
                **entry.figures(),
                "against_baseline": gain(entry, self.baseline),
                "sectors": {
                    name: spread(entry.errors[:, self.within(span)]) for name, span in self.sectors.items()
                },
            }
            for entry in self.entries
        ]
        sectors = {name: [round(edge, 3) for edge in span] for name, span in self.sectors.items()}
        return {
            "name": self.name,
            "note": self.note,
            "reference_doubts": self.doubts,
            "baseline": self.baseline.name,
            "sectors_s": sectors,
            "rows": rows,
        }


def gain_by_epoch(entry: Entry, other: Entry) -> Array:
    """By how many metres `entry` is nearer the reference than `other`, each as its mean over seeds."""
    return other.errors.mean(axis=0) - entry.errors.mean(axis=0)


def gain(entry: Entry, other: Entry) -> dict[str, float] | None:
    """Over the epochs that both solve: the share of each percentile saved, and of the epochs won."""
    difference = gain_by_epoch(entry, other)
    shared = np.isfinite(difference)
    if not shared.any():
        return None
    ours, theirs = (np.percentile(each.errors[:, shared], GAIN_LEVELS) for each in (entry, other))
    saved = (theirs - ours) / np.maximum(theirs, 1e-6)
    figures = {f"gain_p{level}": share for level, share in zip(GAIN_LEVELS, saved, strict=True)}
    figures["epochs_better"] = np.mean(difference[shared] > 0)
    return {name: round(float(share), 4) for name, share in figures.items()}


def _mean(values: Array) -> float | None:
    return round(float(values.mean()), 6) if len(values) else None
