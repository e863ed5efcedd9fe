"""Suspecting that a wheeled vehicle's IMU is turned about the vertical, which gravity does not show."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any

from tcnav_ros.aiding.reversing import log_odds_against_reversing
from tcnav_ros.aiding.speedometer import Speed, Speedometer
from tcnav_ros.compiler.arrays import Array
from tcnav_ros.inertial.matching import Match
from tcnav_ros.inertial.samples import TIME, window
from tcnav_ros.navigator.estimates import Doubt, Suspicion, Update, Verdict
from tcnav_ros.navigator.events import FixEpoch
from tcnav_ros.navigator.integrity.monitor import Monitor
from tcnav_ros.settings.presets import WHEELED

_SIGMAS = 3.0  # of the fitted angle, and of the mounting that the filter learns by itself
_LONGEST_SPAN = 2.5  # s between two speeds: one may be missed
_NOISY_SPEED = 0.7  # m/s: with a speed this noisy, its changes count for half
_MOST_ODDS = 3.5  # of the fit's log odds that count: half of the prior, so that the race still decides
_PIVOT = 0.3  # m from the IMU to where a robot turns about


class MountingMonitor(Monitor):
    """It compares the IMU with GNSS's speed alone, so it holds while the filter is astray."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self.on_restart()

    def on_restart(self) -> None:
        self._speedometer, self._speeds = Speedometer(), deque[Speed](maxlen=8)
        self._doubts = deque[Doubt](maxlen=1)  # from `on_imu` to `on_update`, which may be in another thread
        self._match, self._against_reversing = Match(), 0.0
        self._has_doubted = False
        self._last: Speed | None = None

    def on_update(self, update: Update) -> Iterator[Verdict]:
        epoch = update.epoch
        here = epoch.fix.position if isinstance(epoch, FixEpoch) else None
        if self.settings["platform"] in WHEELED and (
            speed := self._speedometer.read(epoch.time, here, epoch.velocity)
        ):
            self._speeds.append(speed)
        if self._doubts:
            yield Verdict(doubt=self._doubts.pop())

    def on_imu(self, samples: Array, now: float, is_fusing: bool) -> None:
        while self._speeds:
            before, self._last = self._last, self._speeds.popleft()
            if (
                before
                and samples[0, TIME] <= before.time
                and 0 < self._last.time - before.time < _LONGEST_SPAN
            ):
                self._compare(samples, before, self._last)

    def _compare(self, samples: Array, before: Speed, after: Speed) -> None:
        span, speed, match = after.time - before.time, (before.value + after.value) / 2, self._match
        imu = window(samples, before.time, after.time)
        sigma, turning = max(before.sigma, after.sigma), imu.gyro[2]
        forward = (after.value - before.value) / span / (1 + (sigma / _NOISY_SPEED) ** 2)
        # The speed is the antenna's, which swings as the vehicle turns on the spot or rocks.
        arm = math.hypot(*self.settings["gnss.antenna_offset"]) + _PIVOT
        is_moving = speed > 2 * (sigma + math.hypot(*imu.gyro) * arm)
        match.add(span, complex(forward, speed * turning), complex(*imu.accel[:2]), counts=is_moving)
        margin = _SIGMAS * (math.radians(self.settings["side_slip.mount_sigma"]) + match.sigma)
        is_backwards = abs(match.angle) > math.pi - margin
        if abs(match.angle) < margin or (is_backwards and not match.is_one_way):
            self._against_reversing, self._has_doubted = 0.0, False
            return
        # An IMU that faces backwards looks just like reversing, which does not last.
        if is_backwards and is_moving:
            self._against_reversing += log_odds_against_reversing(speed, span, self.settings["platform"])
        nearest = min(abs(match.angle), math.pi - abs(match.angle))  # to going forwards or backwards
        log_odds = self._against_reversing
        if not (is_backwards or self._has_doubted):  # the first rival gets the fit's evidence, and only it
            log_odds = min((nearest / match.sigma) ** 2 / 2, _MOST_ODDS)
        self._has_doubted = True
        self._doubts.append(Doubt(Suspicion.MOUNTING, angle=-match.angle, log_odds=log_odds))
