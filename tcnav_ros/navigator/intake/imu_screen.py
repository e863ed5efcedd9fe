"""IMU samples that are in order: spikes are dropped, gaps are filled, and the noise of each axis is told."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tcnav_ros.arrays import Array
from tcnav_ros.inertial import screening
from tcnav_ros.inertial.state import MILLI_G
from tcnav_ros.layout import VELOCITY
from tcnav_ros.measurements import ImuSample
from tcnav_ros.navigator.estimates import Snapshot
from tcnav_ros.navigator.events import Event, ImuQuality
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.settings.presets import WHEELED

_LONGEST_SPIKE = 3  # samples
_ASSESS_EVERY = 0.095  # s
_MOVING = 0.5  # m/s
_FROZEN_CHANGE = 2.0  # m/s of speed that an IMU which has never changed cannot have missed
_SHAKING = np.repeat([0.4, math.radians(1.3)], 3) ** 2  # densities at which vibration is worth a notice
_SHAKING_TIME = 10.0  # s
_LEAST_FILLED, _FILL_STEP = 0.3, 0.05  # s; the strapdown crosses a shorter gap by itself
# What a vehicle on wheels does unseen in a gap, in m/s^2 and rad/s. Other platforms take the largest.
_UNSEEN = np.array([1.0, 1.0, 0.3, 0.02, 0.02, 0.15])
_SIX = 0b111111


class ImuScreen:
    def __init__(self, log: FaultLog) -> None:
        self._log, self._axes = log, screening.new_axes()
        self.yaw = 0.0  # rad, anticlockwise, by which the samples are turned
        self._reading, self._noise, self._shaking, self._mean = np.zeros((4, 6))
        self._suspects: list[ImuSample] = []
        self._time = self._due = math.nan
        self._quality, self._assessed, self._first_speed = ImuQuality((0.0,) * 6, 0), 0, math.nan

    def configure(self, settings: Mapping[str, Any]) -> None:
        force, rate = settings["imu.accel_noise"] * MILLI_G / 1000, math.radians(settings["imu.gyro_noise"])
        self._allowed, self._share = np.repeat([force, rate], 3) ** 2, settings["imu.vibration"]
        self._unseen = _UNSEEN if settings["platform"] in WHEELED else np.repeat([1.0, 0.3], 3)

    def restart(self) -> None:
        """The next sample does not follow the last."""
        self._time, self._suspects = math.nan, []

    def add(self, sample: ImuSample, prior: Snapshot | None) -> Sequence[Event]:
        time, accel, gyro = sample
        dt = time - self._time
        if not 0 < dt < _LEAST_FILLED:
            return self._resume(sample, dt)
        self._reading[:] = *accel, *gyro
        if not screening.take(self._axes, self._reading, dt, True):
            return self._suspect(sample)
        self._time = time
        if self._suspects:
            text = "A spike in the IMU's readings was dropped. If this repeats, check its wiring and its bus."
            self._log.fault("imu_spikes", text)
            self._suspects = []
        if self.yaw:
            sample = self._turned(sample)
        if time < self._due:
            return (sample,)
        self._due, before = time + _ASSESS_EVERY, self._quality
        self._quality = self._assess(prior)
        return (sample,) if self._quality == before else (self._quality, sample)

    def _suspect(self, sample: ImuSample) -> Sequence[Event]:
        """A jump is held back until the readings return, or stay and so prove it true."""
        self._suspects.append(sample)
        if len(self._suspects) <= _LONGEST_SPIKE:
            return ()
        suspects, self._suspects = self._suspects, []
        return [self._believe(each, each.time - self._time) for each in suspects]

    def _believe(self, sample: ImuSample, dt: float) -> ImuSample:
        self._time, self._reading[:] = sample.time, (*sample.accel, *sample.gyro)
        screening.take(self._axes, self._reading, dt, False)
        return self._turned(sample)

    def _resume(self, sample: ImuSample, gap: float) -> Sequence[Event]:
        """A gap is filled with steady motion: no rolling or pitching, and the rest as at its two ends."""
        before, self._suspects, self._due = self._axes["value"].copy(), [], sample.time + _ASSESS_EVERY
        if not self._assessed:
            self._mean[:] = *sample.accel, *sample.gyro
        taken = self._believe(sample, 0.0)
        if not gap > 0:
            return (taken,)
        steady = (before + self._reading + self._mean) / 3
        steady[2:5] = self._mean[2:5]
        ax, ay, az, gx, gy, gz = steady.tolist()
        times = np.linspace(sample.time - gap, sample.time, math.ceil(gap / _FILL_STEP) + 1)[1:-1].tolist()
        filled = [self._turned(ImuSample(time, (ax, ay, az), (gx, gy, gz))) for time in times]
        shaken = self._axes["step_square"] / 4
        quality = self._told((self._unseen**2 * min(gap, 1.0) + shaken) * gap + self._noise, 0)
        return (quality, *filled, self._quality, taken)

    def _assess(self, prior: Snapshot | None) -> ImuQuality:
        speed = math.hypot(*prior.state.x[VELOCITY : VELOCITY + 3].tolist()) if prior else math.nan
        # With no estimate, as while the IMU is left out, a gyro that was stuck at zero stays so.
        is_moving = speed > _MOVING if prior else bool(self._quality.stuck)
        faults = screening.assess(self._axes, self._noise, self._allowed, self._share, is_moving)
        self._assessed += 1
        if not self._assessed % 3:
            self._average()
        if saturated := faults >> screening.SATURATED & _SIX:
            text = f"The IMU's {screening.named(saturated)} reached the end of its range. Choose a wider one."
            self._log.fault("imu_saturated", text)
        if dead := faults >> screening.DEAD_BAND & _SIX:
            text = (
                f"The IMU's {screening.named(dead)} reads exactly zero in motion, so slow turns go unseen. "
                "Switch off its dead band or automatic zeroing."
            )
            self._log.fault("imu_dead_band", text)
        return self._told(self._noise, _SIX if self._never_changed(speed) else faults & _SIX)

    def _average(self) -> None:
        share = max(3 * _ASSESS_EVERY / _SHAKING_TIME, 1 / (1 + self._assessed / 3))
        self._mean += share * (self._reading - self._mean)
        self._shaking += share * (np.minimum(self._axes["vibration"] / _SHAKING, 4.0) - self._shaking)
        if self._share and self._assessed * _ASSESS_EVERY > _SHAKING_TIME and max(self._shaking.tolist()) > 1:
            text = (
                "The IMU shakes hard, so it counts for less. Damp its mounting, or use its low-pass filter."
            )
            self._log.fault("imu_vibration", text)

    def _never_changed(self, speed: float) -> bool:
        """An IMU that was frozen from the first looks like one with no noise, until the speed changes."""
        if self._first_speed == math.inf or self._axes["resolution"].min() < math.inf:
            self._first_speed = math.inf
            return False
        self._first_speed = speed if math.isnan(self._first_speed) else self._first_speed
        return bool(self._quality.stuck) or abs(speed - self._first_speed) > _FROZEN_CHANGE

    def _told(self, noise: Array, stuck: int) -> ImuQuality:
        ax, ay, az, gx, gy, gz = noise.tolist()
        if self.yaw:
            across = math.sin(self.yaw) ** 2
            ax, ay = ax + across * (ay - ax), ay + across * (ax - ay)
            gx, gy = gx + across * (gy - gx), gy + across * (gx - gy)
        return ImuQuality((ax, ay, az, gx, gy, gz), stuck)

    def _turned(self, sample: ImuSample) -> ImuSample:
        return turned(sample, self.yaw)


def turned(sample: ImuSample, yaw: float) -> ImuSample:
    if not yaw:
        return sample
    (time, (ax, ay, az), (gx, gy, gz)), cos, sin = sample, math.cos(yaw), math.sin(yaw)
    return ImuSample(
        time, (cos * ax - sin * ay, sin * ax + cos * ay, az), (cos * gx - sin * gy, sin * gx + cos * gy, gz)
    )
