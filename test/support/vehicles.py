"""Synthetic cars and robots with a faulty sensor, and what the Navigator made of them."""

from dataclasses import replace
from functools import cache

import numpy as np
from support.navigating import errors

from tcnav_ros import measurements as kinds
from tcnav_ros.navigator import Navigator
from tcnav_ros.simulation import SCENARIOS, simulate

_CAR = {"duration": 70, "parked_time": 8, "imu_rate": 50, "gnss_rate": 1, "gyro_bias": 0.3}
_ROBOT = {
    "duration": 70,
    "parked_time": 5,
    "imu_rate": 50,
    "gnss_rate": 2,
    "fixes": "rtk",
    "outages": (),
    "skids": (),
    "wheel_rate": 10,
}


@cache
def _made(base, fields):
    drive = simulate(replace(SCENARIOS[base], **dict(fields)), 1)
    return Trip(drive, list(drive.measurements()), dict(drive.recording().settings))


def car(**fields):
    return _made("open-sky", tuple({**_CAR, **fields}.items()))


def robot(**fields):
    return _made("robot", tuple({**_ROBOT, **fields}.items()))


class Trip:
    def __init__(self, drive, measurements, settings):
        self.drive, self.measurements, self.settings = drive, measurements, settings

    def changed(self, kind, change, start=0, end=np.inf):
        """`change` gives each measurement of a kind anew, between two times. None drops it."""
        begin = self.drive.start_time
        changed = (
            change(each) if type(each) is kind and start <= each.time - begin < end else each
            for each in self.measurements
        )
        return Trip(self.drive, [each for each in changed if each is not None], self.settings)

    def without(self, *dropped):
        return Trip(
            self.drive, [each for each in self.measurements if type(each) not in dropped], self.settings
        )

    def until(self, end):
        limit = self.drive.start_time + end
        count = next(at for at, each in enumerate(self.measurements) if getattr(each, "time", 0.0) >= limit)
        return Trip(self.drive, self.measurements[:count], self.settings)

    def with_imu(self, change):
        """`change(rows, seconds)` edits the rows of time, force and rate in place."""
        rows = np.array(
            [(s.time, *s.accel, *s.gyro) for s in self.measurements if type(s) is kinds.ImuSample]
        )
        change(rows, rows[:, 0] - self.drive.start_time)
        samples = (kinds.ImuSample(row[0], tuple(row[1:4]), tuple(row[4:])) for row in rows.tolist())
        return self.changed(kinds.ImuSample, lambda _: next(samples), -1)

    def first(self, kind, after):
        return next(
            m for m in self.measurements if type(m) is kind and m.time - self.drive.start_time >= after
        )

    def run(self, settings=None, calibration=None):
        navigator = Navigator({**self.settings, **(settings or {})})
        if calibration:
            navigator.calibrate(calibration)
        return Result(self.drive, navigator, [s for each in self.measurements for s in navigator.add(each)])


class Result:
    def __init__(self, drive, navigator, solutions):
        health, self.navigator, self.solutions = navigator.health(), navigator, solutions
        self.faults, self.counters = {each.code: each.message for each in health.faults}, health.counters
        assert not {"internal_error", "not_finite"} & set(self.faults), self.faults
        self.notices, self.estimates = {each.code for each in health.notices}, solutions[-1].estimates
        off = errors(drive, [replace(s, velocity_enu=np.zeros(3)) for s in solutions])
        self.elapsed = np.array([each.time for each in solutions]) - drive.start_time
        self.horizontal, self.vertical = np.hypot(*off[:, :2].T), off[:, 2]
        self.heading = np.where(
            [each.heading_valid for each in solutions], np.degrees(np.abs(off[:, 8])), np.nan
        )
        self.beyond_level = float(np.mean(self.horizontal > [each.protection_level for each in solutions]))

    def worst(self, start=0, end=np.inf):
        return self.horizontal[(self.elapsed >= start) & (self.elapsed < end)].max()

    def worst_heading(self, start=0, end=np.inf):
        """NaN if heading was at any time not valid."""
        return self.heading[(self.elapsed >= start) & (self.elapsed < end)].max()

    def at(self, seconds):
        return self.solutions[np.searchsorted(self.elapsed, seconds)]
