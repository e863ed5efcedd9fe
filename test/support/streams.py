"""Synthetic drives as streams of messages, the ways to spoil them, and how the output is scored."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from tcnav_ros.frames import geodesy
from tcnav_ros.measurements import GnssEpoch, ImuSample, PositionFix, WheelSpeed
from tcnav_ros.navigator import Navigator
from tcnav_ros.simulation import Scenario, simulate

SHORT = Scenario(
    duration=45.0, parked_time=4.0, imu_rate=25.0, gnss_rate=2.0, constellations="GE", surroundings="open"
)
SETTLED = 25.0  # s into SHORT, by when the car has been driving for a while


@cache
def drive(**changes):
    """A synthetic drive and its measurements."""
    simulated = simulate(replace(SHORT, **changes), seed=1)
    return simulated, tuple(simulated.measurements())


def elapsed(measurement):
    """Seconds into a drive; negative for an ephemeris."""
    return getattr(measurement, "time", 0.0) - SHORT.start_time


def between(measurements, start, end):
    return [each for each in measurements if start <= max(elapsed(each), 0.0) < end]


def with_imu(measurements, accel=lambda value: value, gyro=lambda value: value):
    """The measurements with the IMU's readings changed by functions of arrays."""
    return [
        each._replace(accel=tuple(accel(np.array(each.accel))), gyro=tuple(gyro(np.array(each.gyro))))
        if isinstance(each, ImuSample)
        else each
        for each in measurements
    ]


def delayed(measurements, latency):
    """The measurements in their order of arrival, and each epoch with the true time of it as its stamp."""
    timed = [
        replace(each, stamp=each.time + latency(elapsed(each))) if isinstance(each, GnssEpoch) else each
        for each in measurements
    ]
    return sorted(timed, key=lambda each: getattr(each, "stamp", None) or getattr(each, "time", 0.0))


def on_host(measurements, clock, latency):
    """The measurements as a host stamps them on arrival. `clock` and `latency` take the time elapsed."""

    def stamp(time):
        return time + clock(time - SHORT.start_time)

    return restamped(delayed(measurements, latency), stamp, stamp)


def jitter(low, high):
    random = np.random.default_rng(0)
    return lambda _: random.uniform(low, high)


def restamped(measurements, imu, gnss):
    """The measurements with stamps that are functions of their true time, or of their stamp."""

    def stamped(each):
        if isinstance(each, ImuSample | WheelSpeed):
            return each._replace(time=imu(each.time))
        return replace(each, stamp=gnss(each.stamp or each.time)) if isinstance(each, GnssEpoch) else each

    return [stamped(each) for each in measurements]


def as_fixes(simulated, covariance):
    """The drive as a receiver with no raw output gives it: the IMU, and positions with 0.5 m of noise."""
    random = np.random.default_rng(0)

    def fix(epoch):
        place = geodesy.to_geodetic(simulated.truth(epoch.time).position_ecef[0] + random.normal(0, 0.5, 3))
        return PositionFix(epoch.time, tuple(place), covariance)

    return sorted([*simulated.imu_samples(), *map(fix, simulated.gnss_epochs())], key=elapsed)


@dataclass
class Errors:
    """Positions against the truth."""

    elapsed: np.ndarray
    horizontal: np.ndarray
    sigma: np.ndarray  # the root of the sum of the east and north variances

    def worst(self, start=SETTLED, end=np.inf):
        return self.horizontal[(self.elapsed >= start) & (self.elapsed < end)].max()

    def assert_none_is_confidently_wrong(self):
        assert np.max(self.horizontal - 5 * self.sigma) < 3.0


def score(simulated, times, positions_ecef, variances):
    """`times` are true GPS times, and `variances` the sums of east and north."""
    truth = simulated.truth(times)
    difference = positions_ecef - truth.position_ecef
    east, north, _ = np.einsum("nij,nj->in", geodesy.rot_enu_ecef(truth.geodetic), difference)
    return Errors(np.array(times) - simulated.start_time, np.hypot(east, north), np.sqrt(variances))


class Run:
    """A Navigator, what it has given out, and the codes of what it has said."""

    def __init__(self, settings=None, *, background=False):
        self.navigator = Navigator(settings, background)
        self.solutions, self.said = [], {}

    def play(self, measurements):
        for each in measurements:
            self.solutions += self.navigator.add(each)
            if not isinstance(each, ImuSample):
                self.said |= self.notices()
        health = self.navigator.health()
        self.said |= {each.code: each.message for each in health.faults}
        self.counters = health.counters
        return self

    def notices(self):
        return {each.code: each.message for each in self.navigator.health().notices}

    def errors(self, simulated, true_time=lambda solution: solution.stamp, start=0):
        """Of the solutions from the one numbered `start` on."""
        assert "internal_error" not in self.said, self.said
        solutions = self.solutions[start:]
        positions = np.array([each.position_ecef for each in solutions])
        variances = [each.covariance[0, 0] + each.covariance[1, 1] for each in solutions]
        return score(simulated, [true_time(each) for each in solutions], positions, variances)


def spoilt(measurements, spoil):
    """From 15 s on, every seventh message of the IMU and of the receiver becomes `spoil` of it."""
    counts = {ImuSample: 0, GnssEpoch: 0}
    for each in measurements:
        if type(each) in counts and elapsed(each) > 15:
            counts[type(each)] += 1
            yield from spoil(each) if counts[type(each)] % 7 == 0 else [each]
        else:
            yield each
