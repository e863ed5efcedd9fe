"""The ephemerides and ionosphere terms that are known, and which of them to use."""

from __future__ import annotations

import math
from bisect import bisect_left, insort
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.gnss.group_delays import BANDS, CODES, group_delays
from tcnav_ros.gnss.orbits import ORBIT, SUPPORTED, pack
from tcnav_ros.measurements import Ephemeris, GlonassEphemeris, IonosphereTerms, NavigationData
from tcnav_ros.signals import MAX_PRN, UNKNOWN_CHANNEL, Constellation
from tcnav_ros.solution import Use

PRNS = MAX_PRN + 1
SATELLITES = len(Constellation) * PRNS  # a satellite's index is constellation * PRNS + prn


class _Fit(NamedTuple):
    """When an ephemeris serves, in seconds from its toe."""

    start: float  # of the span to which it was fitted
    end: float
    grace: float = 5400.0  # beyond that span, in which it loses weight

    def excess(self, age: float) -> float:
        return max(self.start - age, age - self.end, 0.0)


# These and _DECAY are measured, on a day's ephemerides against those that came before and after them.
_FITS = {
    Constellation.GPS: _Fit(-7200.0, 7200.0),
    Constellation.QZSS: _Fit(-3600.0, 3600.0),
    Constellation.GALILEO: _Fit(-1200.0, 10_800.0),
    Constellation.BEIDOU: _Fit(-3600.0, 7200.0),
    Constellation.GLONASS: _Fit(-1200.0, 1200.0, 660.0),
}
_GPS_CNAV_FIT = _Fit(-5400.0, 5400.0)  # three hours (IS-GPS-200 30.3.4.4)
_DECAY = 4.0 / 3600**2  # m of range error, for each second squared beyond the fit
_OUTDATED = 1800.0  # s beyond the fit, where that error comes to 1 m
_FRESH_ERROR = 0.7  # m, of a GPS satellite: a spread of 1
_GLONASS_SPREAD = 4.0  # poorer orbits and clocks, and each channel has its own delay in the receiver
_USUAL_ACCURACY, _MAX_ACCURACY = 4.0, 100.0  # m, of URA and SISA
_MAX_KEPT = 2000  # of each satellite's message: two weeks of Galileo's
_DELAYS_LAST = 14 * 86_400.0  # s; after that the PRN may be another satellite's
_SECOND_CHOICE = ("FNAV", "CNAV", "CNV1", "CNV2", "CNV3")
_CHOICE_PERIOD = 30.0  # s
# GPS's ionosphere terms are fitted to the whole Earth, and the others' to their own regions.
_TERMS_ORDER = (Constellation.GPS, Constellation.QZSS, Constellation.BEIDOU)


class _Choice(NamedTuple):
    ephemeris: Ephemeris | None  # None if all are too old
    excess: float  # s beyond its fit
    until: float  # a time before which neither can change


class _Broadcasts:
    """One satellite's ephemerides of one message, by toe."""

    def __init__(self, constellation: Constellation, message: str) -> None:
        self.is_second_choice = message in _SECOND_CHOICE
        civil = self.is_second_choice and constellation == Constellation.GPS
        self.fit = _GPS_CNAV_FIT if civil else _FITS[constellation]
        self._records: dict[float, Ephemeris] = {}  # in order of arrival
        self._toes: list[float] = []

    def add(self, ephemeris: Ephemeris) -> None:
        if ephemeris.toe not in self._records:
            insort(self._toes, ephemeris.toe)
        self._records[ephemeris.toe] = ephemeris
        if len(self._records) > _MAX_KEPT:
            self._toes.remove(self._records.pop(next(iter(self._records))).toe)

    def around(self, time: float) -> list[Ephemeris]:
        """The last before a time, and the first from it on."""
        place = bisect_left(self._toes, time)
        return [self._records[toe] for toe in self._toes[max(place - 1, 0) : place + 1]]


def _choose(messages: Iterable[_Broadcasts], time: float) -> _Choice:
    """The one that is least beyond its fit; among equals, that of the first choice, and then the nearest."""
    best, best_rank, turns, toes = None, (math.inf, True, math.inf), [math.inf], []
    for message in messages:
        fit, near = message.fit, message.around(time)
        for each in near:
            rank = fit.excess(time - each.toe), message.is_second_choice, abs(time - each.toe)
            if rank < best_rank and rank[0] <= fit.grace:
                best, best_rank = each, rank
            turns += [each.toe + age for age in (fit.start - fit.grace, fit.start, 0.0, fit.end)]
            toes.append(each.toe)
    if best is not None:
        turns += [time] if best_rank[0] else [(best.toe + toe) / 2 for toe in toes]
    return _Choice(best, best_rank[0], min(turn for turn in turns if turn >= time))


class EphemerisStore:
    """Holds what is added. After `prepare(time)`, the arrays give each satellite's choice, by its index."""

    def __init__(self) -> None:
        self.orbits = np.zeros(SATELLITES, dtype=ORBIT)
        self.status = np.full(SATELLITES, Use.NO_EPHEMERIS.value, dtype=np.uint8)
        self.channels = np.full(SATELLITES, UNKNOWN_CHANNEL, dtype=np.int64)
        self.spreads = np.ones(SATELLITES)  # the error of orbit and clock, over that of a fresh GPS ephemeris
        self.group_delays = np.zeros((SATELLITES * BANDS, CODES))  # s
        self.delay_sigmas = np.zeros((SATELLITES * BANDS, CODES))  # m
        self.klobuchar: Array = np.zeros(0)  # alpha then beta; empty if none is known
        self.klobuchar_from: Constellation | None = None  # BeiDou's terms have a formula of their own
        self._excess = np.full(SATELLITES, math.nan)  # s beyond the fit; inf if dropped, NaN if never known
        self._known: dict[tuple[int, int], dict[str, _Broadcasts]] = {}
        self._chosen: dict[tuple[int, int], Ephemeris | None] = {}
        self._time = -math.inf
        self._until: dict[tuple[int, int], float] = {}  # when each choice is next looked at
        self._changed: set[tuple[int, int]] = set()

    def __len__(self) -> int:
        return len(self._known)

    def add(self, data: NavigationData) -> bool:
        """Returns False, and keeps nothing, if a value is impossible or not finite."""
        if isinstance(data, IonosphereTerms):
            return self._add_terms(data)
        if data.constellation not in SUPPORTED:
            return True
        if not _plausible(data):
            return False
        satellite = (int(data.constellation), data.prn)
        messages, message = self._known.setdefault(satellite, {}), getattr(data, "message", "")
        message = message if message in _SECOND_CHOICE else ""
        if message not in messages:
            messages[message] = _Broadcasts(data.constellation, message)
        messages[message].add(data)
        self._chosen.pop(satellite, None)  # it may bring group delays to the one in use
        self._changed.add(satellite)
        return True

    def select(self, constellation: int, prn: int, time: float) -> Ephemeris | None:
        """The ephemeris that fits a time best, healthy or not, or None if all are too old."""
        return _choose(self._known.get((constellation, prn), {}).values(), time).ephemeris

    def share_outdated(self, signals: Array) -> float:
        """Of these signals' satellites that have had an ephemeris, the share whose best is now a metre off.

        Any rows with `constellation` and `prn` will do. It holds for the time last prepared.
        """
        satellites = set(zip(signals["constellation"].tolist(), signals["prn"].tolist(), strict=True))
        excess = [self._excess.item(system * PRNS + prn) for system, prn in satellites & self._until.keys()]
        return sum(each > _OUTDATED for each in excess) / max(len(excess), 1)

    @staticmethod
    def healthy(ephemeris: Ephemeris) -> bool:
        if isinstance(ephemeris, GlonassEphemeris):
            return ephemeris.health == 0
        ignored = 0
        if ephemeris.message == "CNAV":
            # The bits are of L1, L2 and L5 (IS-GPS-200 30.3.3.1.1.2). GPS sets L5's as it is pre-operational.
            ignored = 0b001 if ephemeris.constellation == Constellation.GPS else 0
        elif ephemeris.constellation == Constellation.QZSS and ephemeris.message != "CNV2":
            # The lowest bit is about L6, and the fifth is set where L1C/B replaces L1C/A (IS-QZSS-PNT).
            ignored = 0b10001
        return not ephemeris.health & ~ignored and 0 <= ephemeris.accuracy <= _MAX_ACCURACY

    def prepare(self, time: float) -> None:
        middle = (time // _CHOICE_PERIOD + 0.5) * _CHOICE_PERIOD
        if middle != self._time:
            back, self._time = middle < self._time, middle
            self._changed.update(each for each, until in self._until.items() if back or until <= middle)
        while self._changed:
            satellite = self._changed.pop()
            index, messages = satellite[0] * PRNS + satellite[1], self._known[satellite].values()
            chosen, self._excess[index], self._until[satellite] = _choose(messages, middle)
            if chosen is None:
                self.status[index] = Use.NO_EPHEMERIS
            else:
                self.spreads[index] = _spread(chosen, self._excess[index])
                if chosen is not self._chosen.get(satellite):
                    self._install(index, chosen, messages)
            self._chosen[satellite] = chosen

    def _install(self, index: int, ephemeris: Ephemeris, messages: Iterable[_Broadcasts]) -> None:
        self.status[index] = Use.USED if self.healthy(ephemeris) else Use.UNHEALTHY
        self.orbits[index] = pack(ephemeris)
        near = (each for message in messages for each in message.around(ephemeris.toe)[:1])
        others = [each for each in near if abs(each.toe - ephemeris.toe) < _DELAYS_LAST]
        rows = slice(index * BANDS, (index + 1) * BANDS)
        self.group_delays[rows], self.delay_sigmas[rows] = group_delays(ephemeris, others)
        if isinstance(ephemeris, GlonassEphemeris):
            self.channels[index] = ephemeris.channel if -7 <= ephemeris.channel <= 6 else UNKNOWN_CHANNEL

    def _add_terms(self, terms: IonosphereTerms) -> bool:
        values = np.array([*terms.alpha, *terms.beta], dtype=float)
        if not np.isfinite(values).all() or np.abs(terms.alpha).max() > 1e-4:
            return False
        rank = _TERMS_ORDER.index
        known = terms.constellation in _TERMS_ORDER and any(terms.alpha)
        if known and (self.klobuchar_from is None or rank(terms.constellation) <= rank(self.klobuchar_from)):
            self.klobuchar, self.klobuchar_from = values, terms.constellation
        return True


def _spread(ephemeris: Ephemeris, excess: float) -> float:
    aging = _DECAY * excess**2 / _FRESH_ERROR
    if isinstance(ephemeris, GlonassEphemeris):
        return math.hypot(_GLONASS_SPREAD, aging)
    return math.hypot(1.0, aging, max(ephemeris.accuracy - _USUAL_ACCURACY, 0.0) / _FRESH_ERROR)


def _plausible(ephemeris: Ephemeris) -> bool:
    if not 0 < ephemeris.prn <= MAX_PRN or not all(map(math.isfinite, pack(ephemeris))):
        return False
    if isinstance(ephemeris, GlonassEphemeris):
        return 2e7 < math.hypot(*ephemeris.position) < 3e7 and abs(ephemeris.group_delay) < 1e-6
    delays_fit = all(
        abs(each) < 1e-6 for each in (ephemeris.tgd1, ephemeris.tgd2, *dict(ephemeris.isc).values())
    )
    return 4500 < ephemeris.sqrt_a < 7000 and 0 <= ephemeris.eccentricity < 0.5 and delays_fit
