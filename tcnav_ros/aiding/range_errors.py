"""States for lasting range errors: clock, inter-system and inter-frequency biases, NLOS."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tcnav_ros.compiler.arrays import Array, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.gnss.ephemerides import BANDS, SATELLITES
from tcnav_ros.gnss.ranges import GROUPS, sight
from tcnav_ros.gnss.receiver import CorrectedEpoch
from tcnav_ros.inertial.blocks import Block
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import ABSENT, CLOCK_BIAS, CLOCK_DRIFT, POSITION, VELOCITY, block
from tcnav_ros.numerics.robust import median_scatter
from tcnav_ros.numerics.vectors import triple
from tcnav_ros.signals import LETTERS

MILLISECOND = SPEED_OF_LIGHT / 1000
_UNSEEN, _REFERENCE = -2, ABSENT  # in place of a group's column
_GROUP_SIGMA, _GROUP_WALK = 30.0, 0.005  # m, and m/sqrt(s)
_IONOSPHERE_LASTS = 3600.0
_GONE_AFTER = 60.0  # s of absence, after which a satellite's state may serve another
_MOST_SATELLITES = 48
_HALVING_LEVEL = 2.0  # m
_LARGEST_REFLECTION = 10.0  # m; a larger one counts as this
# m and m/s, beyond five sigma. Where the signals agree on it, a share of this is a jump.
_BIAS_JUMP, _DRIFT_JUMP, _AGREED = 300.0, 20.0, 0.05

Innovation = tuple[float, float]  # the median of measured minus predicted, and the median distance from that


class RangeErrors:
    """Keeps the blocks of one state in step with the signals in view."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.settings = settings
        self.group_column = np.full(GROUPS, _UNSEEN)
        self.satellite_column = np.full(SATELLITES, ABSENT)
        self._seen = np.full(SATELLITES, -math.inf)
        self._corrected = np.zeros(SATELLITES, np.bool_)
        self._tag: float | None = None
        self._based = False
        self._level = _LARGEST_REFLECTION / 2  # m: the mean size of the latest residuals

    def copy(self) -> RangeErrors:
        return copy.deepcopy(self, {id(self.settings): self.settings})

    def prepare(self, state: State, epoch: CorrectedEpoch) -> bool:
        """Bring the blocks to this epoch. Returns whether the receiver's clock jumped."""
        ranges, first = epoch.ranges, self._tag is None
        if self._tag is not None:
            state.advance_clock(max(epoch.tag - self._tag, 0.0))
        if self.settings["range_error.ionosphere"] and "ionosphere" not in state.blocks:
            state.add("ionosphere", self.settings["range_error.ionosphere"], lasts=_IONOSPHERE_LASTS)
            slope = self.settings["range_error.ionosphere_slope"]
            state.declare(Block("ionosphere_slope", slope, 2, correlation_time=_IONOSPHERE_LASTS))
        if self.settings["range_error.reflections"] and "reflections" not in state.blocks:
            state.declare(
                Block("reflections", size=3, correlation_time=self.settings["range_error.reflection_time"])
            )
        self._tag = epoch.tag
        corrected = np.zeros(len(ranges), np.bool_) if epoch.corrected is None else epoch.corrected
        bias, drift, news = _survey(
            state.x, ranges, corrected, epoch.tag,
            self.group_column, self.satellite_column, self._seen, self._corrected,
        )  # fmt: skip
        if news and self.settings["range_error.sigma"]:
            self._allocate_satellites(state, epoch.tag, ranges, corrected)
        if news and (self.group_column[ranges["group"]] == _UNSEEN).any():
            self._allocate_biases(state, ranges)
        if self._based != (epoch.corrected is not None):
            self._based = not self._based  # the base's own delays come or go
            for column in (CLOCK_BIAS, *self.group_column[self.group_column >= 0]):
                state.covariance[column, column] += _GROUP_SIGMA**2
        return self._follow_clock(state, bias, drift, first) and not first

    @property
    def discount(self) -> float:
        """Epochs here that are worth one in the open. Among many reflections, the best fit may be false."""
        return 1 + (self._level / _HALVING_LEVEL) ** 2 if self.settings["range_error.reflections"] else 1.0

    def learn(self, state: State, residual: Array) -> None:
        """Take an update's residuals, as the measure of the street's multipath and NLOS.

        Reflections that the weights let through shift the position as a whole, which no residual shows.
        That shift is a Gauss-Markov state, whose size follows the reflections that do show.
        """
        if at := state.blocks.get("reflections"):
            share = self.settings["range_error.reflections"]
            self._level = _follow_reflections(residual, state.density, state.decay, at, share)
            if not state.covariance.item(at, at):
                state.share(block(at), block(POSITION), share * self._level)

    def _follow_clock(self, state: State, bias: Innovation, drift: Innovation, first: bool) -> bool:
        bias_jumped = _jumped(state, bias, _BIAS_JUMP, CLOCK_BIAS, POSITION)
        whole = round(bias[0] / MILLISECOND) * MILLISECOND
        if bias_jumped and whole and abs(bias[0] - whole) < _BIAS_JUMP / 10 and not first:
            state.x[CLOCK_BIAS] += whole
        elif bias_jumped or first:
            state.restart(CLOCK_BIAS, state.x[CLOCK_BIAS] + bias[0], _BIAS_JUMP)
        drift_jumped = _jumped(state, drift, _DRIFT_JUMP, CLOCK_DRIFT, VELOCITY)
        if drift_jumped or first:
            # With no Doppler the drift is unknown, and may be that of any crystal.
            sigma = 10 * _DRIFT_JUMP if drift[0] else 3000.0
            state.restart(CLOCK_DRIFT, state.x[CLOCK_DRIFT] + drift[0], sigma)
        return bias_jumped or drift_jumped

    def _allocate_biases(self, state: State, ranges: Array) -> None:
        for group in sorted(set(ranges["group"].tolist())):
            if (self.group_column == _UNSEEN).all():
                self.group_column[group] = _REFERENCE
            elif self.group_column[group] == _UNSEEN:
                name = f"delay_{LETTERS[group // BANDS]}{group % BANDS}"
                self.group_column[group] = state.add(name, _GROUP_SIGMA, walk=_GROUP_WALK)

    def _allocate_satellites(self, state: State, tag: float, ranges: Array, corrected: Array) -> None:
        """Each has a Gauss-Markov state of unit variance."""
        columns = self.satellite_column
        with_base = set(ranges["satellite"][corrected].tolist())
        for satellite in sorted(set(ranges["satellite"].tolist())):
            based = satellite in with_base
            if columns[satellite] == ABSENT:
                allocated = np.flatnonzero(columns != ABSENT)
                oldest = allocated[self._seen[allocated].argmin()] if len(allocated) else satellite
                full = len(allocated) >= _MOST_SATELLITES
                if tag - self._seen[oldest] > (0 if full else _GONE_AFTER):
                    columns[satellite], columns[oldest] = columns[oldest], ABSENT
                elif full:
                    continue
                else:
                    columns[satellite] = state.declare(
                        Block(
                            f"range{len(allocated)}",
                            1.0,
                            correlation_time=self.settings["range_error.time"],
                            per_signal=True,
                        )
                    )
            elif based == self._corrected[satellite]:
                continue
            state.restart(columns[satellite], 0.0, 1.0)
            self._corrected[satellite] = based


def _jumped(state: State, innovation: Innovation, limit: float, clock: int, vector: int) -> bool:
    size, scatter = abs(innovation[0]), innovation[1]
    limit = min(limit, _AGREED * limit + 5 * scatter)
    if size < limit:
        return False
    return size > limit + 5 * math.hypot(state.sigma(clock), *(state.sigma(vector + k) for k in range(3)))


@kernel
def _follow_reflections(residual: Array, density: Array, decay: Array, at: int, share: float) -> float:
    """Returns the residuals' mean size."""
    level = 0.0
    for each in residual:
        level += min(abs(each), _LARGEST_REFLECTION)
    level /= len(residual)
    density[at : at + 3] = 2 * (share * level) ** 2 * decay[at]
    return level


@kernel
def _common(values: Array) -> Innovation:
    middle, scatter, count = median_scatter(values)
    return middle, scatter if count > 3 else math.inf


@kernel
def _survey(
    x: Array,
    ranges: Array,
    corrected: Array,
    tag: float,
    group_column: Array,
    satellite_column: Array,
    seen: Array,
    was_corrected: Array,
) -> tuple[Innovation, Innovation, bool]:
    """The innovations of the clock's bias and drift, and whether a signal needs a state."""
    position: Triple = triple(x, POSITION)
    bias, drift, news = np.empty(len(ranges)), np.empty(len(ranges)), False
    for i in range(len(ranges)):
        signal = ranges[i]
        _, distance, rate = sight(signal, position, triple(x, VELOCITY))
        bias[i] = signal["pseudorange"] - distance - x[CLOCK_BIAS]
        drift[i] = signal["rate"] - rate - x[CLOCK_DRIFT]
        satellite, based = signal["satellite"], False
        for j in range(len(ranges)):
            based = based or (corrected[j] and ranges[j]["satellite"] == satellite)
        seen[satellite] = tag
        news = news or group_column[signal["group"]] == _UNSEEN or based != was_corrected[satellite]
        news = news or satellite_column[satellite] == ABSENT
    return _common(bias), _common(drift), news
