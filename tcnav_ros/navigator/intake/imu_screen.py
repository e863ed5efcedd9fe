"""Screens ordered IMU samples: drops spikes, fills gaps, and attaches each axis's noise density."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tcnav_ros.compiler.arrays import Array, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.inertial import screening
from tcnav_ros.inertial.samples import ACCEL, ACCEL_NOISE, COLUMNS, GYRO, GYRO_NOISE, STUCK, TIME
from tcnav_ros.inertial.state import MILLI_G
from tcnav_ros.layout import VELOCITY
from tcnav_ros.navigator.estimates import Snapshot
from tcnav_ros.navigator.events import ImuRows
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.numerics.vectors import norm, put, triple
from tcnav_ros.settings.presets import WHEELED

SCREEN = np.dtype(
    [
        ("taken_at", "f8"),  # the time of the last sample that was believed
        ("assess_at", "f8"),
        ("assessed", "i8"),  # how often
        ("stuck", "i8"),  # a bit for each axis
        ("fitted", "i8"),  # speeds, one for each assessment since any reading changed
        ("speed", "f8"),  # m/s: the end of the least-squares line through them
        ("slope", "f8"),  # m/s for each assessment
        ("vibration_share", "f8"),
        ("turn", "f8"),  # rad, anticlockwise, by which the samples are turned
    ]
)
# The rows of `levels`, which has a column for each axis.
_NOISE = 0  # the noise density beyond _ALLOWED
_ALLOWED = 1  # the noise density that the settings allow for
_MEAN = 2  # the mean reading
_SHAKING = 3  # the mean vibration, as a multiple of _HARD_SHAKING

_LONGEST_SPIKE = 3  # samples; a jump that lasts longer is true motion
_ASSESS_EVERY = 0.095  # s: ten times a second, less jitter
_MOVING = 0.5  # m/s, above which no true gyro reads exactly zero for long
_FEWEST_FITTED = 20  # speeds (2 s of them) before their line is trusted
_FROZEN_MISS = 1.0  # m/s off that line, which a steady acceleration cannot explain
# Noise densities, in (m/s^2)^2/Hz and (rad/s)^2/Hz, at which vibration is worth a notice.
_HARD_SHAKING = np.repeat([0.4, math.radians(1.3)], 3) ** 2
_SHAKING_TIME = 10.0  # s over which vibration is averaged, so that a rough patch raises no notice
_SHAKING_CAP = 4.0  # times _HARD_SHAKING: the most that one shock adds to that average
_AVERAGE_EVERY = 3  # assessments between updates of the averages, to save time
_LEAST_FILLED = 0.3  # s; the strapdown crosses a shorter gap by itself
_FILL_STEP = 0.05  # s between the samples that fill a gap
_MANOEUVRE_TIME = 1.0  # s for which an unseen acceleration or rate lasts
# The sigmas of what a vehicle does unseen in a gap, in m/s^2 and rad/s. One on wheels stays nearly level.
_UNSEEN_ON_WHEELS = np.array([1.0, 1.0, 0.3, 0.02, 0.02, 0.15])
_UNSEEN_OTHERWISE = np.repeat([1.0, 0.3], 3)
_ALL_AXES = 0b111111
_SHAKES = 1 << (screening.DEAD_BAND + 6)  # the fault bit after those of `screening.assess`
_NO_ESTIMATE = np.zeros(0)


class ImuScreen:
    """Samples are rows of time, specific force and rate."""

    def __init__(self, log: FaultLog) -> None:
        self._log, self._axes, self._levels = log, screening.new_axes(), np.zeros((4, 6))
        self._screen = np.array([(math.nan, math.nan, 0, 0, 0, 0.0, 0.0, 0.0, 0.0)], SCREEN)
        self.suspects: list[Array] = []

    @property
    def yaw(self) -> float:
        """Rad, anticlockwise, by which the samples are turned."""
        return float(self._screen["turn"][0])

    @yaw.setter
    def yaw(self, value: float) -> None:
        self._screen["turn"] = value

    def configure(self, settings: Mapping[str, Any]) -> None:
        force, rate = settings["imu.accel_noise"] * MILLI_G / 1000, math.radians(settings["imu.gyro_noise"])
        self._levels[_ALLOWED] = np.repeat([force, rate], 3) ** 2
        self._screen["vibration_share"] = settings["imu.vibration"]
        self._unseen = _UNSEEN_ON_WHEELS if settings["platform"] in WHEELED else _UNSEEN_OTHERWISE

    def restart(self) -> None:
        """Do not compare the next sample with the last, or fill the gap between them."""
        self._screen["taken_at"], self.suspects = math.nan, []

    def follow(self, samples: Array, most: int, shift: float, prior: Snapshot | None) -> ImuRows | None:
        """At `most` so many first samples, up to a gap or a jump. `shift` is taken off their times."""
        x = prior.state.x if prior else _NO_ESTIMATE
        taken, faults = _follow(self._screen, self._axes, self._levels, samples, most, shift, x)
        if faults:
            self._report(faults)
        return taken if len(taken.rows) else None

    def add(self, sample: Array, prior: Snapshot | None) -> Sequence[ImuRows]:
        """Take one sample, which may be a spike or come after a gap."""
        if taken := self.follow(sample[None], 1, 0.0, prior):
            if self.suspects:
                text = "A spike in the IMU's readings was dropped."
                self._log.fault("imu_spikes", f"{text} If this repeats, check its wiring and its bus.")
                self.suspects = []
            return (taken,)
        if not 0 < (dt := self._since(sample)) < _LEAST_FILLED:
            return self._resume(sample, dt)
        # A jump is held back until the readings return, or stay and so prove it true.
        self.suspects.append(sample)
        if len(self.suspects) <= _LONGEST_SPIKE:
            return ()
        suspects, self.suspects = self.suspects, []
        return [self._accept(each, self._since(each)) for each in suspects]

    def row(self, sample: Array) -> Array:
        """A sample's full row, without screening it."""
        row = np.empty(COLUMNS)
        _fill_row(row, sample, self._levels[_NOISE], self._screen["stuck"][0], self.yaw)
        return row

    def _since(self, sample: Array) -> float:
        return float(sample[TIME] - self._screen["taken_at"][0])

    def _accept(self, sample: Array, dt: float) -> ImuRows:
        self._screen["taken_at"] = sample[TIME]
        screening.take(self._axes, sample[ACCEL:], dt, False)
        return ImuRows(self.row(sample)[None], sample.item(TIME))

    def _resume(self, sample: Array, gap: float) -> Sequence[ImuRows]:
        """A gap is filled with steady motion: no rolling or pitching, and the rest as at its two ends."""
        before, time, mean = self._axes["value"].copy(), sample[TIME], self._levels[_MEAN]
        self.suspects, self._screen["assess_at"] = [], time + _ASSESS_EVERY
        if not self._screen["assessed"][0]:
            mean[:] = sample[ACCEL:]
        taken = self._accept(sample, 0.0)
        if not gap > 0:
            return (taken,)
        steady = (before + sample[ACCEL:] + mean) / 3
        steady[2:5] = mean[2:5]
        variance = self._unseen**2 * min(gap, _MANOEUVRE_TIME) + self._axes["step_square"] / 4
        noise = variance * gap + self._levels[_NOISE]
        times = np.linspace(time - gap, time, math.ceil(gap / _FILL_STEP) + 1)[1:-1]
        filled = np.empty((len(times), 1, COLUMNS))
        for rows, each in zip(filled, times, strict=True):
            _fill_row(rows[0], np.append(each, steady), noise, 0, self.yaw)
        return (*map(ImuRows, filled, times.tolist()), taken)

    def _report(self, faults: int) -> None:
        if faults & _SHAKES:
            text = "The IMU shakes hard, so it counts for less."
            self._log.fault("imu_vibration", f"{text} Damp its mounting, or use its low-pass filter.")
        if saturated := faults >> screening.SATURATED & _ALL_AXES:
            text = f"The IMU's {screening.named(saturated)} reached the end of its range. Choose a wider one."
            self._log.fault("imu_saturated", text)
        if dead := faults >> screening.DEAD_BAND & _ALL_AXES:
            text = (
                f"The IMU's {screening.named(dead)} reads exactly zero in motion, so slow turns go unseen. "
                "Switch off its dead band or automatic zeroing."
            )
            self._log.fault("imu_dead_band", text)


@kernel
def _follow(
    screens: Array, axes: Array, levels: Array, samples: Array, most: int, shift: float, x: Array
) -> tuple[ImuRows, int]:
    """Rows up to the first gap, jump or fault, and the bits of that fault. `x` is the state, or empty."""
    screen, rows, count, faults = screens[0], np.empty((most, COLUMNS)), 0, 0
    while count < most and not faults:
        time = samples[count, TIME] - shift
        dt = time - screen["taken_at"]
        if not (0 < dt < _LEAST_FILLED and screening.take(axes, samples[count, ACCEL:], dt, True)):
            break
        screen["taken_at"] = time
        if not time < screen["assess_at"]:
            screen["assess_at"] = time + _ASSESS_EVERY
            faults = _assess(screen, axes, levels, norm(triple(x, VELOCITY)) if len(x) else math.nan)
        _fill_row(rows[count], samples[count], levels[_NOISE], screen["stuck"], screen["turn"])
        rows[count, TIME] = time
        count += 1
    return ImuRows(rows[:count], screen["taken_at"]), faults


@kernel
def _assess(screen: Array, axes: Array, levels: Array, speed: float) -> int:
    # With no estimate, as while the IMU is left out, a gyro that was stuck at zero stays so.
    is_moving = screen["stuck"] != 0 if math.isnan(speed) else speed > _MOVING
    vibration_share = float(screen["vibration_share"])
    found = screening.assess(axes, levels[_NOISE], levels[_ALLOWED], vibration_share, is_moving)
    screen["stuck"] = _ALL_AXES if _is_frozen(screen, axes, speed) else found & _ALL_AXES
    screen["assessed"] += 1
    faults, assessed = found - (found & _ALL_AXES), screen["assessed"]
    if assessed % _AVERAGE_EVERY == 0:
        share = max(_AVERAGE_EVERY * _ASSESS_EVERY / _SHAKING_TIME, 1 / (1 + assessed / _AVERAGE_EVERY))
        is_settled = vibration_share != 0 and assessed * _ASSESS_EVERY > _SHAKING_TIME
        for i in range(6):
            shaking = min(axes[i]["vibration"] / _HARD_SHAKING[i], _SHAKING_CAP)
            levels[_MEAN, i] += share * (axes[i]["value"] - levels[_MEAN, i])
            levels[_SHAKING, i] += share * (shaking - levels[_SHAKING, i])
            if is_settled and levels[_SHAKING, i] > 1:
                faults |= _SHAKES
    return faults


@kernel
def _is_frozen(screen: Array, axes: Array, speed: float) -> bool:
    """Whether all six readings repeat while the filter's speed shows that they should not.

    Constant readings mean a constant acceleration, so the speed must follow a straight line, which is fitted
    by recursive least squares. This finds a frozen IMU that is too coarse to show noise, or never showed any.
    """
    screen["fitted"] += 1
    count, is_settled = float(screen["fitted"]), screen["fitted"] > _FEWEST_FITTED
    is_broken = math.isnan(speed) and not is_settled and screen["stuck"] != _ALL_AXES
    for i in range(6):
        if is_broken or axes[i]["held"] < count * _ASSESS_EVERY:
            screen["fitted"], screen["speed"], screen["slope"] = 0, 0.0, 0.0
            return False
    screen["speed"] += screen["slope"]
    miss = 0.0 if math.isnan(speed) else speed - screen["speed"]
    screen["speed"] += 2 * (2 * count - 1) / (count * (count + 1)) * miss
    screen["slope"] += 6 / (count * (count + 1)) * miss
    return bool(screen["stuck"] == _ALL_AXES or (is_settled and abs(miss) > _FROZEN_MISS))


@kernel
def _fill_row(row: Array, sample: Array, noise: Array, stuck: int, yaw: float) -> None:
    row[TIME], row[STUCK] = sample[TIME], stuck
    cos, sin = (math.cos(yaw), math.sin(yaw)) if yaw else (1.0, 0.0)
    put(row, ACCEL, _turned(triple(sample, ACCEL), cos, sin))
    put(row, GYRO, _turned(triple(sample, GYRO), cos, sin))
    put(row, ACCEL_NOISE, _turned_variances(triple(noise, 0), sin**2))
    put(row, GYRO_NOISE, _turned_variances(triple(noise, 3), sin**2))


@kernel
def _turned(reading: Triple, cos: float, sin: float) -> Triple:
    x, y, z = reading
    return cos * x - sin * y, sin * x + cos * y, z


@kernel
def _turned_variances(noise: Triple, across: float) -> Triple:
    x, y, z = noise
    return x + across * (y - x), y + across * (x - y), z
