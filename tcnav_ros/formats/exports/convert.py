"""Reading a trajectory and handing it to the writer of a format."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from tcnav_ros.compiler.arrays import Array, Triple
from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.files import atomic_write
from tcnav_ros.formats.io.guard import CAREFUL, Guard, track_files
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.trajectories import trajectory
from tcnav_ros.formats.trajectories.tracks import read_track

# The name that each format's output takes beside trajectory.csv.
FORMATS = {
    "geojson": "trajectory.geojson",
    "kml": "trajectory.kml",
    "pos": "trajectory.pos",
    "tum": "trajectory.tum",
    "bag": "trajectory_bag",
    "csv": "trajectory_map.csv",
}


def format_of(out: Path) -> str | None:
    """The format that a file's extension stands for."""
    extension = out.suffix.lower().removeprefix(".")
    return {"json": "geojson", "bag": None}.get(extension, extension if extension in FORMATS else None)


def export(
    trajectory_path: Path | str,
    format: str,
    out: Path | str | None = None,
    *,
    name: str | None = None,
    origin: Triple | None = None,
    log: ReadLog | None = None,
    guard: Guard = CAREFUL,
    crs: str | None = None,
    geoid: str | Path | None = None,
) -> Path:
    """Write a result folder's trajectory, or any track, in one of FORMATS, and return where it went.

    `name` titles a GeoJSON or KML track. `origin` (geodetic, rad and m) is where the local frame of TUM
    files and bags starts; by default, at the first position. For csv, `crs` names a map's projection, as
    `projection_named` takes it, and `geoid` names a model or a grid for heights above sea level.
    """
    if format not in FORMATS:
        raise InputError(f"{format!r} is not an export format; choose from {', '.join(FORMATS)}")
    if format != "csv" and (crs is not None or geoid is not None):
        raise InputError(f"--crs and --geoid are for the format csv; {format} has coordinates of its own")
    source, log = Path(trajectory_path), log or ReadLog()
    if (source / "trajectory.csv").is_file():
        source = source / "trajectory.csv"
    named = source if source.stem.strip(".") else source.resolve()  # "." has no name of its own
    beside = named.parent / FORMATS[format].replace("trajectory", named.stem)
    target = beside if out is None else Path(out)
    guard = guard.reading(track_files(source))
    if format == "bag":
        guard.check_bag(target)
    elif not target.is_dir():  # which `atomic_write` refuses
        guard.check(target)
    title = name or (source.resolve().parent.name if source.name == "trajectory.csv" else named.stem)

    rest = _blocks(source, log)
    first = next(rest, None)
    if first is None:
        raise InputError(f"{source}: it holds no positions")
    blocks = chain([first], rest)
    start = np.array(first["geodetic"][0] if origin is None else origin)
    if format == "bag":
        from tcnav_ros.formats.bags import write_track_bag  # rosbags is slow to import

        write_track_bag(target, blocks, start, guard=guard)
        return target
    # Every run needs FORMATS, and few need these.
    from tcnav_ros.formats.exports import geojson, grid_csv, kml, pos, tum
    from tcnav_ros.frames.geoid import Geoid
    from tcnav_ros.frames.projection import projection_named

    projection = None if crs is None else projection_named(crs, tuple(first["geodetic"][0]))
    sea_level = None if geoid is None else Geoid(geoid)
    with atomic_write(target) as stream:
        if format == "geojson":
            geojson.write_geojson(stream, blocks, title)
        elif format == "kml":
            kml.write_kml(stream, blocks, title)
        elif format == "csv":
            grid_csv.write_csv(stream, blocks, projection, sea_level, log)
        elif format == "pos":
            pos.write_pos(stream, blocks)
        else:
            tum.write_tum(stream, blocks, start)
    return target


def _blocks(source: Path, log: ReadLog) -> Iterator[Array]:
    """Blocks of trajectory.ROW. A foreign track, or ours saved by a spreadsheet, gives only its poses."""
    if not source.is_dir() and trajectory.is_trajectory(source):
        yield from trajectory.read_trajectory(source)
        return
    from tcnav_ros.formats.exports.segments import UNKNOWN_MODE

    track = read_track(source, log=log)
    rows = np.zeros(len(track.time), dtype=trajectory.ROW)
    for field in trajectory.ROW.names or ():
        if trajectory.ROW[field].base.kind == "f":
            rows[field] = np.nan
    rows["time"], rows["geodetic"], rows["mode"] = track.time, track.geodetic, UNKNOWN_MODE
    rows["attitude"] = np.nan if track.attitude is None else track.attitude
    rows["carrier"] = 0 if track.carrier is None else np.nan_to_num(track.carrier)
    yield rows
