"""A store of broadcast ephemerides and ionosphere terms, which chooses the best for each time."""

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
LOWEST_CHANNEL = -7  # of GLONASS's frequency channels
HIGHEST_CHANNEL = 6


class _FitInterval(NamedTuple):
    """The span in which an ephemeris is accurate, in seconds from its reference time (toe)."""

    start: float
    end: float
    grace: float = 5400.0  # s outside the span for which it is still used, with falling weight

    def excess(self, age: float) -> float:
        """Seconds by which an age lies outside the span; 0 inside it."""
        return max(self.start - age, age - self.end, 0.0)


# These and _AGEING_ERROR were measured by comparing each of a day's ephemerides with its neighbours.
_FIT_INTERVALS = {
    Constellation.GPS: _FitInterval(-7200.0, 7200.0),
    Constellation.QZSS: _FitInterval(-3600.0, 3600.0),
    Constellation.GALILEO: _FitInterval(-1200.0, 10_800.0),
    Constellation.BEIDOU: _FitInterval(-3600.0, 7200.0),
    Constellation.GLONASS: _FitInterval(-1200.0, 1200.0, 660.0),
}
_GPS_CNAV_FIT = _FitInterval(-5400.0, 5400.0)  # three hours (IS-GPS-200 30.3.4.4)
_AGEING_ERROR = 4.0 / 3600**2  # m of range error, for each second squared beyond the fit
_OUTDATED = 1800.0  # s beyond the fit, where that error comes to 1 m
_FRESH_ERROR = 0.7  # m: the range error of a fresh GPS ephemeris, which is the unit of `spreads`
_GLONASS_SPREAD = 4.0  # GLONASS has poorer orbits and clocks, and each channel has its own receiver delay
_USUAL_ACCURACY = 4.0  # m of URA or SISA. Sound satellites broadcast up to this, so only the excess counts
_MAX_ACCURACY = 100.0  # m of URA or SISA, above which a satellite is treated as unhealthy
_MAX_KEPT = 2000  # of each satellite's message: two weeks of Galileo's
_GROUP_DELAY_LIFETIME = 14 * 86_400.0  # s; after that the PRN may be another satellite's
_CORRECTED_FOR = 5 * 3600.0  # s from its toe; an issue's number does not come round again in this time
_SECOND_CHOICE = ("FNAV", "CNAV", "CNV1", "CNV2", "CNV3")  # used where the legacy message or I/NAV fits worse
_CHOICE_PERIOD = 30.0  # s for which a choice stands, so that a rover and its base use the same ephemeris
# GPS's ionosphere terms are fitted to the whole Earth, and the others' to their own regions.
_TERMS_ORDER = (Constellation.GPS, Constellation.QZSS, Constellation.BEIDOU)

# Limits that no real record comes near. A record beyond one of them is corrupt.
_LARGEST_ALPHA = 1e-4  # s, of an ionosphere amplitude term
_LARGEST_GROUP_DELAY = 1e-6  # s
_LEAST_GLONASS_RADIUS = 2e7  # m; the nominal radius is 25,510 km
_LARGEST_GLONASS_RADIUS = 3e7  # m
_LEAST_SQRT_A = 4500  # sqrt(m); GPS has 5154
_LARGEST_SQRT_A = 7000  # sqrt(m); a geostationary orbit has 6493
_LARGEST_ECCENTRICITY = 0.5  # the most that the message can hold
# About a hundred times what the widest message can hold, so that an orbit that was fitted to others passes.
_LARGEST_TERMS = {
    ("delta_n", "idot"): 1e-6,  # rad/s
    ("omega_dot",): 3e-4,  # rad/s
    ("delta_n_dot",): 1e-8,  # rad/s^2
    ("a_dot",): 1e3,  # m/s
    ("i0", "omega0", "omega", "m0"): 1e3,  # rad
    ("cuc", "cus", "cic", "cis"): 0.1,  # rad
    ("crc", "crs"): 3e6,  # m
    ("af0",): 10.0,  # s
    ("af1",): 1e-6,  # s/s
    ("af2",): 1e-12,  # s/s^2
}
_LARGEST_GLONASS_SPEED = 1e4  # m/s; the nominal one is under 4,000
_LARGEST_GLONASS_ACCELERATION = 1e-2  # m/s^2, from the Sun and the Moon, which give 1e-5


class _Choice(NamedTuple):
    ephemeris: Ephemeris | None  # None if all are too old
    excess: float  # s beyond its fit
    until: float  # a time before which neither can change


class _Broadcasts:
    """One satellite's ephemerides of one message, by toe."""

    def __init__(self, constellation: Constellation, message: str) -> None:
        self.is_second_choice = message in _SECOND_CHOICE
        civil = self.is_second_choice and constellation == Constellation.GPS
        self.fit = _GPS_CNAV_FIT if civil else _FIT_INTERVALS[constellation]
        self._records: dict[float, Ephemeris] = {}  # in order of arrival
        self._toes: list[float] = []

    def add(self, ephemeris: Ephemeris) -> None:
        if ephemeris.toe not in self._records:
            insort(self._toes, ephemeris.toe)
        self._records[ephemeris.toe] = ephemeris
        if len(self._records) > _MAX_KEPT:
            self._toes.remove(self._records.pop(next(iter(self._records))).toe)

    def within(self, start: float, end: float) -> list[Ephemeris]:
        """Those with a toe from `start` up to `end`."""
        toes = self._toes[bisect_left(self._toes, start) : bisect_left(self._toes, end)]
        return [self._records[toe] for toe in toes]

    def around(self, time: float) -> list[Ephemeris]:
        """The last ephemeris with a toe before `time`, and the first with a toe at or after it."""
        place = bisect_left(self._toes, time)
        return [self._records[toe] for toe in self._toes[max(place - 1, 0) : place + 1]]


def _choose(messages: Iterable[_Broadcasts], time: float) -> _Choice:
    """Choose the ephemeris that is least far outside its fit interval.

    Ties go to the preferred message, and then to the nearest toe.
    """
    best, best_rank, changes, toes = None, (math.inf, True, math.inf), [math.inf], []
    for message in messages:
        fit, near = message.fit, message.around(time)
        for each in near:
            rank = fit.excess(time - each.toe), message.is_second_choice, abs(time - each.toe)
            if rank < best_rank and rank[0] <= fit.grace:
                best, best_rank = each, rank
            changes += [each.toe + age for age in (fit.start - fit.grace, fit.start, 0.0, fit.end)]
            toes.append(each.toe)
    if best is not None:
        changes += [time] if best_rank[0] else [(best.toe + toe) / 2 for toe in toes]
    return _Choice(best, best_rank[0], min(change for change in changes if change >= time))


class EphemerisStore:
    """After `prepare(time)`, the arrays describe the chosen ephemeris of each satellite, by its index."""

    def __init__(self) -> None:
        self.orbits = np.zeros(SATELLITES, dtype=ORBIT)
        self.status = np.full(SATELLITES, Use.NO_EPHEMERIS.value, dtype=np.uint8)
        self.channels = np.full(SATELLITES, UNKNOWN_CHANNEL, dtype=np.int64)
        self.spreads = np.ones(SATELLITES)  # orbit and clock error, as a multiple of a fresh GPS ephemeris's
        self.group_delays = np.zeros((SATELLITES * BANDS, CODES))  # s
        self.delay_sigmas = np.zeros((SATELLITES * BANDS, CODES))  # m
        self.klobuchar: Array = np.zeros(0)  # alpha then beta; empty if none is known
        self.klobuchar_from: Constellation | None = None  # BeiDou's terms have a formula of their own
        self._excess = np.full(SATELLITES, math.nan)  # s beyond the fit; inf if dropped, NaN if never known
        self._known: dict[tuple[int, int], dict[str, _Broadcasts]] = {}
        self._chosen: dict[tuple[int, int], Ephemeris | None] = {}
        self._time = -math.inf
        self._until: dict[tuple[int, int], float] = {}  # when each choice is next looked at
        self._holds_terms = False
        self._changed: set[tuple[int, int]] = set()

    def __len__(self) -> int:
        return len(self._known)

    def add(self, data: NavigationData) -> bool:
        """Returns False, and keeps nothing, if a value is impossible or not finite."""
        if isinstance(data, IonosphereTerms):
            return self._add_terms(data)
        if data.constellation not in SUPPORTED:
            return True
        if not _is_plausible(data):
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

    def hold_ionosphere_terms(self) -> None:
        """Keep the present terms from now on. Others would move each range by metres under PPP's states."""
        self._holds_terms = True

    def near(self, constellation: int, prn: int, time: float) -> list[Ephemeris]:
        """The ephemerides that a correction at this time may be for, the nearest first.

        Corrections are made for the first-choice messages: LNAV, I/NAV, D1 and D2.
        """
        broadcasts = self._known.get((constellation, prn), {}).get("")
        found = broadcasts.within(time - _CORRECTED_FOR, time + _CORRECTED_FOR) if broadcasts else []
        return sorted(found, key=lambda each: abs(each.toe - time))

    def share_outdated(self, signals: Array) -> float:
        """The share of the satellites whose best ephemeris is so old that it is a metre off, or unusable.

        `signals` is any array with `constellation` and `prn`. Satellites that never had an ephemeris are not
        counted. The answer is for the time that was last prepared.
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
        """Bring the arrays up to date for this time."""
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
                self.spreads[index] = _error_scale(chosen, self._excess[index])
                if chosen is not self._chosen.get(satellite):
                    self._install(index, chosen, messages)
            self._chosen[satellite] = chosen

    def _install(self, index: int, ephemeris: Ephemeris, messages: Iterable[_Broadcasts]) -> None:
        self.status[index] = Use.USED if self.healthy(ephemeris) else Use.UNHEALTHY
        self.orbits[index] = pack(ephemeris)
        near = (each for message in messages for each in message.around(ephemeris.toe)[:1])
        others = [each for each in near if abs(each.toe - ephemeris.toe) < _GROUP_DELAY_LIFETIME]
        rows = slice(index * BANDS, (index + 1) * BANDS)
        self.group_delays[rows], self.delay_sigmas[rows] = group_delays(ephemeris, others)
        if isinstance(ephemeris, GlonassEphemeris):
            is_valid = LOWEST_CHANNEL <= ephemeris.channel <= HIGHEST_CHANNEL
            self.channels[index] = ephemeris.channel if is_valid else UNKNOWN_CHANNEL

    def _add_terms(self, terms: IonosphereTerms) -> bool:
        values = np.array([*terms.alpha, *terms.beta], dtype=float)
        if not np.isfinite(values).all() or np.abs(terms.alpha).max() > _LARGEST_ALPHA:
            return False
        rank = _TERMS_ORDER.index
        known = terms.constellation in _TERMS_ORDER and any(terms.alpha) and not self._holds_terms
        if known and (self.klobuchar_from is None or rank(terms.constellation) <= rank(self.klobuchar_from)):
            self.klobuchar, self.klobuchar_from = values, terms.constellation
        return True


def _error_scale(ephemeris: Ephemeris, excess: float) -> float:
    """The range error of its orbit and clock, as a multiple of a fresh GPS ephemeris's."""
    aging = _AGEING_ERROR * excess**2 / _FRESH_ERROR
    if isinstance(ephemeris, GlonassEphemeris):
        return math.hypot(_GLONASS_SPREAD, aging)
    return math.hypot(1.0, aging, max(ephemeris.accuracy - _USUAL_ACCURACY, 0.0) / _FRESH_ERROR)


def _is_plausible(ephemeris: Ephemeris) -> bool:
    if not 0 < ephemeris.prn <= MAX_PRN or not all(map(math.isfinite, pack(ephemeris))):
        return False
    if isinstance(ephemeris, GlonassEphemeris):
        is_in_orbit = _LEAST_GLONASS_RADIUS < math.hypot(*ephemeris.position) < _LARGEST_GLONASS_RADIUS
        return (
            is_in_orbit
            and math.hypot(*ephemeris.velocity) < _LARGEST_GLONASS_SPEED
            and math.hypot(*ephemeris.acceleration) < _LARGEST_GLONASS_ACCELERATION
            and abs(ephemeris.clock_drift) < _LARGEST_TERMS["af1",]
            and abs(ephemeris.group_delay) < _LARGEST_GROUP_DELAY
        )
    delays = ephemeris.tgd1, ephemeris.tgd2, *dict(ephemeris.isc).values()
    return (
        _LEAST_SQRT_A < ephemeris.sqrt_a < _LARGEST_SQRT_A
        and 0 <= ephemeris.eccentricity < _LARGEST_ECCENTRICITY
        and all(abs(each) < _LARGEST_GROUP_DELAY for each in delays)
        and all(
            abs(getattr(ephemeris, term)) < limit for terms, limit in _LARGEST_TERMS.items() for term in terms
        )
    )
