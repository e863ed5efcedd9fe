"""What one pass over a recording tells of its ambiguities, and the integers that the next pass then knows."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array, Flags, Integers, Triple
from tcnav_ros.inertial.state import State

# Between two tags, the ambiguities of the signals in one set differ by as many cycles as their rows do.
KNOWN_ARC = np.dtype([("set", "i8"), ("key", "i8"), ("start", "f8"), ("end", "f8"), ("cycles", "f8")])
NO_KNOWN_ARCS = np.zeros(0, KNOWN_ARC)

_LARGEST_MISFIT = 4.0  # sigmas, of one arc given the others


class PhaseEpoch(NamedTuple):
    """One epoch's differenced phases, and what the filter made of their ambiguities."""

    tag: float
    position: Triple  # of the antenna in ECEF, within metres
    ranges: Array  # RANGE rows
    variance: Array  # m^2 of each phase's noise
    born: Array  # the tag at which each ambiguity began
    held: Flags
    ambiguities: Array  # m
    is_fixed: bool  # with no doubt left about the held integers
    was_refuted: bool  # the integers that were held until now have proved wrong


class KnownFix(NamedTuple):
    """Double differences to hold: each row with its pivot, and the metres from its float to its integer."""

    rows: Integers
    pivots: Integers
    residual: Array
    is_known: Flags  # which of all the rows have a known integer, held or not


def known_fix(
    known: Array, ranges: Array, held: Flags, state: State, columns: Integers, multipath: Array
) -> KnownFix:
    """The known integers that are not held yet, less those that this epoch contradicts.

    `columns` are the rows' ambiguities. `multipath` (m^2) is what their covariance leaves out. An arc is
    contradicted if it slipped unseen, or came by a wall, before its integer was found.
    """
    is_known = (ranges["key"][:, None] == known["key"]).any(axis=1)
    if not (is_known & ~held).any():
        return KnownFix(columns[:0], columns[:0], np.zeros(0), is_known)
    rows, pivots, cycles = _differences(known, ranges, held)
    floats, covariance = state.x[columns], state.covariance[np.ix_(columns, columns)]
    residual = cycles * ranges["wavelength"][rows] - (floats[rows] - floats[pivots])
    each = np.eye(len(ranges))
    design = each[rows] - each[pivots]
    spread = design @ (covariance + np.diag(multipath)) @ design.T
    kept = np.arange(len(rows))
    while len(kept):
        precision = np.linalg.inv(spread[np.ix_(kept, kept)])
        misfit = np.abs(precision @ residual[kept]) / np.sqrt(np.abs(precision.diagonal()))
        if misfit.max() < _LARGEST_MISFIT:
            break
        kept = np.delete(kept, misfit.argmax())
    return KnownFix(rows[kept], pivots[kept], residual[kept], is_known)


def _differences(known: Array, ranges: Array, held: Flags) -> tuple[Integers, Integers, Array]:
    """Rows, their pivots, and the cycles between them. Where a family holds arcs, its pivot is one."""
    row_of = {key: row for row, key in enumerate(ranges["key"].tolist())}
    families, elevations, is_held = ranges["family"].tolist(), ranges["elevation"].tolist(), held.tolist()
    sets: dict[tuple[int, int], dict[int, float]] = defaultdict(dict)  # each row's cycles, by set and family
    for number, key, _, _, cycles in known.tolist():
        if (row := row_of.get(key)) is not None and families[row]:
            sets[number, families[row]][row] = cycles
    taken = {family for family, holds in zip(families, is_held, strict=True) if holds}
    found: dict[int, tuple[int, float]] = {}
    for (_, family), members in sorted(sets.items(), key=lambda item: -len(item[1])):
        pivot = max(members, key=lambda row: (is_held[row], elevations[row]))
        if is_held[pivot] or family not in taken:
            taken.add(family)
            for row, cycles in members.items():
                if row != pivot and not is_held[row]:
                    found.setdefault(row, (pivot, cycles - members[pivot]))
    pivots, differences = zip(*found.values(), strict=True) if found else ((), ())
    return np.array(list(found), np.int64), np.array(pivots, np.int64), np.array(differences, float)
