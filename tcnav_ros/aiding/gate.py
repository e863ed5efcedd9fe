"""The innovation gate: a source of aiding is left out while it is far from the state, and then named."""

from __future__ import annotations

import math
from collections.abc import Sequence

from tcnav_ros.aiding.interface import Aid
from tcnav_ros.compiler.arrays import Array
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.filters import Observation
from tcnav_ros.inertial.state import State

# Sigmas of the innovation. The first passes the heavy tails of a sound source. The second is stricter, so
# that a source near the limit does not come and go.
_REJECT_SIGMAS, _READMIT_SIGMAS = 5.0, 3.0
_EXCLUDE_AFTER = 1.0  # s of disagreement. Until then, only single observations are rejected
_MAX_DEBT = 2.0  # s: however long it has disagreed, this much agreement brings a source back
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
        self._debt = 0.0  # s of disagreement that agreement has not yet made up for
        self._disagreed_for = 0.0  # s, since the debt was last nil
        self._agreed_for = 0.0  # s in all
        self._backoff = 1.0
        self.is_faulty = False  # it has disagreed for longer than its `patience`

    def admits(self, aid: Aid, seen: Sequence[tuple[State, Observation]]) -> bool:
        """`seen` holds each heading hypothesis, best first."""
        leader = seen[0][0]
        step, self._time = min(leader.time - self._time, _MAX_STEP), leader.time
        sigmas = min(innovation_sigmas(o.residual, o.jacobian, o.variance, s.covariance) for s, o in seen)
        is_excluded = self._disagreed_for > _EXCLUDE_AFTER
        agrees = sigmas < (_READMIT_SIGMAS if is_excluded else _REJECT_SIGMAS)
        if agrees:
            self._count_agreement(step, is_excluded)
            self._agreed_for += 0.0 if leader.heading_unproven else step
        else:
            self._debt = min(self._debt + step, _MAX_DEBT)
            self._disagreed_for += step

        self.is_faulty = not agrees and self._disagreed_for > aid.patience
        wait = _RELEARN_PROVEN_AFTER if self._agreed_for > _PROVEN_AFTER else _RELEARN_UNPROVEN_AFTER
        if self.is_faulty and self._disagreed_for > wait * self._backoff:
            for state, observation in seen:
                aid.relearn(state, observation)
        return agrees and not is_excluded

    def _count_agreement(self, step: float, is_excluded: bool) -> None:
        self._debt = max(self._debt - step / self._backoff, 0.0)
        if not is_excluded:
            self._backoff = max(self._backoff * (1 - step / _BACKOFF_DECAY_TIME), 1.0)
        elif not self._debt:
            self._backoff = min(_BACKOFF_FACTOR * self._backoff, _MAX_BACKOFF)
        if not self._debt:
            self._disagreed_for = 0.0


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
