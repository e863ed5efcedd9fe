"""Heave and tilt from rough ground and from waves. Each is a sum of sines, so its derivatives are smooth."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.simulation.processes import generator
from tcnav_ros.simulation.scenario import Scenario

_RUT_LENGTHS = np.array([1.3, 2.9, 6.1])  # m from crest to crest; a wheel bridges what is shorter
_WAVE_PERIODS = np.array([3.1, 4.7, 7.3])  # s, as in coastal water


class Rocking:
    """Ruts belong to the road, so a parked vehicle is still. Waves go on whether it moves or not."""

    def __init__(self, scenario: Scenario) -> None:
        random = generator(scenario.route_seed, "rocking")
        self._ruts = _Sines(_RUT_LENGTHS, *scenario.ruts, random)
        self._waves = _Sines(_WAVE_PERIODS, *scenario.swell, random)

    def at(self, elapsed: Array, distance: Array) -> tuple[Array, Array]:
        """Heave (n,) in metres, and roll and pitch (n, 2) in radians."""
        total = self._ruts.at(distance) + self._waves.at(elapsed)
        return total[:, 0], total[:, 1:]


class _Sines:
    """Heave (m), roll and pitch (rad) with the given root mean squares. Longer periods are taller."""

    def __init__(self, periods: Array, heave: float, tilt_deg: float, random: np.random.Generator) -> None:
        self._frequencies = math.tau / periods
        self._phases = random.uniform(0, math.tau, (3, len(periods)))
        unit_rms = math.sqrt(2) * periods / np.linalg.norm(periods)
        self._amplitudes = np.outer([heave, math.radians(tilt_deg), math.radians(tilt_deg)], unit_rms)

    def at(self, place: Array) -> Array:
        """The three values (n, 3) at distances or times, whichever the periods are in."""
        if not self._amplitudes.any():
            return np.zeros((len(place), 3))
        return np.sum(self._amplitudes * np.sin(place[:, None, None] * self._frequencies + self._phases), 2)
