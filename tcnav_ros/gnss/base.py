"""Corrections of code and carrier phase from a base station."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array, Flags, Integers, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.gnss.arcs import TRACK, extend, has_phase, is_locked
from tcnav_ros.gnss.ephemerides import BANDS, PRNS, SATELLITES, EphemerisStore
from tcnav_ros.gnss.orbits import state_at
from tcnav_ros.gnss.ranges import GROUPS, KEYS, sight
from tcnav_ros.numerics.vectors import dot, inverse, median, norm, plus, put, rotate, scaled, triple
from tcnav_ros.signals import Constellation, Lock

MAX_AGE = 30.5  # s; archives keep an epoch every 30 s
MAX_BASELINE = 100e3  # m
CODE = np.dtype([("correction", "f8"), ("seen", "f8")])
# The mean square rate of a phase correction, and the value and time from which it is next measured.
WANDER = np.dtype([("square", "f8"), ("start", "f8"), ("since", "f8")])
_USUAL_WANDER, _WANDER_SPAN, _WANDER_SHARE = 0.001**2, 10.0, 0.3
_CLOCK_WALK = 0.002  # m/sqrt(s), of a satellite
_SMOOTHING = 20.0  # s; averages the base's own noise, and is short beside the errors that it corrects
_MAX_CORRECTION = 50.0  # m; a larger one is a fault at the base
_LONGEST_GAP = 120.0  # s that an arc may outlast
_SLIP, _DRIFT, _LARGEST_DRIFT = 0.05, 0.003, 0.09  # m, m/s and m by which a phase correction may change
_LEAST_CODE_MOVE = 5.0  # m
_CERTAIN = 6.0  # sigmas
_LEAST_SATELLITES = 7  # that tell a move from one satellite's fault
_FLIGHT = 0.075  # s
_GLONASS, _BEIDOU = Constellation.GLONASS.value, Constellation.BEIDOU.value
_HALF_CYCLE = Lock.HALF_CYCLE_UNRESOLVED.value


class BaseCorrections:
    """What is left of each signal's code and phase at a known place, less the base's clock.

    Each signal keeps its newest correction, so epochs may come late, in parts, or not at all.
    """

    def __init__(self, store: EphemerisStore) -> None:
        self._store, self._orbits = store, np.zeros_like(store.orbits)
        self.is_trusted, self.baseline = True, 0.0
        self.restart((0.0, 0.0, 0.0))

    def restart(self, position_ecef: Triple) -> None:
        """Forget every correction."""
        self.position_ecef, self.time = position_ecef, -math.inf
        self._codes, self._tracks = np.zeros(KEYS, CODE), np.zeros(KEYS, TRACK)
        self._wanders = np.zeros(KEYS, WANDER)

    def learn(self, time: float, ranges: Array) -> tuple[Triple, float]:
        """From the base's RANGE rows. Returns by how much its antenna surely just moved, and the sigma."""
        self.time = time
        self._follow(time, ranges)
        move = _learn(ranges, time, self.position_ecef, self._codes, self._tracks)
        _measure_wander(ranges, time, self._tracks, self._wanders)
        return move

    def apply(self, time: float, ranges: Array, position_ecef: Triple) -> Array | None:
        """Correct RANGE rows in place, and say which were. None if the base is silent, far or distrusted."""
        self.baseline = baseline = math.dist(position_ecef, self.position_ecef)
        if abs(time - self.time) > MAX_AGE or baseline > MAX_BASELINE or not self.is_trusted:
            return None
        self._follow(time, ranges)
        return _apply(ranges, time, baseline, self._codes, self._tracks, self._wanders)

    def _follow(self, time: float, ranges: Array) -> None:
        _follow(
            ranges["satellite"],
            time,
            self.position_ecef,
            self._store.orbits,
            self._orbits,
            self._codes,
            self._tracks,
            self._wanders,
        )


@kernel
def _follow(
    satellites: Integers,
    time: float,
    position: Triple,
    orbits: Array,
    used: Array,
    codes: Array,
    tracks: Array,
    wanders: Array,
) -> None:
    """Carry corrections over to a new ephemeris, as they hold the error of the one they were made with."""
    for satellite in satellites:
        new, old = orbits[satellite], used[satellite]
        if new["toe"] == old["toe"] and new["af0"] == old["af0"] and new["m0"] == old["m0"]:
            continue
        if old["toe"]:
            step = _modelled(used, satellite, time, position) - _modelled(orbits, satellite, time, position)
            for key in range(satellite * BANDS, (satellite + 1) * BANDS):
                codes[key]["correction"] += step
                tracks[key]["phase"] += step
                wanders[key]["start"] += step
        used[satellite] = orbits[satellite]


@kernel
def _modelled(orbits: Array, satellite: int, time: float, position: Triple) -> float:
    place, _, bias, _ = state_at(orbits, satellite, time, _FLIGHT)
    return norm(plus(place, position, -1.0)) - SPEED_OF_LIGHT * bias


@kernel
def _learn(ranges: Array, time: float, position: Triple, codes: Array, tracks: Array) -> tuple[Triple, float]:
    count = len(ranges)
    code, phase, directions = np.empty(count), np.empty(count), np.empty((count, 3))
    code_change, phase_change, gaps = np.full(count, math.nan), np.full(count, math.nan), np.zeros(count)
    known, steady, longest = 0, 0, 0.0
    for i in range(count):
        signal = ranges[i]
        direction, distance, _ = sight(signal, position, (0.0, 0.0, 0.0))
        directions[i, 0], directions[i, 1], directions[i, 2] = direction
        code[i], phase[i] = signal["pseudorange"] - distance, signal["phase"] - distance
        earlier, track = codes[signal["key"]], tracks[signal["key"]]
        if time - earlier["seen"] <= MAX_AGE:
            code_change[i] = code[i] - earlier["correction"]
            known += 1
        if time - track["seen"] <= _LONGEST_GAP and has_phase(signal) and is_locked(signal, track):
            phase_change[i], gaps[i] = phase[i] - track["phase"], time - track["seen"]
            longest = max(longest, gaps[i])
    code_clock, phase_clock = median(code_change) if known else median(code), median(phase_change)
    for i in range(count):
        signal = ranges[i]
        earlier, track = codes[signal["key"]], tracks[signal["key"]]
        is_near = abs(code_change[i] - code_clock) < _MAX_CORRECTION
        share = min((time - earlier["seen"]) / _SMOOTHING, 1.0) if is_near else 1.0
        earlier["correction"] += share * (code[i] - code_clock - earlier["correction"])
        earlier["seen"] = time
        if has_phase(signal):
            # The base stands still, so a slip shows even if the message that flagged it was lost.
            unbroken = abs(phase_change[i] - phase_clock) < min(_SLIP + _DRIFT * gaps[i], _LARGEST_DRIFT)
            extend(track, signal, time, phase[i] - phase_clock, unbroken)
            steady += unbroken
    move, sigma = _displacement(ranges, directions, phase_change)
    if norm(move) > max(_CERTAIN * sigma, 2 * _SLIP + 4 * _DRIFT * longest):
        return move, sigma
    move, sigma = _displacement(ranges, directions, code_change)
    if norm(move) > max(_CERTAIN * sigma, _LEAST_CODE_MOVE) and steady < _LEAST_SATELLITES:
        return move, sigma
    return (0.0, 0.0, 0.0), 0.0


@kernel
def _measure_wander(ranges: Array, time: float, tracks: Array, wanders: Array) -> None:
    for i in range(len(ranges)):
        track, wander = tracks[ranges[i]["key"]], wanders[ranges[i]["key"]]
        span, is_new = time - wander["since"], track["arc"] > wander["since"] * 1000
        if track["seen"] != time or (span < _WANDER_SPAN and not is_new):
            continue
        if not is_new:
            square = (track["phase"] - wander["start"]) ** 2 / span**2
            wander["square"] += (_WANDER_SHARE if wander["square"] else 1.0) * (square - wander["square"])
        wander["start"], wander["since"] = track["phase"], time


@kernel
def _displacement(ranges: Array, directions: Array, change: Array) -> tuple[Triple, float]:
    """The move of the antenna that best explains changes of range, and its sigma by their scatter.

    Each group has a clock of its own, as another receiver has other delays.
    """
    members, sums = np.zeros(GROUPS), np.zeros((GROUPS, 4))
    for i in range(len(ranges)):
        if math.isfinite(change[i]):
            group = ranges[i]["group"]
            put(sums[group], 0, plus(triple(sums[group], 0), triple(directions[i], 0), 1.0))
            members[group], sums[group, 3] = members[group] + 1, sums[group, 3] + change[i]
    normal, pull, is_seen = np.zeros((3, 3)), (0.0, 0.0, 0.0), np.zeros(SATELLITES, np.bool_)
    square, satellites = 0.0, 0
    for i in range(len(ranges)):
        if not math.isfinite(change[i]):
            continue
        group, satellite = ranges[i]["group"], ranges[i]["satellite"]
        row = plus(scaled(triple(sums[group], 0), 1 / members[group]), triple(directions[i], 0), -1.0)
        value = change[i] - sums[group, 3] / members[group]
        for j in range(3):
            put(normal[j], 0, plus(triple(normal[j], 0), row, row[j]))
        pull, square = plus(pull, row, value), square + value**2
        satellites += not is_seen[satellite] and members[group] > 1
        is_seen[satellite] = True
    if satellites < _LEAST_SATELLITES:
        return (0.0, 0.0, 0.0), 0.0
    cofactor = inverse(normal)
    move, dilution = rotate(cofactor, pull), cofactor[0, 0] + cofactor[1, 1] + cofactor[2, 2]
    return move, math.sqrt(max(square - dot(move, pull), 0.0) * dilution / (satellites - 5))


@kernel
def _apply(ranges: Array, time: float, baseline: float, codes: Array, tracks: Array, wanders: Array) -> Flags:
    corrected, total, count = np.zeros(len(ranges), np.bool_), _USUAL_WANDER, 1
    for i in range(len(ranges)):
        square = wanders[ranges[i]["key"]]["square"]
        total, count = total + square, count + (square > 0)
    for i in range(len(ranges)):
        signal = ranges[i]
        code, track = codes[signal["key"]], tracks[signal["key"]]
        if abs(time - code["seen"]) <= MAX_AGE and abs(code["correction"]) < _MAX_CORRECTION:
            signal["pseudorange"] -= code["correction"]
            signal["correction_age"], signal["baseline"] = time - code["seen"], baseline
            signal["delay_sigma"], corrected[i] = 0.0, True
            if signal["arc"] and abs(time - track["seen"]) <= MAX_AGE:
                signal["phase"] -= track["phase"]
                signal["base_arc"], signal["correction_age"] = track["arc"], time - track["seen"]
                age, own = abs(time - track["seen"]), wanders[signal["key"]]["square"]
                drift = max(own, total / count)  # one signal's few samples say little
                signal["staleness"] = math.sqrt(_CLOCK_WALK**2 * age + drift * age**2)
                signal["family"] = _family(signal, track)
    return corrected


@kernel
def _family(signal: Array, track: Array) -> int:
    """Unlike tracking codes may be a quarter cycle apart, and BeiDou's geostationary satellites a half.

    GLONASS has none: each channel has its own wavelength, and its own delay in each receiver.
    """
    system, prn = signal["satellite"] // PRNS, signal["satellite"] % PRNS
    if system == _GLONASS or (signal["lock"] | track["lock"]) & _HALF_CYCLE:
        return 0
    geostationary = system == _BEIDOU and not 5 < prn < 59
    return int(((signal["group"] * 256 + signal["attribute"]) * 256 + track["attribute"]) * 2 + geostationary)
