"""Checks the stamps of IMU samples, and puts the samples in order."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.inertial.samples import ACCEL, GYRO, TIME
from tcnav_ros.measurements import ImuSample
from tcnav_ros.navigator.estimates import Snapshot
from tcnav_ros.navigator.events import Event, ImuRows, LateSample
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.intake.host_clock import LEAST_STEP
from tcnav_ros.navigator.intake.imu_bursts import SAME_STAMP, Bursts
from tcnav_ros.navigator.intake.imu_screen import ImuScreen
from tcnav_ros.navigator.intake.timeline import Timeline
from tcnav_ros.navigator.plugins import Plugins
from tcnav_ros.numerics.vectors import norm, triple

# Wide enough to pass readings in the wrong unit, so that the unit can be named.
_LARGEST_FORCE = 1e5  # m/s^2
_LARGEST_RATE = 1e4  # rad/s
_LARGEST_STAMP = 1e11  # s; a larger one is in the wrong unit
_LONGEST_STRETCH = 512  # samples in one call; bounds the work that is repeated if the screen stops early


class ImuIntake:
    def __init__(self, line: Timeline, log: FaultLog) -> None:
        self._line, self._log = line, log
        self.screen, self._bursts = ImuScreen(log), Bursts(log)
        self.count, self._period, self._last = 0, math.inf, np.full(7, -math.inf)

    def configure(self, plugins: Plugins) -> None:
        self.screen.configure(plugins.settings)

    def follow(self, samples: Array, due: float, prior: Snapshot | None) -> ImuRows | None:
        """The fast path: take leading samples while they are regular, up to the first at or after `due`.

        If there are none, the first sample must go through `add`.
        """
        line = self._line
        if self._bursts.is_active or line.samples.held or self.screen.suspects:
            return None
        latest = line.samples.latest
        taken = self.screen.follow(
            samples, _count_regular(samples, latest, line.shift, due), line.shift, prior
        )
        if taken:
            count, line.now = len(taken.rows), taken.time
            self.count += count
            line.samples.latest, self._period = _keep_last(samples, count, latest, self._last)
        return taken

    def add(self, values: Array, prior: Snapshot | None) -> Sequence[Event]:
        """The slow path: take one sample, which may be invalid, late, in a burst or after a gap."""
        if not _is_possible(values):
            self._log.fault("imu_invalid", "An IMU sample was dropped: a value is impossible or not finite.")
            return ()
        sample, last, self._last = _as_sample(values), _as_sample(self._last), values.copy()
        if not self._bursts.is_active:
            if not 0 <= sample.time - last.time < SAME_STAMP or sample[1:] == last[1:]:
                return self._order(sample, prior)
            self._bursts.begin(last)
        return [event for each in self._bursts.add(sample) for event in self._order(each, prior)]

    def _order(self, sample: ImuSample, prior: Snapshot | None) -> Sequence[Event]:
        line, samples, stamp = self._line, self._line.samples, sample.time
        before = samples.latest
        if 0 < stamp - before <= LEAST_STEP and not samples.held:
            samples.latest, self._period = stamp, stamp - before
            return self._take(sample, prior)
        admitted = samples.admit(stamp, sample)
        if admitted is None:
            return (LateSample(self.screen.row(np.array([stamp - line.shift, *sample.accel, *sample.gyro]))),)
        if not admitted:
            return ()
        breaks = []
        if before > -math.inf:
            jump = admitted[0].time - before
            period = admitted[1].time - admitted[0].time if len(admitted) > 1 else min(self._period, jump)
            self._period = jump if len(admitted) == 1 else self._period
            breaks = line.on_imu_jump(jump, period)
        if before == -math.inf or any(each.ends_filter for each in breaks):
            self.screen.restart()
        return [*breaks, *(event for each in admitted for event in self._take(each, prior))]

    def _take(self, sample: ImuSample, prior: Snapshot | None) -> Sequence[Event]:
        line = self._line
        line.now = sample.time - line.shift
        self.count += 1
        return self.screen.add(np.array([line.now, *sample.accel, *sample.gyro]), prior)


def _as_sample(values: Array) -> ImuSample:
    time, ax, ay, az, gx, gy, gz = values.tolist()
    return ImuSample(time, (ax, ay, az), (gx, gy, gz))


@kernel
def _is_possible(sample: Array) -> bool:
    if len(sample) != GYRO + 3:
        return False
    force, rate = norm(triple(sample, ACCEL)), norm(triple(sample, GYRO))
    return bool(force < _LARGEST_FORCE and rate < _LARGEST_RATE and abs(sample[TIME]) < _LARGEST_STAMP)


@kernel
def _keep_last(samples: Array, count: int, before: float, last: Array) -> tuple[float, float]:
    """Copy the last of `count` samples. Returns its stamp and its period; `before` precedes the first."""
    for column in range(len(last)):
        last[column] = samples[count - 1, column]
    return last[TIME], last[TIME] - (samples[count - 2, TIME] if count > 1 else before)


@kernel
def _count_regular(samples: Array, latest: float, shift: float, due: float) -> int:
    """How many samples follow `latest` at a usual pace."""
    count, is_due = 0, False
    while count < min(len(samples), _LONGEST_STRETCH) and not is_due:
        if not (_is_possible(samples[count]) and SAME_STAMP <= samples[count, TIME] - latest <= LEAST_STEP):
            break
        stamp = samples[count, TIME]
        count, latest, is_due = count + 1, stamp, stamp - shift >= due
    return count
