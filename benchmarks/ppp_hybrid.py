"""A hybrid drive: a real receiver that stood still, moved along a synthetic route with a synthetic IMU.

Each range changes by what the move would do to it, and so does the phase's wind-up. The noise, the multipath,
the ionosphere and the corrections stay those that were recorded.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator, Sequence
from operator import attrgetter

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.corrections import SsrMessage
from tcnav_ros.frames import geodesy, gpstime
from tcnav_ros.frames.geodesy import EARTH_RATE, SPEED_OF_LIGHT
from tcnav_ros.gnss.ephemerides import EphemerisStore
from tcnav_ros.gnss.orbits import satellite_state
from tcnav_ros.measurements import GnssEpoch, Measurement, NavigationData
from tcnav_ros.signals import Lock, carrier_frequency
from tcnav_ros.simulation import Scenario, simulate
from tcnav_ros.simulation.atmosphere import troposphere_delay
from tcnav_ros.simulation.orbits import spin

ANTENNA_OFFSET = (0.5, 0.2, 1.2)  # m from the IMU
_STEP = 0.01  # s, of the central difference that gives Doppler


class Hybrid:
    """`recorded` is a static receiver's navigation data, epochs and corrections, at the geodetic `site`."""

    def __init__(self, recorded: Sequence[Measurement], site: Array, seed: int = 0) -> None:
        self._site, self._store = geodesy.to_ecef(site), EphemerisStore()
        self.navigation = [each for each in recorded if isinstance(each, NavigationData)]
        for each in self.navigation:
            self._store.add(each)
        epochs = [each for each in recorded if isinstance(each, GnssEpoch)]
        week, tow = gpstime.to_week(round(epochs[0].time))
        latitude, longitude = np.degrees(site[:2]).tolist()
        scenario = Scenario(
            duration=round(epochs[-1].time - epochs[0].time), start_week=week, start_tow=tow,
            latitude=latitude, longitude=longitude, height=float(site[2]), antenna_offset=ANTENNA_OFFSET,
        )  # fmt: skip
        self.drive = simulate(scenario, seed)
        self.start = self.drive.start_time
        self._samples = list(self.drive.imu_samples())
        headings = np.unwrap(self.drive.truth([each.time for each in epochs]).attitude[:, 2])
        moved = {each: self._moved(each, turn) for each, turn in zip(epochs, headings, strict=True)}
        self._received = [
            moved.get(each, each) for each in recorded if isinstance(each, GnssEpoch | SsrMessage)
        ]

    def antenna_ecef(self, times: Array) -> Array:
        truth = self.drive.truth(times)
        return truth.position_ecef + truth.rot_ecef_body @ ANTENNA_OFFSET

    def received(self, outages: Sequence[tuple[float, float]] = ()) -> Iterator[GnssEpoch | SsrMessage]:
        """Nothing is heard within an outage (s from the start), and after it every phase has slipped."""
        for each in self._received:
            elapsed = each.time - self.start
            if any(start <= elapsed < end for start, end in outages):
                continue
            ends = [end for _, end in outages if end <= elapsed]
            if ends and isinstance(each, GnssEpoch):
                signals, since = each.signals.copy(), elapsed - max(ends)
                signals["phase"] += len(ends) * (signals["prn"] * 7.0 + signals["band"] * 13.0)
                signals["lock_time"] = np.minimum(signals["lock_time"], since)
                signals["lock"] |= int(Lock.SLIP) * (since < 0.5)
                each = GnssEpoch(each.time, signals)
            yield each

    def measurements(self, outages: Sequence[tuple[float, float]] = ()) -> Iterator[Measurement]:
        yield from self.navigation
        yield from heapq.merge(self.received(outages), self._samples, key=attrgetter("time"))

    def _moved(self, epoch: GnssEpoch, heading: float) -> GnssEpoch:
        times = epoch.time + np.array([-_STEP, 0.0, _STEP])
        antenna, signals = self.antenna_ecef(times), epoch.signals.copy()
        satellites = list(dict.fromkeys(signals[["constellation", "prn"]].tolist()))
        sent = np.full((3, len(satellites), 3), math.nan)
        for column, satellite in enumerate(satellites):
            if ephemeris := self._store.select(*satellite, epoch.time):
                flight = math.dist(satellite_state(ephemeris, epoch.time)[0], self._site) / SPEED_OF_LIGHT
                position, velocity, _, _ = satellite_state(ephemeris, epoch.time - flight)
                sent[:, column] = spin(
                    position + np.outer(times - epoch.time, velocity), -EARTH_RATE * flight
                )
        changes = _paths(sent, antenna) - _paths(sent, np.tile(self._site, (3, 1)))
        for signal in signals:
            before, change, after = changes[:, satellites.index((signal["constellation"], signal["prn"]))]
            cycles = carrier_frequency(*signal[["constellation", "band", "channel"]].item()) / SPEED_OF_LIGHT
            signal["pseudorange"] += change
            signal["phase"] += change * cycles + heading / math.tau
            signal["doppler"] -= (after - before) / (times[2] - times[0]) * cycles
        return GnssEpoch(epoch.time, signals[np.isfinite(signals["pseudorange"])])


def _paths(satellites: Array, antenna: Array) -> Array:
    """(times, satellites): the distance and the troposphere's delay."""
    lines, geodetic = satellites - antenna[:, None], geodesy.to_geodetic(antenna)
    distances = np.linalg.norm(lines, axis=-1)
    sines = np.einsum("nj,nsj->ns", geodesy.rot_enu_ecef(geodetic)[:, 2], lines) / distances
    return distances + troposphere_delay(geodetic, np.arcsin(sines))
