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
from tcnav_ros.numerics.sequential import SequentialTest, Symptom
from tcnav_ros.settings.presets import WHEELED
from tcnav_ros.solution import Level, Notice

_STUCK = Symptom(if_sound=1e-6, if_faulty=0.999)  # the screening has already weighed its evidence
_WRONG_GRAVITY = Symptom(if_sound=1e-3, if_faulty=0.999)  # a vehicle may jump, or be lifted
_WRONG_RATE = Symptom(if_sound=1e-3, if_faulty=0.35)  # on a straight road, the wrong unit looks right
# Looks that the first at the accelerometer is worth. A wrong set-up is far likelier than a fault on the way.
_FIRST_LOOK = 2.0
# What no vehicle does for a whole second.
_LEAST_FORCE = STANDARD_GRAVITY / 3  # m/s^2
_LARGEST_FORCE = 5 * STANDARD_GRAVITY  # m/s^2
_STEEPEST_TILT = math.radians(60)  # on wheels
_FASTEST_TURN = {"car": 3.0, "differential": 8.0}  # rad/s
_FASTEST_SPIN = 20.0  # rad/s, on any other platform
_STEADY = 0.9  # the mean of a reading over its root mean square, if it is gravity in some unit
_TILT_SECONDS = 4  # over which the gyro's roll and pitch are compared with gravity's
_SLOPE_RATE = 0.07  # rad/s over those seconds, that a road's change of slope may explain


class _Check:
    """One kind of fault: whether it has lasted, and its commonest explanation."""

    def __init__(self, symptom: Symptom) -> None:
        self._symptom, self._test = symptom, SequentialTest()
        self._tally: Counter[str] = Counter()
        self._notice: Notice | None = None

    def weigh(self, time: float, found: Notice | None, looks: float) -> Notice | None:
        """Take what one look found, which is worth `looks` of a second each. Returns a fault that stands."""
        self._test.add(time, looks * self._symptom.log_ratio(found is not None))
        if found:
            # With gravity removed, a second of braking reads like gravity in g.
            self._tally[found.code] += 1
            if self._tally[found.code] == max(self._tally.values()):
                self._notice = found
        elif not self._test.evidence:
            self._tally.clear()
        return self._notice if self._test.is_raised else None


class ImuChecks(Monitor):
    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._stuck, self._accel, self._gyro = _Check(_STUCK), _Check(_WRONG_GRAVITY), _Check(_WRONG_RATE)
        self._seconds: deque[Window] = deque(maxlen=_TILT_SECONDS)

    def on_imu(self, samples: Array, now: float, is_fusing: bool) -> Verdict | None:
        imu, first = window(samples, now - 1, now), last_at(samples, now - 1)
        span = now - samples[first, TIME]
        period = span / max(len(samples) - 1 - first, 1)
        accel_looks = 1.0 if self._seconds else _FIRST_LOOK
        self._seconds.append(imu)
        accel = _scale_fault(imu, period)
        if not accel and self.settings["platform"] in WHEELED:
            accel = _axes_fault(imu)
        # The gyro is judged against gravity, so it can be only if that is sound.
        faults = (
            self._stuck.weigh(now, _stuck_fault(samples), 1.0),
            self._accel.weigh(now, accel, accel_looks),
            self._gyro.weigh(now, None if accel else self._gyro_fault(), min(span, 1.0)),
        )
        self.distrust = next(filter(None, faults), None)
        return Verdict(self.distrust, restart=True) if self.distrust else None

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
