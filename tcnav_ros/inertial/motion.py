"""Motion models: how a state moves between measurements, with an IMU or without one."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tcnav_ros.compiler.arrays import Array, Matrix3
from tcnav_ros.frames.geodesy import STANDARD_GRAVITY
from tcnav_ros.inertial import singer, strapdown
from tcnav_ros.inertial.blocks import Block, Kept
from tcnav_ros.layout import ACCEL_BIAS, ATTITUDE, CORE_SIZE, GYRO_BIAS, VELOCITY, Layout, block

MILLI_G = STANDARD_GRAVITY / 1000


# What a state lends to its motion model for one step, to be changed in place: `x`, `rot_ecef_body`,
# `covariance`, `lagged`, `decay` and `density`. See `State`.
Arrays = tuple[Array, Matrix3, Array, Array, Array, Array]


class MotionModel(ABC):
    """It is made from the settings, and keeps nothing that changes, so states can share it."""

    is_inertial: bool  # whether it follows an IMU, and so knows the attitude

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.blocks: Sequence[Block] = ()  # that it needs beyond the first 17 states
        self.density = np.zeros(CORE_SIZE)  # the variance that each of those 17 gains in a second

    @abstractmethod
    def propagate(
        self, arrays: Arrays, layout: Layout, samples: Array, start: float, end: float, heading_unknown: bool
    ) -> None:
        """Move the estimate and its covariance from `start` to `end`."""


class Strapdown(MotionModel):
    """Inertial navigation from the IMU's samples."""

    is_inertial = True

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        if percent := settings["imu.gyro_scale"]:
            scale = Block("gyro_scale", percent / 100, 3, kept=Kept.WHILE_IMU_STAYS, labels=("_gyro_scale",))
            self.blocks = (scale,)
        # A bias wanders as fast as its Gauss-Markov model says, but does not decay: most of it is the
        # turn-on bias, which stays.
        wander = 2 / settings["imu.bias_time"]
        self.density[block(VELOCITY)] = (settings["imu.accel_noise"] * MILLI_G / 1000) ** 2
        self.density[block(ATTITUDE)] = math.radians(settings["imu.gyro_noise"]) ** 2
        self.density[block(ACCEL_BIAS)] = wander * (settings["imu.accel_instability"] * MILLI_G) ** 2
        self.density[block(GYRO_BIAS)] = wander * math.radians(settings["imu.gyro_instability"] / 3600) ** 2
        self._turn_noise = settings["imu.turn_noise"] / 100

    def propagate(
        self, arrays: Arrays, layout: Layout, samples: Array, start: float, end: float, heading_unknown: bool
    ) -> None:
        strapdown.propagate(*arrays, samples, start, end, layout, self._turn_noise, heading_unknown)


class Singer(MotionModel):
    """With no IMU: the antenna's acceleration is a Gauss-Markov process (Singer, 1970)."""

    is_inertial = False

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        sigma, lasts = settings["gnss_only.accel_sigma"], settings["gnss_only.accel_time"]
        self.blocks = (Block("acceleration", sigma, 3, correlation_time=lasts),)

    def propagate(
        self, arrays: Arrays, layout: Layout, samples: Array, start: float, end: float, heading_unknown: bool
    ) -> None:
        x, _, covariance, lagged, decay, density = arrays
        singer.propagate(x, covariance, lagged, decay, density, layout, end - start)
