"""The SISR particle filter (thesis 3.4), marginalised and regularised so that it does not starve."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.filters.cloud import Cloud, Particles, weights_of
from tcnav_ros.filters.particles import ParticleFilter, Problem
from tcnav_ros.numerics.vectors import cholesky, inverse

_STAGES = 40
_LEAST_SHARE = 0.25


class Pf(ParticleFilter):
    """Particles come from the prior and are weighted by the likelihood.

    A likelihood that would leave under a quarter of them effective is applied in stages, with resampling
    and fresh jitter between (progressive correction).
    """

    def sample(self, cloud: Cloud, problem: Problem) -> tuple[Array, Array]:
        kept = len(cloud.points)
        jitter = np.eye(problem.size, kept + problem.size, kept)  # mixes each point with its fresh noise
        jitter[:kept] *= math.sqrt(1 - self.memory**2)
        jitter[:kept, :kept] = self.memory * np.eye(kept)
        mean, spread, left = np.zeros(problem.size), np.eye(problem.size), 1.0
        for _ in range(_STAGES):
            white, shape = cloud.draw(problem.size), cholesky(spread) @ jitter
            particles = Particles(mean + shape @ white.centre, shape @ white.shape, white.rows)
            log_likelihood, power = np.zeros(cloud.count), left
            problem.add_log_likelihood(log_likelihood, particles)
            while True:
                weights = weights_of(cloud.weights.logs + power * log_likelihood)
                if not weights.effective_share < _LEAST_SHARE:
                    break
                power /= 2
            mean, spread = cloud.keep(particles, weights)
            left -= power
            if left <= 0:
                return mean, spread
        # The observations lie tens of sigmas out, further than the stages reach.
        spread = inverse(np.eye(problem.size) + problem.information)
        return spread @ problem.pull, spread
