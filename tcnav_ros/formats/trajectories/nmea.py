"""A track from NMEA 0183: GGA has positions, RMC or ZDA dates, GST sigmas, and RMC or VTG velocity."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import reduce
from operator import xor
from pathlib import Path

import numpy as np

from tcnav_ros.compiler.arrays import Triple
from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.recording import Track
from tcnav_ros.formats.tables.rows import text_blocks
from tcnav_ros.formats.trajectories.trajectory import CARRIERS
from tcnav_ros.frames import gpstime

DAY = 86_400
# Loggers put their own stamps, or binary frames, before and after a sentence.
_SENTENCE = re.compile(r"\$([A-Z]{2}(?:GGA|RMC|ZDA|GST|VTG),[^$*\n]{0,200})(\*[0-9A-Fa-f]{2})?")
_ANY_SENTENCE = re.compile(r"\$[A-Z]{2}(GGA|RMC|GSV|GSA|GLL|VTG|ZDA|GNS),")
_GGA_FIELDS = 15
_CARRIER_OF_QUALITY = {"4": CARRIERS.index("fixed"), "5": CARRIERS.index("float")}
_WITHOUT_SATELLITES = ("6", "7")  # dead reckoning, and a position that was typed in
_KNOT = 1852 / 3600  # m/s


def is_nmea(head: str) -> bool:
    return bool(_ANY_SENTENCE.search(head))


def read_nmea(path: Path, near: float | None, log: ReadLog, as_fixes: bool = False) -> Track:
    """The fixes of a log. Without RMC or ZDA, the first is put on the day that is nearest `near`."""
    fixes: list[tuple[float, Triple, str]] = []  # UTC seconds from midnight of the first day; GGA's quality
    sigmas: dict[float, Triple] = {}  # east, north and up, by those seconds
    velocities: dict[float, tuple[float, float]] = {}
    midnight: float | None = None  # of the first day, in UTC seconds from 1980-01-06
    latest: float | None = None
    for fields in _sentences(path, log):
        try:
            kind = fields[0][2:]
            if kind in ("GST", "VTG"):
                if latest is not None and kind == "VTG":  # it has no time, and follows its epoch's RMC or GGA
                    velocities.setdefault(latest, _velocity(fields[5], fields[1]))
                elif fields[1] and all(fields[6:9]):
                    north, east, up = map(float, fields[6:9])
                    sigmas[_running_on(_time_of_day(fields[1]), latest)] = east, north, up
                continue
            fix = _position(path, fields, log) if kind == "GGA" else None
            day = None if kind == "GGA" else _day(fields)
            if fix is None and day is None:
                continue
            of_day = _time_of_day(fields[1])
        except (ValueError, IndexError):
            log.skip(f"{path.name}: sentences that cannot be read")
            continue
        if day is not None and midnight is not None:
            latest = of_day + (day - midnight)
        else:
            latest = _running_on(of_day, latest)
        if day is not None and midnight is None:
            midnight = day - round(latest - of_day)
        if kind == "RMC" and fields[2] == "A":
            velocities[latest] = _velocity(fields[7], fields[8])
        if fix is not None and not (as_fixes and fields[6] in _WITHOUT_SATELLITES):
            fixes.append((latest, fix, fields[6]))
    if not fixes:
        raise InputError(f"{path}: no GGA sentence has a fix; GGA is needed for the height")
    if midnight is None:
        if near is None:
            raise InputError(
                f"{path}: no RMC or ZDA sentence gives the date{'; give it as gnss.date' * as_fixes}"
            )
        midnight = DAY * round((near - fixes[0][0]) / DAY)
    seconds, places, qualities = zip(*fixes, strict=True)
    variances = np.array([sigmas.get(each, (math.nan,) * 3) for each in seconds]).clip(0, 1e6) ** 2
    return Track(
        np.array([gpstime.from_utc(midnight + each) for each in seconds]),
        np.array(places),
        covariance_enu=variances[:, :, None] * np.eye(3),
        velocity_enu=np.array([(*velocities.get(each, (math.nan,) * 2), math.nan) for each in seconds]),
        carrier=np.array([_CARRIER_OF_QUALITY.get(each, 0) for each in qualities], float),
    )


def _running_on(of_day: float, latest: float | None) -> float:
    return of_day if latest is None else of_day + DAY * round((latest - of_day) / DAY)


def _velocity(knots: str, course: str) -> tuple[float, float]:
    """East and north. Receivers leave the course empty while they creep or stand."""
    with suppress(ValueError):
        speed = float(knots) * _KNOT
        if course or speed < 0.05:
            angle = math.radians(float(course or 0))
            return speed * math.sin(angle), speed * math.cos(angle)
    return math.nan, math.nan


def _sentences(path: Path, log: ReadLog) -> Iterator[list[str]]:
    checked = False
    for text in text_blocks(path, log):
        for body, checksum in _SENTENCE.findall(text):
            # The checksum is optional, but in a log that has them a sentence without one was cut short.
            good = reduce(xor, map(ord, body)) == int(checksum[1:], 16) if checksum else not checked
            checked |= bool(checksum)
            if good:
                yield body.strip().split(",")
            else:
                log.skip(f"{path.name}: sentences with a bad checksum")


def _time_of_day(text: str) -> float:
    if not re.fullmatch(r"([01]\d|2[0-3])[0-5]\d[0-6]\d(\.\d*)?", text):
        raise ValueError(text)
    return int(text[:2]) * 3600 + int(text[2:4]) * 60 + float(text[4:])


def _day(fields: list[str]) -> float | None:
    if fields[0].endswith("ZDA"):
        return (
            gpstime.from_calendar(int(fields[4][:4]), int(fields[3][:2]), int(fields[2][:2]))
            if fields[4]
            else None
        )
    if fields[2] == "V" and fields[12:13] in ([], ["N"]) or not fields[9]:  # its clock may not be set
        return None
    day, month, year = (int(fields[9][start : start + 2]) for start in (0, 2, 4))
    return gpstime.from_calendar(year + (1900 if year >= 80 else 2000), month, day)


def _angle(text: str, hemisphere: str, letters: str, limit: float) -> float:
    degrees, minutes = divmod(float(text), 100)
    if not (0 <= degrees <= limit and minutes <= 60 and hemisphere in tuple(letters)):
        raise ValueError(text)
    return math.radians(degrees + minutes / 60) * (1 if hemisphere == letters[0] else -1)


def _position(path: Path, fields: list[str], log: ReadLog) -> Triple | None:
    if len(fields) < _GGA_FIELDS - 2:
        raise ValueError(fields)
    if fields[6] in ("", "0") or not fields[2]:
        log.skip(f"{path.name}: GGA sentences with no fix")
        return None
    if not fields[11]:
        log.warn(
            f"{path}: GGA gives no geoid separation, so its heights may be above sea level. "
            "If so, give the geoid's as `geoid_height`"
        )
    height = float(fields[9]) + float(fields[11] or 0)
    if not abs(height) < 1e6:
        raise ValueError(fields)
    return _angle(fields[2], fields[3], "NS", 90), _angle(fields[4], fields[5], "EW", 180), height
