"""A filter that is astray stays within metres of precise fixes or phase, where only its misfit shows it."""

from __future__ import annotations

import math

from tcnav_ros.aiding.fixes import PRECISE
from tcnav_ros.navigator.estimates import Update, Verdict, agreement
from tcnav_ros.navigator.events import FixEpoch
from tcnav_ros.navigator.integrity.restarts import RestartingMonitor
from tcnav_ros.numerics.vectors import level_variance
from tcnav_ros.solution import Level, Notice

_NEAR, _PATIENCE = 3.0, 2.0  # m and s. Further off, it may be the fix that is wrong
_SIGMAS = 4.0


class MisfitMonitor(RestartingMonitor):
    _doubt, _time = 0.0, -math.inf

    def on_restart(self) -> None:
        self._doubt = 0.0

    def on_update(self, update: Update) -> Verdict | None:
        epoch = update.epoch
        if not ((update.misfit or type(epoch) is FixEpoch) and self.settings["recovery.enabled"]):
            return None
        step, self._time = min(abs(epoch.time - self._time), 1.0), epoch.time
        self._doubt = max(self._doubt + (step if _misfits(update) else -step / 2), 0.0)
        if self._doubt <= _PATIENCE:
            return None
        if update.misfit:
            return self.blame_imu(epoch.time, "the carrier phase")
        text = (
            "The IMU kept contradicting precise fixes, so the filter started again. "
            "If this repeats, check imu.axes, gnss.antenna_offset, the stamps, and the fixes' covariance."
        )
        return Verdict(Notice("restarts", Level.WARN, text), restart=True)


def _misfits(update: Update) -> bool:
    if not isinstance(update.epoch, FixEpoch):
        return update.misfit is not None and update.misfit.sigmas > _SIGMAS
    fix = update.epoch.fix.position
    return (
        agreement(update.position.weight) < 1
        and level_variance(fix.covariance, fix.vector) < 2 * PRECISE**2
        and math.dist(fix.vector, update.antenna.position) < _NEAR
    )
