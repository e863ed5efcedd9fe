"""A filter that is astray stays within metres of precise fixes, where only its residuals show it."""

from __future__ import annotations

import math

from tcnav_ros.aiding.fixes import PRECISE
from tcnav_ros.navigator.estimates import Update, Verdict, agreement, level_variance
from tcnav_ros.navigator.events import FixEpoch
from tcnav_ros.navigator.integrity.monitor import Monitor
from tcnav_ros.solution import Level, Notice

_NEAR, _PATIENCE = 3.0, 2.0  # m and s. Further off, it may be the fix that is wrong


class MisfitMonitor(Monitor):
    _doubt, _time = 0.0, -math.inf

    def on_restart(self) -> None:
        self._doubt = 0.0

    def on_update(self, update: Update) -> Verdict | None:
        if not (type(epoch := update.epoch) is FixEpoch and self.settings["recovery.enabled"]):
            return None
        step, self._time, fix = min(abs(epoch.time - self._time), 1.0), epoch.time, epoch.fix.position
        misfits = (
            agreement(update.position.weight) < 1
            and level_variance(fix.covariance, fix.vector) < 2 * PRECISE**2
            and math.dist(fix.vector, update.antenna.position) < _NEAR
        )
        self._doubt = max(self._doubt + (step if misfits else -step / 2), 0.0)
        if self._doubt <= _PATIENCE:
            return None
        text = (
            "The IMU kept contradicting precise fixes, so the filter started again. "
            "If this repeats, check imu.axes, gnss.antenna_offset, the stamps, and the fixes' covariance."
        )
        return Verdict(Notice("restarts", Level.WARN, text), restart=True)
