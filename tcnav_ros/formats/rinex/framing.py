"""The body of an observation file cut into epochs, with events, damage and mid-file headers dealt with."""

from __future__ import annotations

import copy
import os
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from tcnav_ros.formats.events.event import Event
from tcnav_ros.formats.io import limits
from tcnav_ros.formats.rinex.fields import WIDTH
from tcnav_ros.formats.rinex.header import ObservationHeader, take_header
from tcnav_ros.formats.rinex.lines import VERSION_LABEL, Lines, full_year, labelled
from tcnav_ros.frames import gpstime

# Epoch flags. 2 to 5 are events, which header records may follow.
POWER_FAILURE, NEW_SITE, EXTERNAL_EVENT, CYCLE_SLIPS = 1, 3, 5, 6

_EPOCH_3 = re.compile(rb"> *(\d{4}(?: +\d\d?){4}) +(\d\d?(?:\.\d*)?) +([0-6])( *\d{1,3}|(?<=5) *$)(?![\d.])")
_EPOCH_2 = re.compile(rb"((?: [ \d]\d){5})([ \d]{3}\.[\d ]{7})  ([0-6 ])(  \d| \d\d|\d{3}|(?<=5) *$)")
_EVENT_3 = re.compile(rb">()()  +([2-5])( *\d{1,3})? *$")  # an event need not have a time
_EVENT_2 = re.compile(rb"()() {28}([2-5])(  \d| \d\d|\d{3})? *$")
_SATELLITES_2 = re.compile(rb"(?:[A-Z ][ \d]\d)*")


class RawEpoch(NamedTuple):
    """An epoch whose records are still text, in RINEX 3's form of one line for each satellite."""

    time: float
    flag: int
    line_number: int
    satellites: int
    records: bytes  # whole lines
    header: ObservationHeader  # a new object whenever the header has changed


def raw_epochs(lines: Lines) -> Iterator[RawEpoch]:
    """Every epoch of observations in a file, from its first line on."""
    header = take_header(lines)
    for line in lines:
        old = header.version.number < 3
        match = (_EPOCH_2 if old else _EPOCH_3).match(line) or (_EVENT_2 if old else _EVENT_3).match(line)
        if match is None:
            header = _after_stray_line(lines, line, header)
            continue
        flag, count, number = int(match[3].strip() or 0), int((match[4] or b"").strip() or 0), lines.number
        lines.last_understood = number
        if flag == EXTERNAL_EVENT:
            _note_event(lines, _reading(match[1], match[2]), header)
        if POWER_FAILURE < flag < CYCLE_SLIPS:
            header = _after_event(lines, flag, count, header)
            continue
        if count > limits.SATELLITES_IN_EPOCH:
            raise lines.error(f"{count} satellites in an epoch; the limit is {limits.SATELLITES_IN_EPOCH}")
        text = None if old else lines.take_if_marked(count, b">")
        if text is None:
            records = _records_2(lines, line, count, header) if old else _records_3_carefully(lines, count)
            if records is not None:
                count, text = len(records), b"\n".join([*records, b""])
        reading = _reading(match[1], match[2])
        if reading is None:
            lines.skip("epochs with an impossible date", number)
        elif text is not None and flag != CYCLE_SLIPS:
            yield RawEpoch(header.gps_time(reading), flag, number, count, text, header)


@lru_cache(maxsize=16)
def _start_of_minute(text: bytes) -> float:
    year, month, day, hour, minute = map(int, text.split())
    if hour > 24 or minute > 60 or not 1980 <= full_year(year) < 2200:
        raise ValueError
    return gpstime.from_calendar(full_year(year), month, day, hour, minute)


def _reading(minute: bytes, second: bytes) -> float | None:
    try:
        seconds = float(second)
        return _start_of_minute(minute) + seconds if seconds < 61 else None
    except ValueError:
        return None


def _note_event(lines: Lines, reading: float | None, header: ObservationHeader) -> None:
    if reading is None:
        lines.skip("events with no time", lines.number)
    else:
        name = f"{os.path.basename(lines.path)}, line {lines.number}"
        lines.log.events.append(Event(header.gps_time(reading), name))


def _after_stray_line(lines: Lines, line: bytes, header: ObservationHeader) -> ObservationHeader:
    if VERSION_LABEL in line:  # files joined with `cat`
        lines.put_back()
        return take_header(lines)
    if line.strip(b" \t\0\x1a") and labelled(line)[0] != "COMMENT":
        if lines.peek(1):
            lines.skip("lines that belong to no readable epoch")
        else:
            _report_cut(lines)
    return header


def _after_event(lines: Lines, flag: int, count: int, header: ObservationHeader) -> ObservationHeader:
    changed = copy.deepcopy(header)
    changed.occupation += flag == NEW_SITE
    for line in lines.peek(count):
        label, content = labelled(line)
        if not label[:1].isalpha() and not label.startswith("#") and line.strip():
            break  # the count is too high, and this is the next epoch
        lines.advance(1)
        changed.apply(lines, label, content)
    return header if changed == header else changed


def _report_cut(lines: Lines) -> None:
    lines.log.warn(f"{lines.path}: the last epoch is cut short, and was left out")


def _ends_inside_a_number(line: bytes, indent: int) -> bool:
    return len(line.rstrip()) <= indent or 0 < (len(line.rstrip()) - indent) % WIDTH < 14


def _records_3_carefully(lines: Lines, count: int) -> list[bytes] | None:
    """The records of the last epoch, or of one that does not have as many as it says."""
    number = lines.number
    records: list[bytes] = []
    for line in lines:
        if line.startswith(b">") or VERSION_LABEL in line:
            lines.put_back()
            break
        # A satellite that comes again belongs to the next epoch, whose own line is lost or damaged.
        surplus = len(records) >= count and line.strip()
        if surplus and (not line[1:3].strip().isdigit() or any(line[:3] == other[:3] for other in records)):
            lines.put_back()
            return records[:count]
        if line.strip():
            records.append(line)
        if len(records) > limits.SATELLITES_IN_EPOCH:
            raise lines.error(f"more satellites in an epoch than the limit of {limits.SATELLITES_IN_EPOCH}")
    else:
        if len(records) < count or (records and lines.unfinished and _ends_inside_a_number(records[-1], 3)):
            _report_cut(lines)
            return None
    if len(records) != count:
        lines.warn("an epoch's count of satellites is wrong; the satellites that it lists were used", number)
    return records


def _records_2(lines: Lines, first: bytes, count: int, header: ObservationHeader) -> list[bytes] | None:
    """RINEX 2 lists the satellites first, twelve to a line, and then gives each five values to a line."""
    listing, each = max(count - 1, 0) // 12, -(-len(header.types["G"]) // 5)
    size = listing + count * each
    ahead = lines.peek(size + 1)
    body, following = ahead[:size], ahead[size:]
    names = b"".join(line[32:68].ljust(36) for line in (first, *body[:listing]))[: 3 * count]
    early = next((i for i, line in enumerate(body) if _starts_epoch_2(line)), None)
    at_end = early is None and not following
    # Editors trim a file's last lines where they are blank, so only the last satellite's first is needed.
    short = len(body) <= size - each
    if at_end and (short or (body and lines.unfinished and _ends_inside_a_number(body[-1], 0))):
        lines.advance(len(body))
        _report_cut(lines)
        return None
    # The lines do not name their satellites, so one too few or too many puts every later one in doubt.
    late = following and following[0][10:11] == b"." and not labelled(following[0])[0][:1].isalpha()
    if early is not None or late or not _SATELLITES_2.fullmatch(names):
        lines.skip("epochs whose lines do not match their satellites and the header's types")
        lines.advance(len(body) if early is None else early)
        return None
    lines.advance(len(body))
    values = b"".join(line[:80].ljust(80) for line in body[listing:])
    system = b"G" if header.version.system == "M" else header.version.system.encode("ascii", "replace")[:1]
    return [
        (names[3 * i : 3 * i + 1].strip() or system)
        + names[3 * i + 1 : 3 * i + 3]
        + values[80 * each * i : 80 * each * (i + 1)]
        for i in range(count)
    ]


def _starts_epoch_2(line: bytes) -> bool:
    if line[10:11] == b".":
        return False
    return bool(_EPOCH_2.match(line) or _EVENT_2.match(line)) or VERSION_LABEL in line
