"""States for what the broadcast models, or a base's corrections, leave of the atmosphere's delays."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tcnav_ros.aiding.state_pool import FREE, POOL_FIELDS, grown
from tcnav_ros.compiler.arrays import Array, Flags, Integers
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.gnss.atmosphere import pierce_angle, troposphere_mapping
from tcnav_ros.gnss.ephemerides import SATELLITES
from tcnav_ros.gnss.ranges import satellite_count
from tcnav_ros.inertial.blocks import Block
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import ABSENT, Layout
from tcnav_ros.numerics.copies import copied_records, shallow_copy

CODE, PHASE = 1.0, -1.0  # the ionosphere delays the code, and advances the phase by as much

# Phase sees every change of these states, so they must be as smooth as the ionosphere is.
_VERTICAL_TIME = 6 * 3600.0  # s: the vertical delay follows the Sun
_SLOPE_TIME = 2 * 3600.0  # s: its slope changes sooner, at dawn and dusk
_MEGAMETRES_PER_SEMICIRCLE = 20.0  # on the Earth; range_error.ionosphere_slope is per 1000 km
_SLANT = Block("slant_ionosphere", 1.0, correlation_time=200.0)  # travelling disturbances pass in minutes
_SLANT_POOL = np.dtype(POOL_FIELDS)
_TROPOSPHERE = Block("troposphere", 1.0, correlation_time=3600.0)  # water vapour follows the weather

_UNCORRECTED_SLANT_SIGMA = 0.01  # m of vertical L1 delay, on a quiet day; phase.sigma allows for more
_UNCORRECTED_WET_SIGMA = 0.1  # m at the zenith, by which a standard atmosphere is wrong
_WET_GRADIENT = 5e-7  # m at the zenith for each metre of baseline
_SITE_SIGMA = 0.003  # m: slow multipath and the antennas' patterns, which a slant state also takes up

# PPP measures these states, and must not forget them. So they are wide, and move as slow random walks.
_PRECISE_SLANT_SIGMA, _PRECISE_SLANT_WALK = 0.7, 0.004  # m and m/sqrt(s) of vertical L1 delay
_PRECISE_WET_SIGMA, _PRECISE_WET_WALK = 0.12, 1e-4  # m and m/sqrt(s) at the zenith
_PRECISE_REGIONAL_TIME = 1e6  # s: the regional states only tie the slant ones' priors together

_MAX_ACTIVITY = 10.0  # a storm's gradient over rtk.ionosphere
_ACTIVITY_TIME = 60.0  # s over which the activity follows the slant states
_MAX_ACTIVITY_GAIN = 0.1  # of one epoch, however long after the last it comes
_EXPECTED_SQUARE = 0.5  # of the estimate of a unit state of which half the variance is observed
_MAX_EXCESS_SQUARE = 2.0  # so that one satellite's multipath does not make a storm


class Delays(NamedTuple):
    """What a measurement model needs to know of the atmosphere's states."""

    slant_column: Integers  # by satellite: its slant state, or ABSENT
    slant_sigma: float  # m of vertical L1 delay in a slant state, with no base
    wet_sigma: float  # m of zenith delay in the troposphere's state, with no base
    gradient: float  # m of vertical L1 delay that a base leaves for each metre of baseline, one sigma


class Atmosphere:
    """Keeps the atmosphere's blocks of one state. Code and phase share every one of them.

    A regional ionosphere, a vertical delay with a slope, serves signals that no base corrects. Each
    satellite whose phase is used has a slant state as well. The slant and troposphere states have unit
    variance, and are scaled to metres in each row, as their size depends on the baseline.
    """

    __slots__ = ("_slant_column", "_slants", "activity", "is_precise", "settings")

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.settings = settings
        self.activity = 1.0  # the ionosphere's gradient over rtk.ionosphere
        self.is_precise = False  # the states are PPP's
        self._slants = np.zeros(0, _SLANT_POOL)
        self._slant_column = np.full(SATELLITES, ABSENT)

    def copy(self) -> Atmosphere:
        other = shallow_copy(self)
        other._slants, other._slant_column = copied_records(self._slants), self._slant_column.copy()
        return other

    @property
    def delays(self) -> Delays:
        gradient = float(self.settings["rtk.ionosphere"] * 1e-6 * self.activity)
        if self.is_precise:
            return Delays(self._slant_column, _PRECISE_SLANT_SIGMA, _PRECISE_WET_SIGMA, gradient)
        return Delays(self._slant_column, _UNCORRECTED_SLANT_SIGMA, _UNCORRECTED_WET_SIGMA, gradient)

    def declare_regional(self, state: State) -> None:
        if state.layout.ionosphere == ABSENT and (sigma := self.settings["range_error.ionosphere"]):
            slope = self.settings["range_error.ionosphere_slope"]
            state.declare(Block("ionosphere", sigma, correlation_time=_VERTICAL_TIME, reported=True))
            state.declare(Block("ionosphere_slope", slope, size=2, correlation_time=_SLOPE_TIME))

    def allocate_slants(self, state: State, ranges: Array, tag: float, is_precise: bool = False) -> None:
        """Give each RANGE row's satellite a slant state. A new one takes that which was longest unused."""
        state.declare(_TROPOSPHERE)
        if (lacking := satellite_count(ranges) - len(self._slants)) > 0:
            self._slants = grown(self._slants, state, _SLANT._replace(size=lacking + 1))
        has_changed, self.is_precise = is_precise != self.is_precise, is_precise
        if has_changed:  # the unit states stand for other sizes now
            self._slants["owner"], self._slant_column[:] = FREE, ABSENT
            state.restart(state.layout.troposphere, 0.0, _TROPOSPHERE.sigma)
        if has_changed or (is_precise and lacking > 0):
            self._set_dynamics(state)
        new = _lend_slants(ranges, self._slants, self._slant_column, tag)
        if len(new):
            state.restart_each(new, np.zeros(len(new)), _SLANT.sigma)

    def _set_dynamics(self, state: State) -> None:
        """A Gauss-Markov state of sigma s and correlation time T starts as a walk of s sqrt(2 / T)."""
        times = _SLANT.correlation_time, _TROPOSPHERE.correlation_time, _VERTICAL_TIME, _SLOPE_TIME
        if self.is_precise:
            slant_time = 2 * (_PRECISE_SLANT_SIGMA / _PRECISE_SLANT_WALK) ** 2
            wet_time = 2 * (_PRECISE_WET_SIGMA / _PRECISE_WET_WALK) ** 2
            times = slant_time, wet_time, _PRECISE_REGIONAL_TIME, _PRECISE_REGIONAL_TIME
        layout = state.layout
        blocks: list[list[int]] = [self._slants["column"].tolist(), [layout.troposphere]]
        if layout.ionosphere != ABSENT:
            blocks += [layout.ionosphere], [layout.ionosphere_slope, layout.ionosphere_slope + 1]
        for columns, time in zip(blocks, times, strict=False):
            state.set_correlation_time(columns, time)

    def follow_activity(self, state: State, ranges: Array, held: Flags, interval: float) -> None:
        """Scale the gradient to the slant states of RANGE rows whose integers are held, which show it."""
        mean_square = _mean_square_slant(state.x, self._slant_column, ranges, held)
        excess = min(mean_square - _EXPECTED_SQUARE, _MAX_EXCESS_SQUARE)
        gain = min(interval / _ACTIVITY_TIME, _MAX_ACTIVITY_GAIN)
        self.activity = min(max(self.activity * math.exp(excess * gain), 1.0), _MAX_ACTIVITY)

    def double_activity(self) -> bool:
        """Returns whether it could rise. The slant states then start anew, at their next allocation."""
        if self.activity >= _MAX_ACTIVITY:
            return False
        self.activity = min(2 * self.activity, _MAX_ACTIVITY)
        self._slants["owner"], self._slant_column[:] = FREE, ABSENT
        return True


@kernel
def _lend_slants(ranges: Array, slants: Array, slant_column: Integers, tag: float) -> Integers:
    """Returns the columns that changed owner."""
    for k in range(len(slants)):
        for i in range(len(ranges)):
            if slants[k]["owner"] == ranges[i]["satellite"]:
                slants[k]["seen"] = tag
    new, count = np.empty(len(ranges), np.int64), 0
    for i in range(len(ranges)):
        satellite = ranges[i]["satellite"]
        if slant_column[satellite] != ABSENT:
            continue
        oldest = 0
        for k in range(len(slants)):
            if slants[k]["seen"] < slants[oldest]["seen"]:
                oldest = k
        slant = slants[oldest]
        if slant["owner"] != FREE:
            slant_column[slant["owner"]] = ABSENT
        slant["owner"], slant["seen"] = satellite, tag
        slant_column[satellite] = new[count] = slant["column"]
        count += 1
    return new[:count]


@kernel
def _mean_square_slant(x: Array, slant_column: Integers, ranges: Array, chosen: Flags) -> float:
    total, count = 0.0, 0
    for i in range(len(ranges)):
        if chosen[i]:
            total += x[slant_column[ranges[i]["satellite"]]] ** 2
            count += 1
    return total / count


@kernel
def set_partials(
    row: Array, signal: Array, layout: Layout, delays: Delays, observable: float, is_differenced: bool
) -> None:
    """Write a RANGE row's derivatives by the atmosphere's states into its row of a Jacobian.

    `observable` is CODE or PHASE. A base's correction has been subtracted from it if it `is_differenced`.
    """
    ionosphere = observable * signal["ionosphere"]  # m for each metre of L1's vertical delay
    slant_sigma, wet_sigma = delays.slant_sigma, delays.wet_sigma
    if is_differenced:
        slant_sigma = math.sqrt(_SITE_SIGMA**2 + (delays.gradient * signal["baseline"]) ** 2)
        wet_sigma = _WET_GRADIENT * signal["baseline"]
    elif layout.ionosphere != ABSENT:
        distance = _MEGAMETRES_PER_SEMICIRCLE * pierce_angle(float(signal["elevation"]))
        row[layout.ionosphere] = ionosphere
        row[layout.ionosphere_slope] = ionosphere * distance * math.sin(signal["azimuth"])
        row[layout.ionosphere_slope + 1] = ionosphere * distance * math.cos(signal["azimuth"])
    if delays.slant_column[signal["satellite"]] != ABSENT:
        row[delays.slant_column[signal["satellite"]]] = ionosphere * slant_sigma
    if layout.troposphere != ABSENT:
        row[layout.troposphere] = troposphere_mapping(float(signal["elevation"])) * wet_sigma
