"""Compares the bank of hypotheses with a single Kalman filter, and writes the table in docs/hypotheses.md.

Each seeded synthetic drive of test/support/random_drives.py is run twice: as it is, and with
recovery.enabled false, which starts no rival. It takes about three minutes of CPU.
"""

from __future__ import annotations

import argparse
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pages

CHECKOUT = Path(__file__).resolve().parent.parent
sys.path[:0] = [str(CHECKOUT), str(CHECKOUT / "test")]

from support.random_drives import random_drive  # noqa: E402
from support.trust import RISK, Trial  # noqa: E402

FIRST_SEED = 1000  # those below were looked at while the engine was written
FAULTS = {"": "None", "imu": "IMU", "fixes": "Finished fixes", "other": "Sky, base or wheel"}


class Score(NamedTuple):
    p95: float  # m
    is_honest: bool


def scores(seed: int) -> tuple[tuple[str, str], Score, Score]:
    """The drive's row of the table, and its scores with the bank and without."""
    case, found = random_drive(seed), []
    for settings in ({}, {"recovery.enabled": False}):
        trial = Trial(case, settings)
        run, judged = trial.fused, trial.judged(trial.fused)
        beyond = np.mean((run.error > run.level)[judged])
        found.append(Score(float(np.percentile(run.error[judged], 95)), bool(beyond <= RISK)))
    needs = {each.kind.needs for each in case.faults}
    fault = next((each for each in ("imu", "fixes") if each in needs), "other" if needs else "")
    return ("Centimetres" if "rtk" in case.source else "Metres", fault), found[0], found[1]


def cells(found: list[Score]) -> list[str]:
    errors = [each.p95 for each in found]
    return [f"{np.median(errors):.2f}/{max(errors):.3g}", str(sum(not each.is_honest for each in found))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drives", type=int, default=200)
    seeds = range(FIRST_SEED, FIRST_SEED + parser.parse_args().drives)
    groups = defaultdict(list)
    with ProcessPoolExecutor() as pool:
        for row, bank, single in pool.map(scores, seeds):
            groups[row].append((bank, single))
    rows = [
        [gnss, name, len(pairs), *cells([each[0] for each in pairs]), *cells([each[1] for each in pairs])]
        for gnss in ("Centimetres", "Metres")
        for fault, name in FAULTS.items()
        if (pairs := groups[gnss, fault])
    ]
    header = [
        "GNSS gives",
        "Fault",
        "Drives",
        "Bank: error (m)",
        "Misleading",
        "Single: error (m)",
        "Misleading",
    ]
    pages.rewrite(pages.DOCS / "hypotheses.md", {"bank": pages.table(header, rows, text_columns=2)})


if __name__ == "__main__":
    main()
