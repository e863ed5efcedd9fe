"""Signs that an IMU's readings are not what REP-145 asks for."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.frames.geodesy import STANDARD_GRAVITY
from tcnav_ros.inertial import screening
from tcnav_ros.inertial.samples import STUCK, TIME, Window, last_at, window
from tcnav_ros.navigator.estimates import Verdict
from tcnav_ros.navigator.integrity.monitor import Monitor
from tcnav_ros.settings.presets import WHEELED
from tcnav_ros.solution import Level, Notice

_CLEARS_AFTER = 30  # good seconds; a gyro in the wrong unit looks right on a straight road
_TILTING = 0.17  # rad/s: over four seconds, beyond a road's slope
_FASTEST = {"car": 3.0, "differential": 8.0}  # rad/s for a whole second


class ImuChecks(Monitor):
    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._suspect: Notice | None = None
        self._good = 0
        self._seconds: deque[Window] = deque(maxlen=4)
        self._tally: Counter[str] = Counter()

    def on_imu(self, samples: Array, now: float, is_fusing: bool) -> Verdict | None:
        """While fusing, a sign must show twice running."""
        found = self._examine(samples, now, self.settings["platform"] in WHEELED)
        self._good = 0 if found else self._good + 1
        is_sure = not is_fusing or (found is not None and found.code == "imu_stuck")
        if found and (is_sure or (self._suspect and self._suspect.code == found.code)):
            # With gravity removed, a second of braking reads like gravity in g. The commonest sign is right.
            self._tally[found.code] += 1
            if self._tally[found.code] == max(self._tally.values()):
                self.distrust = found
        elif self.distrust and self._good >= (_CLEARS_AFTER if self.distrust.code == "imu_gyro_unit" else 2):
            self.distrust = None
            self._tally.clear()
        self._suspect = found
        return Verdict(self.distrust, restart=True) if self.distrust else None

    def _examine(self, samples: Array, now: float, on_wheels: bool) -> Notice | None:
        if stuck := int(samples[-1, STUCK]):
            text = (
                f"The IMU is stuck: its {screening.named(stuck)} repeats one value. "
                "Restart it or its driver, and check that its range and dead band have not changed."
            )
            return _error("imu_stuck", text)
        imu, first = window(samples, now - 1, now), last_at(samples, now - 1)
        period = (now - samples[first, TIME]) / max(len(samples) - 1 - first, 1)
        force = math.hypot(*imu.accel, imu.accel_spread)
        rate = math.hypot(*imu.gyro)
        self._seconds.append(imu)
        if force < STANDARD_GRAVITY / 3:
            upright = math.hypot(*imu.accel) > 0.9 * force
            if upright and abs(force - 1) < 0.12:
                return _error(
                    "imu_units",
                    f"The IMU reads {force:.2f} for gravity, as if in g. Set imu.accel_unit to g.",
                )
            if upright and abs(force / period / STANDARD_GRAVITY - 1) < 0.15:
                text = (
                    "The IMU seems to give increments of velocity and angle. "
                    "Have its driver divide them by the period."
                )
                return _error("imu_increments", text)
            text = (
                f"The IMU reads {force:.2f} m/s^2: gravity seems to be removed. "
                "Have its driver give raw acceleration."
            )
            return _error("imu_gravity", text)
        if force > 5 * STANDARD_GRAVITY:
            return _error(
                "imu_units",
                f"The IMU reads {force:.0f} m/s^2 for gravity. Check imu.accel_unit and its driver.",
            )
        if on_wheels and imu.accel[2] < 0.5 * math.hypot(*imu.accel):
            axis = max(range(3), key=lambda index: abs(imu.accel[index]))
            text = (
                f"Up is along the IMU's {'+' if imu.accel[axis] > 0 else '-'}{'xyz'[axis]}, and not +z. "
                "Set imu.axes."
            )
            return _error("imu_axes", text)
        if rate > _FASTEST.get(self.settings["platform"], 20.0) or (on_wheels and self._tips_over()):
            text = (
                f"The gyro reads {rate:.1f} rad/s for seconds on end, as if in deg/s. "
                "Set imu.gyro_unit to deg/s."
            )
            return _error("imu_gyro_unit", text)
        return None

    def _tips_over(self) -> bool:
        """Whether the gyro says that the vehicle rolls or pitches, and gravity that it does not."""
        seconds = self._seconds
        if (latest := math.hypot(*seconds[-1].gyro[:2])) < _TILTING or len(seconds) < 4:
            return latest > 0.6
        rate = np.mean([each.gyro for each in seconds], axis=0)
        ups = np.array([each.accel for each in seconds])
        ups /= np.linalg.norm(ups, axis=1, keepdims=True) + 1e-9
        # A turn shows in x and y if the IMU is tilted, and across the specific force if it is taken fast.
        tilting = min(math.hypot(*rate[:2]), math.hypot(*np.cross(rate, ups.mean(axis=0))))
        # A large bias looks the same, but the wrong unit magnifies the noise too.
        is_noisy = sum(each.gyro_spread for each in seconds) / len(seconds) > tilting / 2
        return latest > 0.6 or (
            tilting > _TILTING and is_noisy and math.dist(ups[0], ups[-1]) < 1.5 * tilting
        )


def _error(code: str, message: str) -> Notice:
    return Notice(code, Level.ERROR, f"{message} Until then, positions are from GNSS alone.")
