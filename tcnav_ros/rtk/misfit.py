"""By how much the inertial prediction misses carrier phase.

Phase pins the antenna whatever the IMU says, so the residuals stay small. A faulty IMU shows only in how far
each update must move the antenna, while it bends the attitude, the lever arm and the time offset to fit.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from tcnav_ros.compiler.arrays import Array, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.numerics.triangular import project
from tcnav_ros.numerics.vectors import dot, level_variance, norm, plus

_MEMORY = 1.0  # s: the interval of the slowest usual receiver
_MIN_SIGMA = 0.01  # m by which multipath moves a fixed position
_SUSPECT_SIGMAS = 3.0  # which a sound prediction exceeds once in thousands of epochs


class Misfit(NamedTuple):
    """The horizontal moves of the antenna, summed over a second, whatever the rate of epochs."""

    time: float = -math.inf
    moved: Triple = (0.0, 0.0, 0.0)  # m, in ECEF
    variance: float = 0.0  # m^2 that the filter expected of that

    @property
    def metres(self) -> float:
        return norm(self.moved)

    @property
    def sigmas(self) -> float:
        return self.metres / math.sqrt(max(self.variance, 0.0) + _MIN_SIGMA**2)

    @property
    def is_suspect(self) -> bool:
        return self.sigmas > _SUSPECT_SIGMAS

    def after(self, time: float, moved: Triple, variance: float) -> Misfit:
        kept = max(1 - abs(time - self.time) / _MEMORY, 0.0)
        return Misfit(time, plus(moved, self.moved, kept), variance + kept**2 * self.variance)


@kernel
def level_spread(position: Triple, jacobian: Array, covariance: Array) -> float:
    """The antenna's variance, east and north together. What an update takes off it, it expects to move."""
    return level_variance(project(jacobian[:3], covariance)[1], position)


@kernel
def level_move(position: Triple, jacobian: Array, error: Array) -> Triple:
    move = (0.0, 0.0, 0.0)
    for j in range(len(error)):
        move = plus(move, (jacobian[0, j], jacobian[1, j], jacobian[2, j]), error[j])
    return plus(move, position, -dot(move, position) / dot(position, position))
