"""The receiver's clock at its start, when it jumps, and when it wanders more than its model allows."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.gnss.ranges import sight
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import CLOCK_BIAS, CLOCK_DRIFT, POSITION, VELOCITY
from tcnav_ros.numerics.robust import median_scatter
from tcnav_ros.numerics.vectors import triple

MILLISECOND = SPEED_OF_LIGHT / 1000  # m

_BIAS_JUMP = 300.0  # m; no reflection or inter-system bias is as large
_DRIFT_JUMP = 20.0  # m/s; nor is a reflected signal's Doppler error
_AGREED_SHARE = 0.05  # of those, which is already a jump where all signals agree on it
_JUMP_SIGMAS = 5.0  # of the signals' scatter and of the prediction, which a jump must exceed as well
_MIN_SIGNALS = 4  # whose scatter means something
_WHOLE_MILLISECOND_TOLERANCE = 30.0  # m; within it a jump is the receiver's own step, and is known exactly
_MEASURED_DRIFT_SIGMA = 200.0  # m/s: wide, so that the update and not the median decides
_CRYSTAL_DRIFT_SIGMA = 3000.0  # m/s: 10 ppm, for a receiver that gives no Doppler
_WANDER_SIGMAS = 3.0  # a common Doppler innovation within these is put down to chance
_WANDER_TIME = 20.0  # s for which an oscillator that has been disturbed stays so
_NEGLIGIBLE_DENSITY = 1e-3  # (m/s)^2/s: a few percent of a TCXO's
_SCATTER_TO_SIGMA = 1.4826  # of a normal distribution, from its median absolute deviation


class CommonInnovation(NamedTuple):
    """What all signals' measured minus predicted values have in common."""

    median: float
    scatter: float  # the median distance from it; infinite with too few signals


def adapt_drift_noise(state: State, ranges: Array, dt: float, density: float) -> float:
    """Add the process noise that the drift needs beyond clock.drift_noise, over the last `dt` seconds.

    Some oscillators change their frequency by tens of m/s when they are jolted or steered. In a street all
    satellites are overhead, so a filter that trusts its clock takes that for a climb. This is covariance
    matching: the noise is raised until it explains what the Doppler innovations have in common.

    `density` ((m/s)^2/s) is what the last call returned.
    """
    if not dt > 0:
        return density
    density *= math.exp(-dt / _WANDER_TIME)
    unexplained = _unexplained_drift(state.x, state.covariance, ranges)
    if not (density := max(density, unexplained / dt)) > _NEGLIGIBLE_DENSITY:
        return 0.0
    state.add_drift_noise(density, dt)
    return density


def follow_clock(state: State, ranges: Array, is_first: bool) -> bool:
    """Start the clock's states, or restart those that jumped. Returns whether one did."""
    bias, drift = _common_innovations(state.x, ranges)
    bias_jumped = _has_jumped(state, bias, _BIAS_JUMP, CLOCK_BIAS, POSITION)
    step = round(bias.median / MILLISECOND) * MILLISECOND if bias_jumped else 0.0
    if step and abs(bias.median - step) < _WHOLE_MILLISECOND_TOLERANCE and not is_first:
        state.x[CLOCK_BIAS] += step
    elif bias_jumped or is_first:
        state.restart(CLOCK_BIAS, state.x[CLOCK_BIAS] + bias.median, _BIAS_JUMP)

    drift_jumped = _has_jumped(state, drift, _DRIFT_JUMP, CLOCK_DRIFT, VELOCITY)
    if drift_jumped or is_first:
        sigma = _MEASURED_DRIFT_SIGMA if drift.median else _CRYSTAL_DRIFT_SIGMA
        state.restart(CLOCK_DRIFT, state.x[CLOCK_DRIFT] + drift.median, sigma)
    return (bias_jumped or drift_jumped) and not is_first


def _has_jumped(state: State, innovation: CommonInnovation, jump: float, clock: int, vector: int) -> bool:
    """`clock` is the index of the bias or the drift, and `vector` that of the position or the velocity."""
    limit = min(jump, _AGREED_SHARE * jump + _JUMP_SIGMAS * innovation.scatter)
    if abs(innovation.median) < limit:
        return False
    predicted_sigma = math.hypot(state.sigma(clock), *(state.sigma(vector + axis) for axis in range(3)))
    return abs(innovation.median) > limit + _JUMP_SIGMAS * predicted_sigma


@kernel
def _common_innovations(x: Array, ranges: Array) -> tuple[CommonInnovation, CommonInnovation]:
    """Of the pseudoranges, and of the range rates."""
    bias, drift = np.empty(len(ranges)), np.empty(len(ranges))
    for i in range(len(ranges)):
        _, distance, rate = sight(ranges[i], triple(x, POSITION), triple(x, VELOCITY))
        bias[i] = ranges[i]["pseudorange"] - distance - x[CLOCK_BIAS]
        drift[i] = ranges[i]["rate"] - rate - x[CLOCK_DRIFT]
    return _common(bias), _common(drift)


@kernel
def _unexplained_drift(x: Array, covariance: Array, ranges: Array) -> float:
    """The square of the common Doppler innovation, less what the prediction and the scatter explain."""
    innovation, row, count = np.empty(len(ranges)), np.zeros(4), 0
    for i in range(len(ranges)):
        direction, _, rate = sight(ranges[i], triple(x, POSITION), triple(x, VELOCITY))
        innovation[i] = ranges[i]["rate"] - rate - x[CLOCK_DRIFT]
        if math.isfinite(innovation[i]):
            count += 1
            for axis in range(3):
                row[axis] -= direction[axis]
            row[3] += 1.0
    if count < _MIN_SIGNALS:
        return 0.0
    median, scatter, _ = median_scatter(innovation)
    variance = (_SCATTER_TO_SIGMA * scatter) ** 2
    columns = (VELOCITY, VELOCITY + 1, VELOCITY + 2, CLOCK_DRIFT)
    for j in range(4):
        for k in range(4):
            variance += row[j] * covariance[columns[j], columns[k]] * row[k] / count**2
    return median**2 - _WANDER_SIGMAS**2 * variance


@kernel
def _common(values: Array) -> CommonInnovation:
    median, scatter, count = median_scatter(values)
    return CommonInnovation(median, scatter if count >= _MIN_SIGNALS else math.inf)
