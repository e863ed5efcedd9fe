"""Integrity: monitors watch the measurements and the residuals, and pass verdicts."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.inertial.samples import LEVELLING
from tcnav_ros.navigator.estimates import Update, Verdict
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.integrity.contamination import ContaminationMonitor
from tcnav_ros.navigator.integrity.imu_checks import ImuChecks
from tcnav_ros.navigator.integrity.imu_mounting import MountingMonitor
from tcnav_ros.navigator.integrity.innovations import InnovationMonitor
from tcnav_ros.navigator.integrity.lock_in import LockInMonitor
from tcnav_ros.navigator.integrity.monitor import Monitor
from tcnav_ros.navigator.integrity.receiver_clock import ClockMonitor
from tcnav_ros.navigator.integrity.satellites import SatelliteMonitor
from tcnav_ros.solution import Notice

# Those that watch any filter, and those that watch the inertial one.
GNSS_MONITORS: tuple[type[Monitor], ...] = (
    InnovationMonitor,
    ClockMonitor,
    ContaminationMonitor,
    LockInMonitor,
)
MONITORS: tuple[type[Monitor], ...] = (ImuChecks, MountingMonitor, *GNSS_MONITORS)


class Integrity:
    def __init__(self, settings: Mapping[str, Any], log: FaultLog) -> None:
        self._log = log
        self.reset(settings)

    def reset(self, settings: Mapping[str, Any]) -> None:
        """Forget all that the monitors have seen."""
        self._monitors = [monitor(settings) for monitor in MONITORS]
        self._gnss_monitors = [monitor(settings) for monitor in GNSS_MONITORS]
        self.satellites = SatelliteMonitor(settings, self._log)
        self.imu_due = -math.inf  # when `watch_imu` is next wanted
        self.distrust: Notice | None = None  # why the IMU must not be fused

    def configure(self, settings: Mapping[str, Any]) -> None:
        self.satellites.settings = settings
        for each in (*self._monitors, *self._gnss_monitors):
            each.settings = settings

    def watch_imu(self, samples: Array, now: float, is_fusing: bool) -> list[Verdict]:
        if self.imu_due == -math.inf:
            self.imu_due = now + 0.9 * LEVELLING
            return []
        self.imu_due = now + 1
        self._log.age(1.0)
        verdicts = [verdict for each in self._monitors if (verdict := each.on_imu(samples, now, is_fusing))]
        self.distrust = next((each.distrust for each in self._monitors if each.distrust), None)
        return self._logged(verdicts)

    def judge(self, update: Update) -> list[Verdict]:
        """On an update of the inertial filter."""
        return self._logged([verdict for each in self._monitors for verdict in each.on_update(update)])

    def judge_gnss_only(self, update: Update) -> list[Verdict]:
        return [verdict for each in self._gnss_monitors for verdict in each.on_update(update)]

    def restart(self, *, after_gap: bool = False) -> None:
        self.imu_due = -math.inf if after_gap else self.imu_due
        for each in self._monitors:
            each.on_restart()

    def _logged(self, verdicts: list[Verdict]) -> list[Verdict]:
        for each in verdicts:
            if each.notice:
                self._log.fault(each.notice.code, each.notice.message, each.notice.level)
        return verdicts
