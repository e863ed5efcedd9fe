"""The plugins that the settings choose."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.aiding import make_aids
from tcnav_ros.aiding.rest import ZeroVelocityUpdate
from tcnav_ros.aiding.second_antenna import SecondAntenna
from tcnav_ros.compiler.arrays import Array
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.errors import InputError
from tcnav_ros.filters import Filter, make_filter, make_likelihood
from tcnav_ros.filters.ekf import Ekf
from tcnav_ros.gnss.orbits import SUPPORTED
from tcnav_ros.gnss.phase_rates import FROM_PHASE
from tcnav_ros.noise import Kind, make_noise
from tcnav_ros.noise.preprocessing import SpikeShrinker
from tcnav_ros.settings import Settings


class GnssPlugins:
    """Those that weigh GNSS signals. Each filter has its own, since noise models learn."""

    def __init__(self, settings: Settings, uses_phase: bool = True) -> None:
        letters = "".join(each.letter for each in sorted(SUPPORTED))
        chosen = set(settings["gnss.constellations"].upper()) - set(", ")
        if not chosen or not chosen <= set(letters):
            given = settings["gnss.constellations"]
            raise InputError(
                f"setting gnss.constellations cannot be {given!r:.80}; valid: letters of {letters}"
            )
        self.settings = dict(settings)  # a plain mapping is quicker to read
        self.uses_phase = uses_phase
        self.filter: Filter = Ekf(self.settings)
        self.range_noise = make_noise(self.settings, Kind.PSEUDORANGE)
        self.rate_noise = make_noise(self.settings, Kind.DOPPLER)
        self.range_likelihood = make_likelihood(settings["likelihood.pseudorange"], self.settings)
        self.rate_likelihood = make_likelihood(settings["likelihood.doppler"], self.settings)
        self.shrinker = (
            SpikeShrinker(settings["preprocessing.threshold"]) if settings["preprocessing.enabled"] else None
        )

    def range_variance(self, signals: Array) -> Array:
        return checked(self.range_noise.variance(signals), signals)

    def rate_variance(self, signals: Array) -> Array:
        return _with_phase_errors(checked(self.rate_noise.variance(signals), signals), signals)


class Plugins(GnssPlugins):
    """And those that only the inertial filter has."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.filter = make_filter(self.settings)
        self.given = frozenset(settings.given)  # the settings that are not left to their defaults
        self.aids = [*make_aids(self.settings), SecondAntenna(self.settings)]
        # Biases are calibrated at rest before the start, whether or not later stops are used.
        self.aligning_aids = (
            self.aids if settings["rest.enabled"] else [*self.aids, ZeroVelocityUpdate(self.settings)]
        )


def checked(variance: Array, signals: Array) -> Array:
    """A plugin's answer, in the form that kernels are compiled for."""
    variance = np.ascontiguousarray(variance, float)
    if variance.shape != signals.shape or not _are_positive(variance):
        raise ValueError("the noise model must give one positive, finite variance for each signal")
    return variance


@kernel
def _are_positive(values: Array) -> bool:
    count = 0
    for each in values:
        count += 0 < each < math.inf
    return count == len(values)


@kernel
def _with_phase_errors(variance: Array, signals: Array) -> Array:
    """A rate from carrier phase has an error beyond the noise model's."""
    whole = variance.copy()
    for i in range(len(signals)):
        if signals[i]["lock"] & FROM_PHASE:
            whole[i] += signals[i]["rate_sigma"] ** 2
    return whole


def validate(settings: Settings) -> None:
    """Raises InputError, with the valid choices, if the settings name what does not exist."""
    Plugins(settings)
