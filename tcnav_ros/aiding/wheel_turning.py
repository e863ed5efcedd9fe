"""The rate of turning that the wheels give."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tcnav_ros.aiding.interface import Aid, Motion
from tcnav_ros.filters import Observation
from tcnav_ros.filters.likelihoods import StudentT
from tcnav_ros.inertial.blocks import Block, Kept
from tcnav_ros.inertial.samples import window
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import GYRO_BIAS
from tcnav_ros.measurements import WheelYawRate
from tcnav_ros.solution import Level, Notice

# Reading over truth. A skid-steered vehicle turns far less than its wheels say, by how the ground is.
_SCALE = Block("wheel_turn_scale", sigma=0.3, value=1.0, walk=0.003, reported=True, kept=Kept.ALWAYS)
# rad/m that the wheels seem to turn when they go straight, as they are of unequal size.
_PULL = Block("wheel_pull", sigma=0.02, walk=1e-4, reported=True, kept=Kept.ALWAYS)
_MIN_SCALE = 0.5  # a scale that tended to zero would explain a stuck sensor
_SLIP_SHARE = 0.1  # of the rate, as noise
_CORRELATION_TIME = 1.0  # s for which a slip lasts, so that the observations within it count as one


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
        if _SCALE.name not in state.blocks and not motion.at_rest and mean_yaw_rate(motion):
            state.declare(_SCALE)
            state.declare(_PULL)

    def observe(self, state: State, motion: Motion) -> Observation | None:
        if _SCALE.name not in state.blocks or motion.at_rest or (reading := mean_yaw_rate(motion)) is None:
            return None
        scale_at, pull_at = state.blocks[_SCALE.name], state.blocks[_PULL.name]
        # The gyro's mean over the same time as the readings.
        readings = motion.readings[WheelYawRate]
        end = readings[-1].time
        start = max(motion.earlier.get(WheelYawRate, readings[0]).time, end - _CORRELATION_TIME)
        imu = window(motion.samples, start, end) if len(motion.samples) else motion.imu
        yaw_rate, speed = imu.gyro[2] - state.x[GYRO_BIAS + 2], motion.wheel_speed or 0.0
        scale = max(state.x[scale_at], _MIN_SCALE)
        jacobian = np.zeros((1, len(state.x)))
        jacobian[0, GYRO_BIAS + 2], jacobian[0, scale_at], jacobian[0, pull_at] = -scale, yaw_rate, speed
        return Observation(
            np.array([reading - scale * yaw_rate - state.x[pull_at] * speed]),
            jacobian,
            np.array([self._variance + (_SLIP_SHARE * yaw_rate) ** 2 + imu.gyro_spread**2]),
            self._likelihood,
            max(_CORRELATION_TIME / motion.span, 1.0),
        )
