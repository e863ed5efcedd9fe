"""The heading at a filter's start, carried back by the gyro from where the vehicle's motion showed it."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array, Triple
from tcnav_ros.hindsight.record import StartingHeading
from tcnav_ros.inertial import alignment
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import GYRO_BIAS, block

_PROVEN_AFTER = 10.0  # s for which a heading must have stayed valid
_LEAST_SIGMA = math.radians(5)  # so wide that the same measurements can be fused again without counting twice
_LARGEST_SIGMA = math.radians(11)  # a heading that is less sure does not count as valid
_DRIFT = math.radians(0.05)  # rad/s, of a cheap gyro whose bias has been estimated
_SCALE_ERROR = 0.02


class HeadingCarry:
    """Give it the smoothed steps of one filter's run, from the last to the first."""

    def __init__(self) -> None:
        self._time = self._valid_until = math.nan
        self._rate = 0.0  # rad/s about the vertical, in the step that ends at `_time`
        self._anchor: tuple[State, Array, Array] | None = None  # the earliest with a proven heading
        self._turned = self._moving = 0.0  # rad and s, from `_time` to the anchor

    def add(
        self, state: State, kept: Array, error: Array, gyro: Triple, is_valid: bool, at_rest: bool
    ) -> None:
        """`error` is the smoothed one of the states that are `kept`."""
        if not is_valid:
            self._valid_until = math.nan
        elif math.isnan(self._valid_until):
            self._valid_until = state.time
        if self._valid_until - state.time > _PROVEN_AFTER:
            self._anchor, self._turned, self._moving, self._rate = (state, kept, error), 0.0, 0.0, 0.0
        elif self._anchor:
            span = self._time - state.time
            self._turned, self._moving = self._turned + self._rate * span, self._moving + span * (not at_rest)
            rate = gyro - state.x[block(GYRO_BIAS)] - error[block(GYRO_BIAS)]
            self._rate = (
                0.0 if at_rest else float(alignment.local_axes(state)[2] @ state.rot_ecef_body @ rate)
            )
        self._time = state.time

    def start(self) -> StartingHeading | None:
        """At the last step that it was given, if that is known well enough."""
        sigma = math.hypot(_LEAST_SIGMA, _DRIFT * self._moving, _SCALE_ERROR * self._turned)
        if self._anchor is None or sigma > _LARGEST_SIGMA:
            return None
        state, kept, error = self._anchor
        smoothed = state.without_matrices()
        smoothed.take_smoothed(kept, error, np.zeros((len(kept), len(kept))))
        return StartingHeading(self._time, alignment.yaw_of(smoothed) - self._turned, sigma)
