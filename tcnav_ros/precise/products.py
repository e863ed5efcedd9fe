"""Precise orbits and clocks, interpolated to the instant at which each signal left its satellite."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import ZERO3, Array, Integers, Matrix, Vector3
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.corrections import Corrections, PreciseBiases, PreciseClocks, PreciseOrbits, PreciseProduct
from tcnav_ros.frames.geodesy import EARTH_RATE, SPEED_OF_LIGHT
from tcnav_ros.gnss.ephemerides import SATELLITES
from tcnav_ros.numerics.vectors import rotated
from tcnav_ros.precise.code_biases import BiasTable
from tcnav_ros.precise.source import PRECISE_STATE, Status, index_of

_POINTS = 10  # of the polynomial through an orbit, which is good to millimetres with one every 15 minutes
_LONGEST_STEP = 1801.0  # s between samples; a longer one is a gap
_REACH = 31.0  # s beyond its first and last samples for which a product serves
_USUAL_WALK = 0.003  # m/sqrt(s), of a clock with too few samples to tell
_CORRECTED, _STALE = Status.CORRECTED.value, Status.STALE.value


class Series(NamedTuple):
    """Every satellite's samples, one satellite after another, each in order of time."""

    starts: Integers  # (SATELLITES + 1,): where each satellite's begin
    times: Array
    values: Matrix


class Products:
    """All the orbits, clocks and biases that were given. It is a `Source`."""

    kind, is_of_mass_centres, generation = Corrections.PRECISE, True, 0

    def __init__(self) -> None:
        self.biases = BiasTable()
        self._orbit_files: list[PreciseOrbits] = []
        self._clock_files: list[PreciseClocks] = []
        self._merged: tuple[Series, Series, Series] | None = None

    def add(self, product: PreciseProduct) -> None:
        if isinstance(product, PreciseBiases):
            self.biases.add(product.biases)
        elif isinstance(product, PreciseOrbits):
            self._orbit_files.append(product)
        else:
            self._clock_files.append(product)
        self._merged = None

    def states(self, time: float, ranges: Array) -> Array:
        """Clock files serve where they cover the time, and elsewhere the orbits' own clocks do."""
        if self._merged is None:
            orbits = _merge([(each.clocks, each.positions) for each in self._orbit_files], 3)
            self._merged = (
                orbits,
                _clocks(self._clock_files),
                _clocks([each.clocks for each in self._orbit_files]),
            )
        orbits, fine, coarse = self._merged
        is_covered = any(
            each.times[0] - _REACH <= time <= each.times[-1] + _REACH for each in self._clock_files
        )
        self.generation = int(is_covered)  # the two may count from different reference clocks
        return _states(time, ranges, orbits, fine if is_covered else coarse)


def _merge(tables: Sequence[tuple[PreciseClocks, Array]], width: int) -> Series:
    """Where files share a time, the first that was given holds."""
    pieces: dict[int, list[tuple[Array, Array]]] = {}
    for grid, values in tables:
        for column, satellite in enumerate(grid.satellites):
            is_known = np.isfinite(values[:, column]).all(axis=1)
            pieces.setdefault(index_of(satellite), []).append(
                (grid.times[is_known], values[is_known, column])
            )
    counts, times, merged = np.zeros(SATELLITES + 1, np.int64), [np.zeros(0)], [np.zeros((0, width))]
    for index in sorted(pieces):
        own_times, own_values = map(np.concatenate, zip(*pieces[index], strict=True))
        distinct, rows = np.unique(own_times, return_index=True)
        counts[index + 1] = len(distinct)
        times.append(distinct)
        merged.append(own_values[rows])
    return Series(counts.cumsum(), np.concatenate(times), np.concatenate(merged))


def _clocks(files: Sequence[PreciseClocks]) -> Series:
    """Each value is a clock (m) and its walk (m/sqrt(s))."""
    starts, times, biases = _merge([(each, SPEED_OF_LIGHT * each.biases[..., None]) for each in files], 1)
    return Series(starts, times, np.column_stack([biases, _walks(starts, times, biases[:, 0].copy())]))


@kernel
def _walks(starts: Integers, times: Array, clocks: Array) -> Array:
    """How well each clock can be interpolated, by how far its samples lie from their neighbours' line."""
    walks = np.full(len(times), _USUAL_WALK)
    for satellite in range(SATELLITES):
        first, end = starts[satellite], starts[satellite + 1]
        total = 0.0
        for k in range(first + 1, end - 1):
            before, after = times[k] - times[k - 1], times[k + 1] - times[k]
            line = (clocks[k - 1] * after + clocks[k + 1] * before) / (before + after)
            walk = abs(clocks[k] - line) / math.sqrt(before * after / (before + after))
            total += min(walk, 10 * _USUAL_WALK)  # a jump between two days' files says nothing of the rest
        if end - first > _POINTS:
            walks[first:end] = math.sqrt(math.pi / 2) * total / (end - first - 2)
    return walks


@kernel
def _window(series: Series, satellite: int, time: float, size: int) -> int:
    """The first of the `size` samples that lie around a time with no gap among them, or -1."""
    first, end, times = series.starts[satellite], series.starts[satellite + 1], series.times
    if end - first < size:
        return -1
    low, high = first, end - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if times[middle] <= time else (low, middle)
    if times[high] - times[low] > _LONGEST_STEP:
        low = high = low if time - times[low] < times[high] - time else high
    while high - low + 1 < size:
        has_earlier = low > first and times[low] - times[low - 1] < _LONGEST_STEP
        has_later = high + 1 < end and times[high + 1] - times[high] < _LONGEST_STEP
        if has_earlier and (not has_later or time - times[low] < times[high] - time):
            low -= 1
        elif has_later:
            high += 1
        else:
            return -1
    return low if times[low] - _REACH <= time <= times[high] + _REACH else -1


@kernel
def _position(orbits: Series, first: int, time: float, flight: float) -> Vector3:
    """Lagrange's polynomial, in the frame that ECEF is at the instant of sending, where orbits are smooth."""
    position = ZERO3
    for k in range(first, first + _POINTS):
        weight = 1.0
        for other in range(first, first + _POINTS):
            if other != k:
                weight *= (time - orbits.times[other] - flight) / (orbits.times[k] - orbits.times[other])
        turn = np.array((0.0, 0.0, EARTH_RATE * (orbits.times[k] - time + flight)))
        position = position + weight * rotated(orbits.values[k, 0:3], turn)
    return position


@kernel
def _states(time: float, ranges: Array, orbits: Series, clocks: Series) -> Array:
    states = np.zeros(len(ranges), PRECISE_STATE)
    for i in range(len(ranges)):
        signal, state = ranges[i], states[i]
        satellite, flight = signal["satellite"], signal["pseudorange"] / SPEED_OF_LIGHT
        first, k = (
            _window(orbits, satellite, time - flight, _POINTS),
            _window(clocks, satellite, time - flight, 2),
        )
        if first < 0 or k < 0:
            has_orbit = orbits.starts[satellite] < orbits.starts[satellite + 1]
            if has_orbit and clocks.starts[satellite] < clocks.starts[satellite + 1]:
                state["status"] = _STALE
            continue
        position = _position(orbits, first, time, flight)
        velocity = np.array((signal["vx"], signal["vy"], signal["vz"]))
        before, after = time - clocks.times[k] - flight, clocks.times[k + 1] - time + flight
        clock = (clocks.values[k, 0] * after + clocks.values[k + 1, 0] * before) / (before + after)
        state["status"], state["x"], state["y"], state["z"] = (
            _CORRECTED,
            position[0],
            position[1],
            position[2],
        )
        state["clock"] = clock - 2 * np.dot(position, velocity) / SPEED_OF_LIGHT
        # Between two samples, a random walk is a Brownian bridge.
        state["clock_sigma"] = clocks.values[k, 1] * math.sqrt(abs(before * after) / (before + after))
    return states
