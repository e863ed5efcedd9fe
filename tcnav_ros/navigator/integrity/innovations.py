"""Whether GNSS has to correct the motion by more than the filter expects."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from tcnav_ros.compiler.arrays import Array, Matrix
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.layout import ACCEL_BIAS, GYRO_BIAS, POSITION, VELOCITY
from tcnav_ros.navigator.estimates import Doubt, Suspicion, Update, Verdict
from tcnav_ros.navigator.integrity.monitor import Monitor
from tcnav_ros.navigator.jumps import USUAL_AGREEMENT, miss_of
from tcnav_ros.numerics.sequential import SequentialTest, Symptom
from tcnav_ros.numerics.vectors import inverse
from tcnav_ros.solution import Level, Notice

# The blocks that are watched: the first state, the s over which corrections are summed so that the rate of
# epochs does not matter, and the sigma below which a correction is of no consequence.
_WATCHED = np.array(
    [(POSITION, 1.0, 0.01), (VELOCITY, 1.0, 0.01), (ACCEL_BIAS, 10.0, 0.003), (GYRO_BIAS, 10.0, 1e-4)]
)
_CHI_SQUARE = 21.1  # with three degrees of freedom, exceeded once in 10,000 looks
_USUAL_TIME = 60.0  # s over which the usual size of the statistic is learnt
_SURPRISE = Symptom(if_sound=0.05, if_faulty=0.7)
_MAJORITY = 0.5  # of the signals
_CONTRADICTED = Notice(
    "contradicted",
    Level.WARN,
    "Most GNSS measurements keep contradicting the position. Any other notice may name the cause.",
)


class InnovationMonitor(Monitor):
    """Precise GNSS pins the antenna whatever the IMU says, so its residuals stay small.

    A faulty IMU shows in how far each update must move the state. For a consistent filter, that correction's
    covariance is what the update took off the state's. A real vehicle is rougher than its model, so the
    statistic is judged against its own usual size. A false doubt costs only the time to race a rival.
    """

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._usual = 1.0  # chi-square over its degrees of freedom
        self._lasting, self._contradiction = SequentialTest(), SequentialTest()
        self.on_restart()

    def on_restart(self) -> None:
        self._sums, self._variances = np.zeros((len(_WATCHED), 3)), np.zeros((3 * len(_WATCHED), 3))
        self._lasting.reset()

    def on_update(self, update: Update) -> Iterator[Verdict]:
        outcome, time = update.outcome, update.epoch.time
        statistic = _accumulate(self._sums, self._variances, outcome.correction, outcome.expected, update.gap)
        limit = _CHI_SQUARE * max(self._usual, 1.0)
        self._usual += min(update.gap / _USUAL_TIME, 1.0) * (min(statistic, limit) / 3 - self._usual)
        rejects_velocity = update.velocity is not None and outcome.velocity_agreement < USUAL_AGREEMENT
        is_surprised = statistic > limit or rejects_velocity or update.phase_jump > 0
        if is_surprised or outcome.agreement < USUAL_AGREEMENT:
            miss = miss_of(update)
            if miss.is_jump:
                yield Verdict(doubt=Doubt(Suspicion.JUMP, miss.distance, shift=miss.vector))
            if is_surprised or miss.is_jump:
                distance, speed = (math.hypot(*each) for each in self._sums[:2].tolist())
                if update.velocity is not None and rejects_velocity:
                    speed = max(speed, _typical_error(update))
                yield Verdict(doubt=Doubt(Suspicion.MOTION, max(distance, miss.distance), speed))
                self._sums[:] = 0.0
        if self._contradiction.observe(time, _SURPRISE, outcome.position_agreement < _MAJORITY):
            yield Verdict(_CONTRADICTED)
        if self._lasting.observe(time, _SURPRISE, is_surprised) or not update.trusts_imu:
            yield Verdict(doubt=Doubt(Suspicion.ALIGNMENT))
        if not update.trusts_imu:
            yield Verdict(doubt=Doubt(Suspicion.RECOVERY))


def _typical_error(update: Update) -> float:
    """Of the velocity (m/s), by the epoch's own solution."""
    alone = update.epoch.velocity()
    return math.dist(alone.vector, update.antenna.velocity) if alone else 0.0


@kernel
def _accumulate(sums: Matrix, variances: Matrix, correction: Array, expected: Matrix, gap: float) -> float:
    """Add an epoch to the fading sums of each watched block, and return the largest chi-square of them."""
    largest = 0.0
    for row in range(len(_WATCHED)):
        start, memory, least_sigma = int(_WATCHED[row, 0]), _WATCHED[row, 1], _WATCHED[row, 2]
        retained, total, variance = max(1 - gap / memory, 0.0), sums[row], variances[3 * row : 3 * row + 3]
        for i in range(3):
            total[i] = retained * total[i] + correction[start + i]
            for j in range(3):
                variance[i, j] = retained**2 * variance[i, j] + expected[start + i, start + j]
        widened = variance.copy()
        for i in range(3):
            widened[i, i] += least_sigma**2
        precision, chi_square = inverse(widened), 0.0
        for i in range(3):
            for j in range(3):
                chi_square += total[i] * precision[i, j] * total[j]
        largest = max(largest, chi_square)
    return largest
