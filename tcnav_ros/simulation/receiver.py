"""GNSS receivers: their clocks, noise, biases and carrier loops."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.signals import Constellation, Lock
from tcnav_ros.simulation.processes import gauss_markov, generator, oscillator, ticks, within
from tcnav_ros.simulation.scenario import Scenario
from tcnav_ros.simulation.sky import Arrivals, Sky
from tcnav_ros.simulation.streets import Reception

_WEAKEST_CODE = 22.0  # dB-Hz
_WEAKEST_CARRIER = 30.0
_MULTIPATH_TIME = 20.0  # s
_FADING_TIME = 4.0  # s
_CARRIER_MULTIPATH = 0.005  # of the code's


class Clock:
    """A receiver's clock, as a function of its own reading."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        first = np.array([scenario.clock_bias, scenario.clock_drift])
        self._jumps = scenario.clock_jumps
        self._oscillator = oscillator(
            seed, scenario.gnss_rate, first, scenario.clock_bias_noise, scenario.clock_drift_noise
        )

    def at(self, reading: Array) -> Array:
        """Bias (m) and drift (m/s), (n, 2)."""
        state = self._oscillator.at(reading)
        for time, milliseconds in self._jumps:
            state[reading >= time, 0] += milliseconds * 1e-3 * SPEED_OF_LIGHT
        return state


@dataclass(frozen=True)
class Site:
    """What differs between the rover and the base. The functions take seconds from the start."""

    name: str
    rate: float
    antenna_ecef: Callable[[Array], Array]
    clock: Callable[[Array], Array]
    reception: Callable[[Array, Arrivals], Reception]
    outages: tuple[tuple[float, float], ...] = ()


class Receiver:
    """One pass through a drive."""

    def __init__(self, scenario: Scenario, seed: int, sky: Sky, site: Site) -> None:
        self._scenario, self._seed, self._sky, self._site = scenario, seed, sky, site
        count = len(sky.signals)
        self._multipath = gauss_markov(seed, f"{site.name} multipath", 1.0, count, _MULTIPATH_TIME)
        self._fading = gauss_markov(seed, f"{site.name} fading", 1.0, count, _FADING_TIME)
        biases = generator(seed, f"{site.name} biases").standard_normal((len(Constellation), 2))
        biases[Constellation.GPS, 0] = 0
        biases[Constellation.QZSS] = biases[Constellation.GPS]  # the same signals through the same filters
        self._bias = scenario.receiver_bias * biases[sky.signals["constellation"], sky.band_of]
        # Double differences cancel these, so only those are whole numbers of cycles.
        delays = generator(seed, f"{site.name} phase biases").standard_normal((len(Constellation), 2))
        delays[Constellation.QZSS] = delays[Constellation.GPS]
        self._ambiguity = scenario.phase_bias * delays[sky.signals["constellation"], sky.band_of]
        self._lock_time = np.full(count, np.nan)

    def epochs(self) -> Iterator[tuple[float, Array]]:
        """Time tags and SIGNAL rows. Epochs fall on the receiver's own clock, as real ones do."""
        for block, tags in enumerate(ticks(self._site.rate, self._scenario.duration)):
            rows, tracked = self._measure(tags, block)
            for tag, row, kept in zip(tags.tolist(), rows, tracked, strict=True):
                if kept.any():
                    yield self._scenario.start_time + tag, row[kept]

    def _draw(self, what: str, block: int) -> np.random.Generator:
        return generator(self._seed, f"{self._site.name} {what}", block)

    def _measure(self, tags: Array, block: int) -> tuple[Array, Array]:
        scenario, sky = self._scenario, self._sky
        bias, drift = self._site.clock(tags).T[:, :, None]
        elapsed = tags - bias[:, 0] / SPEED_OF_LIGHT
        arrivals = sky.arrivals(elapsed, self._site.antenna_ecef)
        street, chosen = self._site.reception(elapsed, arrivals), arrivals.chosen

        cn0 = 36 + 13 * np.sin(arrivals.elevation) - 3 * sky.band_of[chosen] - street.loss
        cn0 = np.round(cn0 + (0.5 + 0.3 * street.loss) * self._fading.at(tags)[:, chosen], 2)
        tracked = street.heard & (cn0 >= _WEAKEST_CODE) & ~within(tags, self._site.outages)[:, None]
        tracked &= arrivals.elevation >= math.radians(scenario.elevation_mask)

        weakness = 10 ** (-cn0 / 10)
        range_sigma = np.sqrt(scenario.range_noise[0] + scenario.range_noise[1] * weakness)
        rate_sigma = np.sqrt(scenario.doppler_noise[0] + scenario.doppler_noise[1] * weakness)
        noise = np.moveaxis(self._draw("noise", block).standard_normal((*cn0.shape, 3)), -1, 0)
        multipath = street.multipath_sigma * self._multipath.at(tags)[:, chosen]
        wavelength = SPEED_OF_LIGHT / sky.frequency[chosen]

        rows = np.tile(sky.signals[chosen], (len(tags), 1))
        rows["cn0"] = cn0
        errors = self._bias[chosen] + street.extra_path + multipath + range_sigma * noise[0]
        rows["pseudorange"] = arrivals.code + bias + errors
        rows["doppler"] = -(arrivals.rate + drift + street.extra_rate + rate_sigma * noise[1]) / wavelength
        if scenario.carrier_phase:
            locked = tracked & ~street.reflected & (cn0 >= _WEAKEST_CARRIER)
            jitter = np.sqrt(25 * weakness) / math.tau  # cycles, of a 25 Hz loop
            cycles = (arrivals.carrier + bias + _CARRIER_MULTIPATH * multipath) / wavelength
            self._track_carrier(rows, chosen, locked, cycles + jitter * noise[2], block)
        return rows, tracked

    def _track_carrier(self, rows: Array, chosen: Array, locked: Array, cycles: Array, block: int) -> None:
        """Fill in phase, lock time and slip flags. A carrier that comes back has a new ambiguity."""
        step = 1 / self._site.rate
        chance = self._draw("slips", block).random((*locked.shape, 3))
        flagged = chance[..., 0] < self._scenario.slip_rate * step
        hidden = chance[..., 1] < self._scenario.hidden_slip_rate * step
        size = np.floor(chance[..., 2] * 40) - 20
        size[size >= 0] += 1
        ambiguity, lock_time = self._ambiguity[chosen], self._lock_time[chosen]
        for index, row in enumerate(rows):
            slipped = locked[index] & (flagged[index] | np.isnan(lock_time))
            ambiguity = ambiguity + size[index] * (slipped | hidden[index])
            lock_time = np.where(locked[index], np.where(slipped, 0.0, lock_time + step), np.nan)
            row["phase"] = np.where(locked[index], cycles[index] + ambiguity, np.nan)
            row["lock"], row["lock_time"] = slipped * int(Lock.SLIP), lock_time
        self._lock_time[:] = np.nan
        self._ambiguity[chosen], self._lock_time[chosen] = ambiguity, lock_time
