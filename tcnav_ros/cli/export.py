"""`tcnav export`: a trajectory for maps and other tools."""

from __future__ import annotations

import argparse
import math
import sys
from pathlib import Path

from tcnav_ros.cli import options
from tcnav_ros.compiler.arrays import Triple
from tcnav_ros.errors import InputError
from tcnav_ros.formats.exports import FORMATS, export, format_of
from tcnav_ros.formats.io.guard import track_files
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.trajectories.tracks import read_track


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "result",
        metavar="RESULT",
        type=Path,
        help="a folder of `tcnav run`, its trajectory.csv or events.csv, or any track",
    )
    parser.add_argument("--format", choices=FORMATS, type=str.lower, help="default: from the name of --out")
    parser.add_argument("--out", metavar="FILE", type=Path, help="default: beside the trajectory")
    options.add_force(parser)
    parser.add_argument("--name", help="the title of a GeoJSON or KML track; default: the folder's name")
    parser.add_argument(
        "--origin",
        metavar="LAT,LON,HEIGHT|TRACK",
        help="where the local frame of tum and bag starts: degrees and metres, or the start of another track",
    )
    parser.add_argument(
        "--crs", help="for csv: add eastings and northings in utm, or a system such as EPSG:6677"
    )
    parser.add_argument(
        "--geoid",
        metavar="MODEL|GRID",
        help="for csv: add heights above sea level, by egm96, egm2008 or a grid's file",
    )


def run(args: argparse.Namespace) -> int:
    chosen = args.format or (args.out and format_of(args.out))
    if not chosen:
        raise InputError(f"choose a format with --format: {', '.join(FORMATS)}")
    origin = None if args.origin is None else _origin(args.origin)
    log = ReadLog()
    guard = options.guard(args, *(track_files(Path(args.origin)) if args.origin else ()))
    written = export(
        args.result,
        chosen,
        args.out,
        name=args.name,
        origin=origin,
        log=log,
        guard=guard,
        crs=args.crs,
        geoid=args.geoid,
    )
    for message in [*log.warnings, *(f"skipped {count}: {what}" for what, count in log.skipped.items())]:
        print(f"tcnav: warning: {message}", file=sys.stderr)
    print(f"Wrote {written}")
    return 0


def _origin(text: str) -> Triple:
    if Path(text).exists():
        latitude, longitude, height = read_track(text).geodetic[0].tolist()
        return latitude, longitude, height
    try:
        latitude, longitude, height = map(float, text.split(","))
    except ValueError:
        raise InputError(f"--origin: {text!r} is neither LAT,LON,HEIGHT nor a track") from None
    if not (abs(latitude) <= 90 and abs(longitude) <= 360 and abs(height) < 1e6):
        raise InputError(f"--origin: {text} is no place on Earth; give degrees and metres")
    return math.radians(latitude), math.radians(longitude), height
