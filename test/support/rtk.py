"""Synthetic drives with a base and carrier phase, and how the Navigator fared on them."""

from contextlib import closing
from dataclasses import replace
from functools import cache

import numpy as np

from tcnav_ros.measurements import BaseEpoch, GnssEpoch, ImuSample
from tcnav_ros.navigator import Navigator
from tcnav_ros.signals import Carrier
from tcnav_ros.simulation import SCENARIOS, simulate

QUICK = {
    "duration": 40, "start": "driving", "gnss_rate": 1, "imu_rate": 20, "antenna_offset": (0.0, 0.0, 0.0),
    "sectors": (), "outages": (), "base_outages": (), "surroundings": "open", "satellite_error": 0.1,
    "slip_rate": 0.0, "hidden_slip_rate": 0.0,
}  # fmt: skip


@cache
def rtk_drive(seed=0, **fields):
    """The drive, and its measurements."""
    drive = simulate(replace(SCENARIOS["rtk"], **{**QUICK, **fields}), seed)
    return drive, tuple(drive.measurements())


def changed(drive, measurements, kind, change, since=0.0, until=np.inf):
    """`change(epoch)` edits a copy of each epoch of that kind within a span, or returns another."""
    result = []
    for each in measurements:
        if isinstance(each, kind) and since <= round(each.time - drive.start_time) < until:
            copy = replace(each, signals=each.signals.copy())
            result.append(change(copy) or copy)
        else:
            result.append(each)
    return result


def without_imu(measurements):
    return [each for each in measurements if not isinstance(each, ImuSample)]


def without_base(measurements):
    return [each for each in measurements if not isinstance(each, BaseEpoch)]


def first_epoch(measurements):
    return next(each for each in measurements if isinstance(each, GnssEpoch))


class Run:
    """Settings are named with two underscores for a dot."""

    def __init__(self, drive, measurements, **settings):
        settings = {name.replace("__", "."): value for name, value in settings.items()}
        with closing(Navigator({"output.rate": 2, **settings})) as navigator:
            self.solutions = [each for measurement in measurements for each in navigator.add(measurement)]
            self.solutions += navigator.finish()
            health = navigator.health()
            if settings.get("smooth"):
                self.solutions = list(navigator.smoothed())
        self.faults, self.counters = {each.code: each.message for each in health.faults}, health.counters
        assert not {"internal_error", "not_finite"} & set(self.faults), self.faults
        times = np.array([each.time for each in self.solutions])
        truth = drive.truth(times)
        self.elapsed = times - drive.start_time
        to_enu = truth.rot_enu_body @ truth.rot_ecef_body.transpose(0, 2, 1)
        apart = [each.position_ecef for each in self.solutions] - truth.position_ecef
        self.error_enu = np.einsum("nij,nj->ni", to_enu, apart)
        self.error = np.hypot(*self.error_enu[:, :2].T)
        self.fixed = np.array([each.carrier is Carrier.FIXED for each in self.solutions])
        self.level = np.array([each.protection_level for each in self.solutions])

    def within(self, since, until=np.inf):
        chosen = (self.elapsed >= since) & (self.elapsed < until)
        assert chosen.any()
        return chosen

    def is_honest(self):
        return (self.error <= self.level).all() and (self.error[self.fixed] < 0.3).all()

    def is_fixed(self, since, until=np.inf):
        """Throughout the span, and to centimetres."""
        chosen = self.within(since, until)
        return self.fixed[chosen].all() and self.error[chosen].max() < 0.06
