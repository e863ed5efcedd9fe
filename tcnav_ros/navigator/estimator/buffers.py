"""The latest IMU samples and other readings, and the job that hands them to the fusion."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array, Matrix
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.inertial.samples import COLUMNS, TIME
from tcnav_ros.navigator.events import AnyReading, Clocks, Epoch

TICK = 0.2  # s between updates from the sources of aiding: their errors last longer, so more adds little
_MAX_ROWS = 2**17  # of each buffer: two minutes at 1 kHz. It bounds the memory while no filter takes any
_FIRST_CAPACITY = 2048  # rows, which hold the usual delay of the filter without growing
_time = itemgetter(0)


class Job(NamedTuple):
    """Fuse these epochs, then go on to `until`."""

    imu: Array
    readings: list[AnyReading]
    epochs: list[Epoch]
    until: float
    clocks: Clocks


class Readings(list[AnyReading]):
    """Of every sensor, in order of time."""

    def add(self, reading: AnyReading) -> bool:
        """False if its sensor has one for that time, or there is no room."""
        first, place = bisect_left(self, reading.time, key=_time), bisect_right(self, reading.time, key=_time)
        if len(self) >= _MAX_ROWS or type(reading) in map(type, self[first:place]):
            return False
        self.insert(place, reading)
        return True

    def keep(self, after: float) -> None:
        """Drop all but those after this time."""
        del self[: bisect_right(self, after, key=_time)]


def between(readings: list[AnyReading], start: float, end: float) -> dict[type, list[Any]]:
    """Those in (start, end], by their type."""
    found: dict[type, list[Any]] = {}
    for each in readings[bisect_right(readings, start, key=_time) : bisect_right(readings, end, key=_time)]:
        found.setdefault(type(each), []).append(each)
    return found


class Samples:
    """IMU samples as rows, in order. Those before `needed_from` make way for new ones."""

    def __init__(self) -> None:
        self.needed_from, self._rows, self._count = -np.inf, np.empty((_FIRST_CAPACITY, COLUMNS)), 0
        self.rows = self._rows[:0]

    def __len__(self) -> int:
        return self._count

    def extend(self, rows: Array) -> None:
        if self._count + len(rows) > len(self._rows):
            self._replace(np.concatenate([self.needed()[-_MAX_ROWS // 2 :], rows]))
        else:
            self.rows = _appended(self._rows, self._count, rows)
            self._count += len(rows)

    def insert(self, row: Array) -> bool:
        """Put a late sample in its place. False if there is one for its time."""
        if row[TIME] in self.rows[:, TIME]:
            return False
        self.extend(row[None])
        place = int(np.searchsorted(self.rows[:-1, TIME], row[TIME]))
        self.rows[place:] = np.roll(self.rows[place:], 1, axis=0)
        return True

    def needed(self) -> Array:
        """A copy of the rows that are still needed."""
        return self.rows[max(int(np.searchsorted(self.rows[:, TIME], self.needed_from)) - 1, 0) :].copy()

    def keep(self, after: float) -> None:
        """Drop all but those after this time."""
        self._replace(self.rows[self.rows[:, TIME] > after])
        self.needed_from = -np.inf

    def _replace(self, kept: Array) -> None:
        if 2 * len(kept) > len(self._rows):
            self._rows = np.empty((2 * len(kept), COLUMNS))
        self._rows[: len(kept)], self._count = kept, len(kept)
        self.rows = self._rows[: self._count]


@kernel
def _appended(buffer: Matrix, count: int, rows: Matrix) -> Array:
    """Write `rows` after the first `count`, and return a view of them all."""
    buffer[count : count + len(rows)] = rows
    return buffer[: count + len(rows)]
