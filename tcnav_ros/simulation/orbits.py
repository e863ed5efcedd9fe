"""Made-up constellations, in an inertial frame that is ECEF at the start, and the ephemerides that fit them.

The orbits are the truth and each ephemeris is worked out from them, so one follows another with no step.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.frames import gpstime
from tcnav_ros.frames.geodesy import EARTH_RATE, SPEED_OF_LIGHT
from tcnav_ros.measurements import Ephemeris, GlonassEphemeris, KeplerEphemeris
from tcnav_ros.signals import BAND_FREQUENCY, UNKNOWN_CHANNEL, Constellation
from tcnav_ros.simulation.processes import generator

GRAVITATION = 3.986004418e14  # m^3/s^2


class Design(NamedTuple):
    """A constellation's layout, signals and broadcast habits."""

    prns: tuple[int, ...]
    planes: int
    radius: float  # m
    inclination: float  # deg
    eccentricity: float  # the largest
    codes: tuple[str, str]  # of its first and second band
    interval: float  # s between ephemerides
    toe_lead: float  # s from an ephemeris's first broadcast to its toe
    message: str = "LNAV"
    gravitation: float = 3.986005e14  # the values that its interface document tells receivers to use
    earth_rate: float = EARTH_RATE


_BEIDOU_MEO = (*range(19, 31), *range(32, 38), *range(41, 47))
# fmt: off
DESIGNS = {
    Constellation.GPS: Design(tuple(range(1, 31)), 6, 26_559_800, 55, 0.015, ("1C", "2L"), 7200, 3600),
    Constellation.GLONASS: Design(tuple(range(1, 25)), 3, 25_508_000, 64.8, 0.002, ("1C", "2C"), 1800, 900),
    Constellation.GALILEO: Design(tuple(range(1, 25)), 3, 29_600_000, 56, 0.0006, ("1C", "7Q"), 1800, -600,
                                  "INAV", GRAVITATION),
    Constellation.BEIDOU: Design(_BEIDOU_MEO, 3, 27_906_000, 55, 0.001, ("2I", "6I"), 3600, 0,
                                 "D1", GRAVITATION, 7.292115e-5),
    Constellation.QZSS: Design((2, 3, 4), 3, 42_164_200, 41, 0.075, ("1C", "2L"), 3600, 1800),
}
# fmt: on


def spin(vectors: Array, angle: Array | float) -> Array:
    """Vectors (..., 3) turned about the pole by angles (...)."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    cos, sin = np.cos(angle), np.sin(angle)
    return np.stack([x * cos - y * sin, x * sin + y * cos, z], axis=-1)


class Fleet(ABC):
    """One constellation. Times are seconds from `start`, and a constellation is the same for every seed."""

    def __init__(self, constellation: Constellation, start: float) -> None:
        self.constellation, self.design, self._start = constellation, DESIGNS[constellation], start
        design, count = self.design, len(self.design.prns)
        self.channels = np.full(count, UNKNOWN_CHANNEL)
        self.group_delays = np.zeros((count, 2))  # s, of each band against the broadcast clock
        self._random = random = generator(0, "orbits", int(constellation))
        self._clock_bias, self._clock_drift = (
            random.uniform(-4e-4, 4e-4, count),
            random.normal(0, 5e-12, count),
        )

        slot, plane = np.divmod(np.arange(count), design.planes)
        self._radius = design.radius + random.uniform(-300, 300, count)
        self._mean_motion = np.sqrt(GRAVITATION / self._radius**3) + random.normal(4e-9, 4e-10, count)
        self._inclination = np.radians(design.inclination + random.normal(0, 0.7, count))
        node = math.tau * plane / design.planes + 0.7 * constellation
        along = math.tau * (slot * design.planes + plane) / count + random.normal(0, 0.06, count)
        self._eccentricity = design.eccentricity * random.uniform(0.2, 1, count)
        self._perigee = random.uniform(-math.pi, math.pi, count)
        # Satellites are kept in their slots. Their own rates, over the decades, would scatter them.
        slot_rate = math.sqrt(GRAVITATION / design.radius**3)
        if constellation == Constellation.QZSS:  # one figure of eight over 139 E, slowest in the north
            slot_rate = EARTH_RATE
            self._mean_motion[:], self._perigee[:] = EARTH_RATE, -math.pi / 2
            self._eccentricity[:], along = design.eccentricity, math.radians(139) - node
        self._node = (node - EARTH_RATE * start) % math.tau
        self._anomaly = (along - self._perigee + slot_rate * start) % math.tau

    @abstractmethod
    def state(self, elapsed: Array, chosen: Array) -> tuple[Array, Array]:
        """Inertial position and velocity (epochs, satellites, 3) of the satellites with these indices."""

    def clock(self, elapsed: Array, chosen: Array) -> Array:
        """Seconds by which the satellites' clocks are ahead, at instants (epochs, satellites)."""
        return self._clock_bias[chosen] + self._clock_drift[chosen] * elapsed

    def broadcasts(self, duration: float) -> Iterator[tuple[float, Ephemeris]]:
        """Each ephemeris, with the GPS time from which it is sent."""
        lag = {
            Constellation.BEIDOU: gpstime.BEIDOU_LAG,
            Constellation.GLONASS: gpstime.leap_seconds(self._start),
        }
        interval = self.design.interval
        sent = self._start - (self._start - lag.get(self.constellation, 0)) % interval
        while sent <= self._start + duration:
            yield from (
                (sent, each) for each in self._ephemerides(float(round(sent + self.design.toe_lead)), sent)
            )
            sent += interval

    @abstractmethod
    def _ephemerides(self, toe: float, sent: float) -> Iterator[Ephemeris]: ...


class KeplerFleet(Fleet):
    """Ellipses that precess, and wobble twice a revolution."""

    def __init__(self, constellation: Constellation, start: float) -> None:
        super().__init__(constellation, start)
        random, count = self._random, len(self.design.prns)
        self._node_rate = random.normal(-7e-9, 3e-10, count)
        self._tilt_rate = random.normal(0, 2e-10, count)
        # Cosine and sine amplitudes along the track (rad), in radius (m) and in inclination (rad).
        self._wobble = random.normal(0, 1, (3, 2, count)) * np.array([4e-6, 120.0, 1e-7])[:, None, None]
        delay = random.normal(0, 6e-9, count)
        first, second = (BAND_FREQUENCY[constellation, int(code[0])] for code in self.design.codes)
        # BeiDou's clock is that of B3I. The others' is that of the ionosphere-free pair.
        ratio = 0.0 if constellation == Constellation.BEIDOU else (first / second) ** 2
        self.group_delays = np.column_stack([delay, ratio * delay])

    def state(self, elapsed: Array, chosen: Array) -> tuple[Array, Array]:
        step = 0.05
        before, after = (self._position(elapsed[:, None] + shift, chosen) for shift in (-step, step))
        middle = (before + after) / 2
        sag = GRAVITATION * step**2 / 2 / np.linalg.norm(middle, axis=-1, keepdims=True) ** 3  # of the chord
        return middle * (1 + sag), (after - before) / (2 * step)

    def clock(self, elapsed: Array, chosen: Array) -> Array:
        # Relativity is -2 r.v / c^2 on the ellipse. The wobble would add 1 cm that receivers leave out.
        swing = np.sqrt(GRAVITATION * self._radius[chosen]) * self._eccentricity[chosen]
        relativity = -2 * swing * np.sin(self._eccentric_anomaly(elapsed, chosen)) / SPEED_OF_LIGHT**2
        return super().clock(elapsed, chosen) + relativity

    def _eccentric_anomaly(self, elapsed: Array, chosen: Array) -> Array:
        eccentricity = self._eccentricity[chosen]
        mean = anomaly = self._anomaly[chosen] + self._mean_motion[chosen] * elapsed
        for _ in range(4):
            miss = anomaly - eccentricity * np.sin(anomaly) - mean
            anomaly = anomaly - miss / (1 - eccentricity * np.cos(anomaly))
        return anomaly

    def _position(self, elapsed: Array, chosen: Array) -> Array:
        eccentricity, anomaly = self._eccentricity[chosen], self._eccentric_anomaly(elapsed, chosen)
        major, minor = np.cos(anomaly) - eccentricity, np.sqrt(1 - eccentricity**2) * np.sin(anomaly)
        along = np.arctan2(minor, major) + self._perigee[chosen]
        cos, sin = np.cos(2 * along), np.sin(2 * along)
        ahead, outward, tilt = (wave[0, chosen] * cos + wave[1, chosen] * sin for wave in self._wobble)
        radius = self._radius[chosen] * np.hypot(major, minor) + outward
        inclination = self._inclination[chosen] + self._tilt_rate[chosen] * elapsed + tilt
        from_node = _in_plane(along + ahead, inclination) * radius[..., None]
        return spin(from_node, self._node[chosen] + self._node_rate[chosen] * elapsed)

    def _ephemerides(self, toe: float, sent: float) -> Iterator[Ephemeris]:
        design, elapsed = self.design, toe - self._start
        beidou, galileo = (
            self.constellation == each for each in (Constellation.BEIDOU, Constellation.GALILEO)
        )
        into_week = (toe - beidou * gpstime.BEIDOU_LAG) % gpstime.WEEK
        node = self._node + (self._node_rate - EARTH_RATE) * elapsed + design.earth_rate * into_week
        (cuc, cus), (crc, crs), (cic, cis) = self._wobble
        terms = {
            "af0": self._clock_bias + self._clock_drift * elapsed,
            "af1": self._clock_drift,
            "af2": np.zeros_like(node),
            "sqrt_a": np.sqrt(self._radius),
            "eccentricity": self._eccentricity,
            "i0": self._inclination + self._tilt_rate * elapsed,
            "omega0": _wrapped(node),
            "omega": self._perigee,
            "m0": _wrapped(self._anomaly + self._mean_motion * elapsed),
            "delta_n": self._mean_motion - np.sqrt(design.gravitation / self._radius**3),
            "omega_dot": self._node_rate + design.earth_rate - EARTH_RATE,
            "idot": self._tilt_rate,
            **{"cuc": cuc, "cus": cus, "crc": crc, "crs": crs, "cic": cic, "cis": cis},
            "tgd1": self.group_delays[:, 0],
            "tgd2": self.group_delays[:, 0] * galileo,
        }
        issue = int(toe // design.interval) % (32 if beidou else 240)
        for index, prn in enumerate(design.prns):
            yield KeplerEphemeris(
                self.constellation,
                prn,
                toe,
                toe,
                **{name: values[index].item() for name, values in terms.items()},
                accuracy=3.12 if galileo else 2.0,
                iode=issue,
                iodc=issue,
                message=design.message,
                transmission_time=sent,
            )


class GlonassFleet(Fleet):
    """Orbits integrated under the oblate Earth's pull. Their broadcast clocks already hold relativity."""

    _CHANNELS = (1, -4, 5, 6, -2, -7, 0, -1, 4, -3, 3, 2)
    _OBLATENESS = 1.5 * 1.08262575e-3 * 6_378_136.0**2  # 3/2 J2 a^2, in PZ-90

    def __init__(self, start: float, duration: float) -> None:
        from scipy.integrate import solve_ivp

        super().__init__(Constellation.GLONASS, start)
        self.channels = np.resize(self._CHANNELS, len(self.design.prns))
        along, radius = self._anomaly + self._perigee, self._radius[:, None]
        speed = np.sqrt(GRAVITATION / radius) * (1 + self._eccentricity[:, None] / 2)
        position = spin(_in_plane(along, self._inclination) * radius, self._node)
        velocity = spin(_in_plane(along + math.pi / 2, self._inclination) * speed, self._node)
        early = self.design.interval  # the first toe may lie before the start
        first = np.concatenate([position, velocity]).ravel()
        span = (-early, duration + early)
        self._orbit = solve_ivp(
            self._slope, span, first, "DOP853", dense_output=True, rtol=1e-12, atol=1e-7
        ).sol

    def state(self, elapsed: Array, chosen: Array) -> tuple[Array, Array]:
        states = self._orbit(elapsed).T.reshape(len(elapsed), 2, -1, 3)[:, :, chosen]
        return states[:, 0], states[:, 1]

    def _slope(self, _: float, state: Array) -> Array:
        position, velocity = state.reshape(2, -1, 3)
        squared = np.sum(position**2, axis=1, keepdims=True)
        bulge = self._OBLATENESS / squared * (np.array([1, 1, 3]) - 5 * position[:, 2:] ** 2 / squared)
        return np.concatenate([velocity, -GRAVITATION * position / squared**1.5 * (1 + bulge)]).ravel()

    def _ephemerides(self, toe: float, sent: float) -> Iterator[Ephemeris]:
        elapsed, everyone = toe - self._start, np.arange(len(self.design.prns))
        position, velocity = (
            spin(each[0], -EARTH_RATE * elapsed) for each in self.state(np.array([elapsed]), everyone)
        )
        velocity -= np.cross([0, 0, EARTH_RATE], position)
        for index, prn in enumerate(self.design.prns):
            yield GlonassEphemeris(
                prn,
                toe,
                tuple(position[index].tolist()),
                tuple(velocity[index].tolist()),
                (0.0, 0.0, 0.0),
                clock_bias=float(self._clock_bias[index] + self._clock_drift[index] * elapsed),
                clock_drift=float(self._clock_drift[index]),
                channel=int(self.channels[index]),
                transmission_time=sent,
            )


def launch(letters: str, start: float, duration: float) -> list[Fleet]:
    """The constellations with these RINEX letters."""
    return [
        GlonassFleet(start, duration) if each == Constellation.GLONASS else KeplerFleet(each, start)
        for each in DESIGNS
        if each.letter in letters
    ]


def _in_plane(along: Array, inclination: Array) -> Array:
    """The unit vector at an angle from the ascending node, which lies on the x axis."""
    rise = np.sin(along)
    return np.stack([np.cos(along), rise * np.cos(inclination), rise * np.sin(inclination)], axis=-1)


def _wrapped(angle: Array) -> Array:
    return (angle + math.pi) % math.tau - math.pi
