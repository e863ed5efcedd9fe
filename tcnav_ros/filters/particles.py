"""What the particle filters share: the cloud, and the space that it lives in.

Particles span only what the observations can see, and the rest of the state follows by its covariance
(Rao-Blackwellisation). They are held in units of the covariance, so propagation moves them for free.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tcnav_ros.arrays import Array, Integers, Singles
from tcnav_ros.compiled import kernel
from tcnav_ros.filters.ekf import kalman
from tcnav_ros.filters.interface import Correction, Filter, Fit, Observation
from tcnav_ros.filters.likelihoods import KNEE, LOG_DENSITY
from tcnav_ros.vectors import cholesky, inverse, multiply, solve_lower, transposed

RESAMPLE_BELOW = 2 / 5
_LEAST_COUNT = 100
_NOISE_PLACES = 2**17
# Where an update has less information than this many particles' worth, their answer is mostly sampling
# noise, which would build up over epochs. There the Kalman answer takes over.
_NOISE_FLOOR = 100.0
# A heavy-tailed density raised to 1 / repeats is nearly flat away from its peak. Under a wide prior, as at a
# start, that plateau outweighs the peak, and the particles would learn nothing. The Kalman answer, which
# keeps to the peak, has half the say where the prediction's variance is this many times the noise's.
_WIDE_PRIOR = 4.0


class Particles(NamedTuple):
    """The points `centre + shape @ rows`.

    Only `rows` is large. It is near the unit normal, so single precision serves at any scale of the rest.
    """

    centre: Array  # (size,)
    shape: Array  # (size, k)
    rows: Array  # (k, count)

    def moments(self, weights: Array) -> tuple[Array, Array]:
        mean, covariance = moments(self.rows, weights)
        return self.centre + self.shape @ mean, self.shape @ covariance @ self.shape.T


class Cloud:
    """Weighted particles (d, count) that last from one update to the next."""

    def __init__(self, rng: np.random.Generator, count: int, dimension: int) -> None:
        self.rng = rng
        self.points = rng.standard_normal((dimension, count), dtype=np.float32)
        self.log_weights = np.zeros(count)
        # A row of noise is a stretch of this from a random place, which is far quicker than drawing it.
        self._noise = rng.standard_normal(_NOISE_PLACES + count, dtype=np.float32)

    def draw(self, size: int) -> Array:
        """The points above `size` rows of fresh noise, with weighted mean 0 and covariance I."""
        rows = _stack(self.points, self._noise, self.rng.choice(_NOISE_PLACES, size, replace=False))
        mean, covariance = moments(rows, weights_of(self.log_weights))
        rows -= single(mean)[:, None]
        white: Array = single(solve_lower(cholesky(covariance), np.eye(len(rows)))) @ rows
        return white

    def keep(self, particles: Particles, log_weights: Array) -> None:
        """Take the particles of an update, and resample if too few carry the weight."""
        weights, shape = weights_of(log_weights), particles.shape[: len(self.points)]
        self.points = single(solve_lower(cholesky(shape @ shape.T), shape)) @ particles.rows
        self.log_weights = log_weights - log_weights.max()
        if effective_share(weights) < RESAMPLE_BELOW:
            self.points = self.points.take(stratified(weights, self.rng), axis=1)
            self.log_weights = np.zeros(len(weights))


class Problem:
    """Observations of a standard normal vector z, where the state's error is `basis @ z`."""

    def __init__(self, covariance: Array, observations: Sequence[Observation], fits: Sequence[Fit]) -> None:
        self.observations = observations
        self.focus = [index for each in observations for index in each.focus]
        jacobian = np.concatenate([each.jacobian for each in observations])
        self.basis = _basis(
            covariance, np.concatenate([np.eye(len(covariance))[self.focus], jacobian]), len(self.focus)
        )
        self.size = self.basis.shape[1]
        self.design = multiply(jacobian, self.basis)
        self.residual = np.concatenate([each.residual for each in observations])
        # The Gaussian that the reweighted Kalman update puts in the likelihood's place.
        self.precision = np.concatenate(
            [
                fit.weight / (each.variance * each.repeats)
                for each, fit in zip(observations, fits, strict=True)
            ]
        )
        weighted = self.design.T * self.precision
        self.information, self.pull = weighted @ self.design, weighted @ self.residual

    def width(self) -> float:
        """The prediction's variance over the noise's, at most, among tempered non-Gaussian observations."""
        ratio, start, widest = (self.design**2).sum(axis=1) * self.precision, 0, 0.0
        for each in self.observations:
            rows = slice(start, start := start + len(each.residual))
            if each.likelihood.table.size:
                widest = max(widest, float(ratio[rows].mean()) * (each.repeats - 1))
        return widest

    def log_likelihood(self, particles: Particles, less_gaussian: bool = False) -> Array:
        """Of each particle."""
        residual = self.residual - self.design @ particles.centre
        predicted = single(self.design @ particles.shape) @ particles.rows
        total, start = np.zeros(predicted.shape[1]), 0
        for each in self.observations:
            rows = slice(start, start + len(each.residual))
            precision = self.precision[rows] * less_gaussian
            _add_log_likelihood(
                total,
                predicted[rows],
                residual[rows],
                each.variance,
                each.likelihood.table,
                each.repeats,
                precision,
            )
            start = rows.stop
        return total


class ParticleFilter(Filter):
    """A subclass says how particles are drawn and weighted."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self.rng = np.random.default_rng(settings["seed"])
        self.memory: float = settings["particles.memory"]
        self._clouds: dict[tuple[int, ...], Cloud] = {}

    @abstractmethod
    def sample(self, cloud: Cloud, problem: Problem) -> tuple[Array, Array]:
        """Move the cloud on, and return the posterior mean and covariance of z."""

    def update(self, covariance: Array, observations: Sequence[Observation]) -> Correction:
        guide = kalman(covariance.copy(), observations)
        problem = Problem(covariance, observations, guide.fits)
        count = max(round(self.settings["particles.count"] * self.effort), _LEAST_COUNT, 4 * problem.size)
        cloud = self._clouds.get(tuple(problem.focus))
        if cloud is None or not count <= len(cloud.log_weights) < 2 * count:
            cloud = self._clouds[tuple(problem.focus)] = Cloud(self.rng, count, len(problem.focus))
        mean, spread = self.sample(cloud, problem)

        identity = np.eye(problem.size)
        gaussian = inverse(identity + problem.information)
        centre = gaussian @ problem.pull
        trust = identity - inverse(identity + problem.information * (count / _NOISE_FLOOR))
        trust /= 1 + (problem.width() / _WIDE_PRIOR) ** 2
        mean, spread = centre + trust @ (mean - centre), gaussian + trust @ (spread - gaussian) @ trust
        covariance += problem.basis @ (spread - identity) @ problem.basis.T
        covariance[:] = (covariance + covariance.T) / 2
        error = problem.basis @ mean
        fits = [
            fit._replace(residual=each.residual - each.jacobian @ error)
            for each, fit in zip(observations, guide.fits, strict=True)
        ]
        return Correction(error, fits, guide.evidence)


def weights_of(log_weights: Array) -> Array:
    weights: Array = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    return weights


def effective_share(weights: Array) -> float:
    """The effective number of particles over their count."""
    return float(1 / (weights @ weights * len(weights)))


def single(values: Array) -> Array:
    return values.astype(np.float32)


def moments(rows: Array, weights: Array) -> tuple[Array, Array]:
    """The weighted mean and covariance of single-precision rows."""
    mean = rows @ single(weights)
    centred = rows - mean[:, None]
    centred *= np.sqrt(single(weights))
    return mean.astype(float), (centred @ centred.T).astype(float)


def stratified(weights: Array, rng: np.random.Generator) -> Array:
    """Indices of the survivors: one uniform draw in each of as many equal strata as there are particles."""
    draws = (np.arange(len(weights)) + rng.random(len(weights))) / len(weights)
    indices: Array = np.minimum(np.searchsorted(np.cumsum(weights), draws), len(weights) - 1)
    return indices


@kernel
def _stack(points: Singles, noise: Singles, starts: Integers) -> Array:
    """The points above a row of noise from each start, whose second half mirrors its first."""
    kept, count = points.shape
    rows, half = np.empty((kept + len(starts), count), np.float32), (count + 1) // 2
    for i in range(kept):
        for k in range(count):
            rows[i, k] = points[i, k]
    for i in range(len(starts)):
        stretch, first, second = noise[starts[i] :], rows[kept + i], rows[kept + i][half:]
        for k in range(half):
            first[k] = stretch[k]
        for k in range(count - half):
            second[k] = -stretch[k]
    return rows


@kernel
def _basis(covariance: Array, rows: Array, always: int) -> Array:
    """Columns B such that error = B z + a rest that `rows` cannot see. The first rows `always` get one."""
    shared = multiply(rows, covariance)
    seen = multiply(rows, transposed(shared))
    for i in range(len(seen)):
        seen[i, i] *= 1 + 1e-9  # keeps the factor exact enough where rows depend on each other
    lower = cholesky(seen)
    columns = solve_lower(lower, shared)
    count = 0
    for i in range(len(seen)):
        if i < always or lower[i, i] ** 2 > 1e-5 * seen[i, i]:
            for j in range(columns.shape[1]):
                columns[count, j] = columns[i, j]
            count += 1
    return transposed(columns[:count])


@kernel
def _add_log_likelihood(
    total: Array,
    predicted: Singles,
    residual: Array,
    variance: Array,
    table: Array,
    repeats: float,
    precision: Array,
) -> None:
    """As `look_up` gives it, in loops that the compiler turns into vector instructions."""
    densities, cells, power = table[LOG_DENSITY], table.shape[1], 1 / repeats
    places = np.empty(len(total))
    for i in range(len(residual)):
        row, measured, knee = predicted[i], residual[i], KNEE * math.sqrt(variance[i])
        curvature = (precision[i] - (0.0 if cells else power / variance[i])) / 2
        for k in range(len(total)):
            error = measured - row[k]
            total[k] += curvature * error * error
            place = (error / (abs(error) + knee) + 1) * (cells / 2) - 0.5
            places[k] = min(place, cells - 1.001) if place > 0 else 0.0
        for k in range(len(total) if cells else 0):
            cell = np.uint32(places[k])
            below, above = densities[cell], densities[cell + np.uint32(1)]
            total[k] += power * (below + (places[k] - cell) * (above - below))
