"""Noise learnt from the measurements over a sliding window (thesis 4.1.2 to 4.1.4).

A signal that has just risen starts from the C/N0 model.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.gnss.ranges import KEYS
from tcnav_ros.noise.fixed import Cn0
from tcnav_ros.noise.history import SlidingMeans
from tcnav_ros.noise.interface import Innovations, Kind
from tcnav_ros.numerics.vectors import median

_LONGEST_STEP = 1.5  # s between the epochs of one difference


class Windowed(Cn0):
    """The mean of recent estimates of the variance, which can be negative, held above a floor."""

    adaptive = True

    def __init__(self, settings: Mapping[str, Any], kind: Kind) -> None:
        super().__init__(settings, kind)
        self.estimates = SlidingMeans(settings["adaptive.window"])
        self._floor = settings[f"adaptive.{kind.value}_floor"] ** 2

    def adapt(self, innovations: Innovations, variance: Array) -> Array:
        mean = self.estimates.mean(innovations.time, innovations.signals, variance)
        floored: Array = np.maximum(mean, self._floor)
        return floored


class Iae(Windowed):
    """Innovation-based: R = E[v v'] - H P H', with P before the update."""

    def adapt(self, innovations: Innovations, variance: Array) -> Array:
        predicted = innovations.predicted_variance()
        excess = innovations.value**2 - predicted
        # An innovation says little of a noise that is far below the prediction's own.
        excess[predicted > 4 * variance] = np.nan
        self.estimates.add(innovations.time, innovations.signals, excess)
        return super().adapt(innovations, variance)


class Rae(Windowed):
    """Residual-based: R = E[r r'] + H P H', with P after the update."""

    def learn(self, innovations: Innovations, residual: Array, predicted_variance: Array) -> None:
        self.estimates.add(innovations.time, innovations.signals, residual**2 + predicted_variance)


class Rmnce(Windowed):
    """From two systems that measure the same range: the receiver (1) and the inertial prediction (2).

    With d the change between epochs, (4.16) is R = (E[(d1 - d2)^2] + E[d1^2] - E[d2^2]) / 4, which is
    E[d1 (d1 - d2)] / 2. The trend of a pseudorange is taken from Doppler, that of Doppler from the
    prediction, and the receiver's clock is the median over the signals.
    """

    def __init__(self, settings: Mapping[str, Any], kind: Kind) -> None:
        super().__init__(settings, kind)
        self._time = np.full(KEYS, -np.inf)
        self._innovation, self._range, self._rate = np.zeros((3, KEYS))

    def adapt(self, innovations: Innovations, variance: Array) -> Array:
        signals = innovations.signals
        key, measured, rate = signals["key"], signals["pseudorange"], signals["rate"]
        step = innovations.time - self._time[key]
        step[~((step > 0) & (step < _LONGEST_STEP))] = np.nan
        between = innovations.value - self._innovation[key] + 0 * step
        between -= median(between)
        own = between
        if self.kind is Kind.PSEUDORANGE:
            own = measured - self._range[key] - (rate + self._rate[key]) / 2 * step
            own = np.where(np.isnan(own), between, own - median(own))
        if np.isfinite(between).sum() > 2:
            self.estimates.add(innovations.time, signals, own * between / 2)
        self._time[key], self._innovation[key] = innovations.time, innovations.value
        self._range[key], self._rate[key] = measured, rate
        return super().adapt(innovations, variance)
