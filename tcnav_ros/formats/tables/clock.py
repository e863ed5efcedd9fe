"""A table's time, as the sum of its columns: ticks of some length from some origin, and what completes them.

Every reading that the columns allow is tried on the first rows. The one that lies near the GNSS data wins.
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.errors import InputError
from tcnav_ros.formats.tables import cells, dates, names, units
from tcnav_ros.formats.tables.layout import MAPPED, Column, Layout
from tcnav_ros.frames import gpstime
from tcnav_ros.frames.gpstime import WEEK

_Parts = dict[str, Column]  # by Role.key
DAY = 86_400
_COUNTS = {"tow": "a time of week", "unix": "a time since 1970", "1980": "a time since 1980"}
TIME_SCALES = tuple(f"{system}_{count}" for count in _COUNTS for system in ("gps", "utc"))
_UNIX = -gpstime.GPS_EPOCH_UNIX
# Those of .NET, Windows, the Modified Julian Date, spreadsheets, NTP, LabVIEW and Apple.
_OTHERS = (1, 1, 1), (1601, 1, 1), (1858, 11, 17), (1899, 12, 30), (1900, 1, 1), (1904, 1, 1), (2001, 1, 1)
_ORIGINS = {_UNIX: "unix", 0.0: "1980", **{gpstime.from_calendar(*day): "" for day in _OTHERS}}
_TICKS, _RARE_TICKS = ("s", "ms", "us", "ns"), ("0.1 us", "d")
_TICKS_BY_NAME = {"sampletimefine": ("0.1 ms", "us")}
_FRACTIONS = {"nanosec": 1e-9, "microsec": 1e-6, "millisec": 1e-3}
_THOUSANDS = re.compile(r"\d{1,3}(,\d{3})*(\.\d*)?")
_SHORTEST_STEP = 1.5e-4  # s
_PLAUSIBLE = math.log(32)  # of a step over the usual one; ticks that are guessed differ by 1000


@dataclass(frozen=True)
class TimeDeclaration:
    """What is known of a table's times before it is read."""

    scale: str | None = None
    unit: str | None = None
    offset: float = 0.0  # s, added to each
    near: float | None = None  # a GPS time within half a week of the first row
    usual_step: float | None = None  # s between a sensor's rows, roughly

    @classmethod
    def checked(cls, scale: Any, unit: Any, offset: Any) -> TimeDeclaration:
        """From a campaign's `time`, `time_unit` and `time_offset`."""
        if scale is not None and (scale := str(scale).strip().lower()) not in TIME_SCALES:
            raise InputError(f"time: {scale!r} is not one of {', '.join(TIME_SCALES)}")
        if unit is not None and units.ticks_per_second(unit):
            unit = units.TIME.find(unit) or unit if isinstance(unit, str) else f"{unit} s"
        with suppress(TypeError, ValueError, OverflowError):
            if not isinstance(offset, bool) and abs(float(offset)) < 1e10:
                return cls(scale, unit, float(offset))
        raise InputError(f"time_offset: {offset!r} is not a number of seconds")


@dataclass(frozen=True)
class Clock:
    """How a table tells the time."""

    columns: _Parts  # `time` first
    count: str = ""  # a key of _COUNTS; empty for a calendar or another origin
    unit: str = "s"
    origin: float = 0.0  # s after 1980-01-06
    period: float = 0.0  # s after which it starts again: a week or a day
    utc: bool = False
    assumed: bool = False  # neither the campaign nor the file says whether it is UTC
    typical: float = 0.0  # the time of an early row
    distance: float = 0.0  # s from there to the GNSS data
    misfit: float = 0.0  # the logarithm of its step over a sensor's usual one
    coarse: bool = False  # most early rows repeat a time of whole seconds

    @property
    def scale(self) -> str:
        """Its name in a campaign."""
        return f"{'utc' if self.utc else 'gps'}_{self.count or 'unix'}"

    @property
    def far(self) -> bool:
        """Any number is within a few days as a time of week, so that needs a likely rate too."""
        return self.distance > (600 if self.count == "tow" and self.misfit > _PLAUSIBLE else DAY)

    def gps_time(self, values: Array, near: float | None, offset: float) -> Array:
        """GPS times of rows of `columns`. A time of week or of day goes to the one that is nearest `near`."""
        part = dict(zip(self.columns, values.T, strict=True))
        seconds = part["time"] / units.ticks_per_second(self.unit) + offset
        whole = np.floor(seconds)
        fraction = seconds - whole + sum(part.get(key, 0) * size for key, size in _FRACTIONS.items())
        whole += self.origin + part.get("date", 0) + 3600 * part.get("hour", 0) + 60 * part.get("minute", 0)
        if "year" in part:
            months = 12 * (part["year"] + 2000 * (part["year"] < 100) - 1970) + part["month"] - 1
            days = np.clip(months, 0, 1e4).astype(int).astype("M8[M]").astype("M8[D]").astype(float)
            whole += (days + part["day"] - 1) * DAY - gpstime.GPS_EPOCH_UNIX
        if (week := part.get("gps_week")) is not None:  # receivers broadcast it modulo 1024
            cycles = 0 if near is None else np.round((near / WEEK - week) / 1024)
            whole += (week + 1024 * cycles * (week < 1024)) * WEEK
        elif self.period and near is not None:
            whole += np.round((near - whole) / self.period) * self.period
        if self.utc:
            distinct, positions = np.unique(whole, return_inverse=True)
            whole = np.array([gpstime.from_utc(second) for second in distinct.tolist()])[positions]
        # To the microsecond, so that every way of writing a time gives the same float.
        return whole + np.round(fraction, 6)


def find_clock(path: Path, layout: Layout, times: TimeDeclaration, beside: str) -> Clock:
    """The clock that fits the campaign and lies near the GNSS data. `beside` names a column that it times."""
    clocks, problems = [], []
    for column in layout.candidates[names.TIME.key]:
        try:
            clocks.append(_interpret(layout, _without_thousands(layout, column), times))
        except ValueError as problem:
            problems.append(f"{path}, column {column.name!r}: {problem}")
    if not clocks:
        raise InputError(problems[0])

    def preference(clock: Clock) -> tuple[int, ...]:
        column = clock.columns["time"]
        other_scale = _named_scale(column) not in (None, clock.utc)
        source = os.path.commonprefix([column.name, beside]).count("/")
        return clock.coarse, clock.far, other_scale, clock.distance > 3600, column.rank[1], -source

    return min(clocks, key=preference)


def _without_thousands(layout: Layout, column: Column) -> Column:
    """In a table with decimal points, a time such as 570,500 or a week such as 2,132 has a thousands comma.

    The converse does not hold: loggers write 570.500 for a time beside values with decimal commas.
    """
    sample = [cells.trim(cell) for cell in layout.cells_of(column)]
    grouped = any("," in cell for cell in sample) and all(map(_THOUSANDS.fullmatch, sample))
    if grouped and layout.style.decimal == "." and any("." in cell for row in layout.sample for cell in row):
        return replace(column, read=cells.NumberStyle(".", grouped=True).number, numeric=False)
    return column


def _named_scale(column: Column) -> bool | None:
    """Whether the column's name says UTC, GPS time, or neither."""
    name = f"{column.name} {column.unit}".lower()
    if re.search("gps|gnss", name) and not re.search("utc|header", name):
        return False
    return bool(re.search("utc|header|unix|posix", name)) or None


def _interpret(layout: Layout, column: Column, times: TimeDeclaration) -> Clock:
    if not (sample := layout.cells_of(column)):
        raise ValueError("it holds no times")
    seen, options = sample[len(sample) // 2].strip()[:40], []
    system, _, count = (times.scale or "").partition("_")
    named = system == "utc" if system else _named_scale(column)
    for clock in _readings(layout, column, seen, times):
        values = np.column_stack([layout.values(each) for each in clock.columns.values()])
        if len(time := clock.gps_time(values[np.isfinite(values).all(axis=1)], times.near, times.offset)):
            typical, step = float(np.sort(time)[len(time) // 2]), _step(time)
            distance = abs(typical - (times.near or typical))
            utc = clock.count not in ("tow", "1980") and "GPS" not in seen.upper() if named is None else named
            clock = replace(clock, utc=utc, assumed=named is None and bool(clock.count), typical=typical)
            misfit = abs(math.log(step / times.usual_step)) if step and times.usual_step else 0.0
            coarse = 2.5 * len(np.unique(time)) < len(time) and not 0 < step < 0.9
            options.append(replace(clock, distance=distance, misfit=misfit, coarse=coarse))
    if not options:
        raise ValueError(f"{seen!r} fits no known way of counting; `time_unit` gives the length of a tick")
    # Among those far from the GNSS data and as likely in their rate, the coarsest unit comes first.
    options.sort(key=lambda each: (each.far, each.misfit if each.far else each.distance))
    best, fitting = options[0], [each for each in options if each.count in (count or each.count, "", "1980")]
    if fitting and (best.far or not fitting[0].far):
        return fitting[0]
    remedy = f"write `time: gps_{best.count}` or `time: utc_{best.count}`"
    raise ValueError(f"{seen} is not a {times.scale} time. It looks like {_COUNTS[best.count]}: {remedy}")


def _step(values: Array) -> float:
    """The usual step between values that differ; zero if none do."""
    steps = np.abs(np.diff(values))
    return float(np.median(steps[steps > 0])) if steps.any() else 0.0


def _readings(layout: Layout, column: Column, seen: str, times: TimeDeclaration) -> Iterator[Clock]:
    """Each way in which a column, with those that complete it, may tell the time."""
    other: _Parts = {}
    for role in reversed(names.TIME_PARTS):  # from the smallest, so that `mm` is a minute before a month
        taken = [each.index for each in (column, *other.values())]
        if free := [each for each in layout.filled(role.key) if each.index not in taken]:
            closest = min(free, key=lambda each: (each.rank[1], abs(each.index - column.index)))
            other[role.key] = _without_thousands(layout, closest)
    near, dated = times.near and times.near - times.offset, dates.is_date(seen) and not seen.isdigit()
    parts = {"time": _as_calendar(column, seen, near, date=dated) if dated or ":" in seen else column}
    if not len(readings := (values := layout.values(parts["time"]))[np.isfinite(values)]):
        raise ValueError(_why_no_time(layout, seen))
    seconds = column.rank == MAPPED or re.search("(sec(ond)?s?|^ss?)$", names.plain(column.name))
    if seconds and {"hour", "minute"} <= other.keys() and readings.max() < 61:
        parts |= {key: other[key] for key in ("hour", "minute")}
    fraction = {} if np.any(readings % 1) else _fraction(layout, column, other, not np.diff(readings).all())
    if not (dated or ":" in seen or len(parts) > 1 or names.match(names.TIME_OF_DAY, column.name)):
        week = {"gps_week": other["gps_week"]} if "gps_week" in other and not times.usual_step else {}
        yield from _counters(parts | fraction, week, readings, replace(times, near=near))
        return
    if not dated and {"year", "month", "day"} <= other.keys():
        parts |= {key: other[key] for key in ("year", "month", "day")}
    elif not dated and (date := other.get("date")):
        parts["date"] = _as_calendar(date, layout.cells_of(date)[0], near, clock=False)
    yield Clock(parts | fraction, period=0 if dated or parts.keys() & {"year", "date"} else DAY)


def _why_no_time(layout: Layout, seen: str) -> str:
    with suppress(ValueError):
        try:
            layout.style.number(seen)
        except cells.AmbiguousNumber as problem:
            return f"{problem}. Save the times with no thousands separator, and with the table's decimal mark"
    return f"{seen!r} is neither a number nor a time such as 2020-11-05T05:15:14.020"


def _counters(seconds: _Parts, week: _Parts, readings: Array, times: TimeDeclaration) -> Iterator[Clock]:
    """Ticks of each length, from each origin. A time of week may be one since power-on."""
    given = units.TIME.find((column := seconds["time"]).unit) or times.unit
    if given and units.ticks_per_second(given) != units.ticks_per_second(times.unit or given):
        raise ValueError(f"it is in {given}, but the campaign says `time_unit: {times.unit}`")
    usual = (given,) if given else _TICKS_BY_NAME.get(names.plain(column.name), _TICKS)
    for unit in usual if given else (*usual, *_RARE_TICKS):
        ticks, columns = units.ticks_per_second(unit), seconds if unit == "s" else {"time": column}
        span = np.median(readings[readings != 0]) / ticks if readings.any() else 0.0
        likely = unit in (given, "s") or unit in usual and not 0 < _step(readings) / ticks < _SHORTEST_STEP
        if likely and 0 <= span < (1e8 if times.usual_step else 2 * WEEK):
            yield Clock(columns | week, "tow", unit, period=WEEK)
        for origin, count in _ORIGINS.items():
            stated = count == ("1980" if "1980" in str(times.scale) else "unix") and 7e8 <= span < 4.2e9
            if likely and stated or abs(span + origin - (times.near or math.inf)) < DAY:
                yield Clock(columns, count, unit, origin)


def _as_calendar(column: Column, seen: str, near: float | None, **holds: Any) -> Column:
    """An early row's date settles the order of day and month for the rest."""
    typical = dates.calendar_seconds(seen, near, **holds)
    return replace(column, read=partial(dates.calendar_seconds, near=typical, **holds), numeric=False)


def _fraction(layout: Layout, seconds: Column, other: _Parts, repeats: bool) -> _Parts:
    """The column with the fraction of these whole seconds. With no header, the next may hold nanoseconds."""
    for key, size in _FRACTIONS.items():
        fits = (column := other.get(key)) and (repeats or 0 in column.rank)  # not `latency_ms`
        if column and fits and not any(layout.values(column) * size >= 1):
            return {key: column}
    values = layout.values(beside := Column(seconds.index + 1, f"column {seconds.index + 2}"))
    return {} if layout.header or any(values % 1) or not 1e6 < max(values) < 1e9 else {"nanosec": beside}
