"""The rate of turning that the wheels give."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tcnav_ros.aiding.interface import Aid, Motion
from tcnav_ros.filters import Observation
from tcnav_ros.filters.likelihoods import StudentT
from tcnav_ros.inertial.samples import window
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import GYRO_BIAS
from tcnav_ros.measurements import WheelYawRate
from tcnav_ros.solution import Level, Notice

_SCALE_SIGMA, _SCALE_WALK = 0.3, 0.003  # tracks and skid steering turn far less than their wheels say
_PULL_SIGMA, _PULL_WALK = 0.02, 1e-4  # rad/m, from wheels of unequal size
_SLIP_SHARE = 0.1  # of the rate, as noise
_LASTS = 1.0  # s


def mean_yaw_rate(motion: Motion) -> float | None:
    rates = motion.readings.get(WheelYawRate)
    return sum(each.rate for each in rates) / len(rates) if rates else None


class WheelTurning(Aid):
    """It holds the gyro's bias between stops. Its scale, and its pull to one side, are learnt."""

    needs = WheelYawRate
    complaint = Notice(
        "wheel_yaw_rate",
        Level.WARN,
        "The wheels' yaw rate disagrees with the gyro, and is left out until it agrees. "
        "Check that it is in rad/s and anticlockwise, and the track's width.",
    )

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._variance = math.radians(settings["wheel.yaw_rate_sigma"]) ** 2
        self._likelihood = StudentT(settings)

    def prepare(self, state: State, motion: Motion) -> None:
        """A rate that is always zero is a field that was never filled."""
        if "wheel_turn_scale" not in state.blocks and not motion.at_rest and mean_yaw_rate(motion):
            state.add("wheel_turn_scale", _SCALE_SIGMA, walk=_SCALE_WALK, value=1.0)
            state.add("wheel_pull", _PULL_SIGMA, walk=_PULL_WALK)

    def observe(self, state: State, motion: Motion) -> Observation | None:
        at = state.blocks.get("wheel_turn_scale")
        if at is None or motion.at_rest or (rate := mean_yaw_rate(motion)) is None:
            return None
        rates = motion.readings[WheelYawRate]
        start, end = motion.earlier.get(WheelYawRate, rates[0]).time, rates[-1].time
        imu = window(motion.samples, max(start, end - _LASTS), end) if len(motion.samples) else motion.imu
        turning, speed = imu.gyro[2] - state.x[GYRO_BIAS + 2], motion.wheel_speed or 0.0
        # A scale that tends to zero would explain a stuck sensor.
        scale = max(state.x[at], 0.5)
        jacobian = np.zeros((1, len(state.x)))
        jacobian[0, GYRO_BIAS + 2], jacobian[0, at], jacobian[0, at + 1] = -scale, turning, speed
        return Observation(
            np.array([rate - scale * turning - state.x[at + 1] * speed]),
            jacobian,
            np.array([self._variance + (_SLIP_SHARE * turning) ** 2 + imu.gyro_spread**2]),
            self._likelihood,
            max(_LASTS / motion.span, 1.0),
        )
