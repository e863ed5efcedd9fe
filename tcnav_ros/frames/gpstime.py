"""Time scales.

Inside the package a time is a float: GPS seconds since 1980-01-06 00:00:00. It has no week to roll over,
and resolves 0.24 microseconds, in which a satellite's range changes by 0.2 mm.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from datetime import date, datetime, timedelta

WEEK = 604_800
GPS_EPOCH_UNIX = 315_964_800
BEIDOU_WEEK_ZERO = 1356  # the GPS week in which BeiDou's week 0 starts
BEIDOU_LAG = 14.0  # GPS time minus BeiDou time (s)

_GPS_EPOCH = datetime(1980, 1, 6)
# The months at whose start UTC fell one more second behind GPS time (IERS Bulletin C).
_LEAP_MONTHS = (
    (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7), (1993, 7),
    (1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1),
)  # fmt: skip
_LEAPS_UTC = [(date(year, month, 1) - _GPS_EPOCH.date()).days * 86_400 for year, month in _LEAP_MONTHS]
_LEAPS_GPS = [utc + count for count, utc in enumerate(_LEAPS_UTC, start=1)]


def leap_seconds(time: float) -> int:
    """GPS time minus UTC (s) at a GPS time."""
    return bisect_right(_LEAPS_GPS, time)


def from_utc(utc: float) -> float:
    """GPS time of a UTC reading that is counted in seconds from 1980-01-06."""
    return utc + bisect_right(_LEAPS_UTC, utc)


def from_week(week: int, tow: float) -> float:
    """GPS time of a full GPS week number and a time of week."""
    return float(week * WEEK + tow)


def to_week(time: float) -> tuple[int, float]:
    """GPS week and time of week."""
    week = int(time // WEEK)
    return week, time - week * WEEK


def nearest_tow(tow: float, near: float) -> float:
    """The GPS time with this time of week that lies closest to `near`."""
    return round((near - tow) / WEEK) * WEEK + tow


def from_calendar(
    year: int, month: int, day: int, hour: int = 0, minute: int = 0, second: float = 0
) -> float:
    """Seconds from 1980-01-06 to a calendar reading, on the reading's own time scale."""
    days = date(year, month, day).toordinal() - _GPS_EPOCH.toordinal()
    return float(days * 86_400 + hour * 3600 + minute * 60 + second)


def to_calendar(time: float) -> datetime:
    """The calendar reading of a GPS time, on the GPS scale."""
    return _GPS_EPOCH + timedelta(seconds=time)


def from_unix(seconds: float) -> float:
    """GPS time of a Unix (UTC) time."""
    return from_utc(seconds - GPS_EPOCH_UNIX)


def to_unix(time: float) -> float:
    """Unix (UTC) time of a GPS time."""
    return time + (GPS_EPOCH_UNIX - leap_seconds(time))


def from_stamp(sec: int, nanosec: int) -> float:
    """GPS time of a ROS stamp. It undoes `to_stamp` exactly."""
    return from_unix(sec) + nanosec * 1e-9


def to_stamp(time: float) -> tuple[int, int]:
    """ROS stamp (Unix seconds, nanoseconds) of a GPS time."""
    whole = math.floor(time)
    carry, nanosec = divmod(round((time - whole) * 1e9), 1_000_000_000)
    return whole + carry + GPS_EPOCH_UNIX - leap_seconds(time), nanosec
