"""GeoJSON (RFC 7946): a feature for each stretch of the track."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable
from typing import IO, Any

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.formats.exports.segments import Segment, segments, utc_text


def write_geojson(stream: IO[str], blocks: Iterable[Array], name: str) -> None:
    stream.write(f'{{"type": "FeatureCollection", "name": {_json(name)}, "features": [')
    for index, segment in enumerate(segments(blocks)):
        stream.write((",\n" if index else "\n") + _json(_feature(segment)))
    stream.write("\n]}\n")


def _json(value: object) -> str:
    # With "<" escaped, a name stays text even where a page embeds the file in a script element.
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _feature(segment: Segment) -> dict[str, Any]:
    points = [
        [round(lon, 9), round(lat, 9), round(height, 4)] for lon, lat, height in segment.coordinates.tolist()
    ]
    times = [utc_text(time) for time in segment.time.tolist()]
    geometry: dict[str, Any] = {"type": "LineString", "coordinates": points}
    if len(points) == 1:
        geometry = {"type": "Point", "coordinates": points[0]}
    properties: dict[str, Any] = {"mode": segment.mode, "start": times[0], "end": times[-1], "times": times}
    properties["carrier"] = segment.carrier
    properties["correction_age_s"] = None if math.isnan(segment.correction_age) else segment.correction_age
    return {"type": "Feature", "properties": properties, "geometry": geometry}
