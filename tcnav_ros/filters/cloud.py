"""Weighted particles: their noise, moments and resampling.

They are columns near the unit normal, so single precision serves at any scale of the state.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tcnav_ros.arrays import Array, Matrix, Singles
from tcnav_ros.compiled import kernel
from tcnav_ros.triangular import STRIP, factors, mirror

RESAMPLE_BELOW = 2 / 5
BATCH = 256  # particles that are worked on together, as they fit the processor's nearest cache
_NOISE_PLACES = 2**17


class Particles(NamedTuple):
    """The points `centre + shape @ rows`."""

    centre: Array  # (size,)
    shape: Array  # (size, k)
    rows: Singles  # (k, count)

    def moments(self, weights: Weights) -> tuple[Array, Array]:
        return _shaped_moments(*self, weights.values)


class Weights(NamedTuple):
    logs: Array  # the largest is 0
    values: Array  # they sum to 1
    effective_share: float  # the effective number of particles over their count


def weights_of(logs: Array) -> Weights:
    return Weights(*_normalised(logs))


class Cloud:
    """Weighted particles (d, count) that last from one update to the next."""

    def __init__(self, rng: np.random.Generator, count: int, dimension: int) -> None:
        self.rng, self.count = rng, count
        self.points = rng.standard_normal((dimension, count), dtype=np.float32)
        self.weights = self._even = weights_of(np.zeros(count))
        # A row of noise is a stretch of this from a random place, which is far quicker than drawing it.
        self._noise = rng.standard_normal(_NOISE_PLACES + count, dtype=np.float32)

    def draw(self, size: int) -> Array:
        """The points above `size` rows of fresh noise, with weighted mean 0 and covariance I."""
        return _draw(self.points, self.weights.values, self._noise, self.rng.random(size + 1))

    def keep(self, particles: Particles, weights: Weights) -> None:
        """Take the particles of an update, and resample if too few carry the weight."""
        self.points, self.weights = (
            _in_own_units(particles.shape[: len(self.points)], particles.rows),
            weights,
        )
        if weights.effective_share < RESAMPLE_BELOW:
            self.points = self.points.take(stratified(weights.values, self.rng), axis=1)
            self.weights = self._even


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
def _normalised(given: Array) -> tuple[Array, Array, float]:
    count, peak, total = len(given), -math.inf, 0.0
    logs, values = np.empty(count), np.empty(count)
    for k in range(count):
        peak = max(peak, given[k])
    for k in range(count):
        logs[k] = given[k] - peak
        values[k] = math.exp(logs[k])
        total += values[k]
    for k in range(count):
        values[k] *= 1 / total
    return logs, values, 1 / (float(values @ values) * count)


@kernel
def _draw(points: Singles, weights: Array, noise: Singles, uniform: Array) -> Array:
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
    whiten = factors(covariance)[1].astype(np.float32)
    shift = whiten @ mean.astype(np.float32)
    for start in range(0, count, BATCH):
        batch = rows[:, start : start + BATCH]
        white = whiten @ batch
        for i in range(len(white)):
            by = shift[i]
            for k in range(white.shape[1]):
                batch[i, k] = white[i, k] - by
    return rows


@kernel
def _moments(rows: Singles, weights: Array) -> tuple[Array, Array]:
    """The weighted mean and covariance."""
    size, count = rows.shape
    mean, roots = rows @ weights.astype(np.float32), np.empty(count, np.float32)
    for k in range(count):
        roots[k] = math.sqrt(weights[k])
    covariance, room = np.zeros((size, size), np.float32), np.empty((size, BATCH), np.float32)
    for start in range(0, count, BATCH):
        centred = room[:, : count - start]
        for i in range(size):
            own = mean[i]
            for k in range(centred.shape[1]):
                centred[i, k] = np.float32(rows[i, start + k] - own) * roots[start + k]
        for i in range(0, size, STRIP):
            covariance[i : i + STRIP, : i + STRIP] += centred[i : i + STRIP] @ centred[: i + STRIP].T
    whole = covariance.astype(np.float64)
    mirror(whole)
    return mean.astype(np.float64), whole


@kernel
def _shaped_moments(centre: Array, shape: Matrix, rows: Singles, weights: Array) -> tuple[Array, Array]:
    mean, covariance = _moments(rows, weights)
    centre = centre.copy()
    centre += shape @ mean
    return centre, shape @ (shape @ covariance).T.copy()


@kernel
def _in_own_units(shape: Matrix, rows: Singles) -> Array:
    """`shape @ rows`, over the spread that it would have if the rows were white."""
    points: Array = (factors(shape @ shape.T)[1] @ shape).astype(np.float32) @ rows[:, :]
    return points
