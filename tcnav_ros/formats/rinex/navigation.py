"""Reading navigation files."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io import limits
from tcnav_ros.formats.io.files import line_blocks
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.rinex.ephemerides import (
    CNAV_LINES,
    GLONASS_LINES,
    KEPLER_LINES,
    cnav_from,
    glonass_from,
    kepler_from,
)
from tcnav_ros.formats.rinex.lines import (
    VERSION_LABEL,
    Lines,
    Version,
    full_year,
    header_records,
    open_lines,
    read_version,
)
from tcnav_ros.formats.subframes.beidou import is_geostationary
from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import Ephemeris, IonosphereTerms, NavigationData
from tcnav_ros.signals import LETTERS, MAX_PRN, Constellation

IONOSPHERE_NAMES = {Constellation.GPS: "GPS", Constellation.QZSS: "QZS", Constellation.BEIDOU: "BDS"}

_WIDTH = 19
_LONGEST_RECORD = 16
_SYSTEM_OF_FILE_TYPE = {"G": "R", "H": "S", "E": "E", "L": "E", "J": "J", "B": "C"}  # RINEX 2
# RINEX 4's, by constellation. BeiDou's CNVX holds the terms of an ionosphere model that is not Klobuchar's.
_USED_MESSAGES = {
    "G": {"LNAV", "CNAV", "CNV2", "CNVX"},
    "J": {"LNAV", "CNAV", "CNV2", "CNVX"},
    "E": {"INAV", "FNAV"},
    "C": {"D1", "D2", "D1D2", "CNV1", "CNV2", "CNV3"},
    "R": {"FDMA"},
}
_EXPONENT = bytes.maketrans(b"Dde", b"EEE")
_FIELD = re.compile(rb" *(?:[-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]\d{2,3})?)?")
_NUMBER = re.compile(rb"[-+]?\d?\.\d+E[-+]\d{2,3}(?![\d.])")


class _Record(NamedTuple):
    line_number: int
    title: list[str]  # RINEX 4's record type, satellite and message; empty before it
    lines: list[bytes]


def read_navigation(path: str | Path, log: ReadLog) -> Iterator[NavigationData]:
    """The ionosphere terms and the ephemerides of GPS, GLONASS, Galileo, BeiDou and QZSS in a file."""
    _refuse_too_many_records(path)
    count, first_damaged, used = 0, 0, False
    with open_lines(path, log) as lines:
        while lines.peek(1):  # files joined with `cat` have several headers
            version = read_version(lines, "navigation")
            yield from _header_terms(lines, version)
            for record in _records(lines, version):
                count += 1
                try:
                    decoded = _decode(record, version)
                except (ValueError, IndexError, OverflowError):
                    lines.skip("navigation records that are damaged or cut short", record.line_number)
                    first_damaged = first_damaged or record.line_number
                    continue
                lines.last_understood = record.line_number
                if isinstance(decoded, str):
                    log.skip(f"{Path(path).name}: {decoded} records, which are not used")
                else:
                    used = True
                    yield decoded
    if first_damaged and not used:
        raise InputError(f"{path}, line {first_damaged}: no navigation record can be read, from here on")
    if not count:
        log.warn(f"{path}: no navigation records follow the header")


def _refuse_too_many_records(path: str | Path) -> None:
    """They are counted ahead, as to decode as many as the limit takes a minute."""
    count = 0
    for block in line_blocks(path, ReadLog()):
        # Only a record's first line starts in the first two columns. RINEX 4 puts a title before it.
        count += block.count(b"\n") - sum(block.count(each) for each in (b"\n  ", b"\n>", b"\n\n"))
        if count > limits.NAVIGATION_RECORDS:
            raise InputError(f"{path}: more records than the limit of {limits.NAVIGATION_RECORDS}")


def _header_terms(lines: Lines, version: Version) -> Iterator[IonosphereTerms]:
    terms: dict[str, list[float]] = {}
    for label, content in header_records(lines):
        if label in ("ION ALPHA", "ION BETA") and version.file_type == "N":
            name, text = "GPS" + label[4], content[2:50]
        elif label == "IONOSPHERIC CORR" and content[:3] in IONOSPHERE_NAMES.values():
            name, text = content[:4], content[5:53]
        else:
            continue
        try:
            text = text.upper().replace("D", "E")
            terms[name] = [float(text[start : start + 12]) for start in range(0, 48, 12)]
        except ValueError:
            lines.skip("damaged ionosphere terms")
    for constellation, name in IONOSPHERE_NAMES.items():
        if found := _ionosphere(constellation, terms.get(name + "A", []) + terms.get(name + "B", [])):
            yield found


def _ionosphere(constellation: Constellation, terms: list[float]) -> IonosphereTerms | None:
    """None for the zeros that converters write before the terms have been received."""
    if len(terms) < 8 or not any(terms[:4]) or not all(abs(term) < 1e-4 for term in terms[:4]):
        return None
    a0, a1, a2, a3, b0, b1, b2, b3 = terms[:8]
    found = IonosphereTerms(constellation, (a0, a1, a2, a3), (b0, b1, b2, b3))
    return found if math.isfinite(b0 + b1 + b2 + b3) else None


def _records(lines: Lines, version: Version) -> Iterator[_Record]:
    """The records up to the next header. They are cut where one starts, as their lengths vary by version."""
    record = None
    for line in lines:
        if VERSION_LABEL in line:
            lines.put_back()
            break
        if not line.strip() or line.rstrip().endswith(b"COMMENT"):
            continue
        titled = line.startswith(b">")
        awaited = record is not None and record.title and not record.lines
        if record is None or titled or (line[:2].strip() and not awaited):
            if record is not None:
                yield record
            record = _Record(lines.number, line[1:].decode("latin-1").split() if titled else [], [])
        if not titled and len(record.lines) < _LONGEST_RECORD:
            record.lines.append(line)
    if record is not None:
        yield record


def _decode(record: _Record, version: Version) -> NavigationData | str:
    """What a record holds, or the name of its kind if we have no use for it."""
    message = ""
    if record.title:
        kind, satellite, message = record.title[:3]
        if not re.fullmatch(r"[A-Z]{3} [A-Z0-9]{2,4}", f"{kind} {message}"):
            raise ValueError
        if kind not in ("EPH", "ION") or message not in _USED_MESSAGES.get(satellite[0], ()):
            return f"{kind} {message}"
        if kind == "ION":
            constellation = Constellation(LETTERS.index(satellite[0]))
            is_klobuchar = constellation in IONOSPHERE_NAMES
            return (is_klobuchar and _ionosphere(constellation, _values(record.lines, 4))) or f"ION {message}"
    elif version.number >= 4:
        raise ValueError  # without its title, a CNAV record would pass for LNAV
    return _ephemeris(record.lines, version, message)


def _ephemeris(lines: list[bytes], version: Version, message: str) -> Ephemeris | str:
    first = lines[0]
    if first[:1].isalpha():
        indent, letter, prn = 4, first[:1].decode().upper(), int(first[1:3])
    else:
        indent, letter, prn = 3, _SYSTEM_OF_FILE_TYPE.get(version.file_type, "G"), int(first[:2])
        if letter == "G" and prn >= 93:  # how RTKLIB puts QZSS in a GPS file
            letter, prn = "J", prn - 92
    constellation = Constellation(LETTERS.index(letter))
    if constellation in (Constellation.SBAS, Constellation.NAVIC):
        return constellation.name
    *minute, second = first[indent - 1 : indent + _WIDTH].split()
    year, month, day, hour, minutes = map(int, minute)
    if not (1 <= prn <= MAX_PRN and 0 <= hour <= 24 and 0 <= minutes <= 60 and 0 <= float(second) <= 60):
        raise ValueError
    reading = gpstime.from_calendar(full_year(year), month, day, hour, minutes, float(second))
    if message in CNAV_LINES:
        if len(lines) != CNAV_LINES[message]:
            raise ValueError
        if constellation == Constellation.BEIDOU and is_geostationary(prn):
            return f"geostationary {message}"  # the B-CNAV documents define no such orbit
        return cnav_from(constellation, prn, message, reading, _values(lines, indent))
    if constellation == Constellation.GLONASS and len(lines) in (GLONASS_LINES, GLONASS_LINES + 1):
        return glonass_from(prn, reading, _values(lines, indent))
    if constellation != Constellation.GLONASS and len(lines) == KEPLER_LINES:
        return kepler_from(constellation, prn, reading, _values(lines, indent))
    raise ValueError


def _values(lines: list[bytes], indent: int) -> list[float]:
    """The numbers of a record: three after the time on its first line, and four on each other. Blank is 0."""
    values = _numbers(lines[0][indent + _WIDTH :], 3)
    for line in lines[1:]:
        if line[:indent].strip():
            raise ValueError
        values += _numbers(line[indent:], 4)
    if not math.isfinite(sum(values)):
        raise ValueError
    return values


def _numbers(text: bytes, count: int) -> list[float]:
    text = text.translate(_EXPONENT).rstrip()
    fields = [text[start : start + _WIDTH] for start in range(0, len(text), _WIDTH)]
    aligned = len(text) % _WIDTH == 0
    if not aligned or (text[15::_WIDTH] != b"E" * len(fields) and not all(map(_FIELD.fullmatch, fields))):
        # Out of their columns, numbers must prove that they are whole by their exponents.
        fields = _NUMBER.findall(text)
        if _NUMBER.sub(b"", text).strip() or b" " * _WIDTH in text:
            raise ValueError
    if len(fields) > count:
        raise ValueError
    return [float(field) if field.strip() else 0.0 for field in fields] + [0.0] * (count - len(fields))
