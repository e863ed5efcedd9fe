"""Pseudoranges and range rates as observations of the state (thesis 2.2)."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from tcnav_ros.aiding.antenna import Antenna
from tcnav_ros.aiding.atmosphere import CODE, Delays, set_partials
from tcnav_ros.aiding.range_errors import RangeErrors
from tcnav_ros.compiler.arrays import Array, Flags, Integers, Matrix, Triple, Vector3
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.filters import Observation
from tcnav_ros.frames.earth import EARTH_SPIN
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.gnss.ranges import sight
from tcnav_ros.gnss.receiver import CorrectedEpoch
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import ABSENT, ATTITUDE, CLOCK_BIAS, CLOCK_DRIFT, POSITION, VELOCITY, Layout
from tcnav_ros.numerics.vectors import rotated, vector

RANGE_FOCUS = (POSITION, POSITION + 1, POSITION + 2, CLOCK_BIAS)
RATE_FOCUS = (VELOCITY, VELOCITY + 1, VELOCITY + 2, CLOCK_DRIFT)
# The rows of a geometry, which has a column for each signal so that loops over signals are vectorised.
_LINE_OF_SIGHT = 0  # three rows: m from the antenna to the satellite
_RELATIVE_VELOCITY = 3  # three rows: m/s
_PREDICTED = 6  # the range or the rate, at the estimate
_SAGNAC = 7  # the share of a range's change that the Earth's turning leaves
_GEOMETRY_ROWS = 8


class _BiasStates(NamedTuple):
    """Where the states of `RangeErrors` stand, and the metres of a satellite's unit state."""

    group_column: Integers
    satellite_column: Integers
    sigma: float
    corrected_sigma: float
    multipath_sigma: float  # at the zenith, which PPP adds to each row's own


def pseudoranges(
    state: State, errors: RangeErrors, antenna: Antenna, epoch: CorrectedEpoch, variance: Array
) -> Observation:
    ranges, settings = epoch.ranges, errors.settings
    sigmas = settings["range_error.sigma"], settings["range_error.base_sigma"]
    biases = _BiasStates(
        errors.group_column, errors.satellite_column, *sigmas, errors.code_noise.lasting_sigma
    )
    delays, corrected = errors.atmosphere.delays, epoch.corrected_flags
    residual, jacobian = _pseudoranges(
        state.x, state.layout, biases, delays, ranges, corrected, antenna.position, antenna.jacobian
    )
    model = partial(_nonlinear_change, ranges, False, jacobian, *antenna)
    return Observation(residual, jacobian, variance, focus=RANGE_FOCUS, model=model)


def range_rates(state: State, antenna: Antenna, ranges: Array, variance: Array) -> Observation:
    """Of RANGE rows that all have a rate."""
    residual, jacobian = _range_rates(state.x, ranges, antenna.position, antenna.velocity, antenna.jacobian)
    model = partial(_nonlinear_change, ranges, True, jacobian, *antenna)
    return Observation(residual, jacobian, variance, focus=RATE_FOCUS, model=model)


@kernel
def _pseudoranges(
    x: Array,
    layout: Layout,
    biases: _BiasStates,
    delays: Delays,
    ranges: Array,
    corrected: Flags,
    position: Triple,
    antenna_jacobian: Matrix,
) -> tuple[Array, Array]:
    """Residuals and their Jacobian. A pseudorange is the distance plus terms that are linear in the state."""
    residual, jacobian = np.empty(len(ranges)), np.zeros((len(ranges), len(x)))
    directions = np.empty((len(ranges), 3))
    for i in range(len(ranges)):
        signal, row = ranges[i], jacobian[i]
        direction, distance, _ = sight(signal, position, (0.0, 0.0, 0.0))
        residual[i], directions[i, 0:3] = signal["pseudorange"] - distance, np.array(direction)
        is_corrected = len(corrected) > 0 and corrected[i]
        row[CLOCK_BIAS] = 1.0
        if biases.group_column[signal["group"]] >= 0:
            row[biases.group_column[signal["group"]]] = 1.0
        if biases.satellite_column[signal["satellite"]] != ABSENT:
            sigma = (biases.corrected_sigma if is_corrected else biases.sigma) * signal["spread"]
            # Until it has a slant state, its own ionosphere is in this one, as with no corrections.
            if signal["precise_sigma"] and delays.slant_column[signal["satellite"]] != ABSENT:
                multipath = biases.multipath_sigma / math.sqrt(math.sin(signal["elevation"]))
                sigma = math.hypot(signal["precise_sigma"], multipath)
            row[biases.satellite_column[signal["satellite"]]] = sigma
        if layout.reflections != ABSENT:
            row[layout.reflections : layout.reflections + 3] = -np.array(direction)
        set_partials(row, signal, layout, delays, CODE, is_corrected)
    residual -= jacobian @ x
    jacobian -= directions @ antenna_jacobian[:3]
    return residual, jacobian


@kernel
def _relative_velocity(signal: Array, velocity: Triple) -> Vector3:
    return np.array((signal["vx"], signal["vy"], signal["vz"])) - np.array(velocity)


@kernel
def _rate_by_position(direction: Vector3, distance: float, relative_velocity: Vector3) -> Vector3:
    """The derivative of a range rate by the antenna's position: a move turns the line of sight."""
    across = relative_velocity - direction * float(relative_velocity @ direction)
    return -across / distance


@kernel
def _range_rates(
    x: Array, ranges: Array, position: Triple, velocity: Triple, antenna_jacobian: Matrix
) -> tuple[Array, Array]:
    residual, by_antenna = np.empty(len(ranges)), np.empty((len(ranges), 6))
    for i in range(len(ranges)):
        unit, distance, rate = sight(ranges[i], position, velocity)
        direction = np.array(unit)
        residual[i] = ranges[i]["rate"] - rate - x[CLOCK_DRIFT]
        by_antenna[i, 0:3] = _rate_by_position(direction, distance, _relative_velocity(ranges[i], velocity))
        by_antenna[i, 3:6] = -direction
    jacobian = by_antenna @ antenna_jacobian
    for i in range(len(ranges)):
        jacobian[i, CLOCK_DRIFT] = 1.0
    return residual, jacobian


@kernel
def _nonlinear_change(
    ranges: Array,
    of_rate: bool,
    jacobian: Matrix,
    position: Triple,
    velocity: Triple,
    antenna_jacobian: Matrix,
    arm: Triple,
    arm_velocity: Triple,
    errors: Matrix,
) -> Array:
    """The change of each range or rate for each row of `errors`.

    The linear model's part for the antenna's motion is replaced: the arm turns on the rotation group, and
    each range is taken anew. Of a rate's change, a part in 100,000 is left out: the time of flight is held.
    """
    by_antenna, geometry = np.zeros((6, len(ranges))), np.empty((_GEOMETRY_ROWS, len(ranges)))
    earth_velocity = np.cross(np.array(EARTH_SPIN), np.array(position))
    for i in range(len(ranges)):
        unit, distance, _ = sight(ranges[i], position, velocity)
        direction, relative_velocity = np.array(unit), _relative_velocity(ranges[i], velocity)
        if of_rate:
            by_antenna[0:3, i] = _rate_by_position(direction, distance, relative_velocity)
            by_antenna[3:6, i] = -direction
        else:
            by_antenna[0:3, i] = -direction
        geometry[_LINE_OF_SIGHT : _LINE_OF_SIGHT + 3, i] = direction * distance
        geometry[_RELATIVE_VELOCITY : _RELATIVE_VELOCITY + 3, i] = relative_velocity
        geometry[_PREDICTED, i] = float(direction @ relative_velocity) if of_rate else distance
        geometry[_SAGNAC, i] = 1 - float(direction @ earth_velocity) / SPEED_OF_LIGHT

    change: Array = errors @ jacobian.T.copy()
    antenna_errors = errors @ antenna_jacobian.T.copy()
    change -= antenna_errors @ by_antenna
    for k in range(len(errors)):
        move, velocity_change = vector(antenna_errors[k], 0), vector(antenna_errors[k], 3)
        if move @ move + velocity_change @ velocity_change != 0:
            turn = vector(errors[k], ATTITUDE)
            move = move + _beyond_first_order(np.array(arm), turn)
            velocity_change = velocity_change + _beyond_first_order(np.array(arm_velocity), turn)
            _add_exact_change(change[k], geometry, move, velocity_change, of_rate)
    return change


@kernel
def _beyond_first_order(a: Vector3, turn: Vector3) -> Vector3:
    """What the linear model leaves out of a vector's rotation."""
    return rotated(a, turn) - (a + np.cross(turn, a))


@kernel
def _add_exact_change(
    change: Array, geometry: Matrix, move: Vector3, velocity_change: Vector3, of_rate: bool
) -> None:
    for i in range(len(change)):
        line = geometry[_LINE_OF_SIGHT : _LINE_OF_SIGHT + 3, i] - move
        if of_rate:
            relative_velocity = geometry[_RELATIVE_VELOCITY : _RELATIVE_VELOCITY + 3, i] - velocity_change
            change[i] += line @ relative_velocity / np.linalg.norm(line) - geometry[_PREDICTED, i]
        else:
            change[i] += (np.linalg.norm(line) - geometry[_PREDICTED, i]) * geometry[_SAGNAC, i]
