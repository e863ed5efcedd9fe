"""Weighted particles: their noise, moments and resampling.

They are columns near the unit normal, so single precision serves at any scale of the state.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array, Matrix, SingleMatrix, Singles
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.numerics.triangular import STRIP, factors, mirror, project

RESAMPLE_BELOW = 2 / 5
_NOISE_PLACES = 2**17


class Particles(NamedTuple):
    """The points `centre + shape @ rows`. Moving them all alike changes only `centre` and `shape`."""

    centre: Array  # (size,)
    shape: Array  # (size, k)
    rows: SingleMatrix  # (k, count)


class Weights(NamedTuple):
    logs: Array  # the largest is 0
    values: Singles  # they sum to 1
    effective_share: float  # the effective number of particles over their count


class Cloud:
    """Weighted particles (d, count) that last from one update to the next."""

    def __init__(self, rng: np.random.Generator, count: int, dimension: int) -> None:
        self.rng, self.count = rng, count
        self.points = rng.standard_normal((dimension, count), dtype=np.float32)
        self.weights = self._even = weights_of(np.zeros(count))
        # A row of noise is a stretch of this from a random place, which is far quicker than drawing it.
        self._noise = rng.standard_normal(_NOISE_PLACES + count, dtype=np.float32)

    def draw(self, size: int) -> Particles:
        """The points above `size` rows of fresh noise, with weighted mean 0 and covariance I."""
        return _draw(self.points, self.weights.values, self._noise, self.rng.random(size + 1))

    def keep(self, particles: Particles, weights: Weights) -> tuple[Array, Array]:
        """Take an update's particles, and resample if too few carry the weight. Returns their moments."""
        mean, covariance, self.points = _sum_up(*particles, weights.values, len(self.points))
        self.weights = weights
        if weights.effective_share < RESAMPLE_BELOW:
            self.points = self.points.take(stratified(weights.values, self.rng), axis=1)
            self.weights = self._even
        return mean, covariance


def stratified(weights: Array, rng: np.random.Generator) -> Array:
    """Indices of the survivors: one uniform draw in each of as many equal strata as there are particles."""
    return _survivors(weights, rng.random(len(weights)))


@kernel
def _survivors(weights: Array, draws: Array) -> Array:
    count = len(weights)
    indices, index, reached = np.empty(count, np.int64), 0, weights[0] * count
    for k in range(count):
        while reached < k + draws[k] and index < count - 1:
            index += 1
            reached += weights[index] * count
        indices[k] = index
    return indices


@kernel
def weights_of(given: Array) -> Weights:
    """From their logarithms."""
    count, peak = len(given), -math.inf
    logs, values = np.empty(count), np.empty(count, np.float32)
    for k in range(count):
        peak = max(peak, given[k])
    for k in range(count):
        logs[k] = given[k] - peak
        values[k] = np.exp(np.float32(logs[k]))
    scale = 1 / (values @ np.ones(count, np.float32))
    for k in range(count):
        values[k] *= scale
    return Weights(logs, values, 1 / (float(values @ values) * count))


@kernel
def _draw(points: SingleMatrix, weights: Singles, noise: Singles, uniform: Array) -> Particles:
    """Each row of noise starts in its own part of `noise`, and its second half mirrors its first."""
    kept, count = points.shape
    size, half = len(uniform) - 1, (count + 1) // 2
    rows, part = np.empty((kept + size, count), np.float32), _NOISE_PLACES // max(size, 1)
    rows[:kept] = points
    for i in range(size):
        start = (int(uniform[size] * _NOISE_PLACES) + i * part + int(uniform[i] * part)) % _NOISE_PLACES
        stretch, second = noise[start : start + half], rows[kept + i, half:]
        rows[kept + i, :half] = stretch
        for k in range(len(second)):
            second[k] = -stretch[k]
    mean, covariance = _moments(rows, weights)
    centre, whiten = np.zeros(len(rows)), factors(covariance)[1]
    centre -= whiten @ mean
    return Particles(centre, whiten, rows)


@kernel
def _moments(rows: SingleMatrix, weights: Singles) -> tuple[Array, Array]:
    """The weighted mean and covariance."""
    (size, count), mean = rows.shape, (rows @ weights).astype(np.float64)
    covariance, weighted = np.zeros((size, size)), np.empty((STRIP, count), np.float32)
    for start in range(0, size, STRIP):
        stop = min(start + STRIP, size)
        for i in range(start, stop):
            own, row = np.float32(mean[i]), weighted[i - start]
            for k in range(count):
                row[k] = (rows[i, k] - own) * weights[k]
        covariance[start:stop, :stop] = weighted[: stop - start] @ rows[:stop].T
    mirror(covariance)
    return mean, covariance


@kernel
def _sum_up(
    centre: Array, shape: Matrix, rows: SingleMatrix, weights: Singles, kept: int
) -> tuple[Array, Array, Array]:
    """The particles' mean and covariance, and their first `kept` coordinates, whitened.

    Points that drifted from the origin or from unit size would lose their spread to single precision.
    """
    mean, covariance = _moments(rows, weights)
    centre, covariance = centre.copy(), project(shape, covariance)[1]
    centre += shape @ mean
    whiten = factors(covariance[:kept, :kept])[1] @ shape[:kept]
    points, shift = whiten.astype(np.float32) @ rows, (whiten @ mean).astype(np.float32)
    for i in range(kept):
        own = shift[i]
        for k in range(points.shape[1]):
            points[i, k] -= own
    return centre, covariance, points
