"""The latest IMU samples and other readings, and the job that hands them to the fusion."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from tcnav_ros.arrays import Array
from tcnav_ros.inertial.samples import ACCEL_NOISE, COLUMNS, TIME
from tcnav_ros.measurements import ImuSample, Reading
from tcnav_ros.navigator.events import Clocks, Epoch, ImuQuality

TICK = 0.2  # s between looks at the sources of aiding
_MOST_ROWS = 2**17
_time = itemgetter(0)


class Job(NamedTuple):
    """Fuse these epochs, then go on to `until`."""

    imu: Array
    readings: list[Reading]
    epochs: list[Epoch]
    until: float
    clocks: Clocks


class Readings(list[Reading]):
    """Of every sensor, in order of time."""

    def add(self, reading: Reading) -> bool:
        """False if its sensor has one for that time, or there is no room."""
        first, place = bisect_left(self, reading.time, key=_time), bisect_right(self, reading.time, key=_time)
        if len(self) >= _MOST_ROWS or type(reading) in map(type, self[first:place]):
            return False
        self.insert(place, reading)
        return True

    def keep(self, after: float) -> None:
        del self[: bisect_right(self, after, key=_time)]


def between(readings: list[Reading], start: float, end: float) -> dict[type, list[Any]]:
    """Those in (start, end], by their type."""
    found: dict[type, list[Any]] = {}
    for each in readings[bisect_right(readings, start, key=_time) : bisect_right(readings, end, key=_time)]:
        found.setdefault(type(each), []).append(each)
    return found


class Samples:
    """IMU samples as rows, in order. Those before `needed_from` make way for new ones."""

    def __init__(self) -> None:
        self.needed_from, self._rows, self._count = -np.inf, np.empty((2048, COLUMNS)), 0
        self._quality: tuple[float, ...] = (0.0,) * (COLUMNS - ACCEL_NOISE)

    def __len__(self) -> int:
        return self._count

    @property
    def rows(self) -> Array:
        return self._rows[: self._count]

    def qualify(self, quality: ImuQuality) -> None:
        """Of the samples that follow."""
        self._quality = (*quality.noise, quality.stuck)

    def append(self, sample: ImuSample) -> None:
        if self._count == len(self._rows):
            self._replace(self.needed()[-_MOST_ROWS // 2 :])
        self._rows[self._count] = (sample[0], *sample[1], *sample[2], *self._quality)
        self._count += 1

    def insert(self, sample: ImuSample) -> bool:
        """Put a late sample in its place. False if there is one for its time."""
        if sample.time in self.rows[:, TIME]:
            return False
        self.append(sample)
        rows = self.rows
        place = int(np.searchsorted(rows[:-1, TIME], sample.time))
        rows[place:] = np.roll(rows[place:], 1, axis=0)
        return True

    def needed(self) -> Array:
        """A copy of the rows that are still needed."""
        return self.rows[max(int(np.searchsorted(self.rows[:, TIME], self.needed_from)) - 1, 0) :].copy()

    def keep(self, after: float) -> None:
        self._replace(self.rows[self.rows[:, TIME] > after])
        self.needed_from = -np.inf

    def _replace(self, kept: Array) -> None:
        if 2 * len(kept) > len(self._rows):
            self._rows = np.empty((2 * len(self._rows), kept.shape[1]))
        self._rows[: len(kept)], self._count = kept, len(kept)
