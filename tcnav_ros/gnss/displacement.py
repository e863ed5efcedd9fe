"""How far an antenna that should stand still has moved, from the changes of its ranges."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array, Matrix, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.gnss.ephemerides import SATELLITES
from tcnav_ros.gnss.ranges import GROUPS
from tcnav_ros.numerics.vectors import inverse, median, triple

_MIN_SATELLITES = 7  # with fewer, one satellite's fault can pass for a move
_UNKNOWNS = 5  # three axes, and the clocks of typically two constellations
_MAX_OUTLIERS = 3  # satellites that are left out of a fit
_MIN_OUTLIER = 0.01  # m; a phase's noise explains less
_OUTLIER_MEDIANS = 4.0  # of the residuals' sizes: 2.7 sigmas of Gaussian ones
_MOVE_SIGMAS = 6.0  # a test at each of a day's epochs must not raise a false alarm
_MIN_CODE_MOVE = 5.0  # m; multipath can explain less
_MIN_PHASE_MOVE = 0.1  # m: half a cycle, which is what one slipped or diffracted phase can pass for
_MAX_STEP_SIGMA = 0.03  # m; phases that fit a small move worse than this have slipped, and are passed over
_APPARENT_SPEED = 0.005  # m/s at which the ionosphere and the satellites' clocks seem to move a still antenna
_DRIFT_SIGMAS = 2.5  # of a fit: satellites that drift apart show in its residuals, and seem to move it as far
_NOISE_TIME = 1.0  # s; over a shorter interval the residuals are mostly noise, which does not add up
_SUSPECTED_SHARE = 0.5  # of a move that is still in doubt, with which the protection level just covers it
_SIGHT_RATE = 2e-4  # rad/s at which lines of sight turn, so that an error of position seems to be a speed
_RETURN_SIGMAS = 3.0  # within which an antenna is back where it was
_NO_MOVE = (0.0, 0.0, 0.0)


class RangeChanges(NamedTuple):
    """How the ranges to a place that should be fixed have changed. Each array has a row for each signal."""

    directions: Matrix  # to the satellite
    code: Array  # m since its smoothed value, or NaN
    phase: Array  # m since its last value, or NaN if lock was lost
    gaps: Array  # s since that value
    continuous_arcs: int  # phases that changed by no more than noise


class AntennaMotion:
    """Sums the moves of an antenna that should stand still.

    Phase measures each epoch's move to millimetres, and Crosier's multivariate CUSUM (1988) tells a real
    one from the drift of the atmosphere: the sum of the moves shrinks by what that drift could explain. So
    one test finds a knock at once, and a creep once it has added up. With lock lost, code finds metres.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.shift = np.zeros(3)  # m in ECEF, of the moves that were beyond doubt
        self._shift_variance = 0.0
        self._cusum = np.zeros(3)
        self._run = np.zeros(3)  # the sum of the moves since the CUSUM was last zero
        self._run_time, self._run_sigma = 0.0, 0.0  # s since then, and the largest sigma (m) of one move
        self._is_moving = False

    @property
    def distance(self) -> float:
        """Metres that it has moved, or may be about to be found to have."""
        return math.hypot(*self.shift) + _SUSPECTED_SHARE * math.hypot(*self._run)

    def update(self, ranges: Array, changes: RangeChanges, interval: float, position_error: float) -> bool:
        """Take an epoch, `interval` s after the last. Returns whether the antenna jumped in that time.

        `position_error` (m) is that of the place for which the changes were computed.
        """
        if changes.continuous_arcs < _MIN_SATELLITES:
            move, sigma = fit_displacement(ranges, changes.directions, changes.code)
        else:
            move, sigma = _NO_MOVE, 0.0
        step, step_sigma = _phase_step(ranges, changes, interval)
        allowance = (_APPARENT_SPEED + _SIGHT_RATE * position_error) * interval
        allowance += _DRIFT_SIGMAS * step_sigma * math.sqrt(min(interval / _NOISE_TIME, 1.0))
        is_jump = math.hypot(*step) > _MIN_PHASE_MOVE + _MOVE_SIGMAS * step_sigma + allowance
        if not is_jump and math.hypot(*move) > max(_MOVE_SIGMAS * sigma, _MIN_CODE_MOVE):
            self._add(np.array(move), sigma)
            return True
        if is_jump or (any(step) and step_sigma < _MAX_STEP_SIGMA):
            self._accumulate(np.array(step), step_sigma, interval, allowance)
        return is_jump

    def _accumulate(self, step: Array, sigma: float, interval: float, allowance: float) -> None:
        total = self._cusum + step
        if (size := math.hypot(*total) - allowance) <= 0:
            self._cusum, self._run, self._is_moving = np.zeros(3), np.zeros(3), False
            self._run_time = self._run_sigma = 0.0
            return
        self._run, self._run_time = self._run + step, self._run_time + interval
        self._run_sigma = max(self._run_sigma, sigma)
        threshold = _MIN_PHASE_MOVE + _MOVE_SIGMAS * self._run_sigma
        self._cusum = total * min(size, threshold) / (size + allowance)
        if size > threshold or self._is_moving:
            self._is_moving = True
            self._add(self._run, math.hypot(sigma, _APPARENT_SPEED * self._run_time))
            self._run, self._run_time = np.zeros(3), 0.0

    def _add(self, move: Array, sigma: float) -> None:
        before = math.hypot(*self.shift)
        self.shift, self._shift_variance = self.shift + move, self._shift_variance + sigma**2
        tolerance = _MIN_PHASE_MOVE / 2 + _RETURN_SIGMAS * math.sqrt(self._shift_variance)
        if math.hypot(*self.shift) < min(tolerance, before / 2):
            self.reset()


@kernel
def _phase_step(ranges: Array, changes: RangeChanges, interval: float) -> tuple[Triple, float]:
    """The move within the last `interval`. A phase last seen earlier gives its share of its change."""
    change = changes.phase.copy()
    for i in range(len(change)):
        if changes.gaps[i] > interval:
            change[i] *= interval / changes.gaps[i]
    return fit_displacement(ranges, changes.directions, change)


@kernel
def fit_displacement(ranges: Array, directions: Matrix, change: Array) -> tuple[Triple, float]:
    """The move (m, ECEF) that explains each RANGE row's `change` (m, or NaN), and its 3D sigma.

    Satellites that stand out are left out, since a slip or a wrong orbit would pass for a move. With too
    few satellites the move is zero.
    """
    kept, move, sigma = change.copy(), (0.0, 0.0, 0.0), 0.0
    for _ in range(_MAX_OUTLIERS + 1):
        move, sigma, misfit = _least_squares(ranges, directions, kept)
        worst, largest = 0, 0.0
        for i in range(len(ranges)):
            if misfit[i] > largest:
                worst, largest = i, misfit[i]
        if largest < max(_MIN_OUTLIER, _OUTLIER_MEDIANS * median(misfit)):
            break
        for i in range(len(ranges)):
            if ranges[i]["satellite"] == ranges[worst]["satellite"]:
                kept[i] = math.nan
    return move, sigma


@kernel
def _least_squares(ranges: Array, directions: Matrix, change: Array) -> tuple[Triple, float, Array]:
    """The move, its sigma by the residuals, and the size of each residual.

    Each group has a clock of its own, as another receiver has other delays. Taking the group's mean from
    its rows eliminates it.
    """
    count = len(ranges)
    members, direction_sum, change_sum = np.zeros(GROUPS), np.zeros((GROUPS, 3)), np.zeros(GROUPS)
    for i in range(count):
        if math.isfinite(change[i]):
            group = ranges[i]["group"]
            members[group] += 1
            change_sum[group] += change[i]
            direction_sum[group, 0:3] += directions[i, 0:3]

    design, observed, misfit = np.zeros((count, 3)), np.zeros(count), np.full(count, math.nan)
    is_counted, satellites = np.zeros(SATELLITES, np.bool_), 0
    for i in range(count):
        group, satellite = ranges[i]["group"], ranges[i]["satellite"]
        if math.isfinite(change[i]) and members[group] > 1:
            design[i, 0:3] = direction_sum[group, 0:3] / members[group] - directions[i, 0:3]
            observed[i], misfit[i] = change[i] - change_sum[group] / members[group], 0.0
            satellites += not is_counted[satellite]
            is_counted[satellite] = True
    if satellites < _MIN_SATELLITES:
        return (0.0, 0.0, 0.0), 0.0, misfit

    cofactor = inverse(design.T @ design)
    move = cofactor @ (observed @ design)
    observed -= design @ move
    sum_of_squares = 0.0
    for i in range(count):
        misfit[i] += abs(observed[i])
        sum_of_squares += observed[i] ** 2
    unit_variance = sum_of_squares / (satellites - _UNKNOWNS)
    return (
        triple(move, 0),
        math.sqrt(unit_variance * (cofactor[0, 0] + cofactor[1, 1] + cofactor[2, 2])),
        misfit,
    )
