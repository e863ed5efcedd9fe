"""Notices an IMU whose readings do not follow REP-145, and keeps it out of the filter until they do."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.frames.axes import nearest_mounting
from tcnav_ros.frames.geodesy import STANDARD_GRAVITY
from tcnav_ros.inertial import conventions, screening
from tcnav_ros.inertial.samples import STUCK, TIME, Window, last_at, window
from tcnav_ros.navigator.estimates import Verdict
from tcnav_ros.navigator.integrity.monitor import Monitor
from tcnav_ros.settings.presets import WHEELED
from tcnav_ros.solution import Level, Notice

_CLEARS_AFTER = 2  # good seconds
_GYRO_CLEARS_AFTER = 30  # good seconds; a gyro in the wrong unit looks right on a straight road
# What no vehicle does for a whole second.
_LEAST_FORCE = STANDARD_GRAVITY / 3  # m/s^2
_LARGEST_FORCE = 5 * STANDARD_GRAVITY  # m/s^2
_STEEPEST_TILT = math.radians(60)  # on wheels
_FASTEST_TURN = {"car": 3.0, "differential": 8.0}  # rad/s
_FASTEST_SPIN = 20.0  # rad/s, on any other platform
_STEADY = 0.9  # the mean of a reading over its root mean square, if it is gravity in some unit
_TILT_SECONDS = 4  # over which the gyro's roll and pitch are compared with gravity's
_SLOPE_RATE = 0.07  # rad/s over those seconds, that a road's change of slope may explain


class ImuChecks(Monitor):
    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._suspect: Notice | None = None
        self._good_seconds = 0
        self._seconds: deque[Window] = deque(maxlen=_TILT_SECONDS)
        self._tally: Counter[str] = Counter()

    def on_imu(self, samples: Array, now: float, is_fusing: bool) -> Verdict | None:
        """While fusing, a fault must show in two seconds running."""
        found = _stuck_fault(samples) or self._examine(samples, now)
        self._good_seconds = 0 if found else self._good_seconds + 1
        is_sure = not is_fusing or (found is not None and found.code == "imu_stuck")
        if found and (is_sure or (self._suspect and self._suspect.code == found.code)):
            # With gravity removed, a second of braking reads like gravity in g. The commonest sign is right.
            self._tally[found.code] += 1
            if self._tally[found.code] == max(self._tally.values()):
                self.distrust = found
        elif self.distrust:
            needed = _GYRO_CLEARS_AFTER if self.distrust.code == "imu_gyro_unit" else _CLEARS_AFTER
            if self._good_seconds >= needed:
                self.distrust = None
                self._tally.clear()
        self._suspect = found
        return Verdict(self.distrust, restart=True) if self.distrust else None

    def _examine(self, samples: Array, now: float) -> Notice | None:
        imu, first = window(samples, now - 1, now), last_at(samples, now - 1)
        period = (now - samples[first, TIME]) / max(len(samples) - 1 - first, 1)
        self._seconds.append(imu)
        on_wheels = self.settings["platform"] in WHEELED
        return _scale_fault(imu, period) or (_axes_fault(imu) if on_wheels else None) or self._gyro_fault()

    def _gyro_fault(self) -> Notice | None:
        platform, rate = self.settings["platform"], math.hypot(*self._seconds[-1].gyro)
        if rate > _FASTEST_TURN.get(platform, _FASTEST_SPIN) or (platform in WHEELED and self._tips_over()):
            text = f"The gyro reads {rate:.1f} rad/s for seconds on end, as if in deg/s."
            return _error("imu_gyro_unit", f"{text} Set imu.gyro_unit to deg/s.")
        return None

    def _tips_over(self) -> bool:
        """Whether the gyro says that the vehicle keeps rolling or pitching, while gravity shows no tilt."""
        seconds = self._seconds
        latest = math.hypot(*seconds[-1].gyro[:2]) - _SLOPE_RATE
        if conventions.is_beyond_gyro_bias(latest, is_noisy=False):
            return True
        if len(seconds) < _TILT_SECONDS or not conventions.is_beyond_gyro_bias(latest, is_noisy=True):
            return False
        rate = np.mean([each.gyro for each in seconds], axis=0)
        ups = np.array([each.accel for each in seconds])
        ups /= np.linalg.norm(ups, axis=1, keepdims=True) + 1e-9
        # A turn shows in x and y if the IMU is tilted, and across the specific force if it is taken fast.
        tilt_rate = min(math.hypot(*rate[:2]), math.hypot(*np.cross(rate, ups.mean(axis=0))))
        gravity_follows = math.dist(ups[0], ups[-1]) / (len(seconds) - 1) >= tilt_rate / 2
        is_noisy = sum(each.gyro_spread for each in seconds) / len(seconds) > tilt_rate / 2
        return not gravity_follows and conventions.is_beyond_gyro_bias(tilt_rate - _SLOPE_RATE, is_noisy)


def _stuck_fault(samples: Array) -> Notice | None:
    if not (stuck := int(samples[-1, STUCK])):
        return None
    text = (
        f"The IMU is stuck: its {screening.named(stuck)} repeats one value. "
        "Restart it or its driver, and check that its range and dead band have not changed."
    )
    return _error("imu_stuck", text)


def _scale_fault(imu: Window, period: float) -> Notice | None:
    """Why the accelerometer reads far more or far less than gravity, if it does."""
    force = math.hypot(*imu.accel, imu.accel_spread)
    if _LEAST_FORCE <= force <= _LARGEST_FORCE:
        return None
    is_steady = math.hypot(*imu.accel) > _STEADY * force
    convention = conventions.accel_convention(force, period) if is_steady else None
    if convention == ("g", False):
        text = f"The IMU reads {force:.2f} for gravity, as if in g. Set imu.accel_unit to g."
        return _error("imu_units", text)
    if force > _LARGEST_FORCE:
        text = f"The IMU reads {force:.0f} m/s^2 for gravity. Check imu.accel_unit and its driver."
        return _error("imu_units", text)
    if convention == ("m/s^2", True):
        text = "The IMU seems to give increments of velocity and angle."
        return _error("imu_increments", f"{text} Have its driver divide them by the period.")
    text = f"The IMU reads {force:.2f} m/s^2: gravity seems to be removed."
    return _error("imu_gravity", f"{text} Have its driver give raw acceleration.")


def _axes_fault(imu: Window) -> Notice | None:
    force = math.hypot(*imu.accel)
    if imu.accel[2] >= math.cos(_STEEPEST_TILT) * force:
        return None
    rotation = conventions.rot_vehicle_sensor(np.array(imu.accel) / force)
    assert rotation is not None
    axis, letter = next(
        each for each in zip("xyz", nearest_mounting(rotation), strict=True) if each[1] in "UD"
    )
    text = f"Up is along the IMU's {'+' if letter == 'U' else '-'}{axis}, and not +z. Set imu.axes."
    return _error("imu_axes", text)


def _error(code: str, message: str) -> Notice:
    return Notice(code, Level.ERROR, f"{message} Until then, positions are from GNSS alone.")
