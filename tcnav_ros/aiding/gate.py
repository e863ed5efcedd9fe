"""The innovation gate: a source of aiding is left out while it is far from the state, and then named."""

from __future__ import annotations

import math
from collections.abc import Sequence

from tcnav_ros.aiding.interface import Aid
from tcnav_ros.compiler.arrays import Array
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.filters import Observation
from tcnav_ros.inertial.state import State
from tcnav_ros.numerics.sequential import SequentialTest, Symptom

# Sigmas of the innovation. The first passes the heavy tails of a sound source. The second is stricter, so
# that a source near the limit does not come and go.
_REJECT_SIGMAS, _READMIT_SIGMAS = 5.0, 3.0
# With these, a second of disagreement excludes a source, and two seconds of agreement bring it back.
_DISAGREEMENT = Symptom(if_sound=0.04, if_faulty=0.8)
_CORRELATION_TIME = 0.25  # s
_MAX_STEP = 1.0  # s that one observation can count for, so that a gap is not taken for evidence
_PROVEN_AFTER = 2.0  # s of agreement, which show that the source's calibration was once right
# s of disagreement before its own states are learnt anew. A proven source more likely has a passing fault.
_RELEARN_PROVEN_AFTER, _RELEARN_UNPROVEN_AFTER = 30.0, 3.0
# Each exclusion multiplies the waits by this, up to the limit, so that an erratic source stays out.
_BACKOFF_FACTOR, _MAX_BACKOFF = 3.0, 30.0
_BACKOFF_DECAY_TIME = 120.0  # s of agreement


class Gate:
    """One for each source."""

    def __init__(self) -> None:
        self._time = -math.inf
        self._exclusion = SequentialTest(_CORRELATION_TIME)
        self._disagreed_for = 0.0  # s, since there was last no evidence against it
        self._agreed_for = 0.0  # s in all
        self._backoff = 1.0
        self.is_faulty = False  # it has disagreed for longer than its `patience`

    def admits(self, aid: Aid, seen: Sequence[tuple[State, Observation]]) -> bool:
        """`seen` holds each hypothesis, best first."""
        leader, was_excluded = seen[0][0], self._exclusion.is_raised
        step, self._time = min(leader.time - self._time, _MAX_STEP), leader.time
        sigmas = min(innovation_sigmas(o.residual, o.jacobian, o.variance, s.covariance) for s, o in seen)
        agrees = sigmas < (_READMIT_SIGMAS if was_excluded else _REJECT_SIGMAS)
        log_ratio = _DISAGREEMENT.log_ratio(not agrees) / (self._backoff if agrees else 1.0)
        is_excluded = self._exclusion.add(leader.time, log_ratio)
        if was_excluded and not is_excluded:
            self._backoff = min(_BACKOFF_FACTOR * self._backoff, _MAX_BACKOFF)
        elif agrees and not is_excluded:
            self._backoff = max(self._backoff * (1 - step / _BACKOFF_DECAY_TIME), 1.0)
        if not agrees:
            self._disagreed_for += step
        elif not leader.heading_unproven:
            self._agreed_for += step
        if not self._exclusion.evidence:
            self._disagreed_for = 0.0

        self.is_faulty = not agrees and self._disagreed_for > aid.patience
        wait = _RELEARN_PROVEN_AFTER if self._agreed_for > _PROVEN_AFTER else _RELEARN_UNPROVEN_AFTER
        if self.is_faulty and self._disagreed_for > wait * self._backoff:
            for state, observation in seen:
                aid.relearn(state, observation)
        return agrees and not is_excluded


@kernel
def innovation_sigmas(residual: Array, jacobian: Array, variance: Array, covariance: Array) -> float:
    """The largest residual, in sigmas of the noise and the prediction together."""
    worst = 0.0
    for row in range(len(residual)):
        total = variance[row]
        for i in range(len(covariance)):
            for j in range(len(covariance) if jacobian[row, i] else 0):
                total += jacobian[row, i] * covariance[i, j] * jacobian[row, j]
        worst = max(worst, abs(residual[row]) / math.sqrt(total))
    return worst
