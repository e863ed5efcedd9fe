"""Attitude from the double-differenced phases of two antennas on the vehicle.

The phases depend on the state through the baseline alone. So they are fused along the eigenvectors of their
normal matrix: at most three rows, which hold all that the double differences say, however few those are.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tcnav_ros.aiding.antenna import forget_heading
from tcnav_ros.aiding.interface import Aid, Motion
from tcnav_ros.compiler.arrays import Array, Vector3
from tcnav_ros.filters import Observation
from tcnav_ros.filters.likelihoods import StudentT
from tcnav_ros.gnss.baseline import BaselinePhases, Mounting, PhaseFit, fit_phases
from tcnav_ros.inertial import alignment
from tcnav_ros.inertial.blocks import Block, Kept
from tcnav_ros.inertial.samples import window
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import ABSENT, ATTITUDE, GYRO_BIAS, block
from tcnav_ros.numerics.vectors import rotation_matrix, skew
from tcnav_ros.solution import Level, Notice

TURN = "baseline_turn"  # rad, clockwise, of the true baseline from the stated one
_TURN = Block(TURN, reported=True, kept=Kept.WHILE_IMU_STAYS)
_SHAPE = Block("baseline_shape", size=2, kept=Kept.WHILE_IMU_STAYS)  # m, added to its reach and its rise
# m in ECEF: the part of the phases' errors that all their averaging leaves.
_MULTIPATH = Block("baseline_multipath", sigma=0.003, size=3, correlation_time=30.0)
_NOISE_CORRELATION_TIME = 1.0  # s: the epochs within this count as one
_TIMING_SIGMA = 0.003  # s of jitter in the IMU's stamps, which matters in a turn
_LEAST_INFORMATION = 1 / 0.05**2  # 1/m^2; a direction that the phases show less well is left out
_LARGEST_PREDICTED_SIGMA = 0.015  # m in 3D, within which the filter's own baseline gives the integers
_LEAST_SOUND_SHARE = 0.7  # of the phases, that must then fit
_TILT_TOLERANCE = math.radians(8)  # of an IMU that was levelled on the move, or is mounted a little askew
_SIGMAS = 4.0
_RELEARNT_SIGMA = math.radians(20)  # of a turn that is learnt anew: wide, but still near to linear

_WRONG_RISE = (
    "The second antenna is {:+.2f} m above the first, and their offsets say {:+.2f} m, so they give no "
    "heading. Check gnss.second_antenna.offset, and whether the receivers or their cables are swapped."
)


class _Prediction(NamedTuple):
    baseline: Vector3  # ECEF, when the phases were measured
    jacobian: Array  # (3, n)
    speed: float  # m/s at which the second antenna swings about the first


def heading_from(state: State, motion: Motion, settings: Mapping[str, Any]) -> float | None:
    """The yaw (rad, anticlockwise from east) that resolved phases give, if the state needs one.

    It does if it has none, or has only taken one on trust from a lesser source.
    """
    readings = motion.readings.get(BaselinePhases)
    is_needed = state.heading_unknown or (state.heading_unproven and TURN not in state.blocks)
    if not (is_needed and readings and readings[-1].resolved):
        return None
    mounting = Mounting.of(settings)
    _add_states(state, mounting)
    if _contradicts_tilt(state, motion, mounting):
        return None
    return alignment.yaw_of(state) + _yaw_error(state, motion, mounting)


class SecondAntenna(Aid):
    """The error of the stated baseline is learnt."""

    needs = BaselinePhases
    complaint = Notice(
        "second_antenna_disagrees",
        Level.WARN,
        "The two antennas disagree with the IMU and the course, and are left out until they agree. Check "
        "gnss.second_antenna.offset, and that neither antenna is loose.",
    )
    patience = 2.0  # s

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._mounting, self._likelihood = Mounting.of(settings), StudentT(settings)
        self._has_agreed = False  # with a heading that motion has proven, which confirms the mounting
        self._motion: Motion | None = None

    def prepare(self, state: State, motion: Motion) -> None:
        self._motion = motion
        if (resolved := motion.readings[BaselinePhases][-1].resolved) is None:
            return
        _add_states(state, self._mounting)
        if state.heading_unknown and _contradicts_tilt(state, motion, self._mounting):
            up = alignment.local_axes(state)[2]
            rises = up @ resolved.baseline, up @ _predict(state, motion, self._mounting).baseline
            self.notice = Notice("second_antenna_height", Level.WARN, _WRONG_RISE.format(*rises))

    def observe(self, state: State, motion: Motion) -> Observation | None:
        if state.heading_unknown or TURN not in state.blocks:
            return None
        reading, predicted = motion.readings[BaselinePhases][-1], _predict(state, motion, self._mounting)
        if (fit := reading.resolved or _resolved_by_attitude(state, reading, predicted)) is None:
            return None
        information, axes = np.linalg.eigh(fit.information)
        is_shown = information > _LEAST_INFORMATION
        information, axes = information[is_shown], axes.T[is_shown]
        if not len(information):
            return None
        residual = axes @ (fit.baseline - predicted.baseline) + axes @ fit.gradient / information
        if reading.resolved and not state.heading_unproven:
            self._has_agreed |= math.hypot(*residual) < _SIGMAS * self._mounting.sigma
        return Observation(
            residual,
            axes @ predicted.jacobian,
            1 / information + (predicted.speed * _TIMING_SIGMA) ** 2,
            self._likelihood,
            _repeats(reading, motion),
        )

    def relearn(self, state: State, observation: Observation) -> None:
        """Antennas stay where they are bolted. So the heading is to blame, unless they have never agreed."""
        assert self._motion is not None
        if not self._motion.readings[BaselinePhases][-1].resolved:
            return
        if state.heading_unproven or self._has_agreed:
            forget_heading(state, self.settings)
        else:
            at, error = state.blocks[TURN], _yaw_error(state, self._motion, self._mounting)
            state.restart(at, math.remainder(state.x[at] - error, math.tau), _RELEARNT_SIGMA)


def _add_states(state: State, mounting: Mounting) -> None:
    if TURN not in state.blocks:
        state.declare(_TURN._replace(sigma=mounting.sigma / mounting.reach))
        state.declare(_SHAPE._replace(sigma=mounting.sigma))
        state.declare(_MULTIPATH)


def _predict(state: State, motion: Motion, mounting: Mounting) -> _Prediction:
    """The baseline at the latest reading. The gyro takes the state's attitude back to that instant."""
    turn_at, shape_at, multipath_at = (state.blocks[each.name] for each in (_TURN, _SHAPE, _MULTIPATH))
    offset_at, gyro_bias = state.layout.time_offset, state.x[block(GYRO_BIAS)]
    time = motion.readings[BaselinePhases][-1].time + (0.0 if offset_at == ABSENT else state.x[offset_at])
    age = state.time - time
    mean_rate = window(motion.samples, min(time, state.time), max(time, state.time)).gyro - gyro_bias
    rot = state.rot_ecef_body @ rotation_matrix(-age * mean_rate)
    swing = rot @ (window(motion.samples, time, time).gyro - gyro_bias)

    bearing, (longer, higher) = mounting.bearing - state.x[turn_at], state.x[shape_at : shape_at + 2]
    outward, upward = rot @ (math.cos(bearing), math.sin(bearing), 0.0), rot[:, 2]
    baseline = (mounting.reach + longer) * outward + (mounting.rise + higher) * upward
    across = skew(baseline)
    jacobian = np.zeros((3, len(state.x)))
    jacobian[:, block(ATTITUDE)] = -across
    jacobian[:, block(GYRO_BIAS)] = -age * across @ rot
    jacobian[:, turn_at] = across @ upward
    jacobian[:, shape_at], jacobian[:, shape_at + 1] = outward, upward
    jacobian[:, block(multipath_at)] = np.eye(3)
    velocity = -across @ swing
    if offset_at != ABSENT:
        jacobian[:, offset_at] = velocity
    return _Prediction(baseline + state.x[block(multipath_at)], jacobian, math.hypot(*velocity))


def _resolved_by_attitude(state: State, reading: BaselinePhases, predicted: _Prediction) -> PhaseFit | None:
    """Where the sky is too narrow for the phases to resolve themselves, a well-known attitude does it."""
    sigma = math.sqrt((predicted.jacobian @ state.covariance * predicted.jacobian).sum())
    if sigma > _LARGEST_PREDICTED_SIGMA:
        return None
    fit = fit_phases(reading.differences, predicted.baseline, sigma)
    return fit if fit.inliers.mean() > _LEAST_SOUND_SHARE else None


def _yaw_error(state: State, motion: Motion, mounting: Mounting) -> float:
    """The turn (rad, anticlockwise) about the vertical from the predicted baseline to the resolved one."""
    level = alignment.local_axes(state)[:2]
    measured = complex(*level @ motion.readings[BaselinePhases][-1].resolved.baseline)
    predicted = complex(*level @ _predict(state, motion, mounting).baseline)
    return float(np.angle(measured * predicted.conjugate()))


def _contradicts_tilt(state: State, motion: Motion, mounting: Mounting) -> bool:
    """Whether the resolved baseline is steeper or flatter than any heading could make it."""
    measured = motion.readings[BaselinePhases][-1].resolved.baseline
    error = alignment.local_axes(state)[2] @ (measured - _predict(state, motion, mounting).baseline)
    return bool(abs(error) > _SIGMAS * mounting.sigma + _TILT_TOLERANCE * mounting.reach)


def _repeats(reading: BaselinePhases, motion: Motion) -> float:
    earlier = motion.earlier.get(BaselinePhases)
    return max(_NOISE_CORRELATION_TIME / (reading.time - earlier.time), 1.0) if earlier else 1.0
