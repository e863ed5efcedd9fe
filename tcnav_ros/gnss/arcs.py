"""Arcs: the stretches over which a carrier phase keeps one ambiguity."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.gnss.ranges import KEYS
from tcnav_ros.signals import Lock

TRACK = np.dtype(
    [(name, "i8") for name in ("arc", "attribute", "lock")]
    + [(name, "f8") for name in ("seen", "lock_time", "phase")]
)
_SLIPPED, _HALF_CYCLE = Lock.SLIP.value, Lock.HALF_CYCLE_UNRESOLVED.value
_LONGEST_GAP = 31.0  # s between epochs
_JUMP, _IONOSPHERE_RATE = 0.04, 0.01  # m and m/s, by which two bands' phases may part
_LARGEST_PHASE = 1e10  # m; beyond it a float does not hold micrometres


class Arcs:
    """Numbers a rover's arcs as epochs arrive, so that an epoch that is dropped later loses no cycle slip."""

    def __init__(self) -> None:
        self._tracks, self._tag = np.zeros(KEYS, TRACK), -math.inf

    def number(self, tag: float, ranges: Array) -> None:
        """Fill in `arc` of RANGE rows, from the receiver's flags and jumps of the geometry-free phase."""
        _number(ranges, self._tracks, tag, self._tag if 0 < tag - self._tag < _LONGEST_GAP else math.nan)
        self._tag = tag


@kernel
def has_phase(signal: Array) -> bool:
    return bool(abs(signal["phase"]) < _LARGEST_PHASE)


@kernel
def is_locked(signal: Array, track: Array) -> bool:
    """Whether, by the receiver's own account, a RANGE row continues a TRACK row."""
    if signal["lock"] & _SLIPPED or (signal["lock"] ^ track["lock"]) & _HALF_CYCLE:
        return False
    return bool(signal["attribute"] == track["attribute"] and not signal["lock_time"] < track["lock_time"])


@kernel
def extend(track: Array, signal: Array, time: float, phase: float, unbroken: bool) -> None:
    """An arc's number is the millisecond at which it began."""
    if not unbroken:
        track["arc"] = int(time * 1000)
    track["attribute"], track["lock"] = signal["attribute"], signal["lock"]
    track["seen"], track["lock_time"], track["phase"] = time, signal["lock_time"], phase


@kernel
def _number(ranges: Array, tracks: Array, tag: float, before: float) -> None:
    count = len(ranges)
    step, limit = np.full(count, math.nan), _JUMP + _IONOSPHERE_RATE * (tag - before)
    for i in range(count):
        track = tracks[ranges[i]["key"]]
        if track["seen"] == before and is_locked(ranges[i], track):
            step[i] = ranges[i]["phase"] - track["phase"]
    for i in range(count):
        signal, agree, differ = ranges[i], 0, 0
        if not has_phase(signal):
            continue
        for j in range(count):
            if j != i and ranges[j]["satellite"] == signal["satellite"]:
                agree += abs(step[i] - step[j]) <= limit
                differ += abs(step[i] - step[j]) > limit
        track = tracks[signal["key"]]
        extend(track, signal, tag, signal["phase"], math.isfinite(step[i]) and (agree > 0 or differ == 0))
        signal["arc"] = track["arc"]
