"""The wheel speed checked against GNSS's speed for its size, and against the IMU for its sign."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from statistics import median
from typing import Any, NamedTuple

from tcnav_ros.aiding.speedometer import Speed
from tcnav_ros.inertial.matching import Match
from tcnav_ros.inertial.samples import Window
from tcnav_ros.numerics.sequential import SequentialTest, Symptom
from tcnav_ros.solution import Level, Notice

_UNITS = {1.0: "m/s", 3.6: "km/h", 2.23694: "miles an hour"}  # by the reading for 1 m/s

# How far a sound wheel may be from GNSS's speed.
_SCALE_TOLERANCE = 0.15  # of the speed: a wrong tyre size, or slip
_SPEED_TOLERANCE = 0.1  # m/s: a coarse sensor's step
_GNSS_SIGMAS = 3.0
_MAX_DELAY = 1.0  # s by which either may be late
_WHEEL_ARM = 0.5  # m from the IMU to the wheel, which in a turn has another speed than the antenna

# A comparison that fails. There is one a second, and two in a row exclude the wheel. A skid fails for some
# seconds too, and is no fault of the sensor, so it takes six to name one.
_MISMATCH = Symptom(if_sound=0.002, if_faulty=0.997)
_MISMATCH_BEYOND_SKID = Symptom(if_sound=0.14, if_faulty=0.9999)
_COMPARISON_PERIOD = 0.9  # s, at the least

_UNIT_COMPARISONS = 4  # that must all give a unit's ratio
_UNIT_TOLERANCE = 0.08  # of that ratio, at their median: about half of what each one is allowed

_HISTORY_STEPS = 15  # three seconds, which cover the age of a speed from two fixes
_SIGN_INTERVAL = 0.55  # s, three steps: the change of a coarse speed over less is mostly rounding
# The wheel is reversed if the IMU's acceleration is further than this from what the wheel implies.
_REVERSED_ANGLE, _REVERSED_SIGMAS = 2.0, 3.0  # rad, which is well past a right angle, and sigmas more

_CARRIED = Notice(
    "vehicle_carried",
    Level.WARN,
    "The vehicle moves across its wheels while they stand, so it is being carried. They are left out.",
)


class _Step(NamedTuple):
    time: float  # of its end
    span: float  # s
    reading: float  # the mean, as it was given
    imu: Window


class _Failure(NamedTuple):
    reading: float  # as it was given
    gnss_speed: float  # m/s
    is_sideways: bool  # the vehicle moved across its wheels


class WheelCheck:
    """`factor` mends the readings. While `is_excluded` they are not to be used, and `notice` says why."""

    def __init__(self) -> None:
        self.factor, self.is_excluded = 1.0, False
        self._history: deque[_Step] = deque(maxlen=_HISTORY_STEPS)
        self._latest_failures: deque[_Failure] = deque(maxlen=_UNIT_COMPARISONS)
        self._exclusion, self._naming = SequentialTest(_COMPARISON_PERIOD), SequentialTest(_COMPARISON_PERIOD)
        self._sign_steps: list[_Step] = []  # of the interval that the sign's check is gathering
        self._sign_fit = Match()

    @property
    def notice(self) -> Notice | None:
        if self._naming.is_certain and self._latest_failures:
            readings, latest = [each.reading for each in self._latest_failures], self._latest_failures[-1]
            if not any(readings) and any(each.is_sideways for each in self._latest_failures):
                return _CARRIED
            if not any(readings):
                return _warn(
                    "wheel_stuck",
                    "is zero while the vehicle moves, and is left out. Check its sensor.",
                )
            if math.isclose(max(readings), min(readings), abs_tol=1e-9):  # means differ by rounding
                return _warn(
                    "wheel_stuck", f"is stuck at {readings[0]:.2f}, and is left out. Check its sensor."
                )
            return _warn(
                "wheel_disagrees",
                f"reads {latest.reading:.2f} where GNSS has {latest.gnss_speed:.2f} m/s, and is left out "
                "until they agree. Check its unit and the wheel's radius, and for slip.",
            )
        if abs(self.factor) != 1:
            unit = _UNITS[min(_UNITS, key=lambda each: abs(each * abs(self.factor) - 1))]
            return _warn("wheel_unit", f"is in {unit}, and is converted. Give it in m/s.")
        if self.factor < 0:
            return _warn("wheel_reversed", "is negative going forward, and is negated. Correct its sign.")
        return None

    def add(self, time: float, reading: float, span: float, imu: Window) -> None:
        """Take the mean reading over a step."""
        step = _Step(time, span, reading, imu)
        self._history.append(step)
        self._sign_steps.append(step)
        if time - self._sign_steps[0].time >= _SIGN_INTERVAL:
            self._check_sign(*self._sign_steps)
            self._sign_steps = [step]

    def _check_sign(self, start: _Step, *steps: _Step) -> None:
        """Compare the IMU's mean acceleration since `start` with that which the readings imply."""
        span = sum(each.span for each in steps)
        forward = sum(each.span * each.imu.accel[0] for each in steps) / span
        left = sum(each.span * each.imu.accel[1] for each in steps) / span
        yaw_rate = sum(each.span * each.imu.gyro[2] for each in steps) / span
        before, after = start.reading * self.factor, steps[-1].reading * self.factor
        implied = complex((after - before) / (steps[-1].time - start.time), (before + after) / 2 * yaw_rate)
        # Only readings that claim reversing count, since a sensor with no sign never does.
        claims_reversing = before + after < 0 and before * after >= 0
        fit = self._sign_fit
        fit.add(span, implied, complex(forward, left), counts=claims_reversing)
        if fit.is_one_way and abs(fit.angle) > _REVERSED_ANGLE + _REVERSED_SIGMAS * fit.sigma:
            self.factor, self._sign_fit = -self.factor, Match()

    def compare(self, gnss: Speed, settings: Mapping[str, Any], is_sideways: bool = False) -> None:
        """Check the size of the latest readings against a speed from GNSS."""
        steps = [each for each in self._history if each.time > gnss.time - _MAX_DELAY]
        if not steps:
            return
        speeds = [abs(each.reading * self.factor) for each in steps]
        arm = math.hypot(*settings["gnss.antenna_offset"][:2]) + _WHEEL_ARM
        from_turning = max(abs(each.imu.gyro[2]) for each in steps) * arm
        margin = _SPEED_TOLERANCE + _GNSS_SIGMAS * gnss.sigma + from_turning + max(speeds) - min(speeds)
        lowest = min(speeds) * (1 - _SCALE_TOLERANCE) - margin
        highest = max(*speeds, settings["wheel.least_speed"]) * (1 + _SCALE_TOLERANCE) + margin
        has_failed = not lowest < gnss.value < highest
        if has_failed or gnss.value > margin or not self.is_excluded:  # standing still proves nothing
            self.is_excluded = self._exclusion.observe(gnss.time, _MISMATCH, has_failed)
            self._naming.observe(gnss.time, _MISMATCH_BEYOND_SKID, has_failed)
            if not self._exclusion.evidence:
                self._latest_failures.clear()
        if has_failed:
            nearest = min(steps, key=lambda each: abs(each.time - gnss.time))
            self._latest_failures.append(_Failure(nearest.reading, gnss.value, is_sideways))
            self._find_unit()

    def _find_unit(self) -> None:
        ratios = [abs(each.reading) / each.gnss_speed for each in self._latest_failures if each.gnss_speed]
        is_stuck = len({each.reading for each in self._latest_failures}) == 1
        if is_stuck or len(ratios) < _UNIT_COMPARISONS:
            return
        for unit in _UNITS:
            each_fits = all(abs(ratio / unit - 1) < _SCALE_TOLERANCE for ratio in ratios)
            if each_fits and abs(median(ratios) / unit - 1) < _UNIT_TOLERANCE:
                self.factor = math.copysign(1 / unit, self.factor)
                self._naming.reset()
                self._latest_failures.clear()


def _warn(code: str, what: str) -> Notice:
    return Notice(code, Level.WARN, f"The wheel speed {what}")
