"""The last defence: while measurements contradict a filter, its uncertainty says so, whatever the cause."""

from __future__ import annotations

import math

from tcnav_ros.compiler.arrays import Triple
from tcnav_ros.filters import Fit
from tcnav_ros.navigator.estimates import Bounds, Update, Verdict, agreement
from tcnav_ros.navigator.events import FixEpoch, GnssOnlySolution
from tcnav_ros.navigator.integrity.monitor import Monitor
from tcnav_ros.numerics.vectors import level_variance, median
from tcnav_ros.solution import Level, Notice

_SIGMAS = 3.0  # times the root of the two horizontal variances together
_MOST = 0.5  # of the measurements
_FADING = 3.0  # s
_PATIENCE = 10.0  # s


class ContradictionMonitor(Monitor):
    """It asks the residuals, and a second opinion that never sees the IMU."""

    _bounds, _lasted, _time = Bounds(), 0.0, -math.inf

    def on_restart(self) -> None:
        self._bounds, self._lasted, self._time = Bounds(), 0.0, -math.inf

    def on_update(self, update: Update) -> Verdict | None:
        epoch, before = update.epoch, self._bounds
        if not self.settings["recovery.enabled"]:
            return None
        step, self._time = min(epoch.time - self._time, _FADING), epoch.time
        opinion, position, speed = epoch.gnss_only, 0.0, 0.0
        if isinstance(epoch, FixEpoch):
            fix = epoch.fix.position
            opinion = GnssOnlySolution(fix.vector, level_variance(fix.covariance, fix.vector), True)
        elif update.agreement < _MOST:
            position, speed = _contradicted_by(update.position), _contradicted_by(update.velocity)
        # Between buildings the opinion may be the one that is wrong, so alone it raises no fault.
        pace = 1.0 if position or isinstance(epoch, FixEpoch) else -0.25
        if update.is_fixed:
            position = 0.0
        elif opinion and opinion.is_consistent:
            apart = _level_distance(opinion.position, update.estimate)
            if apart > _SIGMAS * math.sqrt(opinion.variance + update.variance):
                position = max(position, apart)
        if update.misfit and update.misfit.is_suspect:  # it will miss as far before the next epoch
            position = max(position, update.misfit.metres)
        if not (position or speed or before.position_doubt or before.speed_doubt or self._lasted):
            if epoch.screening.undetected == before.undetected:
                return None
            self._bounds = Bounds(epoch.screening.undetected)
            return Verdict(bounds=self._bounds)
        kept = math.exp(-step / _FADING)
        if speed and not update.is_fixed:  # a wrong velocity moves the position before the code shows it
            position = max(position, before.position_doubt + speed * step)
        doubt = max(position, before.position_doubt * kept), max(speed, before.speed_doubt * kept)
        self._bounds = Bounds(epoch.screening.undetected, *(each * (each > 0.01) for each in doubt))
        self._lasted = max(
            self._lasted + (pace * step if doubt[0] ** 2 > 25 * update.variance else -step), 0.0
        )
        if self._lasted < _PATIENCE:
            return None if self._bounds == before else Verdict(bounds=self._bounds)
        self._lasted = min(self._lasted, _PATIENCE + _FADING)
        text = (
            f"Most GNSS measurements contradict the position, by about {doubt[0]:.0f} m, and its uncertainty "
            "is widened to match. Any other notice may name the cause."
        )
        return Verdict(Notice("contradicted", Level.WARN, text), bounds=self._bounds)


def _contradicted_by(fit: Fit | None) -> float:
    """The error that most residuals point to, or 0 if most agree. A line of sight sees about half of it."""
    if fit is None or agreement(fit.weight) >= _MOST:
        return 0.0
    return 2 * median(abs(fit.residual))


def _level_distance(one: Triple, other: Triple) -> float:
    rise = math.hypot(*one) - math.hypot(*other)
    return math.sqrt(max(math.dist(one, other) ** 2 - rise**2, 0.0))
