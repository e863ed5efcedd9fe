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
_FADE_DECADE = 8.0  # dB for each tenfold of variance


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
        self._fade, self._with_delay = math.inf, False

    def variance(self, signals: Array) -> Array:
        return _variance(signals, self._a, self._b, self.by_elevation, self._fade, self._with_delay)


class Cn0Elevation(Cn0):
    """The same, over the sine of the elevation."""

    by_elevation = True


class Cn0Fade(Cn0Elevation):
    """The same, and much more for a signal that is far weaker than the epoch's strongest.

    Such a signal has probably come by a wall. Judging by the strongest takes out the antenna's gain.
    A pseudorange whose group delay is not broadcast has the error of the guess too.
    """

    def __init__(self, settings: Mapping[str, Any], kind: Kind) -> None:
        super().__init__(settings, kind)
        self._fade, self._with_delay = settings["cn0.fade"], kind is Kind.PSEUDORANGE


@kernel
def _variance(signals: Array, a: float, b: float, by_elevation: bool, fade: float, with_delay: bool) -> Array:
    variance, strongest = np.empty(len(signals)), _LEAST_CLEAR
    for i in range(len(signals)):
        strongest = max(strongest, signals[i]["cn0"])
    for i in range(len(signals)):
        signal = signals[i]
        variance[i] = a + b * 10 ** (-signal["cn0"] / 10)
        if by_elevation:
            variance[i] /= max(math.sin(signal["elevation"]), 0.05)
        variance[i] *= 1 + 10 ** ((strongest - signal["cn0"] - fade) / _FADE_DECADE)
        if with_delay:
            variance[i] += signal["delay_sigma"] ** 2
    return variance
