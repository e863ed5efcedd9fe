"""Play a drive through the real fusion node over DDS, print its accuracy, and write the report."""

from __future__ import annotations

import argparse
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

from tcnav_ros.cli import main as tcnav
from tcnav_ros.cli import options
from tcnav_ros.errors import InputError
from tcnav_ros.evaluation import metrics
from tcnav_ros.evaluation.results import REPORT, check_results, write_results
from tcnav_ros.evaluation.runs import settings_for, short_name
from tcnav_ros.evaluation.track_source import files_read
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.inputs import open_recording
from tcnav_ros.nodes.play_through import play_through


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="./demo", description=__doc__)
    add = parser.add_argument
    add(
        "input",
        nargs="?",
        type=Path,
        metavar="PATH",
        help="a campaign, bag or log (default: a synthetic drive)",
    )
    add("--out", type=Path, default=Path("out/demo"), metavar="DIR", help="default: out/demo")
    options.add_force(parser)
    add("--rate", type=float, default=10.0, help="times real time (default: 10)")
    add("--config", type=Path, action="append", default=[], metavar="FILE", help="as for `tcnav run`")
    add("--set", nargs="+", action="extend", default=[], metavar="KEY=VALUE", help="as for `tcnav run`")
    add("--topic", action="append", default=[], metavar="ROLE=NAME", help="as for `tcnav run`")
    add("--navigation", type=Path, nargs=1, default=[], metavar="FILE", help="as for `tcnav run`")
    add("--verbose", action="store_true", help="show the fusion node's log")
    args = parser.parse_args(argv)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if args.input is None:
            args.input = args.out / "drive"
            check_results(args.out, options.guard(args), None)
            if status := tcnav.main(["simulate", "rtk", "--out", str(args.input), *["--force"] * args.force]):
                return status
        _run(args)
    except (InputError, OSError) as error:
        print(f"demo: {error}", file=sys.stderr)
        return tcnav.BAD_INPUT if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        return tcnav.INTERRUPTED
    return 0


def _run(args: argparse.Namespace) -> None:
    topics, navigation = options.topics(args), args.navigation
    vehicle = options.vehicle(args, args.input)
    recording = open_recording(args.input, topics=topics or None, navigation=navigation, vehicle=vehicle)
    next(recording.measurements(ReadLog()), None)  # a file that cannot be read need not wait for the node
    settings = settings_for(recording, options.config_settings(args) | options.set_settings(args))
    guard = options.guard(args, *files_read(args.input))
    check_results(args.out, guard, settings)
    playing = {"input": str(args.input), "rate": args.rate, "navigation": "".join(map(str, navigation))}
    for name, pairs in (("topics", topics), ("vehicle", vehicle)):
        playing[name] = " ".join(f"{key}={value}" for key, value in pairs.items() if value != "")
    print(f"Playing {args.input} through fusion_node at {args.rate:g} times real time.", flush=True)
    with play_through(settings.given, playing, verbose=args.verbose) as played:
        figures = write_results(
            played.solutions,
            args.out,
            reference=recording.reference(),
            title=f"{short_name(recording.path)} through fusion_node",
            note=recording.note,
            settings=settings,
            account=lambda: {"input": str(args.input), **played.account()},
            guard=guard,
        )
    for warning in figures["warnings"]:
        print(f"demo: warning: {warning}", file=sys.stderr)
    print(f"\n{metrics.summary(figures)}\nReport: {(args.out / REPORT).resolve()}")


if __name__ == "__main__":
    sys.exit(main())
