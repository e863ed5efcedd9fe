"""Carrier phase in one state: its arcs' ambiguities, float and then fixed and held."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tcnav_ros.aiding import antenna as arm
from tcnav_ros.aiding.antenna import Antenna
from tcnav_ros.compiler.arrays import Array
from tcnav_ros.filters import Observation
from tcnav_ros.gnss.ranges import RANGE
from tcnav_ros.inertial.blocks import Block
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import POSITION, VELOCITY
from tcnav_ros.numerics.triangular import project
from tcnav_ros.numerics.vectors import median
from tcnav_ros.rtk import ambiguities, fixing
from tcnav_ros.rtk.ambiguities import SLANT, SLOT, UNKNOWN
from tcnav_ros.rtk.slips import screen
from tcnav_ros.signals import Carrier

_LEAST_PHASES, _MOST_PHASES = 3, 96
_SPARE = 4  # states added beyond the need, so that the state seldom grows
_SLANT_LASTS, _TROPOSPHERE_LASTS = 200.0, 3600.0  # s
_MULTIPATH_LASTS = 0.5  # s within which phases count as one look
_GROUP_WALK = (
    0.002  # m/sqrt(s): far above a receiver's own, as a base's clock is followed through lost frames
)
_DATUM_SIGMA = 2.0  # m by which a base's stated position may be off WGS 84
_STRAYED, _DILUTION = 0.3, 1.5  # m that a phase strays with no base, and the position's error over a phase's
_HOLD_SIGMA = 0.001  # m
_CODE_LASTS = 3.0  # s
_LARGEST_CODE_ERROR = 3.0  # m; a signal that is longer has come by a wall
_FIXED_SIGMA = 0.1  # m, in three dimensions
_PROBATION, _PROVEN = 60.0, 16  # s, or held phases, after which a first fix is no longer doubted
_PATIENCE = 3.0  # s for which most satellites may contradict the held integers
_ACTIVITY_LASTS, _MOST_ACTIVITY = 60.0, 10.0  # s, and the ionosphere over its setting
_STORM = 3.0  # times the setting: an ionosphere under which a first fix must still be the best
_USUAL_SQUARE = 0.5  # of the estimate of a slant state
_LOST_SIGMA = 1.0  # m
# What no residual shows: the antennas' phase centres, the orbits over the baseline, and old corrections.
_CENTRE_SIGMA, _ORBIT_SHARE = 0.01, 5e-7  # m, and m for each metre
_NO_RANGES = np.zeros(0, RANGE)


class CarrierPhase:
    """For each epoch: `prepare`; then, if it is `ready`, fuse what `observe` and `resolve` give."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.settings = settings
        self.ranges = _NO_RANGES  # the epoch's rows that are in use
        self.is_based = False  # their phases are differenced with a base's
        self.cost = 0.0  # of the epoch's phases, like a chi-square
        self._float_sigma = 0.0  # m, while a first fix is on probation
        self.slips, self.is_released = 0, False  # since they were last reported
        self._slots, self._slants = np.zeros(0, SLOT), np.zeros(0, SLANT)
        self._tag = self._base_time = self._fixed_at = -math.inf
        self._activity = 1.0
        self._stale = self._step = self._contradicted = 0.0
        self.jolt = 0.0  # m by which the epoch's phases proved the predicted position wrong

    @property
    def ready(self) -> bool:
        return len(self.ranges) > 0

    @property
    def doubt(self) -> float:
        """The sigma (m) of the position should the held integers be wrong, while that is in question."""
        return max(self._float_sigma, self.jolt / 2, _LOST_SIGMA / 2 if self._contradicted else 0.0)

    def copy(self) -> CarrierPhase:
        other = copy.copy(self)
        other._slots, other._slants = self._slots.copy(), self._slants.copy()
        return other

    def let_go(self) -> None:
        """Begin every arc anew, so that none ties the position to its past."""
        self._slots["arc"] = self._slots["held"] = 0
        self._contradicted = 0.0

    def choose(self, ranges: Array) -> None:
        """Take an epoch's RANGE rows: those with a base's phase, or with too few of them, those without."""
        if not (self.settings["phase.enabled"] or self.settings["rtk.enabled"]) or not any(
            ranges["arc"].tolist()
        ):
            self.ranges, self.is_based, self.jolt, self._contradicted = _NO_RANGES, False, 0.0, 0.0
            return
        chosen = ranges["base_arc"].nonzero()[0]
        self.is_based = len(chosen) >= _LEAST_PHASES and self.settings["rtk.enabled"]
        if not self.is_based:
            chosen = ranges["arc"].nonzero()[0] if self.settings["phase.enabled"] else chosen[:0]
            chosen = chosen[ranges["base_arc"][chosen] == 0]
        if len(chosen) > _MOST_PHASES:
            rank = ranges["elevation"][chosen] + math.pi * (ranges["family"][chosen] > 0)
            chosen = np.sort(chosen[np.argsort(-rank)[:_MOST_PHASES]])
        self._rows, self.jolt = chosen, 0.0
        self._contradicted *= self.is_based
        self.ranges = ranges.take(chosen) if len(chosen) >= _LEAST_PHASES else _NO_RANGES

    def grow(self, state: State) -> None:
        """Add the states that the chosen rows lack."""
        if "_phase_clock" not in state.blocks:
            state.add("_phase_clock", UNKNOWN)
            state.add("_troposphere", 1.0, lasts=_TROPOSPHERE_LASTS)
        if self.is_based and "_phase_centre" not in state.blocks:
            state.add("_phase_centre", 0.0)
        if (lacking := len(self.ranges) - len(self._slots)) > 0:
            self._slots = _grown(self._slots, "key", state, "_arcs", lacking + _SPARE, 0.0)
        self._satellites = len(set(self.ranges["satellite"].tolist()))
        if (lacking := self._satellites - len(self._slants)) > 0:
            self._slants = _grown(self._slants, "satellite", state, "_slants", lacking + 1, _SLANT_LASTS)

    def prepare(self, state: State, antenna: Antenna, tag: float, discount: float = 1.0) -> None:
        """Give each arc its state, and begin anew those that slipped. `discount` grows with multipath."""
        ranges, arrays = self.ranges, (state.x, state.covariance, state.lagged)
        self._is_open = discount < 1.5
        self._step, self._tag = min(tag - self._tag, 60.0), tag
        if self.is_based:
            self._meet_base(state, tag)
        else:
            self._stale = _STRAYED
        if self._contradicted > _PATIENCE:
            self.let_go()
            _loosen(state, POSITION, _LOST_SIGMA)
            self.is_released = True
        self._clock_at = at = state.blocks["_phase_clock"]
        ambiguities.restart(*arrays, at, state.x[at], UNKNOWN)
        self._places = places = ambiguities.seat(ranges, self._slots, tag)
        self._columns = self._slots["column"][places]
        self._slant_columns = ambiguities.seat_slants(ranges, self._slants, tag, *arrays)
        sigma = self.settings["rtk.phase_sigma"]
        self._variance = ambiguities.phase_variance(ranges, sigma)
        walk = 0.0 if self.is_based else self.settings["phase.sigma"] * min(discount / 2, 1.0)
        own = self._variance * (self._step * (walk / sigma) ** 2)
        ambiguities.drift(state.covariance, ranges, self._columns, own, _GROUP_WALK**2 * self._step)
        residual, jacobian = self._linearise(state, antenna)
        going = ambiguities.begin_arcs(*arrays, self._slots, places, residual, at, tag)
        self._added, jolt, self.cost = screen(
            state.covariance, residual, jacobian, self._variance, self._satellites > 4
        )
        self.jolt = jolt
        if jolt:
            _loosen(state, POSITION, jolt)
            _loosen(state, VELOCITY, jolt / max(self._step, 0.2))
        if len(slipped := np.flatnonzero(self._added == math.inf)):
            self.slips += len(slipped)
            # Under a bridge, those that are left have been dragged too, or have only slipped alike.
            if len(slipped) > max(going / 3, _LEAST_PHASES):
                slipped = np.arange(len(ranges))
            self._slots["born"][places[slipped]], self._slots["held"][places[slipped]] = tag, 0
            self._added[slipped] = 0.0
            ambiguities.begin_arcs(*arrays, self._slots, places, residual, at, tag)

    def observe(self, state: State, antenna: Antenna) -> Observation:
        repeats = max(_MULTIPATH_LASTS / self._step, 1.0)
        return Observation(*self._linearise(state, antenna), self._variance * repeats + self._added)

    def resolve(self, state: State, antenna: Antenna, code_residual: Array) -> Observation | None:
        """The integers that pass validation. `code_residual` is of all the epoch's rows."""
        slots, places, ranges = self._slots, self._places, self.ranges
        error = slots["code_error"][places]
        share = np.where(slots["born"][places] == self._tag, 1.0, min(self._step / _CODE_LASTS, 1.0))
        slots["code_error"][places] = error = error + share * (code_residual[self._rows] - error)
        held = slots["held"][places] > 0
        eligible = (ranges["family"] > 0) & ~held & (np.abs(error) < _LARGEST_CODE_ERROR)
        was_fixed = fixing.strength(ranges, held) >= fixing.LEAST_STRENGTH
        storm = self._gradient * max(_STORM / self._activity, 1.0)
        rows, pivots, gaps, is_active = fixing.resolve(
            state.x, state.covariance, ranges, self._columns, held, eligible,
            (self._variance + self._added) / 2, storm * ranges["baseline"] * ranges["ionosphere"],
            self.settings["rtk.failure_rate"],
        )  # fmt: skip
        held[rows] = held[pivots] = True
        slots["held"][places] = held
        self._strength, count = fixing.strength(ranges, held), int(held.sum())
        is_contradicted = was_fixed and (eligible & ~held).sum() > count
        self._contradicted = self._contradicted + self._step if is_contradicted else 0.0
        if len(rows) and not was_fixed:
            self._float_sigma, self._fixed_at = max(self._float_sigma, _sigma(state, antenna)), self._tag
        if count >= _PROVEN or self._tag - self._fixed_at > _PROBATION:
            self._float_sigma = 0.0
        self._follow_ionosphere(state, held, is_active)
        if not len(rows):
            return None
        jacobian, each = np.zeros((len(rows), len(state.x))), np.arange(len(rows))
        jacobian[each, self._columns[rows]], jacobian[each, self._columns[pivots]] = 1.0, -1.0
        return Observation(gaps, jacobian, np.full(len(rows), _HOLD_SIGMA**2))

    def carrier(self, state: State, antenna: Antenna) -> Carrier:
        """After the epoch's updates."""
        if not (self.ready and self.is_based):
            return Carrier.NONE
        is_fixed = self._strength >= fixing.LEAST_STRENGTH - 1 and _sigma(state, antenna) < _FIXED_SIGMA
        return Carrier.FIXED if is_fixed and not (self.jolt or self._contradicted) else Carrier.FLOAT

    @property
    def arc_ages(self) -> Array:
        return self._tag - self._slots["born"][self._places]

    @property
    def _gradient(self) -> float:
        return float(self.settings["rtk.ionosphere"] * 1e-6 * self._activity)

    def _meet_base(self, state: State, tag: float) -> None:
        """Let the position go to where fresh corrections put it.

        A base none of whose arcs is known may be another, with a datum of its own.
        """
        baseline, stale = self.ranges["baseline"][0], median(self.ranges["staleness"].copy())
        at = state.blocks["_phase_centre"]
        state.covariance[at, at] = (
            _CENTRE_SIGMA**2 + (_ORBIT_SHARE * baseline) ** 2 + (_DILUTION * stale) ** 2
        )
        if self._stale > stale + _CENTRE_SIGMA:
            _loosen(state, POSITION, _DILUTION * self._stale)
        self._stale = stale
        if self.ranges["base_arc"].min() / 1000 > self._base_time:
            _loosen(state, POSITION, _DATUM_SIGMA)
        self._base_time = tag - self.ranges["correction_age"].min()

    def _follow_ionosphere(self, state: State, held: Array, is_active: bool) -> None:
        """An active ionosphere leaves ten times the usual.

        Held integers show its size. Before that, the floats do, if the sky is open.
        """
        if self._strength >= fixing.LEAST_STRENGTH:
            slants = state.x[self._slant_columns[held]]
            excess = min(float(slants @ slants) / len(slants) - _USUAL_SQUARE, 2.0)
            self._activity *= math.exp(excess * min(self._step / _ACTIVITY_LASTS, 0.1))
        elif is_active and self._is_open and self._activity < _MOST_ACTIVITY:
            self._activity *= 2
            self._slants["satellite"] = -1
            self.let_go()  # or the filter would take the new scale for a look at the ionosphere
        self._activity = min(max(self._activity, 1.0), _MOST_ACTIVITY)

    def _linearise(self, state: State, antenna: Antenna) -> tuple[Array, Array]:
        return ambiguities.phase_rows(
            state.x, self.ranges, antenna.position, antenna.jacobian, self._columns, self._slant_columns,
            self._clock_at, self._gradient,
        )  # fmt: skip


def summary(state: State) -> State:
    """The copy from which solutions are made: at the declared lever arm, and no surer than RTK can be."""
    brief = arm.summary(state)
    if at := state.blocks.get("_phase_centre"):
        _loosen(brief, POSITION, state.sigma(at))
    return brief


def _grown(table: Array, owner: str, state: State, name: str, count: int, lasts: float) -> Array:
    more, at = (
        np.zeros(count, table.dtype),
        state.declare(Block(f"{name}{len(table)}", 1.0, count, correlation_time=lasts, per_signal=True)),
    )
    more["column"], more[owner], more["seen"] = np.arange(at, at + count), -1, -math.inf
    return np.concatenate([table, more])


def _loosen(state: State, start: int, sigma: float) -> None:
    for index in range(start, start + 3):
        state.covariance[index, index] += sigma**2


def _sigma(state: State, antenna: Antenna) -> float:
    """Of the antenna's position, in three dimensions."""
    return math.sqrt(abs(project(antenna.jacobian[:3], state.covariance)[1].trace()))
