"""PPP's corrections of an epoch's ranges: which source serves, and for which satellites."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tcnav_ros.antennas import Antennas
from tcnav_ros.compiler.arrays import Array, Flags, Integers, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.corrections import Corrections, SatelliteCorrections, SsrMessage
from tcnav_ros.gnss.arcs import ARCS_PER_SECOND
from tcnav_ros.gnss.ephemerides import PRNS, SATELLITES, EphemerisStore
from tcnav_ros.gnss.ranges import GROUPS, chosen
from tcnav_ros.numerics.vectors import median
from tcnav_ros.precise.products import Products
from tcnav_ros.precise.quality import QUALITIES, rate_errors
from tcnav_ros.precise.range_model import Tables, range_changes
from tcnav_ros.precise.satellite_antennas import SatelliteAntennas
from tcnav_ros.precise.source import Source, Status
from tcnav_ros.precise.streams import Stream
from tcnav_ros.signals import Constellation
from tcnav_ros.solution import Use

_PREFERENCE = (Corrections.PRECISE, Corrections.SSR, Corrections.HAS)  # the most accurate first
# A source takes over with enough satellites to place the receiver and check that. It serves for as long as it
# corrects as many, or half of those in view, so that a bridge does not end it.
_ENOUGH_SATELLITES = 5

# A broadcast range is good to about 0.7 m. A correction of over six times that is the likelier to be wrong.
_BROADCAST_SIGMA, _WILD_SIGMAS = 0.7, 6.0
_LARGEST_SHIFT = 50.0  # m of orbit, in any direction

_CORRECTED, _ABSENT, _WILD = Status.CORRECTED.value, Status.ABSENT.value, Status.WILD.value
_BEIDOU = Constellation.BEIDOU.value


class Review(NamedTuple):
    """How one source fared at an epoch."""

    source: Source
    satellites: Integers  # of each RANGE row
    statuses: Integers  # of each row's satellite
    uncalibrated: Integers  # the corrected satellites whose antennas had to be guessed


class _Attempt(NamedTuple):
    source: Source
    states: Array  # PRECISE_STATE rows
    changes: Array  # CHANGE rows
    levels: Array  # m, by group: what the source's datum of clocks and biases adds to all its pseudoranges
    is_calibrated: Flags  # by satellite


class PreciseCorrections:
    """Keeps every source's corrections. One serves at a time, as each has a datum of clocks of its own."""

    def __init__(self, store: EphemerisStore) -> None:
        self._store = store
        self._sources: dict[Corrections, Stream | Products] = {}
        self._antennas: SatelliteAntennas | None = None
        self._no_antennas: SatelliteAntennas | None = None
        self._in_use: tuple[Corrections, int] = Corrections.NONE, 0  # with its generation
        self._wind_ups = np.zeros(SATELLITES)  # cycles
        self._arcs = np.zeros(SATELLITES, np.int64)  # since when each has been corrected without a break
        self.reviews: list[Review] = []  # of the sources that the latest epoch tried

    def add(self, corrections: SatelliteCorrections) -> None:
        kind = corrections.source if isinstance(corrections, SsrMessage) else Corrections.PRECISE
        if kind not in self._sources:
            self._sources[kind] = Products() if kind is Corrections.PRECISE else Stream(kind, self._store)
        self._sources[kind].add(corrections)  # type: ignore[arg-type]

    def use_antennas(self, antennas: Antennas) -> None:
        if antennas.satellites:
            self._antennas = SatelliteAntennas(antennas.satellites)

    def stand_by(self) -> None:
        """For an epoch that a base corrects."""
        self._in_use, self.reviews = (Corrections.NONE, 0), []

    def apply(self, time: float, ranges: Array, report: Array, place: Triple) -> tuple[Corrections, Array]:
        """Correct RANGE rows in place. Returns the source, and the rows that it does not forbid."""
        self.reviews = []
        if not len(ranges):
            return self._in_use[0], ranges
        for kind in filter(self._sources.__contains__, _PREFERENCE):
            attempt = self._attempt(self._sources[kind], time, ranges, place)
            satellites, statuses = ranges["satellite"].copy(), attempt.states["status"]
            corrected = satellites[statuses == _CORRECTED]
            guessed = corrected[~attempt.is_calibrated[corrected]]
            self.reviews.append(Review(attempt.source, satellites, statuses, guessed))
            count, needed = len(set(corrected.tolist())), _ENOUGH_SATELLITES
            if kind is self._in_use[0]:
                needed = min(needed, len(set(satellites.tolist())) // 2)
            if count >= needed:
                return kind, self._commit(attempt, time, ranges, report)
        self._in_use = Corrections.NONE, 0
        return Corrections.NONE, ranges

    def _attempt(self, source: Source, time: float, ranges: Array, place: Triple) -> _Attempt:
        states, store = source.states(time, ranges), self._store
        if source.is_of_mass_centres:
            antennas = self._antennas = self._antennas or SatelliteAntennas()
            antennas.prepare(time, ranges["satellite"])
        else:
            antennas = self._no_antennas = self._no_antennas or SatelliteAntennas.at_the_positions()
        source.biases.prepare(time)
        tables = Tables(
            store.group_delays,
            source.biases.values,
            antennas.offsets,
            antennas.variations,
            self._wind_ups,
        )
        changes = range_changes(time, ranges, states, place, store.orbits, tables)
        levels = _screen(ranges, states, changes, store.spreads)
        return _Attempt(source, states, changes, levels, antennas.is_calibrated)

    def _commit(self, attempt: _Attempt, time: float, ranges: Array, report: Array) -> Array:
        source = attempt.source
        if self._in_use != (source.kind, source.generation):
            self._in_use, self._arcs[:] = (source.kind, source.generation), 0
        _, states, changes, levels, is_calibrated = attempt
        _correct(ranges, states, changes, levels)
        rate_errors(ranges, states, changes, is_calibrated, QUALITIES[source.kind])
        self._store.hold_ionosphere_terms()
        _break_arcs(ranges, self._arcs, int(time * ARCS_PER_SECOND))
        is_forbidden = states["status"] == Status.FORBIDDEN
        if not is_forbidden.any():
            return ranges
        report["use"][ranges["row"][is_forbidden]] = Use.UNHEALTHY
        return chosen(ranges, ~is_forbidden)


@kernel
def _screen(ranges: Array, states: Array, changes: Array, spreads: Array) -> Array:
    """Mark the satellites whose corrections are wild, and return each group's level.

    BeiDou's geostationary satellites are left to the broadcast, as no source knows their orbits to a metre.
    """
    departures = np.full((GROUPS + 1, len(ranges)), math.nan)
    for i in range(len(ranges)):
        system, prn = ranges[i]["satellite"] // PRNS, ranges[i]["satellite"] % PRNS
        if system == _BEIDOU and not 5 < prn < 59:
            states[i]["status"] = _ABSENT
        elif states[i]["status"] == _CORRECTED:
            departures[ranges[i]["group"], i] = departures[GROUPS, i] = changes[i]["departure"]
    levels, is_known = np.full(GROUPS, median(departures[GROUPS])), np.zeros(GROUPS, np.bool_)
    is_wild = np.zeros(SATELLITES, np.bool_)
    for i in range(len(ranges)):
        signal, state = ranges[i], states[i]
        group, satellite = signal["group"], signal["satellite"]
        if state["status"] != _CORRECTED:
            continue
        if not is_known[group]:
            levels[group], is_known[group] = median(departures[group]), True
        sigma = math.hypot(_BROADCAST_SIGMA * spreads[satellite], signal["delay_sigma"])
        shift = np.array((state["x"] - signal["x"], state["y"] - signal["y"], state["z"] - signal["z"]))
        is_near = abs(changes[i]["departure"] - levels[group]) < _WILD_SIGMAS * sigma
        if not (is_near and np.linalg.norm(shift) < _LARGEST_SHIFT * spreads[satellite]):
            is_wild[satellite] = True
    for i in range(len(ranges)):
        if is_wild[ranges[i]["satellite"]]:
            states[i]["status"] = _WILD
    return levels


@kernel
def _correct(ranges: Array, states: Array, changes: Array, levels: Array) -> None:
    """A satellite that is not corrected keeps its broadcast range, moved to the others' datum."""
    for i in range(len(ranges)):
        signal, state, change = ranges[i], states[i], changes[i]
        if state["status"] != _CORRECTED:
            signal["pseudorange"] += levels[signal["group"]]
            continue
        signal["pseudorange"] += change["code"]
        signal["phase"] += change["phase"]
        signal["x"], signal["y"], signal["z"] = state["x"], state["y"], state["z"]
        signal["delay_sigma"], signal["staleness"] = change["bias_sigma"], state["clock_sigma"]
        signal["correction_age"] = state["age"]


@kernel
def _break_arcs(ranges: Array, arcs: Integers, now: int) -> None:
    """A phase keeps its ambiguity only while both its lock and its corrections last."""
    for i in range(len(ranges)):
        signal, satellite = ranges[i], ranges[i]["satellite"]
        if not signal["precise_walk"]:
            arcs[satellite] = 0
        elif signal["arc"]:
            arcs[satellite] = arcs[satellite] or now
            # One more than the millisecond, so that it differs from the arc of the uncorrected phase.
            signal["arc"] = max(signal["arc"], arcs[satellite]) + 1
