"""Range rates from carrier phase, for a receiver that gives no usable Doppler."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.gnss.ranges import KEYS, RANGE, sight
from tcnav_ros.numerics.robust import median_scatter

FROM_PHASE = 256  # in a RANGE row's `lock`. Its `rate_sigma` is then an error beyond the noise model's
_LONGEST_STEP = 2.5  # s
_LARGEST_DRIFT = 2e4  # m/s; beyond it the receiver's clock has jumped
_JERK, _ACCELERATION = 0.15, 1.5  # m/s^3 and m/s^2 that may go unseen, with two steps and with one


class PhaseRates:
    """A step of phase gives the mean rate over it. The step before carries that on to the epoch."""

    def __init__(self) -> None:
        self._before, self._tag, self._step = np.zeros(0, RANGE), -math.inf, math.nan
        self._means = np.full(KEYS, math.nan)

    def fill(self, tag: float, ranges: Array, place: Triple) -> None:
        """In place, in rows whose arcs are numbered."""
        step = tag - self._tag if 0 < tag - self._tag < _LONGEST_STEP else math.nan
        _fill(ranges, self._before, place, step, self._step, self._means)
        self._before, self._tag, self._step = ranges.copy(), tag, step


@kernel
def _fill(ranges: Array, before: Array, place: Triple, step: float, last_step: float, means: Array) -> None:
    count = len(ranges)
    mean, trend, still = np.full(count, math.nan), np.empty(count), np.empty(count)
    for i in range(count):
        now = ranges[i]
        _, distance, still[i] = sight(now, place, (0.0, 0.0, 0.0))
        for j in range(len(before)):
            then = before[j]
            if then["key"] == now["key"] and then["arc"] == now["arc"] and now["arc"] != 0:
                moved = distance - sight(then, place, (0.0, 0.0, 0.0))[1]
                mean[i] = (now["phase"] - then["phase"] - moved) / step
        if not abs(mean[i]) < _LARGEST_DRIFT:
            mean[i] = math.nan
        trend[i] = (mean[i] - means[now["key"]]) * step / (step + last_step)
    _, scatter, known = median_scatter(trend)
    # The error is one of velocity, which every signal shares: more of them must not make it smaller.
    sigma = _JERK * step**2 + scatter if known > 3 else _ACCELERATION * step
    means[:] = math.nan
    for i in range(count):
        now = ranges[i]
        means[now["key"]] = mean[i]
        rate = still[i] + mean[i] + (trend[i] if known > 3 else 0.0)
        if math.isfinite(rate) and math.isnan(now["rate"]):
            now["rate"], now["rate_sigma"] = rate, sigma * math.sqrt(max(known, 8) / 4)
            now["lock"] = now["lock"] | FROM_PHASE
