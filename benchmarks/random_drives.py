"""Judges seeded synthetic drives by what must hold on any drive, and prints a line for each.

python benchmarks/random_drives.py 0-49 120     these seeds, both ends included

test/support/ has the drives (random_drives.py), their faults (random_faults.py) and the properties
(trust.py). The exit status is 1 if any drive breaks a property.
"""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

CHECKOUT = Path(__file__).resolve().parent.parent
sys.path[:0] = [str(CHECKOUT), str(CHECKOUT / "test")]

from support.random_drives import random_drive  # noqa: E402
from support.trust import Run, Trial, breaches  # noqa: E402

from tcnav_ros.cli.options import assignments  # noqa: E402


def seeds(text: str) -> range:
    first, _, last = text.partition("-")
    return range(int(first), int(last or first) + 1)


def print_timeline(run: Run) -> None:
    """The worst solution of every two seconds, and then each notice."""
    spans = run.elapsed // 2
    for span in np.unique(spans):
        worst = np.argmax(np.where(spans == span, run.error / run.level, -1))
        flags = [name for name in ("fixed", "without_imu", "without_heading") if getattr(run, name)[worst]]
        print(
            f"{run.elapsed[worst]:11.1f} s  error {run.error[worst]:7.2f}  level {run.level[worst]:7.2f} ",
            *flags,
        )
    for code, (elapsed, message) in run.notices.items():
        print(f"{elapsed:11.1f} s  {code}: {message}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("seeds", nargs="+", type=seeds, metavar="SEED[-SEED]")
    add("--only", default="", metavar="TEXT", help="only drives whose description has this, such as mower")
    add("--list", action="store_true", help="describe the drives, and run none")
    add("--sound", action="store_true", help="leave the faults out")
    add("--timeline", action="store_true", help="print each drive's errors, levels and notices over time")
    add("--set", nargs="+", default=[], metavar="KEY=VALUE", help="settings of the Navigator")
    args = parser.parse_args()

    cases = [case for span in args.seeds for case in map(random_drive, span) if args.only in str(case)]
    passed, broken = Counter[bool](), Counter[str]()
    for case in cases:
        case = replace(case, faults=()) if args.sound else case
        if args.list:
            print(f"{case.seed:4} {case}")
            continue
        trial = Trial(case, assignments("--set", args.set, "KEY=VALUE"))
        found, run = breaches(trial), trial.fused
        figures = f"p95 {np.percentile(run.error, 95):5.2f} m, median level {np.nanmedian(run.level):5.2f} m"
        reasons = "".join(f" | {name}: {how}" for name, how in found.items())
        print(f"{case.seed:4} {'FAIL' if found else 'ok  '} {figures} | {case}{reasons}", flush=True)
        if args.timeline:
            print_timeline(run)
        passed[not found] += 1
        broken.update(found.keys())
    if not args.list:
        counts = "".join(f" {count} break {name}." for name, count in broken.most_common())
        print(f"{passed[True]} of {len(cases)} synthetic drives pass.{counts}")
    return int(bool(broken))


if __name__ == "__main__":
    sys.exit(main())
