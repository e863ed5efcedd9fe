"""`tcnav run`: navigate a recording."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from tcnav_ros.cli import options
from tcnav_ros.cli.progress import progress
from tcnav_ros.formats.exports import FORMATS
from tcnav_ros.settings import CATALOGUE


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", type=Path, metavar="INPUT", help="a campaign.yaml or its folder, a bag, or a receiver's log")
    options.add_shared_arguments(parser)
    add("--filter", metavar="F", help=CATALOGUE["filter"].help)
    add("--noise", metavar="N", help=CATALOGUE["noise"].help)
    add("--preset", metavar="P", help=CATALOGUE["preset"].valid)
    add("--smooth", action="store_true", default=None, help="use the whole recording for every solution")
    add("--events", type=Path, metavar="FILE", help="times at which poses are wanted, for events.csv")
    add("--no-report", action="store_true", help="leave out report.html")
    add(
        "--export",
        action="append",
        default=[],
        type=str.lower,
        choices=FORMATS,
        metavar="FORMAT",
        help=f"also write the trajectory as one of {', '.join(FORMATS)}; may be repeated",
    )


def run(args: argparse.Namespace) -> int:
    # These are slow to import, and --help and a mistyped flag need not wait for them.
    from tcnav_ros.evaluation import metrics, runs
    from tcnav_ros.evaluation.track_source import files_read, reference_of
    from tcnav_ros.formats.recordings.inputs import open_recording

    flags = {
        key: value
        for key in ("filter", "noise", "preset", "smooth")
        if (value := getattr(args, key)) is not None
    }
    chosen = {**options.config_settings(args), **flags, **options.set_settings(args)}
    topics, vehicle = options.topics(args), options.vehicle(args, args.input)
    recording = open_recording(args.input, topics=topics, navigation=args.navigation, vehicle=vehicle)
    with progress(runs.short_name(recording.path)) as show:
        figures = runs.run(
            recording,
            args.out,
            chosen,
            reference=reference_of(recording, args.reference),
            report=not args.no_report,
            exports=args.export,
            progress=show,
            guard=options.guard(args, *files_read(args.input, args.reference)),
            events=args.events,
        )
    for warning in figures["warnings"]:
        print(f"tcnav: warning: {warning}", file=sys.stderr)
    print(metrics.summary(figures))
    print(f"Wrote {', '.join(figures['files'])} in {args.out}")
    return 0
