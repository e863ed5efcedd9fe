"""Arcs: the stretches over which a carrier phase keeps one ambiguity."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.gnss.ranges import KEYS
from tcnav_ros.signals import Lock

# The latest phase of one signal, with what the receiver said of its lock.
TRACK = np.dtype(
    [
        ("arc", "i8"),  # the millisecond at which the arc began
        ("attribute", "i8"),  # the tracking code's letter, in ASCII
        ("lock", "i8"),  # Lock flags
        ("seen", "f8"),  # s
        ("lock_time", "f8"),  # s
        ("phase", "f8"),  # m
    ]
)
ARCS_PER_SECOND = 1000  # an arc's number is its start, in these units

_SLIP_FLAG, _HALF_CYCLE_FLAG = Lock.SLIP.value, Lock.HALF_CYCLE_UNRESOLVED.value
_MAX_EPOCH_GAP = 31.0  # s; archives keep an epoch every 30 s, and a longer gap ends every arc
_GEOMETRY_FREE_JUMP = 0.04  # m; a slip of one cycle on both L1 and L2 parts them by 0.054 m
_MAX_IONOSPHERE_RATE = 0.01  # m/s by which an active ionosphere parts two bands' phases
_MAX_PHASE = 1e10  # m; beyond it a float does not hold micrometres


class Arcs:
    """Numbers a rover's arcs as epochs arrive, so that an epoch that is dropped later loses no cycle slip."""

    def __init__(self) -> None:
        self._tracks = np.zeros(KEYS, TRACK)
        self._last_tag = -math.inf

    def number(self, tag: float, ranges: Array) -> None:
        """Fill in `arc` of RANGE rows, from the receiver's flags and jumps of the geometry-free phase."""
        is_continuous = 0 < tag - self._last_tag < _MAX_EPOCH_GAP
        _number_arcs(ranges, self._tracks, tag, self._last_tag if is_continuous else math.nan)
        self._last_tag = tag


@kernel
def has_phase(signal: Array) -> bool:
    return bool(abs(signal["phase"]) < _MAX_PHASE)


@kernel
def is_locked(signal: Array, track: Array) -> bool:
    """Whether, by the receiver's own flags and lock timer, a RANGE row continues a TRACK row."""
    if signal["lock"] & _SLIP_FLAG or (signal["lock"] ^ track["lock"]) & _HALF_CYCLE_FLAG:
        return False
    return bool(signal["attribute"] == track["attribute"] and not signal["lock_time"] < track["lock_time"])


@kernel
def update_track(track: Array, signal: Array, time: float, phase: float, is_continuous: bool) -> None:
    """Record a phase in its TRACK row. Unless it `is_continuous`, it starts a new arc."""
    if not is_continuous:
        track["arc"] = int(time * ARCS_PER_SECOND)
    track["attribute"], track["lock"] = signal["attribute"], signal["lock"]
    track["seen"], track["lock_time"], track["phase"] = time, signal["lock_time"], phase


@kernel
def _number_arcs(ranges: Array, tracks: Array, tag: float, last_tag: float) -> None:
    """A locked phase goes on if one other band of its satellite changed alike, or if it has no other."""
    count = len(ranges)
    change = np.full(count, math.nan)  # m since the last epoch; NaN where lock was lost
    for i in range(count):
        track = tracks[ranges[i]["key"]]
        if track["seen"] == last_tag and is_locked(ranges[i], track):
            change[i] = ranges[i]["phase"] - track["phase"]

    limit = _GEOMETRY_FREE_JUMP + _MAX_IONOSPHERE_RATE * (tag - last_tag)
    for i in range(count):
        signal = ranges[i]
        if not has_phase(signal):
            continue
        agreeing, disagreeing = 0, 0
        for j in range(count):
            if j != i and ranges[j]["satellite"] == signal["satellite"]:
                agreeing += abs(change[i] - change[j]) <= limit
                disagreeing += abs(change[i] - change[j]) > limit
        is_continuous = math.isfinite(change[i]) and (agreeing > 0 or disagreeing == 0)
        track = tracks[signal["key"]]
        update_track(track, signal, tag, signal["phase"], is_continuous)
        signal["arc"] = track["arc"]
