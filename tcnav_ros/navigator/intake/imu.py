"""IMU samples: their stamps and their order."""

from __future__ import annotations

import math
from collections.abc import Sequence

from tcnav_ros.measurements import ImuSample
from tcnav_ros.navigator.estimates import Snapshot
from tcnav_ros.navigator.events import Event, LateSample
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.intake.host_clock import LEAST_STEP
from tcnav_ros.navigator.intake.imu_bursts import SAME_STAMP, Bursts
from tcnav_ros.navigator.intake.imu_screen import ImuScreen, turned
from tcnav_ros.navigator.intake.timeline import Timeline
from tcnav_ros.navigator.plugins import Plugins

_NO_SAMPLE = ImuSample(-math.inf, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0))


class ImuIntake:
    def __init__(self, line: Timeline, log: FaultLog) -> None:
        self._line, self._log = line, log
        self.screen, self._bursts = ImuScreen(log), Bursts(log)
        self.count, self._period, self._last = 0, math.inf, _NO_SAMPLE

    def configure(self, plugins: Plugins) -> None:
        self.screen.configure(plugins.settings)

    def add(self, sample: ImuSample, prior: Snapshot | None) -> Sequence[Event]:
        stamp, accel, gyro = sample
        if not (math.hypot(*accel) < 1e5 and math.hypot(*gyro) < 1e4 and abs(stamp) < 1e11):
            self._log.fault("imu_invalid", "An IMU sample was dropped: a value is impossible or not finite.")
            return ()
        last, self._last = self._last, sample
        if not self._bursts.score:
            if not 0 <= stamp - last.time < SAME_STAMP or (*accel, *gyro) == (*last.accel, *last.gyro):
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
            return (LateSample(turned(sample._replace(time=stamp - line.shift), self.screen.yaw)),)
        if not admitted:
            return ()
        breaks = []
        if before > -math.inf:
            jump = admitted[0].time - before
            period = admitted[1].time - admitted[0].time if len(admitted) > 1 else min(self._period, jump)
            self._period = jump if len(admitted) == 1 else self._period
            breaks = line.cross(jump, period)
        if before == -math.inf or any(each.ends_filter for each in breaks):
            self.screen.restart()
        return [*breaks, *(event for each in admitted for event in self._take(each, prior))]

    def _take(self, sample: ImuSample, prior: Snapshot | None) -> Sequence[Event]:
        line = self._line
        line.now = sample.time - line.shift
        self.count += 1
        return self.screen.add(sample._replace(time=line.now) if line.shift else sample, prior)
