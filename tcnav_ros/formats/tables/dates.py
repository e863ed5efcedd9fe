"""Dates and times of day, in ISO 8601 and as spreadsheets and loggers show them."""

from __future__ import annotations

import math
import re
from contextlib import suppress

from tcnav_ros.formats.tables.cells import is_missing, trim
from tcnav_ros.frames import gpstime

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOSE = 13 * 86_400  # s; the readings of a date are at least 27 days apart
_MONTH = rf"\d\d?(?=[-/.])|(?:{'|'.join(_MONTHS)})[a-z]*"
_DATE = re.compile(
    rf"(\d{{4}}|\d\d?|{_MONTH})[-/. ]({_MONTH}|\d\d?),?[-/. ](\d{{4}}|\d\d?)(?![\d:.])"
    r"|(20\d\d)(\d\d)(\d\d)(?=$|[T_ ])",
    re.I,
)
_CLOCK = re.compile(
    r"(\d\d?)[-:]?(\d\d)(?:[-:]|(?<=\d{4}))(\d\d(?:[.,]\d*|:\d{3})?) ?([AP]M)? ?"
    r"(?:Z|GPST?|(?:UTC|GMT)?(?:([-+])(\d\d):?(\d\d)?)?)",
    re.I,
)


def is_date(cell: str) -> bool:
    return bool(_DATE.match(trim(cell)))


def calendar_seconds(cell: str, near: float | None = None, date: bool = True, clock: bool = True) -> float:
    """Seconds from 1980-01-06 to a cell that has a `date`, a time of day (`clock`) or both, less its zone.

    A date such as 05/11/2020 is read in the order that puts it close to `near`.
    """
    if is_missing(cell):
        return math.nan
    text = trim(cell)
    midnights, rest = _midnights(text) if date else ({0.0}, text)
    of_day = _time_of_day(rest) if clock else None if rest else 0.0
    if not midnights or of_day is None:
        raise ValueError(f"{text[:40]!r} is not a time such as 2020-11-05T05:15:14.020")
    if len(midnights) > 1 and near is not None:
        midnights = {each for each in midnights if abs(each - near) < _CLOSE}
    if len(midnights) != 1:
        raise ValueError(f"{text[:40]!r} may have its day or its month first; write the year first")
    return midnights.pop() + of_day


def _midnights(text: str) -> tuple[set[float], str]:
    """The start of each day that a text may begin with, and the rest of the text."""
    midnights: set[float] = set()
    if not (date := _DATE.match(text)):
        return midnights, text
    a, b, c = filter(None, date.groups())
    for year, month, day in ((a, b, c), (c, b, a), (c, a, b)):
        with suppress(ValueError):
            number = int(month) if month.isdigit() else _MONTHS.index(month[:3].lower()) + 1
            midnights.add(gpstime.from_calendar(int(year) + 2000 * (len(year) < 4), number, int(day)))
    return midnights, text[date.end() :].lstrip("Tt _,")


def _time_of_day(text: str) -> float | None:
    if not (clock := _CLOCK.fullmatch(text)):
        return None
    hour, minute, second = int(clock[1]), int(clock[2]), float(re.sub("[,:]", ".", clock[3]))
    if hour > (12 if clock[4] else 23) or minute > 59 or second >= 61:
        return None
    if clock[4]:
        hour = hour % 12 + 12 * (clock[4].upper() == "PM")
    if clock[5]:
        minute -= int(clock[5] + "1") * (60 * int(clock[6]) + int(clock[7] or 0))
    return 3600 * hour + 60 * minute + second
