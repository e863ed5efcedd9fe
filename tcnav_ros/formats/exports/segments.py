"""A track cut into the lines that a map draws."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.formats.trajectories.trajectory import CARRIERS, MODES
from tcnav_ros.frames import gpstime

UNKNOWN_MODE = 255  # of a track that is not ours
MAX_POINTS = 20_000  # in one line; Google Earth stops drawing at 65,536
SHORTEST_GAP = 2.0  # s


@dataclass(frozen=True, eq=False)
class Segment:
    """An unbroken stretch in one mode and one state of the carrier."""

    mode: str
    carrier: str
    time: Array  # (n,) GPS seconds
    coordinates: Array  # (n, 3) longitude and latitude (deg), ellipsoidal height (m)
    correction_age: float  # s, the largest; NaN with no base


def utc_text(time: float) -> str:
    """A GPS time in ISO 8601, to the millisecond."""
    reading = gpstime.to_calendar(round(time, 3) - gpstime.leap_seconds(time) + 0.0004)
    return reading.isoformat(timespec="milliseconds") + "Z"


def segments(blocks: Iterable[Array]) -> Iterator[Segment]:
    """Stretches of trajectory rows. They break at gaps and at the antimeridian, and otherwise share ends."""
    held: Array | None = None
    gap = 0.0
    for block in blocks:
        rows = block if held is None else np.concatenate([held, block])
        steps = np.diff(rows["time"])
        if not gap and len(steps):
            gap = max(SHORTEST_GAP, 3 * float(np.median(steps)))
        broken = (steps > gap) | (np.abs(np.diff(_longitude(rows))) > 180)
        full = np.arange(1, len(rows)) % (MAX_POINTS - 1) == 0
        changed = (rows["mode"][1:] != rows["mode"][:-1]) | (rows["carrier"][1:] != rows["carrier"][:-1])
        start = 0
        for index in (np.flatnonzero(broken | full | changed) + 1).tolist():
            yield _segment(rows[start : index if broken[index - 1] else index + 1])
            start = index
        held = rows[start:]
    if held is not None:
        yield _segment(held)


def _longitude(rows: Array) -> Array:
    return (np.degrees(rows["geodetic"][:, 1]) + 180) % 360 - 180


def _segment(rows: Array) -> Segment:
    mode = "unknown" if rows["mode"][0] == UNKNOWN_MODE else MODES[rows["mode"][0]]
    latitude, _, height = rows["geodetic"].T
    coordinates = np.column_stack([_longitude(rows), np.degrees(latitude), height])
    own = rows[
        (rows["mode"] == rows["mode"][0]) & (rows["carrier"] == rows["carrier"][0])
    ]  # not a shared end
    age = float(np.fmax.reduce(own["correction_age"]))
    return Segment(mode, CARRIERS[rows["carrier"][0]], rows["time"], coordinates, age)
