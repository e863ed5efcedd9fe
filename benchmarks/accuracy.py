"""Accuracy on the real drives. It rewrites the tables of docs/accuracy.md, and the README's (`headline`).

    python benchmarks/accuracy.py [--campaigns DIR] [--jobs N] [--only TABLE ...]

It needs RTKLIB's `rnx2rtkp` and `convbin` on the path.
"""

from __future__ import annotations

import argparse
import gzip
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from concurrent.futures import Future, ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import yaml

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks import cases, pages
from benchmarks.cases import ALONE, ONE_BAND, Result
from tcnav_ros.evaluation.scoring import COINCIDENT, REACH, score, track_rows
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.trajectories.rtklib_pos import read_pos
from tcnav_ros.navigator import warm_up
from tcnav_ros.settings import Settings

NAMES = {
    "tokyo": "tokyo",
    "hongkong": "hongkong (synthetic IMU)",
    "mongkok": "mongkok (synthetic IMU)",
    "boulder-walk": "boulder-walk",
}
STARTS = {"tokyo": range(135, 760, 75), "hongkong": range(30, 560, 45)}
CANYONS = "canyon starts (synthetic)"
CUTS = (200, 225, 250, 275)
NO_BASE = {"base.enabled": False}
RTKLIB_MODELS = "pos1-ionoopt=brdc\npos1-tropopt=saas\n"
RTKLIB_SINGLE = "pos1-posopt5=on\n"  # with fault exclusion
RTKLIB_KINEMATIC = "pos2-gloarmode=off\n"  # GLONASS is left float, as unlike receivers need
WITHOUT: dict[str, dict[str, Any]] = {
    "Nothing": {},
    "Heavy-tailed likelihoods": {"likelihood.pseudorange": "gaussian", "likelihood.doppler": "gaussian"},
    "The skew of the pseudorange's likelihood": {"likelihood.pseudorange": "student-t"},
    "Lower weight for signals that have faded": {"noise": "cn0-elevation"},
    "Each satellite's time-correlated error": {"range_error.sigma": 0},
    "The ionosphere's gradient": {"range_error.ionosphere_slope": 0},
    "The time-correlated shift from reflections": {"range_error.reflections": 0},
    "Lower weight for epochs that are close in time": {
        f"range_error.{each}_time": 0 for each in ("moving", "parked", "doppler")
    },
    "Second frequencies": {"gnss.all_bands": False},
    "Carrier phase": {"phase.enabled": False},
    "Zero-velocity updates": {"rest.enabled": False},
    "The no-side-slip constraint": {"side_slip.enabled": False},
    "The gyro's scale": {"imu.gyro_scale": 0},
    "Tight coupling": {"coupling": "loose"},
}
FILTERS: dict[str, dict[str, Any]] = {
    "`ekf`": {},
    "`ukf`": {"filter": "ukf"},
    "`pf`": {"filter": "pf"},
    "`upf`": {"filter": "upf"},
    "`upf`, 10,000 particles": {"filter": "upf", "particles.count": 10_000},
    "`upf-split`": {"filter": "upf-split"},
}

RTK = {
    "riverside": "riverside (real IMU)",
    "calgary": "calgary (synthetic IMU)",
    "calgary/streets.yaml": "calgary, synthetic streets and IMU",
    "galway": "galway (L1, no IMU)",
    "ugv-hybrid": "ugv-hybrid (hybrid GNSS)",
    "stromlo": "stromlo (static)",
    "nagoya": "nagoya (static)",
    "spirent": "spirent (simulated)",
}
# The README's rows: each drive, and what tcnav_ros is given of it. All the GNSS is real.
HEADLINE = {
    "tokyo": "No base; real IMU, no wheel",
    "hongkong": "No base; synthetic IMU",
    "mongkok": "No base; synthetic IMU",
    "riverside": "RTK; real IMU",
    "calgary": "RTK; synthetic IMU",
    "galway": "RTK on one band; no IMU",
}


def _navigate(campaign: Path, settings: Mapping[str, Any], change: tuple[Any, ...]) -> Result:
    warm_up(Settings(settings))
    if campaign.name == CANYONS:
        return cases.pooled(
            [cases.navigate(each, {**settings, "output.rate": 2}) for each in cases.canyon_starts()]
        )
    return cases.navigate(cases.load(campaign), settings, change[0](*change[1:]) if change else None)


def _unpacked(file: Path, folder: Path, name: str) -> Path:
    """A plain copy. RTKLIB would unpack a file beside itself, where it may not be allowed to write."""
    is_packed = file.suffix == ".gz"
    copy = (folder / name).with_suffix(file.suffixes[0])
    copy.write_bytes(gzip.decompress(file.read_bytes()) if is_packed else file.read_bytes())
    return copy


def _rtklib(campaign: Path, is_kinematic: bool) -> Result:
    """RTKLIB's forward solution: RTK against the campaign's base, or else single-point."""
    file = campaign if campaign.is_file() else campaign / "campaign.yaml"
    described = yaml.safe_load(file.read_text())
    patterns = described["gnss"].get("navigation", ())
    navigation = [each for pattern in patterns for each in sorted(file.parent.glob(pattern))]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def call(*command: Any) -> None:
            subprocess.run([*map(str, command)], cwd=folder, check=True, capture_output=True)

        rover = _unpacked(file.parent / described["gnss"]["observations"], folder, "rover")
        if rover.suffix == ".ubx":
            call("convbin", "-v", "3.03", "-od", "-os", "-o", "rover.obs", "-n", "rover.nav", rover)
            navigation.append(folder / "rover.nav")
        if is_kinematic:
            base = _unpacked(file.parent / described["base"]["observations"], folder, "base")
            options, words = RTKLIB_KINEMATIC, ["-p", 2, "-r", *described["base"]["position_ecef"]]
            inputs = ["rover.obs", base, *navigation]
        else:
            options, words, inputs = RTKLIB_SINGLE, ["-p", 0, "-m", 15], ["rover.obs", *navigation]
        (folder / "options").write_text(RTKLIB_MODELS + options)
        call("rnx2rtkp", "-k", "options", *words, "-sys", "G,R,E,C,J", "-o", "track.pos", *inputs)
        track = read_pos(folder / "track.pos", ReadLog(), as_fixes=is_kinematic)
    rows = track_rows(track)
    if is_kinematic:
        rows["carrier"] = track.carrier
    reference = cases.load(campaign).reference
    if np.median(np.diff(track.time)) > REACH:
        # At 1 Hz it would count as unsolved between its epochs, so it is scored on whole seconds alone.
        reference = reference.take(np.abs(reference.time - np.round(reference.time)) <= COINCIDENT)
    return Result(score(rows, reference), {}, 0.0)


class Runs:
    """Each run is done once, however many tables show it."""

    def __init__(self, campaigns: Path, pool: ProcessPoolExecutor) -> None:
        self.campaigns, self._pool = campaigns, pool
        self._started: dict[str, Future[Result]] = {}

    def start(self, drive: str, settings: Mapping[str, Any] | None, *change: Any) -> Future[Result]:
        """With no settings, it is RTKLIB's run. `change` is a function of `cases` and its arguments."""
        key, campaign = repr((drive, settings and sorted(settings.items()), change)), self.campaigns / drive
        if key not in self._started and settings is None:
            self._started[key] = self._pool.submit(_rtklib, campaign, drive in RTK)
        elif key not in self._started:
            self._started[key] = self._pool.submit(_navigate, campaign, settings or {}, change)
        return self._started[key]


def _metres(result: Result, *levels: float) -> str:
    values = [result.percentile(level) for level in levels]
    return "/".join(
        f"{each:.2f}" if each < 10 else f"{each:.1f}" if each < 100 else f"{each:,.0f}" for each in values
    )


def _share(result: Result, figure: str, digits: int = 1) -> str:
    return f"{result.figures[figure]:.{digits}%}"


def _main_runs(runs: Runs) -> list[tuple[str, str, Future[Result]]]:
    thesis = {"preset": "thesis"}
    rows: list[tuple[str, str, dict[str, Any] | None]] = [
        ("tokyo", "RTKLIB, no IMU", None),
        ("tokyo", "`--preset thesis`, GNSS and IMU", thesis),
        ("tokyo", "Default, GNSS and IMU", ALONE),
        ("tokyo", "Default, with wheel and base", {}),
        ("tokyo", "`--smooth`, GNSS and IMU", {**ALONE, "smooth": True}),
        ("hongkong", "RTKLIB, no IMU", None),
        ("hongkong", "`--preset thesis`", thesis),
        ("hongkong", "Default", ALONE),
        ("hongkong", "Default, GPS and BeiDou code and Doppler on one band", ONE_BAND),
        ("hongkong", "`--smooth`", {"smooth": True}),
        ("mongkok", "RTKLIB, no IMU", None),
        ("mongkok", "Default", ALONE),
        ("boulder-walk", "Default", {}),
        ("stuttgart-phone", "Default", {}),
        (CANYONS, "Default", ALONE),
        ("boulder-drive", "Its receiver's RTK fixes and the IMU", {}),
    ]
    started = [(drive, name, runs.start(drive, settings)) for drive, name, settings in rows]
    for place, drive in ((11, "mongkok"), (6, "hongkong"), (1, "tokyo")):
        started.insert(place, (drive, "Default, no IMU", runs.start(drive, ALONE, cases.without_imu)))
    cut = runs.start("boulder-drive", {}, cases.with_cuts, 120.0, 15.0, 60.0)
    started.append(("boulder-drive", "The same, with no fix for 15 s of every 60", cut))
    return [(NAMES.get(drive, drive), name, run) for drive, name, run in started]


def errors(runs: Runs) -> str:
    rows, last = [], ""
    for drive, name, run in _main_runs(runs):
        result, honesty = run.result(), ["", "", ""]
        if not name.startswith("RTKLIB"):
            level = f"{result.figures['median_protection_level_m']:.1f}"
            honesty = [
                _share(result, "inside_95_ellipse", 0),
                level,
                _share(result, "protection_level_exceeded"),
            ]
        spread = _metres(result, 50, 90, 100)
        rows.append((drive * (drive != last), name, spread, _share(result, "availability", 0), *honesty))
        last = drive
    header = (
        "Drive",
        "Run",
        "Error, p50/p90/max (m)",
        "Solved",
        "In the 95% ellipse",
        "Median level (m)",
        "Beyond the level",
    )
    walk = runs.start("boulder-walk", {}).result().figures
    east, north, up = walk["mean_offset_enu_m"]
    return (
        pages.table(header, rows, text_columns=2)
        + f"\n\nBoulder-walk's mean offset is {east:.1f} m east, {north:.1f} m north and {up:.1f} m up. "
        f"With it removed, p90 is {walk['horizontal_offset_removed_m']['p90']:.2f} m."
    )


def hardships(runs: Runs) -> str:
    cut = {
        name: [runs.start("tokyo", settings, cases.with_cuts, first) for first in CUTS]
        for name, settings in (("GNSS and IMU", ALONE), ("with the wheel", NO_BASE))
    }
    late = {
        drive: [runs.start(drive, ALONE, cases.started_at, at) for at in times]
        for drive, times in STARTS.items()
    }
    turned, delayed = (
        runs.start("tokyo", ALONE, cases.imu_turned, 10, 5),
        runs.start("tokyo", ALONE, cases.imu_late, 0.2),
    )
    rows = [
        (f"tokyo, {name}: GNSS cut for 30 s in every 100 s",
         f"max (m), for cuts from {', '.join(map(str, CUTS))} s",
         ", ".join(_metres(each.result(), 100) for each in started))
        for name, started in cut.items()
    ]  # fmt: skip
    for drive, started in late.items():
        full, zero = runs.start(drive, ALONE).result(), cases.load(runs.campaigns / drive).start
        ratios = sorted(
            each.result().percentile(75, zero + at + 60) / full.percentile(75, zero + at + 60)
            for at, each in zip(STARTS[drive], started, strict=True)
        )
        spread = f"median {statistics.median(ratios):.2f}, worst {ratios[-1]:.2f}"
        rows.append(
            (
                f"{NAMES[drive]}, GNSS and IMU: {len(ratios)} later starts",
                "p75 from 60 s after the start, as a ratio to the full run's",
                spread,
            )
        )
    offsets = [each.result().estimates["time_offset"] for each in (delayed, runs.start("tokyo", ALONE))]
    rows += [
        (
            "tokyo, GNSS and IMU: IMU turned 10° in yaw and 5° in pitch",
            "p90 (m)",
            _metres(turned.result(), 90),
        ),
        ("tokyo, GNSS and IMU: IMU stamps 0.2 s late", "p90 (m)", _metres(delayed.result(), 90)),
        ("", "estimated time offset (s), with and without that delay", f"{offsets[0]:.3f}, {offsets[1]:.3f}"),
    ]
    return pages.table(("Case", "Figure", "Result"), rows, text_columns=3)


def parts(runs: Runs) -> str:
    drives = (*STARTS, CANYONS)
    started = {
        name: [runs.start(drive, {**ALONE, **settings}) for drive in drives]
        for name, settings in WITHOUT.items()
    }
    rows = [
        (
            name,
            *(
                f"{_metres(run.result(), 50, 90, 100)}; {_share(run.result(), 'inside_95_ellipse', 0)}"
                for run in each
            ),
        )
        for name, each in started.items()
    ]
    return pages.table(("Without", *(NAMES.get(drive, drive) for drive in drives)), rows)


def filters(runs: Runs) -> str:
    started = {
        name: [runs.start(drive, {**ALONE, **settings}) for drive in STARTS]
        for name, settings in FILTERS.items()
    }
    seconds = {name: sum(run.result().seconds for run in both) for name, both in started.items()}
    rows = [
        (
            name,
            *(_metres(run.result(), 50, 90, 100) for run in both),
            f"{seconds[name] / seconds['`ekf`']:.1f}",
        )
        for name, both in started.items()
    ]
    return pages.table(
        ("Filter", *(f"{NAMES[drive]}, p50/p90/max (m)" for drive in STARTS), "CPU, as a ratio to `ekf`"),
        rows,
    )


def rtk(runs: Runs) -> str:
    started = []
    for drive, title in RTK.items():
        started += [(title, "RTKLIB", runs.start(drive, None)), ("", "Default", runs.start(drive, {}))]
        if drive == "calgary":
            started.append(("", "No IMU", runs.start(drive, {}, cases.without_imu)))
        if drive.endswith("streets.yaml"):
            started.append(("", "`--smooth`", runs.start(drive, {"smooth": True})))
    rows = [
        (
            title,
            name,
            _share(run.result(), "fixed"),
            run.result().figures["wrong_fixes"],
            *(f"{100 * run.result().percentile(level):.1f}" for level in (50, 95)),
            "" if name == "RTKLIB" else _share(run.result(), "protection_level_exceeded", 2),
        )
        for title, name, run in started
    ]
    header = ("Drive", "Run", "Fixed", "Wrong fixes", "p50 (cm)", "p95 (cm)", "Beyond the level")
    return pages.table(header, rows, text_columns=2)


def headline(runs: Runs) -> str:
    def cell(drive: str, result: Result) -> str:
        figure, word = ("fixed", "fixed") if drive in RTK else ("availability", "solved")
        return f"{_metres(result, 50, 95)} m, {_share(result, figure, 0)} {word}"

    started = {
        drive: (runs.start(drive, {} if drive in RTK else ALONE), runs.start(drive, None))
        for drive in HEADLINE
    }
    rows = [
        (drive, HEADLINE[drive], *(cell(drive, run.result()) for run in both))
        for drive, both in started.items()
    ]
    header = ("Recording", "What was run", "tcnav_ros, p50/p95", "RTKLIB 2.4.3 with no IMU, p50/p95")
    return pages.table(header, rows, text_columns=2)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--campaigns", type=Path, default=pages.CAMPAIGNS, help="the folder that holds the drives"
    )
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="runs at a time")
    tables = {each.__name__: each for each in (headline, errors, rtk, hardships, parts, filters)}
    parser.add_argument("--only", nargs="+", choices=tables, default=list(tables), help="tables to rebuild")
    arguments = parser.parse_args()
    if missing := [name for name in (*NAMES, *RTK) if not (arguments.campaigns / name).exists()]:
        parser.error(f"{arguments.campaigns} lacks {', '.join(missing)}")
    if not shutil.which("rnx2rtkp"):
        parser.error("rnx2rtkp is not on the path; Debian's package is rtklib")
    with ProcessPoolExecutor(arguments.jobs) as pool:
        runs = Runs(arguments.campaigns.resolve(), pool)
        for name in arguments.only:
            block = tables[name](runs)
            if name == "headline":
                pages.rewrite(pages.DOCS.parent / "README.md", {"accuracy": block})
            else:
                pages.rewrite(pages.DOCS / "accuracy.md", {name: block})
            print(block, end="\n\n", flush=True)


if __name__ == "__main__":
    main()
