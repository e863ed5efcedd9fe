"""What the vehicle's own sensors say of its motion, with no filter: all that there is before a first fix."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from transforms3d.quaternions import quat2mat

from tcnav_ros.compiler.arrays import Triple, Vector3
from tcnav_ros.measurements import Measurement, OdometryPose, WheelSpeed, WheelYawRate
from tcnav_ros.solution import Level, Notice

MAX_RATE = 70.0  # rad/s: beyond any gyro's range
SPIKE = 4.0  # rad/s from one sample to the next, which no vehicle's body does
FRESH = 0.6  # s for which a reading of the wheels or of other odometry holds
_NO_SUMS = (0.0,) * 6


class Sensed(NamedTuple):
    """Over one step, in the vehicle's axes. None is what is silent or at fault."""

    gyro: Vector3 | None  # the mean, with its bias
    accel: Vector3 | None
    wheel_speed: float | None
    wheel_rate: float | None
    odometry_velocity: Vector3 | None


class BodySensors:
    """Readings age by the steps taken, and not by their stamps, whose clocks may disagree."""

    def __init__(self) -> None:
        self._sums: tuple[float, ...] = _NO_SUMS
        self._count = 0
        self._last_gyro: Triple | None = None
        self._last_pose: OdometryPose | None = None
        self._readings: dict[type, float | Vector3] = {}
        self._ages: dict[type, float] = {}
        self._faulty: set[str] = set()

    def add_imu(self, accel: Triple, gyro: Triple) -> None:
        """Take every sample: at the rate of the solutions, vibration would alias into heading."""
        if not math.hypot(*gyro) < MAX_RATE:
            return
        last, self._last_gyro = self._last_gyro or gyro, gyro
        if math.dist(gyro, last) < SPIKE:
            a, b, c, d, e, f = self._sums
            self._sums = a + gyro[0], b + gyro[1], c + gyro[2], d + accel[0], e + accel[1], f + accel[2]
            self._count += 1

    def add(self, reading: Measurement) -> None:
        value: float | Vector3
        if isinstance(reading, WheelSpeed | WheelYawRate):
            value = reading[1]
        elif isinstance(reading, OdometryPose):
            last, self._last_pose = self._last_pose, reading
            if last is None or not 0 < reading.time - last.time < FRESH:
                return
            x, y, z, w = last.quat_xyzw
            moved = np.subtract(reading.position, last.position) @ quat2mat((w, x, y, z))
            value = moved / (reading.time - last.time)
        else:
            return
        if np.isfinite(value).all():
            self._readings[type(reading)], self._ages[type(reading)] = value, -math.inf

    def heed(self, notices: Iterable[Notice]) -> None:
        """Leave out each sensor that the Navigator finds at fault. One dropped message is no such fault."""
        passing = ("_invalid", "_stray_time", "_gaps", "_silent")
        standing = [each for each in notices if each.level > Level.OK and not each.code.endswith(passing)]
        self._faulty = {
            each.code if each.code == "wheel_yaw_rate" else each.code.partition("_")[0]
            for each in standing
            if each.level == Level.ERROR or not each.code.startswith("imu")  # it fuses on through a warning
        }

    def clear_imu(self) -> None:
        """The Navigator fuses it again. The notice of a fault stands for some seconds after it."""
        self._faulty.discard("imu")

    @property
    def is_imu_faulty(self) -> bool:
        return "imu" in self._faulty

    def take(self, step: float) -> Sensed:
        """What was sensed in the `step` seconds since the last call."""
        gyro = accel = None
        if self._count and not self.is_imu_faulty:
            means = np.array(self._sums) / self._count
            gyro, accel = means[:3], means[3:]
        self._sums, self._count = _NO_SUMS, 0
        self._ages = {kind: max(age + step, 0.0) for kind, age in self._ages.items()}
        return Sensed(
            gyro,
            accel,
            self._fresh(WheelSpeed, "wheel"),
            self._fresh(WheelYawRate, "wheel", "wheel_yaw_rate"),
            self._fresh(OdometryPose, "odometry"),
        )

    def _fresh(self, kind: type, *faults: str) -> Any:
        is_usable = self._ages.get(kind, math.inf) < FRESH and self._faulty.isdisjoint(faults)
        return self._readings[kind] if is_usable else None
