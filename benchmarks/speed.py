"""Speed and memory, beside the peers. It rewrites the tables of docs/speed.md.

    python benchmarks/speed.py [PART ...] [--campaigns DIR] [--repeats N] [--seconds S] [--no-write]

The parts start, desk, filters and node run by default, and python_ins, long, endurance and demo when
named. One that lacks what it needs says so and keeps its old table, and the exit status is then 1.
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
    "`ekf`": ("--filter", "ekf"),
    "`ukf`": ("--filter", "ukf"),
    "`upf`, 10,000 particles": ("--filter", "upf", "--set", "particles.count=10000"),
}
LONG_DRIVE = ("duration=28800", "route=highway", "speed=19", "start_tow=590000", "sectors=[]")
# What ties a process to one installation of Python and ROS.
ENVIRONMENT = (
    "AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH", "COLCON_PREFIX_PATH", "LD_LIBRARY_PATH", "PYTHONPATH",
    "ROS_DISTRO", "TCNAV_ENV", "VIRTUAL_ENV", "_ROS_WHEELS_BOOTSTRAP_COMPLETE",
)  # fmt: skip


class Missing(Exception):
    """What a part needs and does not find."""


class Row(NamedTuple):
    work: str
    ours: float
    peer: str
    theirs: float

    def cells(self) -> list[str]:
        seconds = (f"{each:.3g} s" for each in (self.ours, self.theirs))
        return [self.work, self.peer, *seconds, f"{self.ours / self.theirs:.2f}"]


class Run(NamedTuple):
    cost: processes.Cost
    metrics: dict[str, Any]

    @property
    def error(self) -> dict[str, float]:
        return self.metrics["accuracy"]["horizontal_m"]


def ratios(rows: Sequence[Row]) -> str:
    return pages.table(["Work", "Peer", "Ours", "Peer's", "Ratio"], map(Row.cells, rows), text_columns=2)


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
    same, navigator_share = "The same", ekf.metrics["cost"]["navigator_cpu_s"]
    rows = [
        Row("tokyo: GNSS and IMU, with no base or wheel", ekf.cost.cpu, f"`rnx2rtkp {SINGLE}`", min(single)),
        Row("The same, less start-up and files", navigator_share, same, min(single)),
        Row("The same whole run, with a 1,000-particle UPF", upf.cost.cpu, same, min(single)),
        Row("calgary: RTK and a synthetic IMU", rtk.cost.cpu, f"`rnx2rtkp {KINEMATIC}`", min(relative)),
        Row("Reading hongkong's RINEX, less start-up", min(reading), "`convbin`", min(convbin)),
    ]
    if not args.no_write:
        headline = (
            f"Tokyo's 14 minutes of GNSS and IMU, without its base and wheel, take {ekf.cost.cpu:.1f} s "
            f"of CPU. That is {ekf.cost.cpu / min(single):.1f} times as long as RTKLIB, which fuses no IMU. "
            f"Calgary's 26 minutes of RTK with a synthetic IMU take {rtk.cost.cpu:.1f} s, "
            f"{rtk.cost.cpu / min(relative):.1f} times as long as RTKLIB. See [speed](docs/speed.md)."
        )
        pages.rewrite(pages.DOCS.parent / "README.md", {"speed": headline})
    return (
        f"{ratios(rows)}\n\nEach time is the quickest of {args.repeats} runs. The median horizontal error "
        f"was {ekf.error['p50']:.1f} m on tokyo and {rtk.error['p50']:.2f} m on calgary."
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
        f"Hongkong, with its synthetic IMU, takes {ours.cost.cpu:.1f} s, and {peer['cpu']:.0f} s in "
        f"python-ins. Their median errors are {ours.error['p50']:.1f} m and {peer['p50']:.1f} m."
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
        f"On a synthetic drive of one minute, with no base, the first run after `pip install` takes "
        f"{first.cpu:.2f} s, {first.cpu / second.cpu:.1f} times as long as the second. "
        f"Peak memory is {peak:.0f} MB."
    )


def filters(args: argparse.Namespace, scratch: Path) -> str:
    require(paths=[args.campaigns / "tokyo"])
    tokyo, out = gnss_and_imu(args.campaigns / "tokyo", scratch), scratch / "out"
    jobs = [lambda flags=flags: navigate(tokyo, out, *flags) for flags in FILTERS.values()]
    runs = list(map(quickest, in_turn(args.repeats, *jobs)))
    rows = []
    for name, run in zip(FILTERS, runs, strict=True):
        cost, ratio = run.metrics["cost"], run.cost.cpu / runs[0].cost.cpu
        whole = [f"{run.cost.cpu:.3g} s", f"{ratio:.2f}"]
        rows.append([name, *whole, f"{cost['cpu_ms_per_epoch']:.2f} ms", f"{run.error['p90']:.2f} m"])
    header = ["Filter", "Whole process", "Ratio to `ekf`", "Navigator, for each epoch", "Error, p90"]
    return f"{pages.table(header, rows)}\n\nEach time is the quickest of {args.repeats} runs."


def node(args: argparse.Namespace, scratch: Path) -> str:
    require(modules=["rclpy"])
    from benchmarks.node import comparison

    return comparison(args.seconds, args.repeats)


def long(args: argparse.Namespace, scratch: Path) -> str:
    drive, out = scratch / "drive", scratch / "out"
    processes.run(*TCNAV, "simulate", "city", "--out", drive, "--set", *LONG_DRIVE)
    run = navigate(drive, out)
    resident, tenth = run.cost.resident, len(run.cost.resident) // 10
    early, late = (statistics.median(resident[part * tenth : (part + 1) * tenth]) for part in (2, 8))
    return (
        f"Its {run.metrics['trajectory']['distance_m'] / 1000:.0f} km take {run.cost.cpu:.0f} s. Memory is "
        f"{early:.0f} MB a quarter of the way through, {late:.0f} MB near the end and "
        f"{run.cost.peak:.0f} MB at most. "
        f"{run.metrics['accuracy']['availability']:.2%} of the epochs have a solution, and the worst is "
        f"{run.error['max']:.1f} m off. Starts of the filter: {run.metrics['counters']['starts']}."
    )


def endurance(args: argparse.Namespace, scratch: Path) -> str:
    require(modules=["rclpy"])
    from benchmarks.node import measure_endurance

    found = measure_endurance(8.0)
    return (
        f"The node's memory was {found['early']:.0f} MB a quarter of the way through, and "
        f"{found['late']:.0f} MB at the end, {found['distance'] / 1000:.0f} km from its datum. Over the "
        f"last tenth, its worst 3D error in `map` was {found['error']:.1f} m."
    )


def demo(args: argparse.Namespace, scratch: Path) -> str:
    """In a clone of what is committed, with none of this process's environment of Python and ROS."""
    require(programs=["git"])
    processes.run("git", "clone", "--quiet", HERE.parent, scratch / "clone")
    path = os.pathsep.join(each for each in os.get_exec_path() if Path(each).parent != Path(sys.prefix))
    bare = ("env", f"--chdir={scratch}", *(f"--unset={name}" for name in ENVIRONMENT), f"PATH={path}")
    seconds = []
    for name in ("first", "second"):
        began = time.monotonic()
        processes.run(*bare, scratch / "clone" / "demo", "--out", scratch / name)
        seconds.append(time.monotonic() - began)
    return (
        f"In a fresh clone with no ROS, `./demo` takes {seconds[0]:.0f} s by the clock, and "
        f"{seconds[1]:.0f} s the second time. Of each, 15 s is the drive itself."
    )


USUAL = ("start", "desk", "filters", "node")
PARTS = {part.__name__: part for part in (start, desk, python_ins, filters, node, long, endurance, demo)}


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART")
    add("--campaigns", type=Path, default=pages.CAMPAIGNS, help="the folder of tokyo, calgary and hongkong")
    add("--repeats", type=int, default=3, help="runs of each command, and of each node")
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
