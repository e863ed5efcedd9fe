"""The receiver's clock against its model. A phone's pseudoranges and Doppler may follow different clocks."""

from __future__ import annotations

import math

from tcnav_ros.navigator.estimates import Update, Verdict
from tcnav_ros.navigator.events import RawEpoch
from tcnav_ros.navigator.integrity.monitor import Monitor
from tcnav_ros.numerics.robust import median_scatter

_LEAST_OFFSET = 3.0  # m: a smaller common residual may be the satellites' own errors
_SCATTERS = 4.0  # times the residuals' scatter, which a common offset must exceed as well
_FEWEST_SIGNALS = 6  # two more than position and clock can fit
_FADING_TIME = 300.0  # s; a receiver that has done this once goes on doing it
_NEGLIGIBLE = 0.3  # m at each epoch: about the clock's own noise


class ClockMonitor(Monitor):
    """If all residuals share an offset, it adds that much noise to the clock at each epoch.

    Otherwise a robust filter would reject every pseudorange.
    """

    _sigma, _time = 0.0, -math.inf

    def on_update(self, update: Update) -> list[Verdict]:
        epoch = update.epoch
        if not (isinstance(epoch, RawEpoch) and self.settings["recovery.enabled"]):
            return []
        self._sigma *= math.exp(-abs(epoch.time - self._time) / _FADING_TIME)
        self._time = epoch.time
        common, scatter, count = median_scatter(update.position.residual)
        if count >= _FEWEST_SIGNALS and abs(common) > max(_LEAST_OFFSET, _SCATTERS * scatter):
            self._sigma = max(self._sigma, abs(common))
        return [Verdict(clock_sigma=self._sigma)] if self._sigma > _NEGLIGIBLE else []
