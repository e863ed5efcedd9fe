"""States for the time-correlated errors of ranges: the receiver's delays, satellites' errors and NLOS."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tcnav_ros.aiding.atmosphere import Atmosphere
from tcnav_ros.aiding.precise_code import CodeNoise
from tcnav_ros.aiding.receiver_clock import adapt_drift_noise, follow_clock
from tcnav_ros.compiler.arrays import Array, Flags, Integers
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.corrections import Corrections
from tcnav_ros.gnss.ephemerides import BANDS, SATELLITES
from tcnav_ros.gnss.ranges import GROUPS
from tcnav_ros.gnss.receiver import CorrectedEpoch
from tcnav_ros.inertial.blocks import Block
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import ABSENT, CLOCK_BIAS, POSITION, block
from tcnav_ros.numerics.copies import shallow_copy
from tcnav_ros.signals import LETTERS

# In place of a group's column: it has not been measured yet, or the clock's bias is defined by it.
_UNSEEN, _REFERENCE = -2, ABSENT
_GROUP_SIGMA = 30.0  # m: a receiver's inter-system and inter-frequency biases reach 100 ns
_GROUP_WALK = 0.005  # m/sqrt(s), as the receiver warms up
_SATELLITE_TIMEOUT = 60.0  # s of absence, which outlasts a building; then its state may serve another
_MAX_SATELLITES = 48  # that have a state, which bounds the cost of an update
_HALVING_RESIDUAL = 2.0  # m: the mean residual at which an epoch counts as half of one in the open
_MAX_RESIDUAL = 10.0  # m; a larger one counts as this, so that one outlier does not make a canyon


class RangeErrors:
    """Keeps the blocks of one state in step with the signals in view."""

    __slots__ = (
        "_base_start", "_drift_density", "_is_corrected", "_last_seen", "_last_tag", "_mean_residual",
        "_source", "atmosphere", "code_noise", "group_column", "satellite_column", "settings",
    )  # fmt: skip

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.settings = settings
        self.atmosphere = Atmosphere(settings)
        self.code_noise = CodeNoise()
        self.group_column = np.full(GROUPS, _UNSEEN)
        self.satellite_column = np.full(SATELLITES, ABSENT)
        self._last_seen = np.full(SATELLITES, -math.inf)
        self._is_corrected = np.zeros(SATELLITES, np.bool_)  # its state is of what corrections leave over
        self._base_start = 0
        self._last_tag: float | None = None
        self._source = Corrections.NONE
        self._drift_density = 0.0  # of the clock, beyond the setting
        self._mean_residual = _MAX_RESIDUAL / 2  # m, at the latest update; until then, that of a street

    def configure(self, settings: Mapping[str, Any]) -> None:
        self.settings = self.atmosphere.settings = settings

    def copy(self) -> RangeErrors:
        other = shallow_copy(self)
        other.atmosphere = self.atmosphere.copy()
        other.group_column, other.satellite_column = self.group_column.copy(), self.satellite_column.copy()
        other._last_seen, other._is_corrected = self._last_seen.copy(), self._is_corrected.copy()
        return other

    def prepare(self, state: State, epoch: CorrectedEpoch) -> bool:
        """Bring the blocks to this epoch. Returns whether the receiver's clock jumped."""
        ranges, is_first = epoch.ranges, self._last_tag is None
        dt = 0.0 if self._last_tag is None else max(epoch.tag - self._last_tag, 0.0)
        state.advance_clock(dt)
        self._last_tag = epoch.tag
        self.atmosphere.declare_regional(state)
        if self.settings["range_error.reflections"] and state.layout.reflections == ABSENT:
            correlation_time = self.settings["range_error.reflection_time"]
            state.declare(Block("reflections", size=3, correlation_time=correlation_time))

        is_another_base = epoch.base_start not in (0, self._base_start)
        if is_another_base:
            self._base_start, self._is_corrected[:] = epoch.base_start, False  # so their states restart
        corrected = _note_satellites(ranges, epoch.corrected_flags, epoch.tag, self._last_seen)
        if _needs_states(ranges, corrected, self.group_column, self.satellite_column, self._is_corrected):
            if self.settings["range_error.sigma"]:
                self._allocate_satellites(state, epoch.tag, ranges, corrected)
            self._allocate_groups(state, ranges)
        if self._source is not epoch.source or is_another_base:
            self._source = epoch.source  # each has a clock and delays of its own
            for column in (CLOCK_BIAS, *self.group_column[self.group_column >= 0]):
                state.inflate(column, _GROUP_SIGMA)
        has_jumped = follow_clock(state, ranges, is_first)
        self._drift_density = adapt_drift_noise(state, ranges, dt, self._drift_density)
        return has_jumped

    @property
    def multipath_factor(self) -> float:
        """Epochs here that are worth one in the open. Among many reflections, the best fit may be false."""
        if not self.settings["range_error.reflections"]:
            return 1.0
        return 1 + (self._mean_residual / _HALVING_RESIDUAL) ** 2

    def follow_reflections(self, state: State, residual: Array) -> None:
        """Take an update's residuals, as the measure of the street's multipath and NLOS.

        Reflections that the weights let through shift the position as a whole, which no residual shows.
        That shift is a Gauss-Markov state, whose size follows the reflections that do show.
        """
        if (start := state.layout.reflections) == ABSENT:
            return
        self._mean_residual = _mean_size(residual)
        sigma = self.settings["range_error.reflections"] * self._mean_residual
        state.set_steady_sigma(block(start), sigma)
        if not state.sigma(start):  # the first fix holds such a shift already
            state.share(block(start), block(POSITION), sigma)

    def _allocate_groups(self, state: State, ranges: Array) -> None:
        for group in sorted(set(ranges["group"].tolist())):
            if self.group_column[group] != _UNSEEN:
                continue
            if (self.group_column == _UNSEEN).all():
                self.group_column[group] = _REFERENCE
            else:
                name = f"delay_{LETTERS[group // BANDS]}{group % BANDS}"
                self.group_column[group] = state.declare(
                    Block(name, _GROUP_SIGMA, walk=_GROUP_WALK, reported=True)
                )

    def _allocate_satellites(self, state: State, tag: float, ranges: Array, corrected: Flags) -> None:
        """Each has a Gauss-Markov state of unit variance. It restarts when a correction comes or goes."""
        for satellite in sorted(set(ranges["satellite"].tolist())):
            is_corrected = corrected[satellite]
            if self.satellite_column[satellite] == ABSENT:
                self.satellite_column[satellite] = self._free_column(state, tag)
            elif is_corrected == self._is_corrected[satellite]:
                continue
            if (column := self.satellite_column[satellite]) != ABSENT:
                state.restart(column, 0.0, 1.0)
                self._is_corrected[satellite] = is_corrected

    def _free_column(self, state: State, tag: float) -> int:
        """That of a satellite which has gone, or else a new one. ABSENT if there is no room."""
        owners = np.flatnonzero(self.satellite_column != ABSENT)
        is_full = len(owners) >= _MAX_SATELLITES
        if len(owners):
            oldest = owners[self._last_seen[owners].argmin()]
            if tag - self._last_seen[oldest] > (0 if is_full else _SATELLITE_TIMEOUT):
                column, self.satellite_column[oldest] = int(self.satellite_column[oldest]), ABSENT
                return column
        if is_full:
            return ABSENT
        lasts = self.settings["range_error.time"]
        return state.declare(Block(f"range_error{len(owners)}", 1.0, correlation_time=lasts, per_signal=True))


@kernel
def _mean_size(residual: Array) -> float:
    total = 0.0
    for each in residual:
        total += min(abs(each), _MAX_RESIDUAL)
    return total / len(residual)


@kernel
def _note_satellites(ranges: Array, by_base: Flags, tag: float, last_seen: Array) -> Flags:
    """Note them as seen. Returns, by satellite, which a base corrects, or PPP if `by_base` is empty."""
    is_corrected = np.zeros(SATELLITES, np.bool_)
    for i in range(len(ranges)):
        last_seen[ranges[i]["satellite"]] = tag
        if by_base[i] if len(by_base) else ranges[i]["precise_sigma"] > 0:
            is_corrected[ranges[i]["satellite"]] = True
    return is_corrected


@kernel
def _needs_states(
    ranges: Array,
    is_corrected: Flags,
    group_column: Integers,
    satellite_column: Integers,
    was_corrected: Flags,
) -> bool:
    """Whether a group or a satellite is new, or a satellite has gained or lost a base's correction."""
    for i in range(len(ranges)):
        satellite = ranges[i]["satellite"]
        if group_column[ranges[i]["group"]] == _UNSEEN or satellite_column[satellite] == ABSENT:
            return True
        if is_corrected[satellite] != was_corrected[satellite]:
            return True
    return False
