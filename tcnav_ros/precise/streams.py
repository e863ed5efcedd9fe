"""State-space corrections, each applied to the broadcast ephemeris for which it was made."""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import median

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.corrections import ClockCorrection, Corrections, OrbitCorrection, Satellite, SsrMessage
from tcnav_ros.frames import gpstime
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.gnss.ephemerides import PRNS, SATELLITES, EphemerisStore
from tcnav_ros.gnss.orbits import ORBIT, pack, state_at
from tcnav_ros.measurements import Ephemeris, GlonassEphemeris
from tcnav_ros.precise.code_biases import BiasTable
from tcnav_ros.precise.source import PRECISE_STATE, Status
from tcnav_ros.signals import Constellation

_CORRECTION = np.dtype(
    [("status", "i8")]
    + [(name, "f8") for name in ("orbit_time", "radial", "along", "cross")]
    + [(name, "f8") for name in ("radial_rate", "along_rate", "cross_rate", "clock_time", "c0", "c1", "c2")]
)
_KEPT_ISSUES = 2  # the newest, and one that serves until the newest has its clock and its ephemeris
_EARLY = 60.0  # s before its time from which a correction serves
_MOSCOW_LEAD = 3 * 3600  # s ahead of UTC
# m/sqrt(s) by which a clock strays from its last correction, by constellation. Galileo has hydrogen masers.
_CLOCK_WALK = np.array([0.002, 0.004, 0.0007, 0.0015, 0.002, 0.004, 0.004])
# Galileo's broadcast orbits are of phase centres, to about 0.15 m. Its centres of mass lie 0.7 m higher.
_MASS_CENTRE_RISE, _LEAST_TO_TELL = 0.4, 5  # m, and satellites
_CORRECTED, _GLONASS = Status.CORRECTED.value, Constellation.GLONASS.value


@dataclass
class _Issue:
    """The corrections of one ephemeris."""

    orbit: OrbitCorrection
    clock: ClockCorrection | None = None
    ephemeris: Ephemeris | None = None


def issue_of(ephemeris: Ephemeris) -> int:
    """The eight bits by which corrections name an ephemeris."""
    if isinstance(ephemeris, GlonassEphemeris):  # the quarter hour of the day in Moscow
        return round((ephemeris.toe - gpstime.leap_seconds(ephemeris.toe) + _MOSCOW_LEAD) / 900) % 96
    if ephemeris.constellation == Constellation.BEIDOU:  # its own AODE is an age, and names nothing
        return int((ephemeris.toe - gpstime.BEIDOU_LAG) % gpstime.WEEK // 720 % 240)
    return ephemeris.iode & 0xFF


class Stream:
    """The latest corrections of one service. It is a `Source`."""

    def __init__(self, kind: Corrections, store: EphemerisStore) -> None:
        self.kind, self._store = kind, store
        self.generation = 0
        self._begin(())

    def _begin(self, solution: tuple[int, ...]) -> None:
        self._solution, self.biases, self.is_of_mass_centres = solution, BiasTable(), False
        self._issues: dict[Satellite, list[_Issue]] = {}  # the newest first
        self._forbidden: set[Satellite] = set()
        self._corrections, self._orbits = np.zeros(SATELLITES, _CORRECTION), np.zeros(SATELLITES, ORBIT)
        self._installed: dict[int, Ephemeris] = {}
        self._chosen_until = np.full(SATELLITES, -math.inf)  # when each satellite's choice is next made
        self._time = -math.inf
        self.generation += 1

    def add(self, message: SsrMessage) -> None:
        if message.solution != self._solution:
            self._begin(message.solution)
        for orbit in message.orbits:
            self._add_orbit(orbit, message.time)
        for clock in message.clocks:
            self._add_clock(clock)
        for satellite in message.unavailable:
            for issue in self._issues.get(satellite, ()):
                issue.clock = None
        self._forbidden.update(message.forbidden)
        self.biases.add(message.biases)
        self._chosen_until[:] = -math.inf
        rises = [each.offset[0] for each in message.orbits if each.satellite[0] == Constellation.GALILEO]
        if len(rises) >= _LEAST_TO_TELL and self.kind is Corrections.SSR:
            self.is_of_mass_centres = median(rises) > _MASS_CENTRE_RISE

    def states(self, time: float, ranges: Array) -> Array:
        if time < self._time:
            self._chosen_until[:] = -math.inf
        self._time, satellites = time, ranges["satellite"]
        for index in set(satellites[self._chosen_until[satellites] < time].tolist()):
            self._choose(index, time)
        return _states(time, ranges, self._corrections, self._orbits)

    def _add_orbit(self, orbit: OrbitCorrection, message_time: float) -> None:
        issues = self._issues.setdefault(orbit.satellite, [])
        if known := next((each for each in issues if each.orbit.issue == orbit.issue), None):
            if abs(known.orbit.time - orbit.time) > orbit.expires - orbit.time:
                known.ephemeris = None  # after a long silence, the number may be another ephemeris's
            known.orbit = orbit
            issues.remove(known)
        issues[:] = [known or _Issue(orbit), *issues][:_KEPT_ISSUES]
        # A clock that names no ephemeris may come just before the first orbit of a new one, and be for that.
        old = issues[-1].clock
        if not known and old and old.issue is None and old.time >= message_time:
            issues[-1].clock, issues[0].clock = None, old

    def _add_clock(self, clock: ClockCorrection) -> None:
        self._forbidden.discard(clock.satellite)
        for issue in self._issues.get(clock.satellite, ()):
            if clock.issue in (None, issue.orbit.issue):
                issue.clock = clock
                return

    def _choose(self, index: int, time: float) -> None:
        """Install the newest correction that is whole, in time, and for a known ephemeris."""
        satellite = (Constellation(index // PRNS), index % PRNS)
        status, self._chosen_until[index] = Status.ABSENT, time  # an ephemeris may come at any moment
        if satellite in self._forbidden:
            self._corrections["status"][index] = Status.FORBIDDEN
            return
        for issue in self._issues.get(satellite, ()):
            orbit, clock = issue.orbit, issue.clock
            if clock is None:
                continue
            expires = min(orbit.expires, clock.expires)
            if not clock.time - _EARLY <= time <= expires:
                status = max(status, Status.STALE)
                continue
            if issue.ephemeris is None:
                near = self._store.near(*satellite, time)
                issue.ephemeris = next((each for each in near if issue_of(each) == orbit.issue & 0xFF), None)
            if issue.ephemeris is None:
                status = Status.MISMATCHED
                continue
            if self._installed.get(index) is not issue.ephemeris:
                self._installed[index], self._orbits[index] = issue.ephemeris, pack(issue.ephemeris)
            terms = (orbit.time, *orbit.offset, *orbit.rate, clock.time, *clock.polynomial)
            self._corrections[index], self._chosen_until[index] = (Status.CORRECTED, *terms), expires
            return
        self._corrections["status"][index] = status
        if status is Status.ABSENT:
            self._chosen_until[index] = math.inf


@kernel
def _states(time: float, ranges: Array, corrections: Array, orbits: Array) -> Array:
    """HAS SIS ICD 7.2 and 7.3, which RTCM's equations match but for the sign that the decoder has changed."""
    states = np.zeros(len(ranges), PRECISE_STATE)
    for i in range(len(ranges)):
        satellite, state = ranges[i]["satellite"], states[i]
        correction, orbit = corrections[satellite], orbits[satellite]
        state["status"] = correction["status"]
        if correction["status"] != _CORRECTED:
            continue
        flight = ranges[i]["pseudorange"] / SPEED_OF_LIGHT
        at, moving, _, _ = state_at(orbits, satellite, time, flight)
        position, velocity = np.array(at), np.array(moving)
        along, normal = velocity / np.linalg.norm(velocity), np.cross(position, velocity)
        cross = normal / np.linalg.norm(normal)
        since = time - correction["orbit_time"]
        corrected = (
            position
            + (correction["radial"] + correction["radial_rate"] * since) * np.cross(along, cross)
            + (correction["along"] + correction["along_rate"] * since) * along
            + (correction["cross"] + correction["cross_rate"] * since) * cross
        )
        state["x"], state["y"], state["z"] = corrected[0], corrected[1], corrected[2]

        since, age = time - orbit["toc"] - flight, time - correction["clock_time"]
        clock = SPEED_OF_LIGHT * (orbit["af0"] + (orbit["af1"] + orbit["af2"] * since) * since)
        if satellite // PRNS != _GLONASS:  # whose broadcast clock has relativity in it
            clock -= 2 * np.dot(position, velocity) / SPEED_OF_LIGHT
        state["clock"] = clock + correction["c0"] + (correction["c1"] + correction["c2"] * age) * age
        state["age"], state["clock_sigma"] = (
            max(age, 0.0),
            _CLOCK_WALK[satellite // PRNS] * math.sqrt(abs(age)),
        )
    return states
