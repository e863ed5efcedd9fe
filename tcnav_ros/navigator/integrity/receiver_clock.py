"""The receiver's clock against its model. A phone's pseudoranges and Doppler may follow different clocks."""

from __future__ import annotations

import math

from tcnav_ros.navigator.estimates import Update, Verdict
from tcnav_ros.navigator.events import RawEpoch
from tcnav_ros.navigator.integrity.monitor import Monitor
from tcnav_ros.numerics.robust import median_scatter

_LEAST = 3.0  # m
_FADING = 300.0  # s


class ClockMonitor(Monitor):
    """What all residuals share is the clock's, which is loosened before a robust filter rejects them all."""

    _sigma, _time = 0.0, -math.inf

    def on_update(self, update: Update) -> list[Verdict]:
        epoch = update.epoch
        if not (isinstance(epoch, RawEpoch) and self.settings["recovery.enabled"]):
            return []
        self._sigma, self._time = self._sigma * math.exp(-abs(epoch.time - self._time) / _FADING), epoch.time
        common, scatter, count = median_scatter(update.position.residual)
        if count > 5 and abs(common) > max(_LEAST, 4 * scatter):
            self._sigma = max(self._sigma, abs(common))
        return [Verdict(clock_sigma=self._sigma)] if self._sigma > _LEAST / 10 else []
