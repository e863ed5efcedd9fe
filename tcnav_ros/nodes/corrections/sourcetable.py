"""A caster's table of mountpoints, to tell a user which to choose."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from difflib import get_close_matches

from tcnav_ros.compiler.arrays import Triple
from tcnav_ros.frames.geodesy import SEMI_MAJOR_AXIS

MAX_BYTES = 8 << 20  # the largest public tables have under 1 MiB
MAX_STREAMS = 20_000
TABLE_START = re.compile(rb"\s*(STR;|CAS;|NET;|ENDSOURCETABLE)")
_MAX_LINE = 4096  # bytes
_LISTED = 5


class SourceTable:
    """Takes the table in pieces until `is_complete`, which it also is at its limits."""

    def __init__(self) -> None:
        self.is_complete = False
        self._line = b""
        self._bytes = 0
        self._names: dict[str, None] = {}
        self._places: dict[str, tuple[float, float]] = {}  # latitude and longitude (rad) of RTCM 3 streams

    def feed(self, data: bytes) -> None:
        *lines, rest = (self._line + data).split(b"\n")
        self._line = rest[:_MAX_LINE]
        self._bytes += len(data)
        for line in lines:
            if line.startswith(b"STR;") and len(self._names) < MAX_STREAMS:
                self._add(line[:_MAX_LINE].decode("utf-8", "replace").split(";"))
        ended = any(line.startswith(b"ENDSOURCETABLE") for line in (*lines, rest))
        self.is_complete |= ended or self._bytes > MAX_BYTES or len(self._names) >= MAX_STREAMS

    def _add(self, fields: list[str]) -> None:
        name = "".join(filter(str.isprintable, fields[1][:100]))
        self._names[name] = None
        with suppress(IndexError, ValueError):
            latitude, longitude = float(fields[9]), float(fields[10])
            if (
                re.search("RTCM.?3", fields[3], re.IGNORECASE)
                and abs(latitude) <= 90
                and abs(longitude) <= 360
            ):
                self._places[name] = math.radians(latitude), math.radians(longitude)

    def advice(self, mountpoint: str, geodetic: Triple | None) -> str:
        """Why the caster gave its table for this mountpoint, and which others to try."""
        if mountpoint in self._names:
            said = ["the caster lists this mountpoint but does not serve it, so its base may be off"]
        else:
            said = ["the caster has no such mountpoint" if mountpoint else "the URL names no mountpoint"]
        others = {name.lower(): name for name in self._names if name != mountpoint}
        if alike := get_close_matches(mountpoint.lower(), others, n=3):
            said.append("alike in name: " + ", ".join(others[name] for name in alike))
        places = [item for item in self._places.items() if item[0] != mountpoint]
        if geodetic and places:
            nearest = sorted((_distance(geodetic, place), name) for name, place in places)[:_LISTED]
            said.append(
                "nearest: " + ", ".join(f"{name} ({metres / 1e3:.0f} km)" for metres, name in nearest)
            )
        elif others and not alike:
            said.append(f"it has {len(others)}, such as " + ", ".join(list(others.values())[:_LISTED]))
        return "; ".join(said)


def _distance(geodetic: Triple, place: tuple[float, float]) -> float:
    """Along a great circle (m)."""
    (north, east, _), (latitude, longitude) = geodetic, place
    cosine = math.sin(north) * math.sin(latitude) + math.cos(north) * math.cos(latitude) * math.cos(
        east - longitude
    )
    return SEMI_MAJOR_AXIS * math.acos(min(max(cosine, -1.0), 1.0))
