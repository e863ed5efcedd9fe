"""A sensor's readings, averaged over short bins so that hours of them take little memory."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tcnav_ros.compiler.arrays import Array

BIN = 0.1  # s
LONGEST_HOLE = 1.5  # s without readings that may be bridged
LONGEST_SPAN = 86_400.0  # s around the middle reading; stamps beyond it are wild


@dataclass(frozen=True, eq=False)
class Series:
    time: Array  # (n,) rising
    values: Array  # (n, k)

    @cached_property
    def _integral(self) -> Array:
        """Running integral of the values, and in the last column, of the time spent in holes."""
        steps = np.diff(self.time)[:, None]
        areas = np.hstack([steps * (self.values[1:] + self.values[:-1]) / 2, steps * (steps > LONGEST_HOLE)])
        return np.vstack([np.zeros(areas.shape[1]), np.cumsum(areas, axis=0)])

    def mean(self, start: Array, end: Array) -> Array:
        """Mean values (m, k) over intervals; NaN where the readings do not cover one."""
        change = np.column_stack(
            [
                np.interp(end, self.time, column, np.nan, np.nan)
                - np.interp(start, self.time, column, np.nan, np.nan)
                for column in self._columns
            ]
        )
        change[change[:, -1] > 0] = np.nan
        return change[:, :-1] / (end - start)[:, None]

    @cached_property
    def _columns(self) -> Array:
        return np.ascontiguousarray(self._integral.T)

    def smoothed(self, seconds: float) -> Array:
        """Running mean (n, k) of the values."""
        sums = np.vstack([np.zeros(self.values.shape[1]), np.cumsum(self.values, axis=0)])
        first = np.searchsorted(self.time, self.time - seconds / 2)
        last = np.searchsorted(self.time, self.time + seconds / 2, side="right")
        return (sums[last] - sums[first]) / (last - first)[:, None]


class SeriesBuilder:
    """Takes blocks of readings, each row a time and its values."""

    def __init__(self) -> None:
        self._bins: list[Array] = []
        self._steps: list[float] = []
        self.size = 0  # bins

    @property
    def interval(self) -> float:
        """Seconds between readings."""
        return float(np.median(self._steps)) if self._steps else np.nan

    def add(self, rows: Array) -> None:
        rows = rows[(np.abs(rows) < 1e12).all(axis=1)]
        if len(rows) < 2:
            return
        steps = np.diff(rows[:, 0])
        longest = 2 * abs(np.sort(steps)[len(steps) * 9 // 10])
        self._steps.append(float(np.mean(steps[steps <= longest])))
        starts = np.flatnonzero(np.diff(np.floor(rows[:, 0] / BIN + 0.01), prepend=-np.inf))
        self._bins.append(np.add.reduceat(rows, starts) / np.diff(starts, append=len(rows))[:, None])
        self.size += len(starts)

    def series(self) -> Series | None:
        """All that was added, or None if it is too little to judge."""
        if self.size < 10:
            return None
        rows = np.vstack(self._bins)
        rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
        rows = rows[np.abs(rows[:, 0] - rows[len(rows) // 2, 0]) < LONGEST_SPAN]
        return Series(rows[:, 0], rows[:, 1:]) if len(rows) >= 10 else None
