"""Injects each kind of fault into real and synthetic drives, and rewrites the table of docs/integrity.md.

python benchmarks/faults.py [WORD ...]     with words, it prints each run of the kinds that have one
"""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from benchmarks import pages
from benchmarks.cases import Drive, load
from benchmarks.injection import KINDS, with_fixes
from tcnav_ros.evaluation.scoring import Errors, score
from tcnav_ros.formats.trajectories.trajectory import to_rows
from tcnav_ros.measurements import BaseEpoch, Measurement, WheelSpeed
from tcnav_ros.navigator import Navigator
from tcnav_ros.simulation import Scenario, simulate

PAGE = pages.DOCS / "integrity.md"
SPAN = 420.0  # s of each drive
STARTS = (185.0, 0.0, 120.0)  # s into it, taken in turn
DRIVES = {
    "gnss": ("tokyo", "hongkong", "synthetic"),
    "fixes": ("hongkong", "synthetic"),
    "rtk": ("calgary", "ugv-hybrid"),
}
SOUND = (
    *("tokyo", "hongkong", "boulder-walk", "boulder-drive", "comma", "calgary", "galway", "ugv-hybrid"),
    *("stromlo", "nagoya", "spirent", "riverside", "mongkok"),
)


class Outcome(NamedTuple):
    errors: Errors
    named: dict[str, float]  # the seconds into the drive at which each fault was first raised

    @property
    def horizontal(self) -> Any:
        return self.errors.horizontal[self.errors.available]

    @property
    def beyond(self) -> Any:
        return self.horizontal > self.errors.protection_level[self.errors.available]


def play(drive: Drive, measurements: Sequence[Measurement]) -> Outcome:
    solutions, named, now = [], {}, -1.0
    with closing(Navigator(drive.settings)) as navigator:
        for each in measurements:
            solutions += navigator.add(each)
            if solutions and solutions[-1].time - drive.start > now + 0.9:
                now = solutions[-1].time - drive.start
                named = {fault.code: now for fault in navigator.health().faults if fault.level} | named
    rows = to_rows(solutions)
    rows = rows[rows["time"] >= np.maximum.accumulate(rows["time"])]
    return Outcome(score(rows, drive.reference), named)


@cache
def prepared(name: str, needs: str) -> Drive:
    """With the wheel or the base only where the fault needs it."""
    if name == "synthetic":
        scenario = Scenario(
            duration=SPAN, gnss_rate=1, imu_rate=50, wheel_rate=10, base_rate=1, constellations="GEC"
        )
        made = simulate(scenario, 1)
        drive = Drive(list(made.measurements()), made.recording().settings, made.reference(), made.start_time)
    else:
        drive = load(pages.CAMPAIGNS / name)
    unwanted = {"wheel": (BaseEpoch,), "base": (WheelSpeed,), "rtk": (WheelSpeed,)}.get(
        needs, (WheelSpeed, BaseEpoch)
    )
    kept = [
        e
        for e in drive.measurements
        if getattr(e, "time", 0) < drive.start + SPAN and not isinstance(e, unwanted)
    ]
    drive = drive._replace(measurements=kept)
    return with_fixes(drive) if needs == "fixes" else drive


def runs(title: str) -> Iterator[tuple[str, str, float, Any]]:
    kind = KINDS[title]
    for number, name in enumerate(DRIVES.get(kind.needs, ("tokyo", "synthetic"))):
        for turn, size in enumerate(kind.sizes):
            yield title, name, STARTS[(number + turn) % len(STARTS)], size


def run(case: tuple[str, str, float, Any]) -> tuple[Outcome, float]:
    """And the seconds until its cause was named."""
    title, name, start, size = case
    kind, drive = KINDS[title], prepared(name, KINDS[title].needs)
    # What must happen at some moment cannot do so before the sensors have begun.
    start = (
        max(start, 40.0) if title.endswith(("spike", "steps", "pause", "gap", "silent", "frozen")) else start
    )
    outcome = play(drive, kind.inject(drive, drive.start + start, size))
    return outcome, min(max(outcome.named.get(code, math.inf) - start, 0.0) for code in kind.codes)


def sound(name: str) -> Outcome:
    drive = load(pages.CAMPAIGNS / name)
    return play(drive, drive.measurements)


def unharmed(name: str) -> Outcome:
    return play(prepared(name, "gnss"), prepared(name, "gnss").measurements)


def row(title: str, outcomes: Sequence[Outcome], delays: Sequence[float] = ()) -> list[str]:
    errors = np.concatenate([each.horizontal for each in outcomes])
    beyond, named = max(each.beyond.mean() for each in outcomes), [each for each in delays if each < math.inf]
    return [
        title,
        f"{np.percentile(errors, 90):.2f}/{errors.max():.1f}",
        f"{beyond:.1%}",
        f"{len(named)} of {len(delays)}" if delays else "",
        f"{np.median(named):.0f}" if named else "",
    ]


def main(words: Sequence[str]) -> None:
    titles = [title for title in KINDS if not words or any(word in title for word in words)]
    cases = [case for title in titles for case in runs(title)]
    with ProcessPoolExecutor(1 if words else 2) as pool:
        results = {}
        for case, (outcome, delay) in zip(cases, pool.map(run, cases), strict=True):
            results[case] = outcome, delay
            print(*case, "|", *row("", [outcome])[1:3], f"| {delay:.0f} s", *outcome.named, flush=True)
        if words:
            return
        rows = [row("None", list(pool.map(unharmed, DRIVES["gnss"])))]
        alarms = {
            name: each.named for name, each in zip(SOUND, pool.map(sound, SOUND), strict=True) if each.named
        }
    for title in titles:
        rows.append(
            row(title, *zip(*(found for case, found in results.items() if case[0] == title), strict=True))
        )
    header = ["Fault", "Error, p90/max (m)", "Beyond the level", "Runs that name it", "Named after (s)"]
    raised = (
        "; ".join(f"{name} raises `{'`, `'.join(codes)}`" for name, codes in alarms.items())
        or "none raises a fault"
    )
    untouched = f"Of {len(SOUND)} whole recordings with no fault injected, {raised}."
    pages.rewrite(PAGE, {"faults": f"{pages.table(header, rows)}\n\n{untouched}"})


if __name__ == "__main__":
    main(sys.argv[1:])
