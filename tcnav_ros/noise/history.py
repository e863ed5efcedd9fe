"""Recent values of each signal, for signals that rise, set and flicker."""

from __future__ import annotations

import numpy as np

from tcnav_ros.compiler.arrays import Array, Integers
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.gnss.ranges import KEYS

FORGET_AFTER = 10.0  # s of absence


class SlidingMeans:
    """The mean of each signal's latest values."""

    def __init__(self, length: int) -> None:
        self._values = np.zeros((KEYS, length))
        self._count = np.zeros(KEYS, np.int64)
        self._seen = np.full(KEYS, -np.inf)

    def add(self, time: float, signals: Array, values: Array) -> None:
        """A value that is not finite is skipped, and its signal still counts as present."""
        _add(self._values, self._count, self._seen, time, signals, values)

    def mean(self, time: float, signals: Array, otherwise: Array) -> Array:
        """`otherwise` stands in for the part of a window that is not yet filled."""
        return _mean(self._values, self._count, self._seen, time, signals, otherwise)


@kernel
def _add(kept: Array, count: Integers, seen: Array, time: float, signals: Array, values: Array) -> None:
    for i in range(len(signals)):
        key = signals[i]["key"]
        if abs(time - seen[key]) > FORGET_AFTER:
            count[key] = 0
        seen[key] = time
        if np.isfinite(values[i]):
            kept[key, count[key] % kept.shape[1]] = values[i]
            count[key] += 1


@kernel
def _mean(kept: Array, count: Integers, seen: Array, time: float, signals: Array, otherwise: Array) -> Array:
    length, mean = kept.shape[1], np.zeros(len(signals))
    for i in range(len(signals)):
        key = signals[i]["key"]
        filled = count[key] if abs(time - seen[key]) <= FORGET_AFTER else 0
        for j in range(length):
            mean[i] += (kept[key, j] if j < filled else otherwise[i]) / length
    return mean
