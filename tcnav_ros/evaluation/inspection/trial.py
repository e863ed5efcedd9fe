"""A recording played through the Navigator, so that `tcnav check` names what `run` and the node would."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice

import numpy as np

from tcnav_ros.evaluation.inspection.findings import Finding
from tcnav_ros.formats.recordings.recording import Track
from tcnav_ros.formats.recordings.sample_runs import in_runs
from tcnav_ros.formats.trajectories.trajectory import CARRIERS, ROW, to_rows
from tcnav_ros.measurements import Measurement
from tcnav_ros.navigator import Navigator
from tcnav_ros.settings import Settings
from tcnav_ros.solution import Level, Notice, Solution

_BATCH = 256  # measurements between looks at the notices
_STEP = 0.95  # s, at least, between the solutions that are kept
_LASTING = 0.5  # of the drive, for which a notice must stand to be told
# What a recording's inventory says better, or what is no fault of it.
_WAITS = ("no_imu", "no_gnss", "no_heading", "no_ephemeris", "few_satellites", "coasting")
# Many a sound recording has these, and the filter copes.
_NOTES = ("doppler_absent", "antenna_offset", "corrections_changed", "corrections_mismatched")
# Scripts know these findings by other codes than the Navigator's.
_CODES = {"imu_turned": "imu_misaligned", "base_too_far": "base_distance", "doppler_absent": "no_doppler"}
_RTK_TROUBLES = ("rtk_no_fix", "rtk_wrong_fix")  # notes, if most solutions are fixed all the same


@dataclass(frozen=True, eq=False)
class Trial:
    findings: list[Finding]
    track: Track  # about once a second
    sigma_up: float  # m, the usual one
    fixed_share: float  # of the track


def play(measurements: Iterable[Measurement], settings: Settings, after_batch: Callable[[], None]) -> Trial:
    """The monitors are those of every filter, so the quickest is used."""
    quick = settings.changed({"filter": "ekf", "smooth": False, "output.rate": 1})
    blocks, standing, latest = [np.zeros(0, ROW)], Counter[str](), dict[str, Notice]()
    stream, kept = iter(measurements), -math.inf

    def thinned(solutions: Iterable[Solution]) -> Iterator[Solution]:
        nonlocal kept
        for solution in solutions:
            if solution.time > kept + _STEP:
                kept = solution.time
                yield solution

    with closing(Navigator(quick)) as navigator:
        while batch := list(islice(stream, _BATCH)):
            blocks.append(
                to_rows([*thinned(each for item in in_runs(batch) for each in navigator.add(item))])
            )
            for notice in navigator.health().notices:
                standing[notice.code], latest[notice.code] = standing[notice.code] + len(blocks[-1]), notice
            after_batch()
        blocks.append(to_rows([*thinned(navigator.finish())]))
        faults = {each.code: each for each in navigator.health().faults}
    rows = np.concatenate(blocks)
    lasting = {code: latest[code] for code, count in standing.items() if count > _LASTING * len(rows)}
    told = {**{code: each for code, each in lasting.items() if code not in _WAITS}, **faults}
    fixed_share = float(np.mean(rows["carrier"] == CARRIERS.index("fixed"))) if len(rows) else 0.0
    notes = _NOTES + (_RTK_TROUBLES if fixed_share > _LASTING else ())
    levels = {**dict.fromkeys(notes, Level.OK), "base_position": Level.ERROR}
    return Trial(
        [
            Finding(_CODES.get(code, code), levels.get(code, each.level), each.message)
            for code, each in told.items()
        ],
        Track(rows["time"], rows["geodetic"], rows["attitude"]),
        float(np.median(rows["sigma_enu"][:, 2])) if len(rows) else math.nan,
        fixed_share,
    )
