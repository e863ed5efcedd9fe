"""The innovation gate: a source of aiding is left out while it is far from the state, and then named."""

from __future__ import annotations

import math
from collections.abc import Sequence

from tcnav_ros.aiding.interface import Aid
from tcnav_ros.compiler.arrays import Array
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.filters import Observation
from tcnav_ros.inertial.state import State

_SIGMAS, _RETURN_SIGMAS = 5.0, 3.0
_LEFT_OUT, _MOST_DOUBT = 1.0, 2.0  # s of disagreement, after which it must agree for as long
_LONGEST_STEP = 1.0  # s
_RELEARN, _RELEARN_UNTRIED = 30.0, 3.0  # s of disagreement
_MOST_CAUTION, _FORGIVEN = 30.0, 120.0  # and the s in which it fades
_TRIED = 2.0  # s of agreement


class Gate:
    """One for each source."""

    def __init__(self) -> None:
        self._time, self._doubt, self._agreed = -math.inf, 0.0, 0.0
        self._out_for, self._caution = 0.0, 1.0  # s, and a factor that grows each time that it is left out
        self.is_faulty = False

    def admits(self, aid: Aid, seen: Sequence[tuple[State, Observation]]) -> bool:
        """`seen` holds each heading hypothesis, best first."""
        state = seen[0][0]
        step, self._time = min(state.time - self._time, _LONGEST_STEP), state.time
        sigmas = min(innovation_sigmas(o.residual, o.jacobian, o.variance, s.covariance) for s, o in seen)
        is_out = self._out_for > _LEFT_OUT
        agrees = sigmas < (_RETURN_SIGMAS if is_out else _SIGMAS)
        self._doubt = min(max(self._doubt + (-step / self._caution if agrees else step), 0.0), _MOST_DOUBT)
        if is_out and not self._doubt:
            self._caution = min(3 * self._caution, _MOST_CAUTION)
        elif agrees and not is_out:
            self._caution = max(self._caution * (1 - step / _FORGIVEN), 1.0)
        self._out_for = self._out_for + step * (not agrees) if self._doubt else 0.0
        self._agreed += step * (agrees and not state.heading_unproven)
        self.is_faulty = not agrees and self._out_for > aid.patience
        patience = (_RELEARN if self._agreed > _TRIED else _RELEARN_UNTRIED) * self._caution
        if self._out_for > patience and self.is_faulty:
            for state, observation in seen:
                aid.relearn(state, observation)
        return agrees and not is_out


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
