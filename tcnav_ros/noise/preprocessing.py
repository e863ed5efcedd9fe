"""Pseudorange pre-processing against multipath (thesis 4.2, Algorithm 4)."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.gnss.ranges import KEYS
from tcnav_ros.noise.history import FORGET_AFTER
from tcnav_ros.numerics.vectors import median


class SpikeShrinker:
    """Divides an innovation by 2^(p-1), for the smallest p >= 1 that puts it within 2^p sigma of its mean.

    The receiver's clock, taken as the median innovation, is set aside first. Each signal has its own mean.
    Sigma grows with the uncertainty of the prediction, or a filter could not return after an outage.
    """

    def __init__(self, sigma: float) -> None:
        self._sigma = sigma
        self._mean, self._count = np.zeros(KEYS), np.zeros(KEYS)
        self._seen = np.full(KEYS, -np.inf)

    def shrink(
        self, time: float, signals: Array, innovation: Array, predicted_variance: Array | float = 0.0
    ) -> Array:
        """`predicted_variance` is that of each prediction, less what all of them share."""
        sigma = np.sqrt(np.full(len(signals), self._sigma**2) + predicted_variance)
        return _shrink(time, signals, innovation, sigma, self._mean, self._count, self._seen)


@kernel
def _shrink(
    time: float, signals: Array, innovation: Array, sigma: Array, mean: Array, count: Array, seen: Array
) -> Array:
    clock, shrunk = median(innovation), np.empty(len(signals))
    for i in range(len(signals)):
        key, value = signals[i]["key"], innovation[i] - clock
        if abs(time - seen[key]) > FORGET_AFTER:
            mean[key] = count[key] = 0.0
        power = math.ceil(np.log2(max(abs(value - mean[key]) / sigma[i], 2.0)))
        value /= 2.0 ** (power - 1)
        count[key] += 1
        mean[key] += (value - mean[key]) / count[key]
        seen[key], shrunk[i] = time, value + clock
    return shrunk
