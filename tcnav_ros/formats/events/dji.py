"""DJI's .MRK file: the time of each photo, and where the camera then was from the antenna."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from tcnav_ros.formats.events.event import Event
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.frames import gpstime

# A line begins `1  271041.743178  [2097]  -4,N  -15,E  194,V`: the photo's number, the GPS time of week,
# the week, and millimetres north, east and down. A spreadsheet changes what stands between them.
_APART = r"[\s,;|\"']+"
_NUMBER = r"([-+]?\d+(?:[.,]\d+)?)"
_FIELDS = (r"(\d+)", _NUMBER, r"\[ *(-?\d+) *\]", _NUMBER, "N", _NUMBER, "E", _NUMBER, "V")
_LINE = re.compile(rf"(?:{_APART})?{_APART.join(_FIELDS)}", re.IGNORECASE)
_HEAD_LINES = 50


def is_mrk(lines: Sequence[str]) -> bool:
    return any(map(_LINE.match, lines[:_HEAD_LINES]))


def read_mrk(path: Path, lines: Sequence[str], log: ReadLog) -> list[Event]:
    """The photos. A line that cannot be read, or that has no time, is named in the log."""
    events = []
    for number, line in enumerate(lines, start=1):
        match = _LINE.match(line)
        values = [float(each.replace(",", ".")) for each in match.groups()] if match else []
        if values and 0 <= values[1] < gpstime.WEEK and values[2] > 0:
            photo, tow, week, north, east, down = values
            camera_enu = (east / 1000, north / 1000, -down / 1000)
            events.append(
                Event(gpstime.from_week(int(week), tow), f"{path.name}, photo {photo:.0f}", camera_enu)
            )
        elif re.match(rf"(?:{_APART})?\d", line):  # and not a title or a blank line
            cause = "the photo has no GPS time" if values else "it cannot be read"
            log.warn(f"{path}, line {number}: {cause}, so it gets no pose")
            log.skip(f"{path.name}: events with no time")
    return events
