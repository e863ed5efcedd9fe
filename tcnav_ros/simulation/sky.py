"""Signals on their way from the satellites to an antenna, before the receiver and the street spoil them."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.frames.geodesy import EARTH_RATE, SPEED_OF_LIGHT, rot_enu_ecef, to_ecef, to_geodetic
from tcnav_ros.measurements import Ephemeris
from tcnav_ros.signals import L1_FREQUENCY, blank_signals, carrier_frequency
from tcnav_ros.simulation.atmosphere import ionosphere_delay, troposphere_delay
from tcnav_ros.simulation.orbits import GRAVITATION, Fleet, launch, spin
from tcnav_ros.simulation.processes import gauss_markov, generator
from tcnav_ros.simulation.scenario import Scenario

_STEP = 0.01  # s, of the central difference that gives range rates
_SLOW_TIME = 1800.0  # s, the correlation time of orbit, clock and ionosphere errors


class Arrivals(NamedTuple):
    """For each epoch and each of the signals that `Sky.signals[chosen]` names."""

    chosen: Array
    code: Array  # m, the pseudorange of a perfect receiver
    carrier: Array  # m
    rate: Array  # m/s, of the carrier
    azimuth: Array
    elevation: Array


class Sky:
    """Every signal of a scenario. The rover and the base share it, and so share its errors."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._scenario = scenario
        self._fleets = launch(scenario.constellations, scenario.start_time, scenario.duration)
        bands = range(2 if scenario.second_band else 1)
        satellites = [(fleet, index) for fleet in self._fleets for index in range(len(fleet.design.prns))]
        self.satellite_of = np.repeat(np.arange(len(satellites)), len(bands))
        self.band_of = np.tile(bands, len(satellites))
        self.signals = blank_signals(len(self.satellite_of))
        self.frequency, self._group_delay = np.zeros((2, len(self.signals)))
        for number, row in enumerate(self.signals):
            (fleet, index), band = satellites[self.satellite_of[number]], self.band_of[number]
            code, channel = fleet.design.codes[band], int(fleet.channels[index])
            row["constellation"], row["prn"] = fleet.constellation, fleet.design.prns[index]
            row["band"], row["attribute"], row["channel"] = int(code[0]), ord(code[1]), channel
            self.frequency[number] = carrier_frequency(fleet.constellation, int(code[0]), channel)
            self._group_delay[number] = SPEED_OF_LIGHT * fleet.group_delays[index, band]
        self._satellite_error = gauss_markov(seed, "satellites", 0.1, len(satellites), _SLOW_TIME)
        self._ionosphere_patches = gauss_markov(seed, "ionosphere", 0.1, len(satellites), _SLOW_TIME)
        self._ionosphere_level = generator(seed, "ionosphere level").standard_normal()
        # Each satellite's ray crosses a slope of its own, in metres of delay for each metre of ECEF.
        slopes = generator(seed, "ionosphere slopes").standard_normal((3, len(satellites)))
        self._ionosphere_slope = 1e-6 * scenario.ionosphere_gradient * slopes
        self._origin = to_ecef([*np.radians([scenario.latitude, scenario.longitude]), scenario.height])

    def broadcasts(self) -> Iterator[tuple[float, Ephemeris]]:
        """Each ephemeris with the GPS time from which it is sent, in that order."""
        streams = (fleet.broadcasts(self._scenario.duration) for fleet in self._fleets)
        return heapq.merge(*streams, key=itemgetter(0))

    def arrivals(self, elapsed: Array, antenna_ecef: Callable[[Array], Array]) -> Arrivals:
        """The signals above the horizon over a short block of true times."""
        risen = self._risen(elapsed[:1], antenna_ecef(elapsed[:1]))
        thrice = np.concatenate([elapsed - _STEP, elapsed, elapsed + _STEP])
        antenna = antenna_ecef(thrice)
        geodetic = to_geodetic(antenna)
        traces = [_trace(fleet, up, thrice, antenna) for fleet, up in zip(self._fleets, risen, strict=True)]
        path, direction = (np.concatenate(parts, axis=1) for parts in zip(*traces, strict=True))
        east, north, up = np.einsum("nij,nsj->ins", rot_enu_ecef(geodetic), direction)
        azimuth, elevation = np.arctan2(east, north), np.arctan2(up, np.hypot(east, north))

        satellites = np.flatnonzero(np.concatenate(risen))
        path += self._scenario.satellite_error * self._satellite_error.at(thrice)[:, satellites]
        ionosphere = np.zeros_like(path)
        if self._scenario.atmosphere:
            path += troposphere_delay(geodetic, elevation)
            missed = 0.95 * self._ionosphere_level + 0.3 * self._ionosphere_patches.at(thrice)[:, satellites]
            ionosphere = ionosphere_delay(self._scenario.start_tow + thrice, geodetic, azimuth, elevation)
            ionosphere *= np.exp(self._scenario.ionosphere_error * missed)
            ionosphere += (antenna - self._origin) @ self._ionosphere_slope[:, satellites]

        chosen = np.flatnonzero(np.isin(self.satellite_of, satellites))
        column = np.searchsorted(satellites, self.satellite_of[chosen])
        ionosphere = ionosphere[:, column] * (L1_FREQUENCY / self.frequency[chosen]) ** 2
        before, carrier, after = np.split(path[:, column] - ionosphere, 3)
        now = slice(len(elapsed), 2 * len(elapsed))
        code = carrier + 2 * ionosphere[now] + self._group_delay[chosen]
        rate = (after - before) / (2 * _STEP)
        return Arrivals(chosen, code, carrier, rate, azimuth[now, column], elevation[now, column])

    def _risen(self, elapsed: Array, antenna_ecef: Array) -> list[Array]:
        """For each fleet, which satellites are above the horizon or about to be."""
        antenna = spin(antenna_ecef, EARTH_RATE * elapsed)[0]
        risen = []
        for fleet in self._fleets:
            sight = fleet.state(elapsed, np.arange(len(fleet.design.prns)))[0][0] - antenna
            risen.append(sight @ antenna > -0.02 * np.linalg.norm(sight, axis=1) * np.linalg.norm(antenna))
        return risen


def _trace(fleet: Fleet, risen: Array, elapsed: Array, antenna_ecef: Array) -> tuple[Array, Array]:
    """Light path less the satellite's clock (m), and the ECEF direction from which it comes.

    Light runs straight in the inertial frame, so the Earth's rotation needs no term of its own.
    """
    chosen = np.flatnonzero(risen)
    position, velocity = fleet.state(elapsed, chosen)
    pull = -GRAVITATION * position / np.linalg.norm(position, axis=-1, keepdims=True) ** 3
    antenna = spin(antenna_ecef, EARTH_RATE * elapsed)[:, None]
    flight = np.full((*position.shape[:2], 1), 0.075)
    for _ in range(3):
        source = position - flight * (velocity - pull * flight / 2)
        flight = np.linalg.norm(source - antenna, axis=-1, keepdims=True) / SPEED_OF_LIGHT
    ahead = fleet.clock(elapsed[:, None] - flight[..., 0], chosen)
    return SPEED_OF_LIGHT * (flight[..., 0] - ahead), spin(source - antenna, -EARTH_RATE * elapsed[:, None])
