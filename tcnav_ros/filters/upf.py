"""The unscented particle filter, and its state-splitting form (thesis 3.5)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tcnav_ros.compiler.arrays import Array, Matrix, SingleMatrix
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.filters.cloud import Cloud, Particles, Weights, weights_of
from tcnav_ros.filters.interface import Correction, Fit, Observation
from tcnav_ros.filters.particles import ParticleFilter, Problem
from tcnav_ros.filters.ukf import Ukf
from tcnav_ros.numerics.vectors import cholesky, inverse, sandwich

_LEAST_SHARE = 0.1


class Upf(ParticleFilter):
    """Each particle is the centre of a Gaussian kernel, and its successor is drawn from that kernel's UKF.

    The kernels have one covariance, so one unscented transform and one gain serve them all.
    """

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._ukf = Ukf(settings)
        self._by_importance: bool = settings["particles.weights"] != "likelihood"

    def update(self, covariance: Array, observations: Sequence[Observation]) -> Correction:
        return super().update(covariance, self._ukf.regress(covariance, observations))

    def sample(self, cloud: Cloud, problem: Problem) -> tuple[Array, Array]:
        white = cloud.draw(problem.size)
        particles, weights = self._propose(cloud, problem, white, self.memory)
        if weights.effective_share < _LEAST_SHARE:
            # The observations lie where the cloud is thin. Kernels as wide as the whole prior reach them.
            particles, weights = self._propose(cloud, problem, white, 0.0)
            while weights.effective_share < _LEAST_SHARE / 2:
                weights = weights_of((weights.logs + cloud.weights.logs) / 2)
        return cloud.keep(particles, weights)

    def _propose(
        self, cloud: Cloud, problem: Problem, white: Particles, memory: float
    ) -> tuple[Particles, Weights]:
        logs, by_importance = cloud.weights.logs.copy(), self._by_importance
        centre, shape = _successors(problem.information, problem.pull, *white, memory, by_importance, logs)
        particles = Particles(centre, shape, white.rows)
        problem.add_log_likelihood(logs, particles, less_gaussian=by_importance)
        return particles, weights_of(logs)


class SplitUpf(Upf):
    """Algorithm 3: each observation weights a cloud of its own, over the states that it chiefly measures."""

    def update(self, covariance: Array, observations: Sequence[Observation]) -> Correction:
        error, evidence = np.zeros(len(covariance)), 0.0
        fits: list[Fit] = []
        for line in self._ukf.regress(covariance, observations):
            rest = replace(line, residual=line.residual - line.jacobian @ error)
            part = ParticleFilter.update(self, covariance, [rest])
            error, evidence = error + part.error, evidence + part.evidence
            fits.extend(part.fits)
        return Correction(error, fits, evidence)


@kernel
def _successors(
    information: Matrix,
    pull: Array,
    shift: Array,
    whiten: Matrix,
    rows: SingleMatrix,
    memory: float,
    by_importance: bool,
    logs: Array,
) -> tuple[Array, Array]:
    """The centre and shape of the kernels' successors. `shift + whiten @ rows` is the points above noise."""
    size, tightness = len(pull), 1 / (1 - memory**2)  # a kernel's precision
    kept, precision, shape = len(rows) - size, information.copy(), np.empty((size, len(rows)))
    for i in range(size):
        precision[i, i] += tightness if i < kept else 1.0
    spread = inverse(precision)
    for i in range(size):
        for j in range(kept):
            shape[i, j] = memory * tightness * spread[i, j]
    shape[:, kept:] = cholesky(spread)
    centre = spread @ pull
    if by_importance:
        # (3.69). Kernel over proposal is the kernel's evidence over the Gaussian that made the proposal.
        curvature, slope, back = shape[:kept, :kept].copy(), centre[:kept].copy(), whiten[:kept, :kept].T
        for i in range(kept):
            curvature[i, i] -= memory
        slope += curvature @ shift[:kept]
        _add_quadratic(logs, sandwich(back.copy(), curvature), back @ slope, rows[:kept], memory * tightness)
    centre += shape @ shift
    return centre, shape @ whiten


@kernel
def _add_quadratic(total: Array, curvature: Matrix, slope: Array, points: SingleMatrix, scale: float) -> None:
    """Of each column of `points`."""
    bent, sums = curvature.astype(np.float32) @ points, np.zeros(len(total), np.float32)
    for i in range(len(points)):
        own = np.float32(slope[i])
        for k in range(len(total)):
            sums[k] += (bent[i, k] / 2 + own) * points[i, k]
    for k in range(len(total)):
        total[k] += scale * sums[k]
