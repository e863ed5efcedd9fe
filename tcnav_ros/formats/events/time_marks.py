"""Pulses on a receiver's event pin: UBX-TIM-TM2 and SBF ExtEvent."""

from __future__ import annotations

import math
import struct
from collections import defaultdict
from pathlib import Path

import numpy as np

from tcnav_ros.formats.events.event import Event
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.frames import gpstime

TIM_TM2 = 0x0D03
EXT_EVENT = 5924

# channel, flags, count of rising edges, the weeks of the rising and falling edges, then ms and ns of each
_TIM_TM2 = struct.Struct("<BBHHHIIII4x")
_NEW_FALLING_EDGE, _TIME_IS_VALID, _NEW_RISING_EDGE = 0x04, 0x40, 0x80
_TIME_BASE, _TIME_BASE_UTC = 0x18, 0x10
_LARGEST_COUNT_STEP = 1000  # a larger step of the edge counter is a restart of the receiver, and no loss
# TOW (ms), WNc, Source, Polarity, Offset (s), RxClkBias (s)
_EXT_EVENT = struct.Struct("<IHBBfd")
_SBF_UNKNOWN_WEEK = 0xFFFF


class UbxTimeMarks:
    """TIM-TM2 reports both edges of each pulse. The event is the edge with which a pulse begins."""

    def __init__(self, path: Path, log: ReadLog) -> None:
        self._path, self._log = path, log
        self._rising: dict[int, list[float]] = defaultdict(list)  # GPS times, by the pin's number
        self._falling: dict[int, list[float]] = defaultdict(list)
        self._counts: dict[int, int] = {}

    def add(self, payload: bytes) -> None:
        if len(payload) != _TIM_TM2.size:
            self._log.skip(f"{self._path.name}: events (TIM-TM2) of the wrong length")
            return
        pin, flags, count, rising_week, falling_week, *ticks = _TIM_TM2.unpack(payload)
        if not flags & _TIME_IS_VALID:
            self._log.skip(f"{self._path.name}: events (TIM-TM2) from before the receiver knew the time")
            return
        for is_new, edges, week, (milliseconds, nanoseconds) in (
            (flags & _NEW_RISING_EDGE, self._rising, rising_week, ticks[:2]),
            (flags & _NEW_FALLING_EDGE, self._falling, falling_week, ticks[2:]),
        ):
            if is_new:
                time = gpstime.from_week(week, milliseconds / 1e3 + nanoseconds / 1e9)
                edges[pin].append(gpstime.from_utc(time) if flags & _TIME_BASE == _TIME_BASE_UTC else time)
        # The receiver reports only the last pulse of each epoch, but counts them all.
        step = (count - self._counts.get(pin, count)) % 2**16
        if 1 < step < _LARGEST_COUNT_STEP:
            self._log.skip(f"{self._path.name}: events that the receiver counted and did not time", step - 1)
        self._counts[pin] = count

    def finish(self) -> None:
        """Add the events to the log. Only the whole file shows which way the pulses go."""
        for pin in sorted({*self._rising, *self._falling}):
            rising, falling = sorted(self._rising[pin]), sorted(self._falling[pin])
            is_active_low = not rising or _usual_wait(falling, rising) < _usual_wait(rising, falling)
            for number, time in enumerate(falling if is_active_low else rising, start=1):
                self._log.events.append(Event(time, f"{self._path.name}, pulse {number} on EXTINT{pin}"))


def _usual_wait(starts: list[float], ends: list[float]) -> float:
    """The median time from one of `starts` to the next of `ends`, which are in order."""
    following = np.append(ends, math.inf)[np.searchsorted(ends, starts, side="right")]
    waits = (following - starts)[np.isfinite(following)]
    return float(np.median(waits)) if len(waits) else math.inf


def add_ext_event(path: Path, payload: bytes, log: ReadLog) -> None:
    """Add the event of an SBF ExtEvent block to the log."""
    if len(payload) < _EXT_EVENT.size:
        log.skip(f"{path.name}: events (ExtEvent) of the wrong length")
        return
    milliseconds, week, pin, _, offset, clock_bias = _EXT_EVENT.unpack_from(payload)
    # With no fix for ten minutes, the clock's bias has a do-not-use value of -2e10.
    if week == _SBF_UNKNOWN_WEEK or milliseconds >= 1000 * gpstime.WEEK or not abs(offset - clock_bias) < 60:
        log.skip(f"{path.name}: events (ExtEvent) from a time at which the receiver's clock was not known")
        return
    time = gpstime.from_week(week, milliseconds / 1000 + offset - clock_bias)
    log.events.append(Event(time, f"{path.name}, a pulse on event pin {pin}"))
