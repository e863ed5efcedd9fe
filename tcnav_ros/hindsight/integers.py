"""Integers that a later part of the recording has settled, for every epoch of their arcs."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.rtk.known import KNOWN_ARC, PhaseEpoch

_ACTIVE_SPAN = 30.0  # s for which the arcs that may be wanted are picked out at once
_ROUNDING = 1e-3  # s


class KnownIntegers:
    """KNOWN_ARC rows, to be looked up by time."""

    def __init__(self, arcs: Iterable[Array] = ()) -> None:
        tables = [np.zeros(0, KNOWN_ARC), *arcs]
        self.arcs = np.concatenate(tables)
        # Each table numbers its own sets from zero.
        firsts = np.cumsum([0, *(each["set"].max(initial=-1) + 1 for each in tables[:-1])])
        self.arcs["set"] += np.repeat(firsts, [len(each) for each in tables])
        self._active, self._active_from = self.arcs, math.inf

    def at(self, tag: float) -> Array:
        """Those of the arcs that go on at this epoch."""
        if not 0 <= tag - self._active_from <= _ACTIVE_SPAN:
            self._active, self._active_from = _overlapping(self.arcs, tag, tag + _ACTIVE_SPAN), tag
        return _overlapping(self._active, tag, tag)


def _overlapping(arcs: Array, start: float, end: float) -> Array:
    return arcs[(arcs["start"] < end + _ROUNDING) & (arcs["end"] > start - _ROUNDING)]


@dataclass(eq=False)
class _HeldSet:
    """Arcs of one family that were held together, or that are linked by others that were."""

    is_refuted: bool
    is_proven: bool = False
    arcs: list[tuple[int, float, float, float]] = field(default_factory=list)  # key, start, end, cycles


class CarryBack:
    """Give it a pass's epochs from the last to the first. It extends each held integer to its arc's birth."""

    def __init__(self) -> None:
        self._sets: list[_HeldSet] = []
        self._latest: dict[int, tuple[float, _HeldSet, float]] = {}  # by key: its birth, its set, its cycles
        self._is_refuted = False  # what is held at the next epoch to be given

    def add(self, epoch: PhaseEpoch) -> None:
        ranges, held = epoch.ranges, epoch.held
        floats = (epoch.ambiguities / ranges["wavelength"])[held].tolist()
        rows = list(
            zip(
                *(each[held].tolist() for each in (ranges["key"], epoch.born, ranges["family"])),
                floats,
                strict=True,
            )
        )
        datums: dict[int, tuple[_HeldSet, float]] = {}  # by family: its set, and a float less its cycles
        new = []
        for key, born, family, value in rows:
            if (latest := self._latest.get(key)) and latest[0] == born:
                datums.setdefault(family, (latest[1], value - latest[2]))
            else:
                new.append((key, born, family, value))
        for key, born, family, value in new:
            if family not in datums:
                self._sets.append(_HeldSet(self._is_refuted))
                datums[family] = self._sets[-1], value
            held_set, datum = datums[family]
            self._latest[key] = born, held_set, round(value - datum)
            held_set.arcs.append((key, born, epoch.tag, round(value - datum)))
        for held_set, _ in datums.values():
            held_set.is_proven |= epoch.is_fixed
        self._is_refuted = epoch.was_refuted

    def arcs(self) -> Array:
        """KNOWN_ARC rows of the sets that gave a fix beyond doubt, and that were never refuted."""
        sound = (each for each in self._sets if each.is_proven and not each.is_refuted)
        return np.array([(number, *arc) for number, each in enumerate(sound) for arc in each.arcs], KNOWN_ARC)
