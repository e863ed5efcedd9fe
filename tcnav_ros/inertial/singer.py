"""Singer's motion model: position, velocity, and an acceleration that is a Gauss-Markov process."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.layout import POSITION, VELOCITY, Layout
from tcnav_ros.numerics.vectors import norm, scaled, triple

_VERTICAL_SHARE = 0.3  # of the horizontal acceleration's sigma: vehicles keep near the ground or a height
_SPEED_NOISE = 0.05  # sqrt(s): position noise for each m/s, as reflected Doppler errs with the speed
_STEPS_PER_CORRELATION_TIME = 2  # with fewer, the polynomial transition departs from the exponential


@kernel
def propagate(
    x: Array, covariance: Array, lagged: Array, decay: Array, density: Array, layout: Layout, span: float
) -> None:
    """Advance an estimate and its covariance by `span` seconds, in place; see `State` for the arrays."""
    size, acceleration = len(x), layout.acceleration
    steps = max(math.ceil(_STEPS_PER_CORRELATION_TIME * span * decay[acceleration]), 1)
    dt = span / steps
    up = scaled(triple(x, POSITION), 1 / norm(triple(x, POSITION)))
    position_density = (_SPEED_NOISE * norm(triple(x, VELOCITY))) ** 2
    retained, estimate = np.empty(size), np.empty((size, 1))
    for i in range(size):
        retained[i], estimate[i, 0] = math.exp(-decay[i] * dt), x[i]
    # White jerk of density q gives the covariance q dt g[a] g[b] / (a + b + 1) between these three blocks.
    starts, g = (acceleration, VELOCITY, POSITION), (1.0, dt, dt * dt / 2)
    for _ in range(steps):
        _apply_transition(estimate, retained, acceleration, dt)
        _apply_transition(lagged, retained, acceleration, dt)
        _apply_transition(covariance, retained, acceleration, dt)
        for i in range(size):
            for j in range(i):
                covariance[i, j], covariance[j, i] = covariance[j, i], covariance[i, j]
        _apply_transition(covariance, retained, acceleration, dt)
        for i in range(size):
            if not acceleration <= i < acceleration + 3:
                covariance[i, i] += density[i] * dt
        for i in range(3):
            covariance[POSITION + i, POSITION + i] += position_density * dt
            for j in range(3):
                q = density[acceleration] * (1.0 * (i == j) - (1 - _VERTICAL_SHARE**2) * up[i] * up[j])
                for a in range(3):
                    for b in range(3):
                        covariance[starts[a] + i, starts[b] + j] += q * dt * g[a] * g[b] / (a + b + 1)
    for i in range(size):
        x[i] = estimate[i, 0]


@kernel
def _apply_transition(matrix: Array, retained: Array, acceleration: int, dt: float) -> None:
    """In place: matrix = transition @ matrix."""
    for j in range(matrix.shape[1]):
        for i in range(3):
            mean_acceleration = matrix[acceleration + i, j] * (1 + retained[acceleration]) / 2
            matrix[POSITION + i, j] += (matrix[VELOCITY + i, j] + mean_acceleration * dt / 2) * dt
            matrix[VELOCITY + i, j] += mean_acceleration * dt
    for i in range(len(matrix)):
        if retained[i] != 1:
            for j in range(matrix.shape[1]):
                matrix[i, j] *= retained[i]
