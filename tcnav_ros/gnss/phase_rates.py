"""Range rates from carrier phase, for a receiver that gives no usable Doppler."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.gnss.ranges import KEYS, RANGE, sight
from tcnav_ros.numerics.copies import copied_records
from tcnav_ros.numerics.robust import median_scatter

# A bit of a RANGE row's `lock`: its rate is from phase, and its `rate_sigma` adds to the noise model's sigma.
FROM_PHASE = 256
_LONGEST_STEP = 2.5  # s between epochs; over a longer step, the mean rate says little of the present one
_LARGEST_DRIFT = 2e4  # m/s; beyond it the receiver's clock has jumped
_USUAL_JERK = 0.15  # m/s^3: what extrapolation from two steps misses, on a road vehicle
_USUAL_ACCELERATION = 1.5  # m/s^2: what the mean rate over a single step misses
_UNKNOWNS = 4  # velocity and clock drift. Extrapolation needs at least as many signals
_FEWEST_COUNTED = 8  # signals that are assumed to share the error, when fewer were extrapolated


class PhaseRates:
    """The change of phase gives the mean rate between two epochs. Two such means extrapolate to the epoch."""

    def __init__(self) -> None:
        self._before, self._tag, self._step = np.zeros(0, RANGE), -math.inf, math.nan
        self._means = np.full(KEYS, math.nan)

    def fill(self, tag: float, ranges: Array, place: Triple) -> None:
        """Give a rate, in place, to each RANGE row that has none. The rows' arcs must be numbered."""
        step = tag - self._tag if 0 < tag - self._tag < _LONGEST_STEP else math.nan
        _fill(ranges, self._before, place, step, self._step, self._means)
        self._before, self._tag, self._step = copied_records(ranges), tag, step


@kernel
def _fill(ranges: Array, before: Array, place: Triple, step: float, last_step: float, means: Array) -> None:
    """`means` holds each key's mean rate over the last step, less the satellite's motion. It is renewed."""
    count = len(ranges)
    mean, trend, satellite_rate = np.full(count, math.nan), np.empty(count), np.empty(count)
    for i in range(count):
        now = ranges[i]
        _, distance, satellite_rate[i] = sight(now, place, (0.0, 0.0, 0.0))
        for j in range(len(before)):
            then = before[j]
            if then["key"] == now["key"] and then["arc"] == now["arc"] and now["arc"] != 0:
                satellite_motion = distance - sight(then, place, (0.0, 0.0, 0.0))[1]
                mean[i] = (now["phase"] - then["phase"] - satellite_motion) / step
        if not abs(mean[i]) < _LARGEST_DRIFT:
            mean[i] = math.nan
        trend[i] = (mean[i] - means[now["key"]]) * step / (step + last_step)
    _, scatter, trend_count = median_scatter(trend)
    extrapolates = trend_count >= _UNKNOWNS
    sigma = _USUAL_JERK * step**2 + scatter if extrapolates else _USUAL_ACCELERATION * step
    # This is an error of the velocity, which all signals share, so averaging over them must not reduce it.
    sigma *= math.sqrt(max(trend_count, _FEWEST_COUNTED) / _UNKNOWNS)
    means[:] = math.nan
    for i in range(count):
        now = ranges[i]
        means[now["key"]] = mean[i]
        rate = satellite_rate[i] + mean[i] + (trend[i] if extrapolates else 0.0)
        if math.isfinite(rate) and math.isnan(now["rate"]):
            now["rate"], now["rate_sigma"] = rate, sigma
            now["lock"] = now["lock"] | FROM_PHASE
