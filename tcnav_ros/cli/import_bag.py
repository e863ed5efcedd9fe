"""`tcnav import`: write a recording as a ROS 2 bag that plays into the fusion node."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from tcnav_ros.cli import options
from tcnav_ros.cli.progress import progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", type=Path, metavar="CAMPAIGN", help="a campaign or its folder, a receiver's log, or a bag")
    add("bag", type=Path, metavar="BAG", help="the bag's folder, or one .mcap or .db3 file")
    add("--storage", choices=("mcap", "sqlite3"), help="default: mcap, and sqlite3 where Humble is sourced")
    options.add_force(parser)
    add("--topic", action="append", default=[], metavar="ROLE=NAME", help="as for `tcnav run`")
    add("--navigation", type=Path, action="append", default=[], metavar="FILE", help="as for `tcnav run`")


def run(args: argparse.Namespace) -> int:
    from tcnav_ros.formats.bags import write_bag
    from tcnav_ros.formats.io.read_log import ReadLog
    from tcnav_ros.formats.recordings.inputs import input_files, open_recording

    recording = open_recording(args.input, topics=options.topics(args) or None, navigation=args.navigation)
    log, guard = ReadLog(), options.guard(args, *input_files(args.input))
    with progress("importing") as show:
        counts = write_bag(recording, args.bag, storage=args.storage, log=log, progress=show, guard=guard)
    if log.events or recording.events:
        log.warn("a bag holds no events; for their poses, give their file to `tcnav run --events`")
    for warning in [*log.warnings, *(f"{what}: {count} skipped" for what, count in log.skipped.items())]:
        print(f"tcnav: warning: {warning}", file=sys.stderr)
    print(f"Wrote {args.bag}" + (f" ({recording.note})" if recording.note else ""))
    for topic, count in sorted(counts.items()):
        print(f"{count:>9}  {topic}")
    return 0
