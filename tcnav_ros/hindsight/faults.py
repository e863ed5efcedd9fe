"""Faults that a pass noticed late. The next pass distrusts their source from before they were noticed."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.frames import gpstime
from tcnav_ros.signals import satellite_name
from tcnav_ros.solution import Use

_LEAST_JUMP = 10.0  # m: a smaller one can be a change of base or of integers
_SLOWEST_DRIFT = 1.5  # m/s at which reflected Doppler is taken to have led a filter astray
_SHORTEST_ASTRAY, _LONGEST_ASTRAY = 20.0, 180.0  # s
_LONGEST_STEP = 1.0  # s between two steps, for their velocities to tell the distance
_FAULT_LEAD = 60.0  # s: a ramp of 0.2 m/s takes about this long to stand out
_MOST_FAULTS = 50  # spans of satellites, which bounds the cost of each epoch


class Span(NamedTuple):
    start: float
    end: float


class JumpSearch:
    """Give it the smoothed steps of the inertial filter, from the last to the first.

    No vehicle jumps. Where the smoothed track does, the filter had gone astray and was put right at once, so
    that the backward pass could not spread the correction. `astray` are the spans in which it went astray.
    """

    def __init__(self) -> None:
        self.astray: list[Span] = []
        self._later: tuple[float, list[float]] = math.inf, []

    def add(self, time: float, position_and_velocity: list[float]) -> None:
        (later_time, later), now = self._later, position_and_velocity
        self._later, span = (time, now), later_time - time
        if 0 <= span < _LONGEST_STEP:
            jump = math.hypot(*(later[i] - now[i] - (later[3 + i] + now[3 + i]) / 2 * span for i in range(3)))
            if jump > _LEAST_JUMP:
                length = min(max(jump / _SLOWEST_DRIFT, _SHORTEST_ASTRAY), _LONGEST_ASTRAY)
                self.astray.append(Span(time - length, later_time))


class FaultySatellites:
    """Give it each epoch's SIGNAL_REPORT rows, from the last to the first."""

    def __init__(self) -> None:
        self._spans: list[tuple[str, Span]] = []
        self._earliest: dict[str, int] = {}  # each satellite's place in `_spans`

    def add(self, time: float, signals: Array) -> None:
        is_faulty = signals["use"] == Use.FAULTY
        # Where most are marked, it is the epoch that is at fault.
        if not 0 < 2 * np.count_nonzero(is_faulty) < len(signals):
            return
        for name in {satellite_name(*each) for each in signals[["constellation", "prn"]][is_faulty].tolist()}:
            place = self._earliest.get(name)
            if place is not None and time >= self._spans[place][1].start:
                self._spans[place] = name, Span(time - _FAULT_LEAD, self._spans[place][1].end)
            else:
                self._earliest[name] = len(self._spans)
                self._spans.append((name, Span(time - _FAULT_LEAD, time)))

    def rules(self) -> str:
        """For the setting `gnss.exclude`: the longest faults, each from before it was noticed."""
        longest = sorted(self._spans, key=lambda each: each[1].start - each[1].end)[:_MOST_FAULTS]
        return ", ".join(
            f"{name} {math.floor(start) % gpstime.WEEK}-{math.ceil(end) % gpstime.WEEK}"
            for name, (start, end) in longest
        )
