"""KML 2.2: a placemark for each stretch of the track, coloured by RTK fix, or else by mode."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from html import escape
from typing import IO

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.formats.exports.segments import Segment, segments, utc_text

# Alpha, blue, green, red.
_COLOURS = {
    "fused": "ffb27200",
    "aligning": "ff009fe6",
    "coasting": "ff005ed5",
    "gnss": "ffa779cc",
    "unknown": "ff808080",
    "fixed": "ff739e00",
    "float": "ff42e4f0",
}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_kml(stream: IO[str], blocks: Iterable[Array], name: str) -> None:
    title = escape(_NOT_IN_XML.sub("\ufffd", name))
    stream.write('<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2">\n')
    stream.write(f"<Document>\n<name>{title}</name>\n")
    for mode, colour in _COLOURS.items():
        stream.write(
            f'<Style id="{mode}"><LineStyle><color>{colour}</color><width>3</width></LineStyle></Style>\n'
        )
    stream.writelines(map(_placemark, segments(blocks)))
    stream.write("</Document>\n</kml>\n")


def _placemark(segment: Segment) -> str:
    # KML counts heights from sea level and ours are ellipsoidal, so the track keeps KML's default
    # altitude mode, which lays it on the ground.
    points = "\n".join(
        f"{lon:.9f},{lat:.9f},{height:.3f}" for lon, lat, height in segment.coordinates.tolist()
    )
    geometry = f"<coordinates>{points}</coordinates>"
    if len(segment.time) == 1:
        geometry = f"<Point>{geometry}</Point>"
    else:
        geometry = f"<LineString><tessellate>1</tessellate>{geometry}</LineString>"
    name = segment.mode if segment.carrier == "none" or segment.mode == "coasting" else segment.carrier
    age = (
        "" if math.isnan(segment.correction_age) else f", corrections up to {segment.correction_age:g} s old"
    )
    return (
        f"<Placemark><name>{name}</name>"
        f"<description>Mode {segment.mode}, carrier {segment.carrier}{age}</description>"
        f"<TimeSpan><begin>{utc_text(segment.time[0])}</begin><end>{utc_text(segment.time[-1])}</end></TimeSpan>"
        f"<styleUrl>#{name}</styleUrl>\n{geometry}</Placemark>\n"
    )
