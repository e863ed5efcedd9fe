"""Pseudoranges and range rates as observations of the state (thesis 2.2)."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from tcnav_ros.aiding.antenna import Antenna
from tcnav_ros.aiding.range_errors import RangeErrors
from tcnav_ros.compiler.arrays import Array, Matrix, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.filters import Observation
from tcnav_ros.frames.earth import EARTH_SPIN
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.gnss.atmosphere import pierce_angle
from tcnav_ros.gnss.ranges import sight
from tcnav_ros.gnss.receiver import CorrectedEpoch
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import ABSENT, ATTITUDE, CLOCK_BIAS, CLOCK_DRIFT, POSITION, VELOCITY
from tcnav_ros.numerics.vectors import cross, dot, norm, plus, put, scaled, triple, turned

RANGE_FOCUS = (POSITION, POSITION + 1, POSITION + 2, CLOCK_BIAS)
RATE_FOCUS = (VELOCITY, VELOCITY + 1, VELOCITY + 2, CLOCK_DRIFT)
_MEGAMETRES = 20.0  # in a semicircle of the Earth
# The rows of a sky, after each satellite's position and velocity from the antenna: its range or rate, and
# the share of a range's change that the Earth's turning leaves.
_BEFORE, _SAGNAC = 6, 7
_NONE_CORRECTED = np.zeros(0, np.bool_)


def pseudoranges(
    state: State, errors: RangeErrors, antenna: Antenna, epoch: CorrectedEpoch, variance: Array
) -> Observation:
    ranges, settings = epoch.ranges, errors.settings
    residual, jacobian = _pseudoranges(
        state.x, ranges, antenna.position, antenna.jacobian, errors.group_column, errors.satellite_column,
        state.index("ionosphere"), state.index("reflections"),
        _NONE_CORRECTED if epoch.corrected is None else epoch.corrected,
        settings["range_error.sigma"], settings["range_error.base_sigma"],
    )  # fmt: skip
    model = partial(_change, ranges, False, jacobian, *antenna)
    return Observation(residual, jacobian, variance, focus=RANGE_FOCUS, model=model)


def range_rates(state: State, antenna: Antenna, ranges: Array, variance: Array) -> Observation:
    """Of RANGE rows that all have a rate."""
    residual, jacobian = _range_rates(state.x, ranges, antenna.position, antenna.velocity, antenna.jacobian)
    model = partial(_change, ranges, True, jacobian, *antenna)
    return Observation(residual, jacobian, variance, focus=RATE_FOCUS, model=model)


@kernel
def _slopes(
    signal: Array, direction: Triple, distance: float, velocity: Triple, of_rate: bool
) -> tuple[Triple, Triple]:
    """Of a range or its rate, by the antenna's position and by its velocity."""
    if not of_rate:
        return scaled(direction, -1.0), (0.0, 0.0, 0.0)
    relative = plus((float(signal["vx"]), float(signal["vy"]), float(signal["vz"])), velocity, -1.0)
    across = plus(relative, direction, -dot(relative, direction))
    return scaled(across, -1 / distance), scaled(direction, -1.0)


@kernel
def _pseudoranges(
    x: Array,
    ranges: Array,
    position: Triple,
    by_state: Matrix,
    group_column: Array,
    satellite_column: Array,
    ionosphere_at: int,
    reflections_at: int,
    corrected: Array,
    sigma: float,
    base_sigma: float,
) -> tuple[Array, Array]:
    residual, jacobian = np.empty(len(ranges)), np.zeros((len(ranges), len(x)))
    directions = np.empty((len(ranges), 3))
    for i in range(len(ranges)):
        signal, row = ranges[i], jacobian[i]
        direction, distance, _ = sight(signal, position, (0.0, 0.0, 0.0))
        based = len(corrected) > 0 and corrected[i]
        row[CLOCK_BIAS] = 1.0
        if group_column[signal["group"]] >= 0:
            row[group_column[signal["group"]]] = 1.0
        if ionosphere_at != ABSENT and not based:
            row[ionosphere_at] = signal["ionosphere"]
            reach = signal["ionosphere"] * _MEGAMETRES * pierce_angle(signal["elevation"])
            row[ionosphere_at + 1] = reach * math.sin(signal["azimuth"])
            row[ionosphere_at + 2] = reach * math.cos(signal["azimuth"])
        if reflections_at != ABSENT:
            put(row, reflections_at, scaled(direction, -1.0))
        if satellite_column[signal["satellite"]] != ABSENT:
            row[satellite_column[signal["satellite"]]] = (base_sigma if based else sigma) * signal["spread"]
        residual[i] = signal["pseudorange"] - distance
        put(directions[i], 0, direction)
    residual -= jacobian @ x
    jacobian -= directions @ by_state[:3]
    return residual, jacobian


@kernel
def _range_rates(
    x: Array, ranges: Array, position: Triple, velocity: Triple, by_state: Matrix
) -> tuple[Array, Array]:
    residual, by_antenna = np.empty(len(ranges)), np.empty((len(ranges), 6))
    for i in range(len(ranges)):
        direction, distance, rate = sight(ranges[i], position, velocity)
        residual[i] = ranges[i]["rate"] - rate - x[CLOCK_DRIFT]
        by_position, by_velocity = _slopes(ranges[i], direction, distance, velocity, True)
        for j in range(3):
            by_antenna[i, j], by_antenna[i, 3 + j] = by_position[j], by_velocity[j]
    jacobian = by_antenna @ by_state
    for i in range(len(ranges)):
        jacobian[i, CLOCK_DRIFT] = 1.0
    return residual, jacobian


@kernel
def _change(
    ranges: Array,
    of_rate: bool,
    jacobian: Matrix,
    position: Triple,
    velocity: Triple,
    by_state: Matrix,
    arm: Triple,
    swing: Triple,
    errors: Matrix,
) -> Array:
    """The non-linear model: the arm turns on the rotation group, and each range is taken anew.

    Of a rate's change, a part in 100,000 is left out, as the time of flight is held.
    """
    slopes, sky = np.empty((6, len(ranges))), np.empty((_SAGNAC + 1, len(ranges)))
    for i in range(len(ranges)):
        signal = ranges[i]
        direction, distance, _ = sight(signal, position, velocity)
        slopes[:3, i], slopes[3:, i] = _slopes(signal, direction, distance, velocity, of_rate)
        relative = plus((float(signal["vx"]), float(signal["vy"]), float(signal["vz"])), velocity, -1.0)
        sky[:3, i], sky[3:6, i] = scaled(direction, distance), relative
        sky[_BEFORE, i] = dot(direction, relative) if of_rate else distance
        sky[_SAGNAC, i] = 1 - dot(direction, cross(EARTH_SPIN, position)) / SPEED_OF_LIGHT
    change: Array = errors @ jacobian.T.copy()
    moves = errors @ by_state.T.copy()
    change -= moves @ slopes
    for k in range(len(errors)):
        moved, sped, turn = triple(moves[k], 0), triple(moves[k], 3), triple(errors[k], ATTITUDE)
        if dot(moved, moved) + dot(sped, sped) != 0:
            moved = plus(moved, plus(turned(arm, turn), plus(arm, cross(turn, arm), 1.0), -1.0), 1.0)
            sped = plus(sped, plus(turned(swing, turn), plus(swing, cross(turn, swing), 1.0), -1.0), 1.0)
            _add_exact_change(change[k], sky, moved, sped, of_rate)
    return change


@kernel
def _add_exact_change(change: Array, sky: Matrix, moved: Triple, sped: Triple, of_rate: bool) -> None:
    for i in range(len(change)):
        line = plus((sky[0, i], sky[1, i], sky[2, i]), moved, -1.0)
        if of_rate:
            relative = plus((sky[3, i], sky[4, i], sky[5, i]), sped, -1.0)
            change[i] += dot(line, relative) / norm(line) - sky[_BEFORE, i]
        else:
            change[i] += (norm(line) - sky[_BEFORE, i]) * sky[_SAGNAC, i]
