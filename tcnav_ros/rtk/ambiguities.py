"""The ambiguity of each arc of carrier phase, as a state in metres."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tcnav_ros.aiding.state_pool import POOL_FIELDS, grown
from tcnav_ros.compiler.arrays import Array, Flags, Integers
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.inertial.blocks import Block
from tcnav_ros.inertial.state import State
from tcnav_ros.numerics.copies import copied_records
from tcnav_ros.numerics.vectors import median

# A state that is lent to one arc after another. Its owner is a signal's key.
_SLOT = np.dtype(
    [
        *POOL_FIELDS,
        ("arc", "i8"),
        ("base_arc", "i8"),
        ("held", "i8"),  # its integer against the other held arcs of its family is in the state
        ("start", "f8"),  # s: when its ambiguity was last unknown
        ("code_error", "f8"),  # m: its pseudorange's recent residual
        ("unsteady_until", "f8"),  # s: it has lately slipped or drifted, with no flag to say so
    ]
)
_UNKNOWN_SIGMA = 100.0  # m, of a new ambiguity and of the clock: far beyond the position's
_PHASE_CLOCK = Block("phase_clock", _UNKNOWN_SIGMA)
_SPARE_SLOTS = 4  # added beyond the need, so that the state seldom grows
# Far above the drift of a receiver's own delays, as a base's clock is followed through lost frames.
_GROUP_WALK = 0.002  # m/sqrt(s)
_CODE_AVERAGING_TIME = 3.0  # s: enough to tell a reflection from noise
_MAX_CODE_ERROR = 3.0  # m; a signal whose code is further off has come by a wall, and so has its phase
_SETTLING_TIME = 2.5  # s for which a phase must then be steady: a reflection's is so only by chance
_SETTLING_EPOCHS = 1.5  # and at least until the next has tested it
_MAX_DIFFRACTION = 0.25  # cycles; a path that may be longer by more could pass for another integer
_NO_SLOT = -1


class Arcs(NamedTuple):
    """The ambiguities of one epoch's phases, in their order."""

    tag: float
    slots: Integers
    columns: Integers  # of the state


class Standing(NamedTuple):
    """How far each of those arcs can be relied on."""

    held: Flags  # its integer is in the state
    direct: Flags  # it seems to come straight from its satellite: steady, unshadowed, and with code that fits
    age: Array  # s since it began


class Ambiguities:
    """Keeps the ambiguities of one state, and the clock that all phases share."""

    def __init__(self, slots: Array | None = None) -> None:
        self._slots = np.zeros(0, _SLOT) if slots is None else slots

    def copy(self) -> Ambiguities:
        return Ambiguities(copied_records(self._slots))

    def reset(self) -> None:
        """At the next epoch every arc starts anew, so that none ties the position to its past."""
        self._slots["arc"] = self._slots["held"] = 0

    def allocate(self, state: State, ranges: Array, tag: float) -> Arcs:
        """Give each RANGE row an ambiguity, and forget the clock. New arcs wait for `start_new_arcs`."""
        clock = state.declare(_PHASE_CLOCK)
        state.restart(clock, state.x[clock], _UNKNOWN_SIGMA)
        if (lacking := len(ranges) - len(self._slots)) > 0:
            self._slots = grown(self._slots, state, Block("ambiguities", 1.0, size=lacking + _SPARE_SLOTS))
        return _lend_slots(ranges, self._slots, tag)

    def add_process_noise(self, state: State, arcs: Arcs, ranges: Array, own: Array, interval: float) -> None:
        """Each gains its `own` variance, and those of a group drift together with the receiver's delay."""
        state.add_noise(arcs.columns, _process_noise(ranges, own, _GROUP_WALK**2 * interval))

    def start_new_arcs(self, state: State, arcs: Arcs, residual: Array) -> None:
        """Centre the clock on the arcs that go on, and each new ambiguity on its phase.

        `residual` follows, in place.
        """
        clock, columns, values = _centre(state.x, self._slots, arcs, residual)
        state.x[state.layout.phase_clock] += clock
        if len(columns):
            state.restart_each(columns, values, _UNKNOWN_SIGMA)

    def mark_slipped(self, arcs: Arcs, rows: Flags) -> None:
        """These rows' arcs are new, and wait for `start_new_arcs`."""
        slots = arcs.slots[rows]
        self._slots["start"][slots], self._slots["held"][slots] = arcs.tag, 0

    def mark_unsteady(self, arcs: Arcs, rows: Flags, interval: float) -> None:
        self._slots["unsteady_until"][arcs.slots[rows]] = arcs.tag + max(
            _SETTLING_TIME, _SETTLING_EPOCHS * interval
        )

    def standing(self, arcs: Arcs, ranges: Array) -> Standing:
        return _standing(self._slots, arcs, ranges)

    def hold(self, arcs: Arcs, is_held: Flags) -> None:
        self._slots["held"][arcs.slots] = is_held

    def average_code_errors(self, arcs: Arcs, residual: Array, rows: Integers, interval: float) -> None:
        """Take each arc's pseudorange residual (m), `residual[rows]`, into its running mean."""
        _average_code_errors(self._slots, arcs, residual, rows, min(interval / _CODE_AVERAGING_TIME, 1.0))


@kernel
def _lend_slots(ranges: Array, slots: Array, tag: float) -> Arcs:
    """The slot of each RANGE row. A new signal takes that which was longest unused; there must be one."""
    lent, columns = np.full(len(ranges), _NO_SLOT), np.empty(len(ranges), np.int64)
    for i in range(len(ranges)):
        for k in range(len(slots)):
            if slots[k]["owner"] == ranges[i]["key"]:
                lent[i], slots[k]["seen"] = k, tag
    for i in range(len(ranges)):
        signal = ranges[i]
        if lent[i] == _NO_SLOT:
            oldest = tag
            for k in range(len(slots)):
                if slots[k]["seen"] < oldest:
                    lent[i], oldest = k, slots[k]["seen"]
        slot = slots[lent[i]]
        is_same_arc = slot["arc"] == signal["arc"] and slot["base_arc"] == signal["base_arc"]
        if slot["owner"] != signal["key"] or not is_same_arc:
            slot["unsteady_until"], slot["code_error"] = 0.0, 0.0
            slot["owner"], slot["arc"], slot["base_arc"] = signal["key"], signal["arc"], signal["base_arc"]
            slot["start"], slot["held"] = tag, 0
        slot["seen"], columns[i] = tag, slot["column"]
    return Arcs(tag, lent, columns)


@kernel
def _standing(slots: Array, arcs: Arcs, ranges: Array) -> Standing:
    count = len(ranges)
    held, direct, age = np.empty(count, np.bool_), np.empty(count, np.bool_), np.empty(count)
    for i in range(count):
        slot, signal = slots[arcs.slots[i]], ranges[i]
        is_steady, code_fits = slot["unsteady_until"] < arcs.tag, abs(slot["code_error"]) < _MAX_CODE_ERROR
        is_unshadowed = signal["diffraction"] < _MAX_DIFFRACTION * signal["wavelength"]
        held[i], direct[i] = slot["held"] > 0, is_steady and code_fits and is_unshadowed
        age[i] = arcs.tag - slot["start"]
    return Standing(held, direct, age)


@kernel
def _average_code_errors(slots: Array, arcs: Arcs, residual: Array, rows: Integers, gain: float) -> None:
    for i in range(len(rows)):
        slot = slots[arcs.slots[i]]
        share = 1.0 if slot["start"] == arcs.tag else gain
        slot["code_error"] += share * (residual[rows[i]] - slot["code_error"])


@kernel
def _centre(x: Array, slots: Array, arcs: Arcs, residual: Array) -> tuple[float, Integers, Array]:
    """Returns the change of the clock, and the columns and the values of the new ambiguities."""
    continuing = residual.copy()
    for i in range(len(residual)):
        if slots[arcs.slots[i]]["start"] == arcs.tag:
            continuing[i] = math.nan
    clock = median(continuing)
    columns, values, count = np.empty(len(residual), np.int64), np.empty(len(residual)), 0
    for i in range(len(residual)):
        residual[i] -= clock
        if slots[arcs.slots[i]]["start"] == arcs.tag:
            columns[count], values[count] = arcs.columns[i], x[arcs.columns[i]] + residual[i]
            residual[i] = 0.0
            count += 1
    return clock, columns[:count], values[:count]


@kernel
def _process_noise(ranges: Array, own: Array, shared: float) -> Array:
    noise = np.zeros((len(ranges), len(ranges)))
    for i in range(len(ranges)):
        for j in range(len(ranges)):
            if ranges[i]["group"] == ranges[j]["group"]:
                noise[i, j] = shared
        noise[i, i] += own[i]
    return noise
