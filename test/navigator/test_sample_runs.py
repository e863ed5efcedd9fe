"""IMU samples that come as one array give what they give singly. The drive is synthetic."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest
from support.vehicles import Trip, car

from tcnav_ros.measurements import GnssEpoch, ImuSample, ImuSamples
from tcnav_ros.navigator import Navigator


def in_runs(trip):
    measurements = []
    for is_imu, run in groupby(trip.measurements, lambda each: type(each) is ImuSample):
        if is_imu:
            measurements.append(ImuSamples(np.array([(s.time, *s.accel, *s.gyro) for s in run])))
        else:
            measurements += run
    return Trip(trip.drive, measurements, trip.settings)


def rough(rows, seconds):
    rows[500, 6] = 30.0
    rows[600:620, 1] += 40.0
    rows[700, 2] = np.nan
    rows[[800, 801]] = rows[[801, 800]]
    rows[900] = rows[899]
    rows[1000, 0] += 50.0
    rows[1200:1300, 0] = np.repeat(rows[1204:1300:5, 0], 5)
    rows[1500:1700, 1:] = rows[1500, 1:]
    rows[2200:, 1:] += np.random.default_rng(0).normal(0, np.repeat([4.0, 0.25], 3), (len(rows) - 2200, 6))


def step(rows, seconds):
    rows[seconds > 30, 0] -= 4.0


TRIPS = {
    "sound": lambda: car(),
    "rough": lambda: car().with_imu(rough),
    "gaps": lambda: (
        car().changed(ImuSample, lambda _: None, 20, 21).changed(ImuSample, lambda _: None, 40, 45)
    ),
    "clock step": lambda: car().with_imu(step),
    "outage": lambda: car().changed(GnssEpoch, lambda _: None, 25, 55),
    "tags in UTC": lambda: car().changed(GnssEpoch, lambda each: replace(each, time=each.time - 18)),
}


def numbers(result):
    return [(s.time, s.mode, *s.position_ecef, s.covariance.trace()) for s in result.solutions]


@pytest.mark.parametrize(
    ("name", "settings"),
    [*((name, {}) for name in TRIPS), ("rough", {"filter": "wls"}), ("sound", {"output.rate": 33.0})],
)
def test_runs_give_the_same_solutions_and_faults(name, settings):
    trip = TRIPS[name]()
    singly, together = trip.run(settings), in_runs(trip).run(settings)
    assert numbers(together) == numbers(singly) and len(singly.solutions) > 50
    assert (together.counters, together.faults) == (singly.counters, singly.faults)


@pytest.mark.parametrize("columns", [0, 4, 8])
def test_rows_of_another_width_are_dropped_and_named(columns):
    navigator = Navigator()
    assert not navigator.add(ImuSamples(np.ones((3, columns))))
    assert navigator.health().counters == {"imu_invalid": 3, "imu_samples": 0}
