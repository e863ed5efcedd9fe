"""Speed and memory, beside the peers. It rewrites the tables of docs/speed.md.

    python benchmarks/speed.py [PART ...] [--campaigns DIR] [--repeats N] [--seconds S] [--no-write]

The parts start, desk, filters and node run by default, and python_ins, long and endurance when named. One
that lacks what it needs says so and keeps its old table, and the exit status is then 1.
"""

from __future__ import annotations

import argparse
import gzip
import json
import os
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import yaml

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks import pages, processes

HERE = Path(__file__).resolve().parent
TCNAV = (sys.executable, "-m", "tcnav_ros")
SINGLE, KINEMATIC = "-p 0 -sys G,J", "-p 2 -f 2 -sys G,R,E,C"
UPF = ("--filter", "upf", "--set", "particles.count=1000")
FILTERS = {
    "`ukf`": (1.5, ("--filter", "ukf")),
    "`upf`, 10,000 particles": (15.0, ("--filter", "upf", "--set", "particles.count=10000")),
}
LONG_DRIVE = ("duration=28800", "route=highway", "speed=19", "start_tow=590000", "sectors=[]")


class Missing(Exception):
    """What a part needs and does not find."""


class Row(NamedTuple):
    work: str
    ours: float
    peer: str
    theirs: float
    most: float | None  # the target for the ratio
    unit: str = "s"

    def cells(self) -> list[str]:
        ratio = self.ours / self.theirs
        target = "" if self.most is None else verdict(ratio, self.most)
        return [
            self.work,
            self.peer,
            *(f"{each:.3g} {self.unit}" for each in (self.ours, self.theirs)),
            f"{ratio:.3g}",
            target,
        ]


class Run(NamedTuple):
    cost: processes.Cost
    metrics: dict[str, Any]

    @property
    def error(self) -> dict[str, float]:
        return self.metrics["accuracy"]["horizontal_m"]


def verdict(value: float, most: float, unit: str = "") -> str:
    return f"≤ {most:g}{unit}: {'met' if value <= most else '**missed**'}"


def ratios(rows: Sequence[Row]) -> str:
    return pages.table(
        ["Work", "Peer", "Ours", "Peer's", "Ratio", "Target"], map(Row.cells, rows), text_columns=2
    )


def require(*, programs: Sequence[str] = (), modules: Sequence[str] = (), paths: Sequence[Path] = ()) -> None:
    absent = [f"the program {each}" for each in programs if not shutil.which(each)]
    absent += [f"the module {each}" for each in modules if not find_spec(each)]
    absent += [str(each) for each in paths if not each.exists()]
    if absent:
        raise Missing(", ".join(absent))


def navigate(campaign: Path, out: Path, *flags: str) -> Run:
    cost = processes.run(*TCNAV, "run", campaign, "--out", out, "--no-report", *flags)
    return Run(cost, json.loads((out / "metrics.json").read_bytes()))


def in_turn(repeats: int, *jobs: Callable[[], Any]) -> list[tuple[Any, ...]]:
    """Each job's results. They alternate, so that a busy moment falls on all alike."""
    return list(zip(*([job() for job in jobs] for _ in range(repeats)), strict=True))


def quickest(runs: Sequence[Run]) -> Run:
    return min(runs, key=lambda run: run.cost.cpu)


def gnss_and_imu(campaign: Path, scratch: Path) -> Path:
    """The campaign without its wheel and base."""
    copy = shutil.copytree(campaign, scratch / campaign.name, copy_function=shutil.copyfile)
    copy.chmod(0o700)
    declared = yaml.safe_load((copy / "campaign.yaml").read_bytes())
    kept = {key: value for key, value in declared.items() if key not in ("wheel", "base")}
    (copy / "campaign.yaml").write_text(yaml.safe_dump(kept))
    return copy


def read_rinex(path: Path) -> float:
    from tcnav_ros.formats.io.read_log import ReadLog
    from tcnav_ros.formats.rinex import read_observations

    began = time.process_time()
    for _ in read_observations(path, ReadLog()):
        pass
    return time.process_time() - began


def rtklib(program: str, out: Path, flags: str, *files: Path) -> float:
    """CPU seconds. RTKLIB's programs end with status 0 whatever happens."""
    out.unlink(missing_ok=True)
    cpu = processes.run(program, *flags.split(), "-o", out, *files).cpu
    if not out.exists() or out.stat().st_size < 100_000:
        raise RuntimeError(f"{program} wrote next to nothing")
    return cpu


def desk(args: argparse.Namespace, scratch: Path) -> str:
    tokyo, calgary, hongkong = (args.campaigns / name for name in ("tokyo", "calgary", "hongkong"))
    require(programs=["rnx2rtkp", "convbin"], paths=[tokyo, calgary, hongkong])
    tokyo, out, theirs = gnss_and_imu(tokyo, scratch), scratch / "out", scratch / "theirs"
    pair = [scratch / "rover.obs", scratch / "base.obs"]
    for each in pair:
        each.write_bytes(gzip.decompress((calgary / f"{each.name}.gz").read_bytes()))
    base = yaml.safe_load((calgary / "campaign.yaml").read_bytes())["base"]["position_ecef"]
    kinematic = f"{KINEMATIC} -r {' '.join(map(str, base))}"
    ekf, upf, single, rtk, relative, reading, convbin = in_turn(
        args.repeats,
        lambda: navigate(tokyo, out),
        lambda: navigate(tokyo, out, *UPF),
        lambda: rtklib("rnx2rtkp", theirs, SINGLE, tokyo / "rover.obs", tokyo / "brdc.nav"),
        lambda: navigate(calgary, out),
        lambda: rtklib("rnx2rtkp", theirs, kinematic, *pair, calgary / "fitted.nav"),
        lambda: read_rinex(hongkong / "rover.obs"),
        lambda: rtklib("convbin", theirs, "-r rinex -od -os -v 3.04", hongkong / "rover.obs"),
    )
    ekf, upf, rtk = map(quickest, (ekf, upf, rtk))
    rows = [
        Row("tokyo", ekf.cost.cpu, f"`rnx2rtkp {SINGLE}`", min(single), 1.3),
        Row("The Navigator's share", ekf.metrics["cost"]["navigator_cpu_s"], "The same", min(single), None),
        Row("tokyo, 1,000-particle UPF", upf.cost.cpu, "The same", min(single), 3.5),
        Row("calgary, RTK", rtk.cost.cpu, f"`rnx2rtkp {KINEMATIC}`", min(relative), 1),
        Row("Reading hongkong's RINEX", min(reading), "`convbin`", min(convbin), 2),
    ]
    if not args.no_write:
        headline = (
            f"Tokyo's 14 minutes take {ekf.cost.cpu:.1f} s on one core, "
            f"{ekf.cost.cpu / min(single):.1f} times "
            f"RTKLIB's C solver, which fuses no IMU. Calgary's 26 minutes of RTK take {rtk.cost.cpu:.1f} s, "
            f"{rtk.cost.cpu / min(relative):.1f} times RTKLIB's. See [speed](docs/speed.md)."
        )
        pages.rewrite(pages.DOCS.parent / "README.md", {"speed": headline})
    return (
        f"{ratios(rows)}\n\nThe median horizontal error was {ekf.error['p50']:.1f} m on tokyo and "
        f"{rtk.error['p50']:.2f} m on calgary."
    )


def python_ins(args: argparse.Namespace, scratch: Path) -> str:
    hongkong, out = args.campaigns / "hongkong", scratch / "out"
    require(modules=["pyins"], paths=[hongkong])
    ours = quickest([navigate(hongkong, out) for _ in range(args.repeats)])
    navigate(hongkong, out, "--filter", "wls")
    peer = json.loads(
        processes.run(sys.executable, HERE / "python_ins.py", hongkong, out / "trajectory.csv").output
    )
    return (
        f"Hongkong takes {ours.cost.cpu:.1f} s, and {peer['cpu']:.0f} s in python-ins. "
        f"Their median errors are {ours.error['p50']:.1f} m and {peer['p50']:.1f} m."
    )


def start(args: argparse.Namespace, scratch: Path) -> str:
    site, drive = scratch / "site", scratch / "drive"
    processes.run(
        *TCNAV, "simulate", "demo", "--out", drive, "--set", "duration=60", "sectors=[]", "outages=[]"
    )
    processes.run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", site, HERE.parent)
    run = ("env", f"PYTHONPATH={site}", sys.executable, site / "bin" / "tcnav", "run", drive, "--no-report")
    first, second = (processes.run(*run, "--out", scratch / name) for name in ("first", "second"))
    peak = max(first.peak, second.peak)
    return (
        f"On a synthetic minute, the first run after `pip install` takes {first.cpu:.2f} s, "
        f"{first.cpu / second.cpu:.1f} times the second ({verdict(first.cpu / second.cpu, 2)}). "
        f"Peak memory is {peak:.0f} MB ({verdict(peak, 90, ' MB')})."
    )


def filters(args: argparse.Namespace, scratch: Path) -> str:
    require(paths=[args.campaigns / "tokyo"])
    tokyo, out = gnss_and_imu(args.campaigns / "tokyo", scratch), scratch / "out"
    choices = [("--filter", "ekf"), *(flags for _, flags in FILTERS.values())]
    jobs = [lambda flags=flags: navigate(tokyo, out, *flags) for flags in choices]
    runs = list(map(quickest, in_turn(args.repeats, *jobs)))
    rows = []
    for name, run in zip(["`ekf`", *FILTERS], runs, strict=True):
        cost, ratio = run.metrics["cost"], run.cost.cpu / runs[0].cost.cpu
        target = verdict(ratio, FILTERS[name][0]) if name in FILTERS else ""
        whole = [f"{run.cost.cpu:.3g} s", f"{ratio:.2f}", target]
        rows.append([name, *whole, f"{cost['cpu_ms_per_epoch']:.2f} ms", f"{run.error['p90']:.2f} m"])
    header = ["Filter", "Whole process", "Ratio", "Target", "Navigator, each epoch", "Error, p90"]
    return pages.table(header, rows)


def node(args: argparse.Namespace, scratch: Path) -> str:
    require(modules=["rclpy"])
    from benchmarks.node import measure_cpu, measure_latency

    cpu, latency = measure_cpu(args.seconds), measure_latency(args.seconds, args.repeats)
    empty = "Empty node"
    rows = [
        Row("CPU, of one core", 100 * cpu["node"], empty, 100 * cpu["empty"], 2, "%"),
        Row(
            "IMU in to odometry out, p99",
            1e3 * latency["node"],
            empty,
            1e3 * latency["empty"],
            1.5,
            "ms",
        ),
        Row(
            "The same, median", 1e3 * latency["node_median"], empty, 1e3 * latency["empty_median"], None, "ms"
        ),
    ]
    return (
        f"{ratios(rows)}\n\nPeak memory was {cpu['memory']:.0f} MB ({verdict(cpu['memory'], 130, ' MB')}), "
        f"and {latency['memory']:.0f} MB with the UPF."
    )


def long(args: argparse.Namespace, scratch: Path) -> str:
    drive, out = scratch / "drive", scratch / "out"
    processes.run(*TCNAV, "simulate", "city", "--out", drive, "--set", *LONG_DRIVE)
    run = navigate(drive, out)
    resident, tenth = run.cost.resident, len(run.cost.resident) // 10
    early, late = (statistics.median(resident[part * tenth : (part + 1) * tenth]) for part in (2, 8))
    return (
        f"Its {run.metrics['trajectory']['distance_m'] / 1000:.0f} km take {run.cost.cpu:.0f} s. Memory is "
        f"{early:.0f} MB at a quarter, {late:.0f} MB near the end and {run.cost.peak:.0f} MB at most. "
        f"{run.metrics['accuracy']['availability']:.2%} of the epochs have a solution, and the worst is "
        f"{run.error['max']:.1f} m off. Starts of the filter: {run.metrics['counters']['starts']}."
    )


def endurance(args: argparse.Namespace, scratch: Path) -> str:
    require(modules=["rclpy"])
    from benchmarks.node import measure_endurance

    found = measure_endurance(8.0)
    return (
        f"The node's memory was {found['early']:.0f} MB at a quarter, and "
        f"{found['late']:.0f} MB at the end, {found['distance'] / 1000:.0f} km from its datum. Over the "
        f"last tenth, its worst 3D error in `map` was {found['error']:.1f} m."
    )


USUAL = ("start", "desk", "filters", "node")
PARTS = {part.__name__: part for part in (start, desk, python_ins, filters, node, long, endurance)}


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART")
    add("--campaigns", type=Path, default=pages.CAMPAIGNS, help="the folder of tokyo, calgary and hongkong")
    add("--repeats", type=int, default=3, help="runs of each command, of which the quickest counts")
    add("--seconds", type=float, default=15.0, help="of each run of a node")
    add("--no-write", action="store_true", help="print the tables, and leave the page alone")
    args, status = parser.parse_args(argv), 0
    if not set(args.parts) <= set(PARTS) or args.repeats < 1 or not args.seconds >= 1:
        parser.error(f"the parts are {', '.join(PARTS)}; --repeats and --seconds are 1 or more")
    # The commands run this checkout's code, whatever is installed.
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(HERE.parent), os.environ.get("PYTHONPATH")]))
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    processes.run(sys.executable, "-c", "import tcnav_ros.navigator")  # renews the kernels after an edit
    for name in args.parts or USUAL:
        print(f"Measuring: {name}", file=sys.stderr)
        try:
            with tempfile.TemporaryDirectory(prefix="tcnav-speed-") as scratch:
                block = PARTS[name](args, Path(scratch))
        except (Missing, RuntimeError) as error:
            cause = f"it needs {error}" if isinstance(error, Missing) else error
            print(f"speed: {name} was not measured: {cause}", file=sys.stderr)
            status = 1
            continue
        print(block, end="\n\n", flush=True)
        if not args.no_write:
            pages.rewrite(
                pages.DOCS / "speed.md", {name: block, "machine": f"Measured on {pages.machine()}."}
            )
    return status


if __name__ == "__main__":
    sys.exit(main())
