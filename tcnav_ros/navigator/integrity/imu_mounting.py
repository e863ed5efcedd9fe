"""Finding an IMU that is turned about the vertical on a vehicle with wheels, which gravity does not show."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

from tcnav_ros.aiding.speedometer import Speed, Speedometer
from tcnav_ros.compiler.arrays import Array
from tcnav_ros.inertial.matching import Match
from tcnav_ros.inertial.samples import TIME, window
from tcnav_ros.navigator.estimates import Update, Verdict
from tcnav_ros.navigator.events import FixEpoch
from tcnav_ros.navigator.integrity.monitor import Monitor
from tcnav_ros.settings.presets import WHEELED
from tcnav_ros.solution import Level, Notice

_LEARNT = math.radians(15)  # the filter learns a smaller angle by itself
_SIGMAS, _WORST_SIGMA = 3.0, math.radians(12)
_LONGEST_REVERSE = {"car": 60.0, "differential": 200.0}  # m
_FASTEST_REVERSE = 8.0  # m/s
_LONGEST_SPAN = 2.5  # s
_NOISY = 0.7  # m/s: with a speed this noisy, its changes count for half


class MountingMonitor(Monitor):
    """It compares the IMU with GNSS's speed alone, so it holds while the filter is astray."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._speedometer, self._speeds = Speedometer(), deque[Speed](maxlen=8)
        self._match, self._reversed = Match(), 0.0
        self._last: Speed | None = None

    def on_update(self, update: Update) -> Verdict | None:
        is_wanted = self.settings["platform"] in WHEELED and self.settings["recovery.enabled"]
        epoch = update.epoch
        here = epoch.fix.position if isinstance(epoch, FixEpoch) else None
        if is_wanted and (speed := self._speedometer.read(epoch.time, here, epoch.velocity)):
            self._speeds.append(speed)
        return None

    def on_imu(self, samples: Array, now: float, is_fusing: bool) -> Verdict | None:
        while self._speeds:
            before, self._last = self._last, self._speeds.popleft()
            if before and samples[0, TIME] <= before.time and self._compare(samples, before, self._last):
                return self._turn()
        return None

    def _compare(self, samples: Array, before: Speed, after: Speed) -> bool:
        """Returns whether the IMU is proved to be turned."""
        span, speed, match = after.time - before.time, (before.value + after.value) / 2, self._match
        if not 0 < span < _LONGEST_SPAN:
            return False
        imu = window(samples, before.time, after.time)
        sigma, turning = max(before.sigma, after.sigma), imu.gyro[2]
        implied = complex((after.value - before.value) / span / (1 + (sigma / _NOISY) ** 2), speed * turning)
        # In a turn on the spot, the speed is only the antenna's.
        is_moving = speed > 2 * (
            sigma + abs(turning) * (math.hypot(*self.settings["gnss.antenna_offset"][:2]) + 0.3)
        )
        match.add(span, implied, complex(*imu.accel[:2]), counts=is_moving)
        if not (match.sigma < _WORST_SIGMA and abs(match.angle) > _LEARNT + _SIGMAS * match.sigma):
            self._reversed = 0.0
            return False
        if abs(match.angle) < math.pi - _LEARNT - _SIGMAS * match.sigma:
            return True
        # Reversing looks the same, but does not last.
        self._reversed = self._reversed + speed * span * is_moving if match.is_one_way else 0.0
        return self._reversed > _LONGEST_REVERSE[self.settings["platform"]] or (
            match.is_one_way and speed > _FASTEST_REVERSE
        )

    def _turn(self) -> Verdict:
        turn, square = -self._match.angle, round(-self._match.angle / (math.pi / 2)) * math.pi / 2
        turn = square if abs(turn - square) < math.radians(5) + self._match.sigma else turn
        self._match, self._reversed, self._last = Match(), 0.0, None
        self._speeds.clear()
        text = (
            f"The IMU is turned {abs(math.degrees(turn)):.0f} deg to the {'left' if turn > 0 else 'right'} "
            "of what is declared, which is now allowed for. Correct imu.axes, or its transform."
        )
        return Verdict(Notice("imu_turned", Level.WARN, text), restart=True, imu_turn=turn)
