"""Noise from what the receiver reports (thesis 4.1.1)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.noise.interface import Kind, NoiseModel

# a and b of variance = a + b 10^(-C/N0 / 10). Light and harsh are the thesis's.
TERMS = {
    "light": {Kind.PSEUDORANGE: (10.0, 150.0**2), Kind.DOPPLER: (0.01, 25.0)},
    "harsh": {Kind.PSEUDORANGE: (500.0, 1e6), Kind.DOPPLER: (0.001, 40.0)},
    "modern": {Kind.PSEUDORANGE: (0.25, 5000.0), Kind.DOPPLER: (0.0008, 30.0)},
}
_LEAST_CLEAR = 36.0  # dB-Hz: the strongest signal of a poor antenna under an open sky
_USUAL_CLEAR = 46.0  # dB-Hz: the strongest signal of a usual antenna
_FADE_DECADE = 8.0  # dB for each tenfold of variance
_LEAST_SINE = 0.05  # of the elevation (3 degrees), below which the variance grows no further


class Constant(NoiseModel):
    def variance(self, signals: Array) -> Array:
        return np.full(len(signals), self.settings[f"constant.{self.kind.value}_sigma"] ** 2)


class Cn0(NoiseModel):
    """Equation (4.2)."""

    by_elevation = False

    def __init__(self, settings: Mapping[str, Any], kind: Kind) -> None:
        super().__init__(settings, kind)
        scale = settings[f"cn0.{kind.value}_scale"] ** 2
        self._a, self._b = (scale * term for term in TERMS[settings["cn0.model"]][kind])

    def variance(self, signals: Array) -> Array:
        return _variance(signals, self._a, self._b, self.by_elevation)


class Cn0Elevation(Cn0):
    """The same, over the sine of the elevation."""

    by_elevation = True


class Cn0Fade(Cn0Elevation):
    """The same, and much more for a signal that has faded, as it has probably been reflected."""

    def __init__(self, settings: Mapping[str, Any], kind: Kind) -> None:
        super().__init__(settings, kind)
        self._fade = settings["cn0.fade"]
        self._faded = _faded_pseudoranges if kind is Kind.PSEUDORANGE else _faded_rates

    def variance(self, signals: Array) -> Array:
        return self._faded(signals, self._a, self._b, self._fade)


@kernel
def _variance(signals: Array, a: float, b: float, by_elevation: bool) -> Array:
    variance = np.empty(len(signals))
    for i in range(len(signals)):
        variance[i] = a + b * 10 ** (-signals[i]["cn0"] / 10)
        if by_elevation:
            variance[i] /= max(math.sin(signals[i]["elevation"]), _LEAST_SINE)
    return variance


@kernel
def _faded_pseudoranges(signals: Array, a: float, b: float, fade: float) -> Array:
    """The fade is measured from the epoch's strongest signal, which takes out the antenna's gain.

    A pseudorange whose group delay is not broadcast also has the error of the default delay.
    """
    variance, clear = _variance(signals, a, b, True), _strongest(signals, _LEAST_CLEAR)
    for i in range(len(signals)):
        variance[i] *= 1 + 10 ** ((clear - signals[i]["cn0"] - fade) / _FADE_DECADE)
        variance[i] += signals[i]["delay_sigma"] ** 2
    return variance


@kernel
def _faded_rates(signals: Array, a: float, b: float, fade: float) -> Array:
    """Doppler from a loop that is locked to the carrier's phase is good however weak the signal is.

    Without phase it comes from a frequency loop, whose error grows quickly as the signal weakens. That does
    not depend on how strong the other signals are, so an epoch of weak signals is no excuse.
    """
    variance, clear = _variance(signals, a, b, True), _strongest(signals, _USUAL_CLEAR)
    for i in range(len(signals)):
        if not math.isfinite(signals[i]["phase"]):
            variance[i] *= 1 + 10 ** ((clear - signals[i]["cn0"] - fade) / _FADE_DECADE)
    return variance


@kernel
def _strongest(signals: Array, least: float) -> float:
    strongest = least
    for i in range(len(signals)):
        strongest = max(strongest, signals[i]["cn0"])
    return strongest
