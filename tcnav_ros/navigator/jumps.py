"""How far an epoch, taken by itself, lies from a filter's prediction."""

from __future__ import annotations

import math
from typing import NamedTuple

from tcnav_ros.compiler.arrays import Triple
from tcnav_ros.navigator.estimates import Update
from tcnav_ros.navigator.events import FixEpoch
from tcnav_ros.numerics.vectors import level_variance, plus

USUAL_AGREEMENT = 0.7  # the share of signals that agree with a sound filter, even between buildings
_LEAST_REDUNDANCY = 3  # with fewer signals to spare, least squares may fit a few reflections
_JUMP_SIGMAS = 4.0  # of the east and north errors together: once in a million epochs, if they were Gaussian
_LEAST_JUMP = 0.1  # m: half a wavelength, which is the least that a wrong integer moves a fix


class Miss(NamedTuple):
    vector: Triple  # from the prediction to the epoch, in ECEF
    distance: float  # m, horizontal
    sigma: float  # m: of the prediction and the epoch together

    @property
    def is_jump(self) -> bool:
        return self.distance > max(_JUMP_SIGMAS * self.sigma, _LEAST_JUMP)


def miss_of(update: Update) -> Miss:
    """A robust filter rejects what is far off, and hardly moves. The epoch's own fix then shows the miss."""
    epoch, outcome = update.epoch, update.outcome
    position, variance, share = outcome.position, outcome.prior_variance, outcome.position_agreement
    is_finished = isinstance(epoch, FixEpoch)
    if (is_finished or share < USUAL_AGREEMENT) and (fix := epoch.solve()):
        alone = fix.position
        if is_finished or (
            alone.redundancy >= _LEAST_REDUNDANCY and alone.used.sum() > share * len(update.position.weight)
        ):
            position, variance = alone.vector, variance + level_variance(alone.covariance, alone.vector)
    if update.phase_jump:  # which widened the prediction once the miss had been seen
        variance = max(variance - 2 * update.phase_jump**2, 0.0)
    vector = plus(position, update.antenna.position, -1.0)
    return Miss(vector, level_distance(position, update.antenna.position), math.sqrt(variance))


def level_distance(one: Triple, other: Triple) -> float:
    """The horizontal distance between two ECEF positions."""
    rise = math.hypot(*one) - math.hypot(*other)
    return math.sqrt(max(math.dist(one, other) ** 2 - rise**2, 0.0))
