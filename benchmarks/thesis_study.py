"""The thesis's study on three drives. It rewrites the tables and the verdicts of docs/thesis.md.

    python benchmarks/thesis_study.py [--campaigns DIR] [--out DIR] [--jobs N]

Runs are kept in the output folder, beside a report.html, and are done again only when code or data change.
"""

from __future__ import annotations

import argparse
import json
import os
import sys
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks import pages
from tcnav_ros.cli.progress import progress
from tcnav_ros.errors import InputError
from tcnav_ros.evaluation.comparison import Source, Study, Variant, compare
from tcnav_ros.settings import Settings
from tcnav_ros.simulation import simulate

LEVELS = ("p50", "p75", "p90")
MARGIN = 0.02  # a smaller gain counts as none; the smallest that the thesis concludes from is 2.5%
SEEDS = (0, 1, 2)
DRIVES = {"city": "city (synthetic)", "tokyo": "tokyo", "hongkong": "hongkong (synthetic IMU)"}

Figures = Mapping[str, float]  # horizontal error (m), by percentile


class Row(NamedTuple):
    settings: Mapping[str, Any]  # over the thesis preset
    published: tuple[float, float, float] | None = None  # p50, p75, p90 in tables 5.2 to 5.8
    seeds: Sequence[int] = (0,)


_CLEANED = {"noise": "rmnce", "preprocessing.enabled": True}
ROWS = {
    "EKF": Row({"filter": "ekf"}, (1.534, 2.839, 5.412)),
    "UKF": Row({"filter": "ukf"}, (1.504, 2.740, 5.248)),
    "UPF": Row({"filter": "upf", "particles.count": 1000}, (1.554, 2.661, 5.452), SEEDS),
    "UPF, 10,000 particles": Row({"filter": "upf", "particles.count": 10_000}, (1.505, 2.807, 5.556)),
    "Split UPF": Row({"filter": "upf-split", "particles.count": 1000}, (1.470, 2.675, 7.964), SEEDS),
    "EKF, RAE": Row({"filter": "ekf", "noise": "rae"}, (1.536, 3.601, 6.941)),
    "EKF, RMNCE": Row({"filter": "ekf", "noise": "rmnce"}, (1.538, 3.248, 6.155)),
    "Split UPF, RAE": Row(
        {"filter": "upf-split", "particles.count": 1000, "noise": "rae"}, (1.467, 3.682, 7.977), SEEDS
    ),
    "EKF, RMNCE and pre-processing": Row({"filter": "ekf", **_CLEANED}, (1.522, 2.634, 4.910)),
    "UKF, RMNCE and pre-processing": Row({"filter": "ukf", **_CLEANED}, (1.511, 2.551, 5.044)),
    "AUPF": Row({"preset": "aupf"}, (1.795, 2.325, 4.815), SEEDS),
    "Split UPF, weights as printed": Row({"filter": "upf-split", "particles.weights": "likelihood"}),
    "PF": Row({"filter": "pf"}),
    "EKF, IAE": Row({"filter": "ekf", "noise": "iae"}),
    "EKF, loosely coupled": Row({"filter": "ekf", "coupling": "loose"}),
}


class Claim(NamedTuple):
    """That one row gains over another at a percentile or, with `gains` false, that it does not."""

    text: str
    section: str
    row: str
    other: str
    level: str
    gains: bool = True


# fmt: off
CLAIMS = (
    Claim("The UKF is more accurate than the EKF", "5.2.1", "UKF", "EKF", "p90"),
    Claim("Ten times the particles gain nothing", "5.2.2", "UPF, 10,000 particles", "UPF", "p90", False),
    Claim("State splitting lowers the median", "5.2.2", "Split UPF", "UPF", "p50"),
    Claim("State splitting lengthens the tail", "5.2.2", "UPF", "Split UPF", "p90"),
    Claim("With Gaussian noise, the UPF gains nothing over the EKF", "5.2.3", "UPF", "EKF", "p90", False),
    Claim("RAE alone makes the EKF worse", "5.3.1", "EKF", "EKF, RAE", "p90"),
    Claim("RMNCE alone makes the EKF worse", "5.3.1", "EKF", "EKF, RMNCE", "p90"),
    Claim("The split UPF with RAE has a lower median than the UKF", "5.3.3", "Split UPF, RAE", "UKF", "p50"),
    Claim("Pre-processing helps RMNCE", "5.4.1", "EKF, RMNCE and pre-processing", "EKF, RMNCE", "p90"),
    Claim("Together they improve the EKF", "5.4.1", "EKF, RMNCE and pre-processing", "EKF", "p90"),
    Claim("The AUPF has a shorter tail than the EKF", "5.4.3", "AUPF", "EKF", "p90"),
    Claim("The AUPF pays for that at the median", "5.4.3", "EKF", "AUPF", "p50"),
)
# fmt: on


class Result(NamedTuple):
    """One row on one drive."""

    pooled: Figures
    by_seed: Sequence[Figures]


def published() -> dict[str, Result]:
    """The thesis's own figures, as if they were one more drive."""
    figures = {
        name: dict(zip(LEVELS, row.published, strict=True)) for name, row in ROWS.items() if row.published
    }
    return {name: Result(each, [each]) for name, each in figures.items()}


def gain(claim: Claim, results: Mapping[str, Result]) -> float:
    """The share of the other row's error that the claim's row saves."""
    return 1 - results[claim.row].pooled[claim.level] / results[claim.other].pooled[claim.level]


def verdict(claim: Claim, results: Mapping[str, Result]) -> str:
    """`holds` or `fails` if every pairing of seeds agrees, and else `unclear`."""
    pairs = product(results[claim.row].by_seed, results[claim.other].by_seed)
    agree = [(1 - ours[claim.level] / theirs[claim.level] > MARGIN) == claim.gains for ours, theirs in pairs]
    return "holds" if all(agree) else "unclear" if any(agree) else "fails"


def blocks(drives: Mapping[str, Mapping[str, Result]]) -> dict[str, str]:
    """The marked blocks of the page, from each drive's results."""
    return {"verdicts": _verdicts(drives), "errors": _errors(drives)}


def _verdicts(drives: Mapping[str, Mapping[str, Result]]) -> str:
    def percent(share: float) -> str:
        return f"{round(share, 3) + 0.0:+.1%}" if share > -1 else f"{1 - share:.1f} times the error,"

    rows = [
        [
            f"{claim.text} ({claim.section})",
            f"*{claim.row}* over *{claim.other}*, {claim.level}",
            percent(gain(claim, published())),
            *(f"{percent(gain(claim, results))} {verdict(claim, results)}" for results in drives.values()),
        ]
        for claim in CLAIMS
    ]
    return pages.table(["Conclusion (section)", "Gain of", "Thesis", *drives], rows, text_columns=2)


def _errors(drives: Mapping[str, Mapping[str, Result]]) -> str:
    def cell(figures: Figures) -> str:
        return "/".join([*(f"{figures[level]:.2f}" for level in LEVELS), f"{figures['max']:.0f}"])

    rows = [
        [
            name,
            "/".join(f"{figure:.3f}" for figure in row.published) if row.published else "not run",
            *(cell(results[name].pooled) for results in drives.values()),
        ]
        for name, row in ROWS.items()
    ]
    return pages.table(["Filter", "Thesis (Turin)", *drives], rows)


def measure(campaigns: Path, out: Path, jobs: int | None) -> dict[str, dict[str, Result]]:
    """Each row's result on each drive."""
    paths = {name: (out if name == "city" else campaigns).resolve() / name for name in DRIVES}
    for name, path in paths.items():
        if name != "city" and not path.is_dir():
            raise InputError(f"{path}: no such campaign; give the folder that holds it with --campaigns")
    simulate("city").write(paths["city"])
    study = Study(
        [Source(DRIVES[name], path) for name, path in paths.items()],
        [
            Variant(name, Settings({"preset": "thesis"}, row.settings).given, row.seeds)
            for name, row in ROWS.items()
        ],
    )
    with progress("thesis study") as show:
        summary = compare(study, out, workers=jobs, progress=show)
    if summary["failures"]:
        raise InputError("\n".join(f"{each['what']}: {each['cause']}" for each in summary["failures"]))

    def by_seed(drive: str, name: str) -> list[Figures]:
        folders = [run["folder"] for run in summary["runs"] if (run["input"], run["name"]) == (drive, name)]
        return [
            json.loads((out / each / "metrics.json").read_bytes())["accuracy"]["horizontal_m"]
            for each in folders
        ]

    return {
        part["name"]: {
            row["name"]: Result(row["horizontal_m"], by_seed(part["name"], row["name"]))
            for row in part["rows"]
        }
        for part in summary["inputs"]
    }


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--campaigns", type=Path, default=pages.CAMPAIGNS, help="the folder of tokyo and hongkong")
    add(
        "--out",
        type=Path,
        default=Path("out/thesis"),
        help="for the runs and the report (default: out/thesis)",
    )
    add("--jobs", type=int, help="runs at a time (default: the machine's cores)")
    args = parser.parse_args()
    try:
        made = blocks(measure(args.campaigns, args.out, args.jobs))
    except InputError as error:
        print(f"thesis_study: {error}", file=sys.stderr)
        return 2
    pages.rewrite(pages.DOCS / "thesis.md", made)
    print(*made.values(), f"Rewrote docs/thesis.md. The report is {args.out / 'report.html'}", sep="\n\n")
    return 0


if __name__ == "__main__":
    sys.exit(main())
