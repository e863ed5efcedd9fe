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
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import ATTITUDE, GYRO_BIAS, block
from tcnav_ros.measurements import Heading
from tcnav_ros.solution import Level, Notice

OFFSET = "heading_offset"  # rad, clockwise, to be added to heading.offset
_LASTING_SHARE, _LASTS = 0.5, 20.0  # of the variance, and s: multipath, or iron nearby
_WHITE_LASTS = 0.5  # s
_LEAST_SIGMA, _WORST_SIGMA = math.radians(0.2), math.radians(30)
_DELAY_SIGMA = 0.1  # s
_OFFSET_WALK = math.radians(0.003)  # per sqrt(s)
_RELEARNT_SIGMA = math.radians(20)
_MAX_HEADING = 13.0  # rad: just over two turns, so more is in degrees


def add_states(state: State, settings: Mapping[str, Any]) -> int:
    """Returns the index of the offset."""
    if OFFSET not in state.blocks:
        state.add(OFFSET, math.radians(settings["heading.offset_sigma"]), walk=_OFFSET_WALK)
        state.add("_heading_error", math.sqrt(_LASTING_SHARE), lasts=_LASTS)
    return state.blocks[OFFSET]


def usable(motion: Motion) -> Heading | None:
    """The latest reading, unless its sensor says that it is poor."""
    readings = motion.readings.get(Heading)
    return readings[-1] if readings and not readings[-1].sigma > _WORST_SIGMA else None


class Compass(Aid):
    """The offset of its mounting is learnt."""

    needs = Heading
    complaint = Notice(
        "heading_disagrees",
        Level.WARN,
        "The heading sensor disagrees with the gyro and the course, and is left out until it agrees. Check "
        "heading.offset, that it counts clockwise from north, its antennas' view, and for iron nearby.",
    )

    patience = 2.0

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._likelihood = StudentT(settings)

    def prepare(self, state: State, motion: Motion) -> None:
        if usable(motion):
            add_states(state, self.settings)

    def observe(self, state: State, motion: Motion) -> Observation | None:
        if state.heading_unknown or not (reading := usable(motion)):
            return None
        at, axes = state.blocks[OFFSET], alignment.local_axes(state)
        east, north, up = (axes @ state.rot_ecef_body[:, 0]).tolist()
        if (level := east**2 + north**2) < 0.1:  # the forward axis points at the sky
            return None
        sigma = reading.sigma if reading.sigma > 0 else math.radians(self.settings["heading.sigma"])
        sigma, turning = max(sigma, _LEAST_SIGMA), motion.imu.gyro[2] - state.x[GYRO_BIAS + 2]
        predicted = math.atan2(east, north) + turning * (age := state.time - reading.time)
        predicted += math.radians(self.settings["heading.offset"]) + state.x[at] + sigma * state.x[at + 1]
        jacobian = np.zeros((1, len(state.x)))
        jacobian[0, block(ATTITUDE)] = (east * up / level, north * up / level, -1.0) @ axes
        jacobian[0, at], jacobian[0, at + 1], jacobian[0, GYRO_BIAS + 2] = 1.0, sigma, -age
        return Observation(
            np.array([math.remainder(reading.heading - predicted, math.tau)]),
            jacobian,
            np.array([(1 - _LASTING_SHARE) * sigma**2 + (turning * _DELAY_SIGMA) ** 2]),
            self._likelihood,
            max(_WHITE_LASTS / motion.span, 1.0),
        )

    def relearn(self, state: State, observation: Observation) -> None:
        """A heading that was this sensor's own word is taken from it anew. Otherwise its offset is wrong."""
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
