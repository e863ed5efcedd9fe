"""The noise of the pseudoranges that PPP has corrected, as their own residuals show it.

PPP converges as fast as its pseudoranges allow. The noise models are made for a cheap antenna in a street,
and under an open sky a good one is several times quieter. Only with the atmosphere, the orbits and the clocks
taken out do the residuals measure that.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.filters import Fit, Observation
from tcnav_ros.noise.fixed import TERMS
from tcnav_ros.noise.interface import Kind

_FLOOR, _BY_CN0 = TERMS["modern"][Kind.PSEUDORANGE]
_LEAST_SINE = 0.1  # of the elevation, below which the noise grows no further
_MEMORY = 20.0  # s over which residuals are averaged
_PRIOR_WEIGHT = 2.0  # residuals that the belief in a cheap antenna is worth
_LEAST_SHARE = 0.1  # of a cheap antenna's variance: a receiver's smoothing hides the rest
_LARGEST_SQUARE = 9.0  # in that variance; a larger residual is an outlier, and counts as this
# m at the zenith: a cheap antenna's multipath that outlasts minutes, in the ionosphere-free combination.
_LASTING_MULTIPATH = 0.4
_HARMLESS_DELAY = 0.2  # m of unknown bias, which is no more than multipath leaves
_GUESSED_DELAY = 10.0  # times its sigma, since no averaging shrinks a bias that no state stands for


class CodeNoise(NamedTuple):
    """Running sums, from which comes the `share` of a cheap antenna's variance that this one has."""

    squares: float = 0.0
    redundancy: float = 0.0
    tag: float = -math.inf

    @property
    def share(self) -> float:
        return max((self.squares + _PRIOR_WEIGHT) / (self.redundancy + _PRIOR_WEIGHT), _LEAST_SHARE)

    @property
    def lasting_sigma(self) -> float:
        """Of the multipath (m) at the zenith, which goes in each satellite's state."""
        return _LASTING_MULTIPATH * math.sqrt(self.share)

    def variance(self, ranges: Array, modelled: Array) -> Array:
        """The noise model's variances, with those of corrected rows drawn towards what was measured."""
        return _variance(ranges, modelled, min(self.share, 1.0))

    def after(self, tag: float, ranges: Array, code: Observation, fit: Fit) -> CodeNoise:
        """Take an update's pseudoranges. This is variance component estimation (Foerstner, 1979)."""
        kept = math.exp(-abs(tag - self.tag) / _MEMORY)
        squares, redundancy = _sums(ranges, fit.residual, fit.variance, code.variance * code.repeats)
        return CodeNoise(kept * self.squares + squares, kept * self.redundancy + redundancy, tag)


@kernel
def _unobstructed_variance(signal: Array) -> float:
    """Of a cheap antenna, for a signal that has not been reflected."""
    by_cn0 = _FLOOR + _BY_CN0 * 10 ** (-signal["cn0"] / 10)
    return float(by_cn0 / max(math.sin(signal["elevation"]), _LEAST_SINE))


@kernel
def _is_biased(signal: Array) -> bool:
    """Whether its delay is a guess that its satellite's state does not cover."""
    return bool(signal["delay_sigma"] > max(signal["precise_sigma"], _HARMLESS_DELAY))


@kernel
def _variance(ranges: Array, modelled: Array, share: float) -> Array:
    """A geometric mean. The noisier the place, the more the model's distrust of weak signals counts."""
    variance = modelled.copy()
    for i in range(len(ranges)):
        signal = ranges[i]
        if signal["precise_sigma"] and _is_biased(signal):
            variance[i] += (_GUESSED_DELAY * signal["delay_sigma"]) ** 2
        elif signal["precise_sigma"]:
            variance[i] = modelled[i] ** share * (share * _unobstructed_variance(signal)) ** (1 - share)
    return variance


@kernel
def _sums(ranges: Array, residual: Array, predicted_variance: Array, noise: Array) -> tuple[float, float]:
    squares, redundancy = 0.0, 0.0
    for i in range(len(ranges)):
        if ranges[i]["precise_sigma"] and not _is_biased(ranges[i]):
            squares += min(residual[i] ** 2 / _unobstructed_variance(ranges[i]), _LARGEST_SQUARE)
            redundancy += max(1 - predicted_variance[i] / noise[i], 0.0)
    return squares, redundancy
