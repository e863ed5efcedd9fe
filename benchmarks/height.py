"""Heights: the vertical protection level and the barometer. It rewrites their tables in docs/.

python benchmarks/height.py [--campaigns DIR] [--only TABLE ...]
"""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Callable, Iterable
from heapq import merge
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from benchmarks import cases, pages
from tcnav_ros.compiler.arrays import Array
from tcnav_ros.measurements import Measurement, Pressure

# Their reference heights are surveyed, simulated, or from RTK that another program confirms.
GOOD_HEIGHTS = {
    "tokyo": "tokyo, with its wheel and base",
    "hongkong": "hongkong (synthetic IMU)",
    "mongkok": "mongkok (synthetic IMU)",
    "mongkok/novatel.yaml": "mongkok, NovAtel (no IMU)",
    "has-tokyo": "PPP: has-tokyo (static)",
    "sp3-fujisawa": "sp3-fujisawa (static, no corrections)",
    "sp3-wettzell": "sp3-wettzell (static, no corrections)",
    "calgary": "RTK: calgary (synthetic IMU)",
    "calgary/streets.yaml": "RTK: calgary, synthetic streets and IMU",
    "ugv-hybrid": "RTK: ugv-hybrid",
    "stromlo": "RTK: stromlo (static)",
    "nagoya": "RTK: nagoya (static)",
    "spirent": "RTK: spirent (simulated)",
}
FIRST_CUT, CUT, PERIOD = 120.0, 60.0, 150.0  # s


def _ramp(seconds: Array, start: float, end: float) -> Array:
    """From 0 to 1 between two times after the start of each outage."""
    return np.clip(((seconds - FIRST_CUT) % PERIOD - start) / (end - start), 0, 1)


# The reading, from the seconds into the drive and the true pressure (Pa).
Fault = Callable[[Array, Array], Array]
FAULTS: dict[str, Fault | None] = {
    "None": None,
    "Sound": lambda t, p: p,
    "In hPa": lambda t, p: p / 100,
    "Weather: falling 4 hPa an hour": lambda t, p: p - 400 * t / 3600,
    "A gust of 80 Pa in each outage": lambda t, p: p + 80 * (_ramp(t, 20, 21) - _ramp(t, 23, 25)),
    "A step of 150 Pa through each outage": lambda t, p: p + 150 * (_ramp(t, 0, 1) - _ramp(t, 59, 60)),
    "A rise of 100 Pa along each outage": lambda t, p: p + 100 * (_ramp(t, 0, 59) - _ramp(t, 59, 60)),
}


def with_barometer(fault: Fault | None) -> cases.Change:
    """Outages, and a synthetic barometer at 10 Hz in isothermal air at 303 K."""

    def change(drive: cases.Drive) -> Iterable[Measurement]:
        cut = cases.with_cuts(FIRST_CUT, CUT, PERIOD)(drive)
        if fault is None:
            return cut
        times = np.arange(drive.reference.time[0], drive.reference.time[-1], 0.1)
        height = np.interp(times, drive.reference.time, drive.reference.geodetic[:, 2])
        pressure = 102_300 * np.exp(-9.80665 * height / (287.05 * 303))
        pressure += np.random.default_rng(0).normal(0, 3, len(times))
        readings = map(Pressure, times.tolist(), fault(times - drive.start, pressure).tolist())
        return merge(cut, readings, key=lambda each: getattr(each, "time", -np.inf))

    return change


def vertical(campaigns: Path) -> str:
    rows = []
    for drive, name in GOOD_HEIGHTS.items():
        figures = cases.navigate(cases.load(campaigns / drive), {}).figures
        cases.load.cache_clear()
        errors = f"{figures['vertical_m']['p95']:.2f}/{figures['vertical_m']['max']:.2f}"
        level, beyond = figures["median_vertical_level_m"], figures["vertical_level_exceeded"]
        rows.append((name, errors, f"{level:.2f}", f"{beyond:.1%}"))
    return pages.table(
        ("Recording", "Error in height, p95/max (m)", "Median level (m)", "Beyond the level"), rows
    )


def barometer(campaigns: Path) -> str:
    drive = cases.load(campaigns / "boulder-drive")

    def cell(platform: str, fault: Fault | None) -> str:
        figures = cases.navigate(drive, {"platform": platform}, with_barometer(fault)).figures
        return f"{figures['vertical_m']['max']:.1f} m, {figures['vertical_level_exceeded']:.1%}"

    rows = [(name, cell("generic", fault), cell("car", fault)) for name, fault in FAULTS.items()]
    return pages.table(("Barometer", "`platform: generic`", "`platform: car`"), rows)


def main() -> None:
    tables = {"vertical": (vertical, "integrity.md"), "barometer": (barometer, "sensors.md")}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--campaigns", type=Path, default=pages.CAMPAIGNS, help="the folder of the drives")
    parser.add_argument("--only", nargs="+", choices=tables, default=list(tables), help="tables to rebuild")
    arguments = parser.parse_args()
    if missing := [name for name in GOOD_HEIGHTS if not (arguments.campaigns / name).exists()]:
        parser.error(f"{arguments.campaigns} lacks {', '.join(missing)}")
    for name in arguments.only:
        measure, page = tables[name]
        table = measure(arguments.campaigns.resolve())
        pages.rewrite(pages.DOCS / page, {name: table})
        print(table, end="\n\n")


if __name__ == "__main__":
    main()
