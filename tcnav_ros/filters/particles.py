"""What the particle filters share: the space that their cloud lives in, and its likelihood.

Particles span only what the observations can see, and the rest of the state follows by its covariance
(Rao-Blackwellisation). They are held in units of the covariance, so propagation moves them for free.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tcnav_ros.compiler.arrays import Array, Integers, Matrix, SingleMatrix
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.filters.cloud import Cloud, Particles
from tcnav_ros.filters.ekf import kalman
from tcnav_ros.filters.interface import Correction, Filter, Fit, Observation
from tcnav_ros.filters.likelihoods import KNEE, LOG_DENSITY
from tcnav_ros.numerics.triangular import factors, mirror, project
from tcnav_ros.numerics.vectors import inverse

_LEAST_COUNT = 100
_BATCH = 256  # particles that are worked on together, as they fit the processor's nearest cache
# Where an update has less information than this many particles' worth, their answer is mostly sampling
# noise, which would build up over epochs. There the Kalman answer takes over.
_NOISE_FLOOR = 100.0
# A heavy-tailed density raised to 1 / repeats is nearly flat away from its peak. Under a wide prior, as at a
# start, that plateau outweighs the peak, and the particles would learn nothing. The Kalman answer, which
# keeps to the peak, has half the say where the prediction's variance is this many times the noise's.
_WIDE_PRIOR = 4.0


class Problem:
    """Observations of a standard normal vector z, where the state's error is `z @ basis`.

    `information` and `pull` are of the Gaussian that the reweighted Kalman update puts in the likelihood's
    place. `width` is the prediction's variance over the noise's, at most, among tempered non-Gaussian ones.
    """

    def __init__(self, covariance: Array, observations: Sequence[Observation], fits: Sequence[Fit]) -> None:
        self.focus = tuple([index for each in observations for index in each.focus])
        jacobian = np.concatenate([each.jacobian for each in observations])
        self.basis = _basis(covariance, np.array(self.focus, np.int64), jacobian)
        self.size, self.width, self._parts = len(self.basis), 0.0, []
        self.information, self.pull = np.zeros((self.size, self.size)), np.zeros(self.size)
        for each, fit in zip(observations, fits, strict=True):
            design, precision, width = _add_gaussian(
                self.information, self.pull, self.basis,
                each.residual, each.jacobian, each.variance, each.repeats, fit.weight,
            )  # fmt: skip
            table = each.likelihood.table
            self._parts.append((each.residual, design, each.variance, table, each.repeats, precision))
            if table.size:
                self.width = max(self.width, width * (each.repeats - 1))

    def add_log_likelihood(self, total: Array, particles: Particles, less_gaussian: bool = False) -> None:
        """Of each particle, less a constant."""
        centre, shape, rows = particles
        for part in self._parts:
            _add_log_likelihood(total, centre, shape, rows, *part, less_gaussian)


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
        cloud = self._clouds.get(problem.focus)
        if cloud is None or not count <= cloud.count < 2 * count:
            cloud = self._clouds[problem.focus] = Cloud(self.rng, count, len(problem.focus))
        mean, spread = self.sample(cloud, problem)
        say = 1 / (1 + (problem.width / _WIDE_PRIOR) ** 2)
        error = _blend(
            covariance,
            problem.basis,
            problem.information,
            problem.pull,
            mean,
            spread,
            count / _NOISE_FLOOR,
            say,
        )
        fits = [
            _refitted(fit, each.residual, each.jacobian, error)
            for each, fit in zip(observations, guide.fits, strict=True)
        ]
        return Correction(error, fits, guide.evidence)


@kernel
def _refitted(fit: Fit, residual: Array, jacobian: Matrix, error: Array) -> Fit:
    """With the residual that this error leaves."""
    left = residual.copy()
    left -= jacobian @ error
    return Fit(left, fit.weight, fit.variance)


@kernel
def _basis(covariance: Matrix, focus: Integers, jacobian: Matrix) -> Array:
    """Rows B such that error = z B + a rest that `jacobian` cannot see. Each state in `focus` gets one."""
    rows = np.zeros((len(focus) + len(jacobian), len(covariance)))
    for i in range(len(focus)):
        rows[i, focus[i]] = 1.0
    rows[len(focus) :] = jacobian
    shared, seen = project(rows, covariance)
    for i in range(len(seen)):
        seen[i, i] *= 1 + 1e-9  # keeps the factor exact enough where rows depend on each other
    (upper, whiten), count = factors(seen), 0
    for i in range(len(seen)):
        if i < len(focus) or upper[i, i] ** 2 > 1e-5 * seen[i, i]:
            whiten[count] = whiten[i]
            count += 1
    basis: Array = whiten[:count] @ shared
    return basis


@kernel
def _add_gaussian(
    information: Matrix,
    pull: Array,
    basis: Matrix,
    residual: Array,
    jacobian: Matrix,
    variance: Array,
    repeats: float,
    weight: Array,
) -> tuple[Array, Array, float]:
    """Returns the slopes by z, each row's precision, and the mean of its prediction's variance times that."""
    design = jacobian @ basis.T.copy()
    weighted, precision, total = design.copy(), np.empty(len(design)), 0.0
    for i in range(len(design)):
        precision[i] = weight[i] / (variance[i] * repeats)
        for j in range(design.shape[1]):
            weighted[i, j] *= precision[i]
        total += weighted[i] @ design[i]
    information += weighted.T @ design
    pull += residual @ weighted
    return design, precision, total / len(design)


@kernel
def _blend(
    covariance: Matrix,
    basis: Matrix,
    information: Matrix,
    pull: Array,
    mean: Array,
    spread: Matrix,
    worth: float,
    say: float,
) -> Array:
    """The error, and the covariance in place: the Kalman answer, moved towards the particles' moments."""
    size = len(basis)
    own, theirs = np.eye(size), np.eye(size)
    for i in range(size):
        for j in range(size):
            own[i, j] += information[i, j]
            theirs[i, j] += information[i, j] * worth
    gaussian, trust = inverse(own), inverse(theirs)
    centre, offset, excess = gaussian @ pull, np.empty(size), np.empty((size, size))
    for i in range(size):
        offset[i] = mean[i] - centre[i]
        for j in range(size):
            trust[i, j], excess[i, j] = -say * trust[i, j], spread[i, j] - gaussian[i, j]
        trust[i, i] += say
        gaussian[i, i] -= 1.0
    centre += trust @ offset
    gaussian += trust @ excess @ trust
    covariance += basis.T @ (gaussian @ basis)
    mirror(covariance)
    error: Array = centre @ basis
    return error


@kernel
def _add_log_likelihood(
    total: Array,
    centre: Array,
    shape: Matrix,
    rows: SingleMatrix,
    residual: Array,
    design: Matrix,
    variance: Array,
    table: Array,
    repeats: float,
    precision: Array,
    less_gaussian: bool,
) -> None:
    """As `look_up` gives it, in loops that the compiler turns into vector instructions."""
    densities, cells, power = table[LOG_DENSITY], table.shape[1], 1 / repeats
    residual, slopes = residual.copy(), (design @ shape).astype(np.float32)
    residual -= design @ centre
    cell_of, part_of = np.empty(_BATCH, np.int32), np.empty(_BATCH, np.float32)
    half, middle, last = np.float32(cells / 2), np.float32(cells / 2 - 0.5), np.float32(cells - 1.001)
    for start in range(0, len(total), _BATCH):
        predicted = slopes @ rows[:, start : start + _BATCH]
        count = predicted.shape[1]
        quadratic, tabled = np.zeros(count, np.float32), np.zeros(count)
        for i in range(len(residual)):
            measured, knee = np.float32(residual[i]), np.float32(KNEE * math.sqrt(variance[i]))
            curvature = np.float32(precision[i] * less_gaussian - (0.0 if cells else power / variance[i]))
            for k in range(count):
                own = predicted[i, k]
                quadratic[k] += curvature * own * (own / 2 - measured)  # less what all particles have
                place = (measured - own) / (abs(measured - own) + knee) * half + middle
                place = min(place, last) if place > 0 else np.float32(0)
                cell_of[k] = np.int32(place)
                part_of[k] = place - cell_of[k]
            for k in range(count if cells else 0):
                below, above = densities[cell_of[k]], densities[int(cell_of[k]) + 1]
                tabled[k] += below + part_of[k] * (above - below)
        for k in range(count):
            total[start + k] += quadratic[k] + power * tabled[k]
