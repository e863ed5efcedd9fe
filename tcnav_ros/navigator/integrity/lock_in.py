"""Keeping a challenger with no past in the race, so that a filter cannot hold on to a wrong position."""

from __future__ import annotations

import math
from collections.abc import Iterator

from tcnav_ros.navigator.estimates import Bounds, Doubt, Suspicion, Update, Verdict
from tcnav_ros.navigator.events import RawEpoch
from tcnav_ros.navigator.integrity.monitor import Monitor
from tcnav_ros.navigator.jumps import USUAL_AGREEMENT, level_distance, miss_of
from tcnav_ros.numerics.vectors import plus

_SIGMAS = 3.0  # times the root of the two filters' horizontal variances together
_FADING_TIME = 3.0  # s: the check comes only every 2 s, so its word must outlast that
_NEGLIGIBLE = 0.01  # m
# s between challengers while the integers are incomplete, so that a lock-in ends within half a minute.
_CHALLENGE_PERIOD = 15.0


class LockInMonitor(Monitor):
    """It asks the residuals, the integers, and the filter on GNSS alone, which never sees the IMU."""

    _bounds, _challenged_at = Bounds(), math.nan

    def on_restart(self) -> None:
        self._bounds, self._challenged_at = Bounds(), math.nan

    def on_update(self, update: Update) -> Iterator[Verdict]:
        epoch, outcome = update.epoch, update.outcome
        distance, separation, shift = 0.0, 0.0, (0.0, 0.0, 0.0)
        if (
            (alone := epoch.gnss_only)
            and alone.is_consistent
            and not update.is_fixed
            and self.settings["recovery.enabled"]
        ):
            apart = level_distance(alone.position, outcome.position)
            if apart > _SIGMAS * math.sqrt(alone.variance + outcome.variance):
                distance, separation, shift = apart, apart, plus(alone.position, outcome.position, -1.0)
        is_raw = isinstance(epoch, RawEpoch)  # a finished fix leaves nothing in the filter to hold on to
        if is_raw and outcome.agreement < USUAL_AGREEMENT and (miss := miss_of(update)).is_jump:
            distance, shift = max(distance, miss.distance), miss.vector
            separation = 0.0 if update.is_fixed else distance  # at rest, the race is slow to be decided
        if not update.held_share < USUAL_AGREEMENT or math.isnan(self._challenged_at):
            self._challenged_at = epoch.time
        if distance:
            yield Verdict(doubt=Doubt(Suspicion.LOCK_IN, distance, shift=shift))
        elif abs(epoch.time - self._challenged_at) > _CHALLENGE_PERIOD:
            self._challenged_at = epoch.time
            yield Verdict(doubt=Doubt(Suspicion.INTEGERS))
        if not update.is_fixed:
            separation = max(separation, epoch.screening.separation)
        separation = max(separation, self._bounds.separation * math.exp(-update.gap / _FADING_TIME))
        bounds = Bounds(epoch.screening.undetected, separation if separation > _NEGLIGIBLE else 0.0)
        if bounds != self._bounds:
            self._bounds = bounds
            yield Verdict(bounds=bounds)
