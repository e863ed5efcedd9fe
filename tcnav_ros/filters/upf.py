"""The unscented particle filter, and its state-splitting form (thesis 3.5)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tcnav_ros.arrays import Array, Matrix, Singles
from tcnav_ros.compiled import kernel
from tcnav_ros.filters.cloud import Cloud, Particles, Weights, weights_of
from tcnav_ros.filters.interface import Correction, Fit, Observation
from tcnav_ros.filters.particles import ParticleFilter, Problem
from tcnav_ros.filters.ukf import Ukf
from tcnav_ros.vectors import cholesky, inverse

_LEAST_SHARE = 0.1


class Upf(ParticleFilter):
    """Each particle is the centre of a Gaussian kernel, and its successor is drawn from that kernel's UKF.

    The kernels have one covariance, so one unscented transform and one gain serve them all.
    """

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._ukf = Ukf(settings)

    def update(self, covariance: Array, observations: Sequence[Observation]) -> Correction:
        return super().update(covariance, self._ukf.regress(covariance, observations))

    def sample(self, cloud: Cloud, problem: Problem) -> tuple[Array, Array]:
        rows = cloud.draw(problem.size)
        particles, weights = self._propose(cloud, problem, rows, self.memory)
        if weights.effective_share < _LEAST_SHARE:
            # The observations lie where the cloud is thin. Kernels as wide as the whole prior reach them.
            particles, weights = self._propose(cloud, problem, rows, 0.0)
            while weights.effective_share < _LEAST_SHARE / 2:
                weights = weights_of((weights.logs + cloud.weights.logs) / 2)
        cloud.keep(particles, weights)
        return particles.moments(weights)

    def _propose(
        self, cloud: Cloud, problem: Problem, rows: Array, memory: float
    ) -> tuple[Particles, Weights]:
        kept, logs = len(cloud.points), cloud.weights.logs.copy()
        particles = Particles(*_proposal(problem.information, problem.pull, kept, memory), rows)
        by_importance = self.settings["particles.weights"] != "likelihood"
        if by_importance:
            _add_evidence(logs, *particles, kept, memory)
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
def _proposal(information: Matrix, pull: Array, kept: int, memory: float) -> tuple[Array, Array]:
    """The centre and shape of the kernels' successors, for rows of `kept` points above fresh noise."""
    size, tightness = len(pull), 1 / (1 - memory**2)  # a kernel's precision
    precision, shape = information.copy(), np.empty((size, kept + size))
    for i in range(size):
        precision[i, i] += tightness if i < kept else 1.0
    spread = inverse(precision)
    for i in range(size):
        for j in range(kept):
            shape[i, j] = memory * tightness * spread[i, j]
    shape[:, kept:] = cholesky(spread)
    return spread @ pull, shape


@kernel
def _add_evidence(logs: Array, centre: Array, shape: Matrix, rows: Singles, kept: int, memory: float) -> None:
    """(3.69). Kernel over proposal is the kernel's evidence over the Gaussian that made the proposal."""
    reach, curvature = memory / (1 - memory**2), shape[:kept, :kept].copy()
    for i in range(kept):
        curvature[i, i] -= memory
    slopes = curvature.astype(np.float32) @ rows[:kept, :]
    for i in range(kept):
        offset = centre[i]
        for k in range(len(logs)):
            logs[k] += reach * (slopes[i, k] / 2 + offset) * rows[i, k]
