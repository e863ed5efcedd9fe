"""Corrections of code and carrier phase from a base station."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array, Flags, Integers, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.gnss.arcs import ARCS_PER_SECOND, TRACK, has_phase, is_locked, update_track
from tcnav_ros.gnss.displacement import RangeChanges
from tcnav_ros.gnss.ephemerides import BANDS, PRNS, EphemerisStore
from tcnav_ros.gnss.orbits import state_at
from tcnav_ros.gnss.ranges import GROUPS, KEYS, sight
from tcnav_ros.numerics.vectors import dot, median, norm, plus
from tcnav_ros.signals import Constellation, Lock

MAX_AGE = 30.5  # s; archives keep an epoch every 30 s
MAX_BASELINE = 100e3  # m; further off, a base's atmosphere is no better than the models'

# One signal's code correction (m), when it was last measured (s), and its C/N0 then (dB-Hz).
CODE_CORRECTION = np.dtype([("correction", "f8"), ("seen", "f8"), ("cn0", "f8")])
# How fast one signal's phase correction drifts, which says how soon it goes out of date.
PHASE_DRIFT = np.dtype(
    [
        ("mean_square", "f8"),  # (m/s)^2; 0 until it is measured
        ("start_phase", "f8"),  # m, where the present span began
        ("start_time", "f8"),  # s
    ]
)

_DRIFT_SPAN = 10.0  # s over which a drift is measured, so that it stands out from the noise
_DRIFT_GAIN = 0.3  # of each span in the running mean square
_TYPICAL_DRIFT = 0.001  # m/s under a quiet ionosphere; it counts as one signal's measurement
_SATELLITE_CLOCK_WALK = 0.002  # m/sqrt(s)

_CODE_SMOOTHING_TIME = 20.0  # s; averages the base's own noise, and is short beside the errors it corrects
_MAX_CODE_CORRECTION = 50.0  # m; a larger one is a fault at the base

_MAX_ARC_GAP = 120.0  # s of lost epochs that an arc may outlast
_PHASE_STEP = 0.05  # m by which noise may change a phase correction between epochs
_MAX_DRIFT_RATE = 0.003  # m/s by which the atmosphere and the satellite's clock may change it
_MAX_PHASE_CHANGE = 0.09  # m, after any gap: just under half a cycle of L1

_FLIGHT_TIME = 0.075  # s, of a typical signal; it serves to compare two ephemerides
_GLONASS, _BEIDOU = Constellation.GLONASS.value, Constellation.BEIDOU.value
_QZSS, _L2 = Constellation.QZSS.value, 2
_LAST_LOW_GEO, _FIRST_HIGH_GEO = 5, 59  # BeiDou's geostationary PRNs are 1 to 5 and 59 to 63
_HALF_CYCLE_FLAG = Lock.HALF_CYCLE_UNRESOLVED.value
_LETTERS = 256  # values that a tracking code's letter can take


class _Site(NamedTuple):
    """The RANGE fields `baseline`, `base_offset` and `base_shift`."""

    baseline: float
    offset: float
    shift: float


class BaseCorrections:
    """What is left of each signal's code and phase at a known place, less the base's clock.

    Each signal keeps its newest correction, so epochs may come late, in parts, or not at all.
    """

    def __init__(self, store: EphemerisStore) -> None:
        self._store = store
        self._orbits_used = np.zeros_like(store.orbits)  # the ephemerides that the corrections belong to
        self.is_trusted = True
        self.offset_ecef: Triple = (
            0.0,
            0.0,
            0.0,
        )  # m from its stated position to its true one, if that is far
        self.shift = 0.0  # m that its antenna has moved since that position was stated
        self.baseline = 0.0  # m, at the latest `apply`
        self.starts = 0
        self.restart((0.0, 0.0, 0.0))

    def restart(self, position_ecef: Triple) -> None:
        """Forget every correction."""
        self.position_ecef = position_ecef
        self.starts += 1
        self.time = -math.inf  # of the latest epoch
        self._codes = np.zeros(KEYS, CODE_CORRECTION)
        self._tracks = np.zeros(KEYS, TRACK)
        self._drifts = np.zeros(KEYS, PHASE_DRIFT)

    def update(self, time: float, ranges: Array) -> RangeChanges:
        """Take the base's RANGE rows. Returns how they changed, which shows whether its antenna moved."""
        self.time = time
        self._follow_ephemerides(time, ranges)
        changes = _update_corrections(ranges, time, self.position_ecef, self._codes, self._tracks)
        _measure_drifts(ranges, time, self._tracks, self._drifts)
        return changes

    def apply(self, time: float, ranges: Array, position_ecef: Triple) -> Array | None:
        """Correct RANGE rows in place, and say which were. None if the base is silent, far or distrusted."""
        self.baseline = math.dist(position_ecef, self.position_ecef)
        if abs(time - self.time) > MAX_AGE or self.baseline > MAX_BASELINE or not self.is_trusted:
            return None
        self._follow_ephemerides(time, ranges)
        offset = math.hypot(*self.offset_ecef)
        site = _Site(self.baseline, offset, self.shift)
        is_corrected = _apply_corrections(ranges, time, site, self._codes, self._tracks, self._drifts)
        _estimate_diffraction(ranges, self._codes)
        if offset:
            _refer_to_datum(ranges, is_corrected, position_ecef, self.offset_ecef)
        return is_corrected

    def refer_to_datum(self, ranges: Array, position_ecef: Triple) -> None:
        """Keep uncorrected RANGE rows in the datum of a misplaced base, so that its silence moves nothing."""
        if any(self.offset_ecef) and self.baseline <= MAX_BASELINE:
            _refer_to_datum(ranges, np.zeros(len(ranges), np.bool_), position_ecef, self.offset_ecef)

    def _follow_ephemerides(self, time: float, ranges: Array) -> None:
        _follow_ephemerides(
            ranges["satellite"], time, self.position_ecef, self._store.orbits, self._orbits_used,
            self._codes, self._tracks, self._drifts,
        )  # fmt: skip


@kernel
def _follow_ephemerides(
    satellites: Integers,
    time: float,
    position: Triple,
    orbits: Array,
    orbits_used: Array,
    codes: Array,
    tracks: Array,
    drifts: Array,
) -> None:
    """Carry corrections over to a new ephemeris, as they hold the error of the one they were made with."""
    for satellite in satellites:
        new, old = orbits[satellite], orbits_used[satellite]
        if new["toe"] == old["toe"] and new["af0"] == old["af0"] and new["m0"] == old["m0"]:
            continue
        if old["toe"]:
            old_range = _modelled_range(orbits_used, satellite, time, position)
            step = old_range - _modelled_range(orbits, satellite, time, position)
            for key in range(satellite * BANDS, (satellite + 1) * BANDS):
                codes[key]["correction"] += step
                tracks[key]["phase"] += step
                drifts[key]["start_phase"] += step
        orbits_used[satellite] = orbits[satellite]


@kernel
def _modelled_range(orbits: Array, satellite: int, time: float, position: Triple) -> float:
    satellite_position, _, clock_bias, _ = state_at(orbits, satellite, time, _FLIGHT_TIME)
    return norm(plus(satellite_position, position, -1.0)) - SPEED_OF_LIGHT * clock_bias


@kernel
def _update_corrections(
    ranges: Array, time: float, position: Triple, codes: Array, tracks: Array
) -> RangeChanges:
    count = len(ranges)
    code, phase, directions = np.empty(count), np.empty(count), np.empty((count, 3))
    code_change, phase_change, gaps = np.full(count, math.nan), np.full(count, math.nan), np.zeros(count)
    has_history = False
    for i in range(count):
        signal = ranges[i]
        direction, distance, _ = sight(signal, position, (0.0, 0.0, 0.0))
        directions[i, 0], directions[i, 1], directions[i, 2] = direction
        code[i], phase[i] = signal["pseudorange"] - distance, signal["phase"] - distance
        smoothed, track = codes[signal["key"]], tracks[signal["key"]]
        if time - smoothed["seen"] <= MAX_AGE:
            code_change[i], has_history = code[i] - smoothed["correction"], True
        if time - track["seen"] <= _MAX_ARC_GAP and has_phase(signal) and is_locked(signal, track):
            phase_change[i], gaps[i] = phase[i] - track["phase"], time - track["seen"]

    # The base's clock is what all signals changed by, so it does not step when satellites rise and set.
    code_clock = median(code_change) if has_history else median(code)
    phase_clock = median(phase_change)
    continuous_arcs = 0
    for i in range(count):
        signal = ranges[i]
        smoothed, track = codes[signal["key"]], tracks[signal["key"]]
        can_smooth = abs(code_change[i] - code_clock) < _MAX_CODE_CORRECTION
        gain = min((time - smoothed["seen"]) / _CODE_SMOOTHING_TIME, 1.0) if can_smooth else 1.0
        smoothed["correction"] += gain * (code[i] - code_clock - smoothed["correction"])
        smoothed["seen"], smoothed["cn0"] = time, signal["cn0"]
        if has_phase(signal):
            # The base stands still, so a slip shows even if the message that flagged it was lost.
            limit = min(_PHASE_STEP + _MAX_DRIFT_RATE * gaps[i], _MAX_PHASE_CHANGE)
            is_continuous = abs(phase_change[i] - phase_clock) < limit
            update_track(track, signal, time, phase[i] - phase_clock, is_continuous)
            continuous_arcs += is_continuous
    return RangeChanges(directions, code_change, phase_change, gaps, continuous_arcs)


@kernel
def _measure_drifts(ranges: Array, time: float, tracks: Array, drifts: Array) -> None:
    for i in range(len(ranges)):
        track, drift = tracks[ranges[i]["key"]], drifts[ranges[i]["key"]]
        span = time - drift["start_time"]
        is_new_arc = track["arc"] > drift["start_time"] * ARCS_PER_SECOND
        if track["seen"] != time or (span < _DRIFT_SPAN and not is_new_arc):
            continue
        if not is_new_arc:
            square = (track["phase"] - drift["start_phase"]) ** 2 / span**2
            gain = _DRIFT_GAIN if drift["mean_square"] else 1.0
            drift["mean_square"] += gain * (square - drift["mean_square"])
        drift["start_phase"], drift["start_time"] = track["phase"], time


@kernel
def _apply_corrections(
    ranges: Array, time: float, site: _Site, codes: Array, tracks: Array, drifts: Array
) -> Flags:
    # One signal's few samples say little of its drift, so it is taken to be at least the mean of all.
    total, measured = _TYPICAL_DRIFT**2, 1
    for i in range(len(ranges)):
        mean_square = drifts[ranges[i]["key"]]["mean_square"]
        total += mean_square
        measured += mean_square > 0

    is_corrected = np.zeros(len(ranges), np.bool_)
    for i in range(len(ranges)):
        signal = ranges[i]
        code, track = codes[signal["key"]], tracks[signal["key"]]
        # A misplaced base's corrections hold its offset, and so does the clock that was taken from them.
        is_sound = abs(code["correction"]) < _MAX_CODE_CORRECTION + 2 * site.offset
        if not (abs(time - code["seen"]) <= MAX_AGE and is_sound):
            continue
        is_corrected[i] = True
        signal["pseudorange"] -= code["correction"]
        signal["correction_age"], signal["baseline"] = time - code["seen"], site.baseline
        signal["base_offset"], signal["base_shift"] = site.offset, site.shift
        signal["delay_sigma"] = 0.0
        age = abs(time - track["seen"])
        if signal["arc"] and age <= MAX_AGE:
            signal["phase"] -= track["phase"]
            signal["base_arc"], signal["correction_age"] = track["arc"], time - track["seen"]
            drift_variance = max(drifts[signal["key"]]["mean_square"], total / measured)
            signal["staleness"] = math.sqrt(_SATELLITE_CLOCK_WALK**2 * age + drift_variance * age**2)
            signal["family"] = family_of(signal, track)
    return is_corrected


@kernel
def _refer_to_datum(ranges: Array, is_corrected: Flags, position: Triple, offset: Triple) -> None:
    for i in range(len(ranges)):
        if not is_corrected[i]:
            ranges[i]["pseudorange"] += dot(sight(ranges[i], position, (0.0, 0.0, 0.0))[0], offset)


@kernel
def _estimate_diffraction(ranges: Array, codes: Array) -> None:
    """Fill in `diffraction` of differenced RANGE rows, from how much weaker each is at one of the antennas.

    A signal that bends round an edge loses a factor L of its power, and its path grows by about
    wavelength * L / (8 pi^2). That follows from the knife-edge model's amplitude, 1 / (pi sqrt(2) v), and
    its extra path, wavelength * v^2 / 4, where v is the Fresnel-Kirchhoff parameter. The two receivers'
    usual difference of C/N0 is that of the stronger half of a group, which neither has in shadow.
    """
    count = len(ranges)
    difference, weaker, is_done = (
        np.full(count, math.nan),
        np.full(count, math.nan),
        np.zeros(GROUPS, np.bool_),
    )
    for i in range(count):
        if ranges[i]["base_arc"]:
            base_cn0 = codes[ranges[i]["key"]]["cn0"]
            difference[i], weaker[i] = ranges[i]["cn0"] - base_cn0, min(ranges[i]["cn0"], base_cn0)
    values = np.empty(count)
    for first in range(count):
        group = ranges[first]["group"]
        if is_done[group]:
            continue
        is_done[group] = True
        for i in range(count):
            values[i] = weaker[i] if ranges[i]["group"] == group else math.nan
        middle = median(values)
        for i in range(count):
            values[i] = difference[i] if values[i] >= middle else math.nan
        usual = median(values)
        for i in range(count):
            if ranges[i]["group"] == group and ranges[i]["base_arc"]:
                loss = 10 ** (abs(difference[i] - usual) / 10)
                ranges[i]["diffraction"] = ranges[i]["wavelength"] * (loss - 1) / (8 * math.pi**2)


@kernel
def family_of(signal: Array, track: Array) -> int:
    """A number that differenced phases share if their ambiguities differ by whole cycles; 0 for none.

    Unlike tracking codes may be a quarter cycle apart. Between two makers, BeiDou's geostationary
    satellites may be half a cycle from its others, and QZSS's L2C half a cycle from GPS's. GLONASS has no
    family: each channel has its own wavelength, and its own delay in each receiver.
    """
    system, prn = signal["satellite"] // PRNS, signal["satellite"] % PRNS
    if system == _GLONASS or (signal["lock"] | track["lock"]) & _HALF_CYCLE_FLAG:
        return 0
    is_geostationary = system == _BEIDOU and not _LAST_LOW_GEO < prn < _FIRST_HIGH_GEO
    is_apart = is_geostationary or (system == _QZSS and signal["group"] % BANDS == _L2)
    codes = (signal["group"] * _LETTERS + signal["attribute"]) * _LETTERS + track["attribute"]
    return int(codes * 2 + is_apart)
