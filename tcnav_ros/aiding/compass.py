"""An absolute heading, from two antennas or a compass."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tcnav_ros.aiding.antenna import forget_heading
from tcnav_ros.aiding.interface import Aid, Motion
from tcnav_ros.aiding.sensor import ReadingType, Sensor
from tcnav_ros.filters import Observation
from tcnav_ros.filters.likelihoods import StudentT
from tcnav_ros.inertial import alignment
from tcnav_ros.inertial.blocks import Block, Kept
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import ATTITUDE, GYRO_BIAS, block
from tcnav_ros.measurements import Heading
from tcnav_ros.solution import Level, Notice

OFFSET = "heading_offset"  # rad, clockwise, to be added to heading.offset
# It wanders as the load or nearby iron shifts. A setting gives its prior.
_OFFSET = Block(OFFSET, walk=math.radians(0.003), reported=True, kept=Kept.WHILE_IMU_STAYS)
_CORRELATED_SHARE = 0.5  # of a reading's variance, which comes from multipath or iron and is not white
# That part of the error, in sigmas of the reading.
_CORRELATED_ERROR = Block("heading_error", sigma=math.sqrt(_CORRELATED_SHARE), correlation_time=20.0)
_NOISE_CORRELATION_TIME = 0.5  # s: sensors smooth their output, so the readings within this count as one
_MIN_SIGMA = math.radians(0.2)  # whatever a sensor states, as its mount flexes
_MAX_SIGMA = math.radians(30)  # beyond this, a linearised update would mislead
_DELAY_SIGMA = 0.1  # s by which a reading may be late, which matters in a turn
_MIN_LEVEL_SQUARED = 0.1  # cos^2 of the pitch: beyond 72 degrees, heading is ill defined
_RELEARNT_SIGMA = math.radians(20)  # of an offset that is learnt anew: wide, but still near to linear
_MAX_HEADING = 13.0  # rad: just over two turns, so more is in degrees


def add_states(state: State, settings: Mapping[str, Any]) -> int:
    """Returns the index of the offset."""
    if OFFSET not in state.blocks:
        state.declare(_OFFSET._replace(sigma=math.radians(settings["heading.offset_sigma"])))
        state.declare(_CORRELATED_ERROR)
    return state.blocks[OFFSET]


def usable(motion: Motion) -> Heading | None:
    """The latest reading, unless its sensor says that it is poor."""
    readings = motion.readings.get(Heading)
    return readings[-1] if readings and not readings[-1].sigma > _MAX_SIGMA else None


class Compass(Aid):
    """The offset of its mounting is learnt."""

    needs = Heading
    complaint = Notice(
        "heading_disagrees",
        Level.WARN,
        "The heading sensor disagrees with the gyro and the course, and is left out until it agrees. Check "
        "heading.offset, that it counts clockwise from north, its antennas' view, and for iron nearby.",
    )
    patience = 2.0  # s: a heading has no passing fault as long as a skid

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._likelihood = StudentT(settings)

    def prepare(self, state: State, motion: Motion) -> None:
        if usable(motion):
            add_states(state, self.settings)

    def observe(self, state: State, motion: Motion) -> Observation | None:
        if state.heading_unknown or not (reading := usable(motion)):
            return None
        axes = alignment.local_axes(state)
        east, north, up = (axes @ state.rot_ecef_body[:, 0]).tolist()  # of the forward axis
        if (level_squared := east**2 + north**2) < _MIN_LEVEL_SQUARED:
            return None
        offset_at, error_at = state.blocks[OFFSET], state.blocks[_CORRELATED_ERROR.name]
        sigma = reading.sigma if reading.sigma > 0 else math.radians(self.settings["heading.sigma"])
        sigma = max(sigma, _MIN_SIGMA)
        yaw_rate, age = motion.imu.gyro[2] - state.x[GYRO_BIAS + 2], state.time - reading.time
        offset = math.radians(self.settings["heading.offset"]) + state.x[offset_at]
        predicted = math.atan2(east, north) + yaw_rate * age + offset + sigma * state.x[error_at]

        jacobian = np.zeros((1, len(state.x)))
        jacobian[0, block(ATTITUDE)] = (east * up / level_squared, north * up / level_squared, -1.0) @ axes
        jacobian[0, offset_at], jacobian[0, error_at], jacobian[0, GYRO_BIAS + 2] = 1.0, sigma, -age
        return Observation(
            np.array([math.remainder(reading.heading - predicted, math.tau)]),
            jacobian,
            np.array([(1 - _CORRELATED_SHARE) * sigma**2 + (yaw_rate * _DELAY_SIGMA) ** 2]),
            self._likelihood,
            max(_NOISE_CORRELATION_TIME / motion.span, 1.0),
        )

    def relearn(self, state: State, observation: Observation) -> None:
        """If the heading came from this sensor alone, it is taken anew. Otherwise the offset is wrong."""
        if state.heading_unproven:
            forget_heading(state, self.settings)
        else:
            at = state.blocks[OFFSET]
            state.restart(
                at, math.remainder(state.x[at] + observation.residual[0], math.tau), _RELEARNT_SIGMA
            )


HEADING = Sensor(
    name="heading",
    readings=(ReadingType(Heading, "A heading", "headings", lambda each: abs(each.heading) < _MAX_HEADING),),
    models={"heading": Compass},
)
