"""Puts one station's observation messages together as epochs."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array, Triple
from tcnav_ros.formats.rtcm.doppler_sign import doppler_sign
from tcnav_ros.formats.rtcm.observations import Header
from tcnav_ros.frames import gpstime
from tcnav_ros.gnss.carrier_lock import SlipDetector
from tcnav_ros.signals import Constellation, Lock

_SAME_TIME = 5e-4  # s
_FAR = 10.0  # s between the messages of what should be one epoch
_UNMARKED_RUN = 5  # epochs with no message marked as the last, after which none is waited for
_LEVEL_MEMORY = 30.0  # s for which a richer kind of message, once seen, displaces a poorer one
_MOST_MESSAGES = 64  # in one epoch
_ATTRIBUTES = 32  # the letters of RINEX codes differ in their low five bits


class Epoch(NamedTuple):
    time: float
    signals: Array
    stamp: float | None  # of its first message
    position_ecef: Triple | None  # the station's, when its last message came


class EpochBuilder:
    """An epoch ends when another begins. If `prompt`, it ends with its last message, as far as that is known.

    A stream should mark that message. Some mark none, and some that were merged mark several, so what the
    earlier epochs did counts too.
    """

    def __init__(self, skip: Callable[[str, int], None], prompt: bool) -> None:
        self._skip, self._prompt = skip, prompt
        self.time = -math.inf
        self._stamp: float | None = None
        self._position: Triple | None = None
        self._headers: list[Header] = []  # of this epoch so far
        self._parts: list[tuple[Header, Array]] = []
        self._ended_by: int | None = None  # a message number
        self._false_ends: set[int] = set()
        self._usual: list[int] = []  # the message numbers of the last epoch
        self._unmarked = 0
        self._offsets: dict[int, float] = {}
        self._levels: dict[Constellation, tuple[int, float]] = {}  # the richest, and when it last came
        self._doppler_sign = 0  # until two epochs have told it
        self._waiting: list[Epoch] = []  # at most one, for that sign
        self._slips = SlipDetector(10 * _ATTRIBUTES, ceiling=math.inf, resolution=None)

    def add(
        self,
        header: Header,
        time: float,
        signals: Array | None,
        stamp: float | None,
        position_ecef: Triple | None,
    ) -> list[Epoch]:
        """The epochs that this message ends. One with no usable signals may still end an epoch."""
        if self._is_misdated(header, time):
            # Early BeiDou firmware sent GPS time.
            is_lag = abs(time - self.time - gpstime.BEIDOU_LAG) < _SAME_TIME
            if not (is_lag and header.constellation == Constellation.BEIDOU):
                self._skip(f"RTCM {header.number} messages that are dated far from their epoch", 1)
                signals = None
            time = self.time
        ended = self._begin(time, stamp) if abs(time - self.time) > _SAME_TIME else []
        self._headers.append(header)
        self._position = position_ecef
        if self._ended_by is not None:
            if header.number not in (each.number for each in self._headers[:-1]):
                self._false_ends.add(self._ended_by)
            del self._headers[_MOST_MESSAGES:]  # a stream that is stuck at one time must not grow
            self._skip("RTCM messages that came after their epoch had ended", 1)
            return ended
        if signals is not None and self._is_richest(header):
            self._parts.append((header, signals))
        if len(self._headers) >= _MOST_MESSAGES or (self._prompt and self._is_last(header)):
            self._ended_by = header.number
            ended += self._end()
        return ended

    def flush(self) -> list[Epoch]:
        """The epoch that has begun, as far as it has come, and any that was waiting."""
        ended = self._end() + self._waiting
        self._waiting = []
        return ended

    def _end(self) -> list[Epoch]:
        parts = [part for part in self._parts if part[0].level == self._levels[part[0].constellation][0]]
        self._parts = []
        if not parts:
            return []
        signals = np.concatenate([rows for _, rows in parts])
        level = np.repeat([header.level for header, _ in parts], [len(rows) for _, rows in parts])
        code = signals["band"].astype(int) * _ATTRIBUTES + signals["attribute"] % _ATTRIBUTES
        identity = (signals["constellation"].astype(int) << 8 | signals["prn"]) << 16 | code
        rows = np.unique(identity, return_index=True)[1]
        rows = rows[np.isfinite(signals["pseudorange"][rows]) | np.isfinite(signals["phase"][rows])]
        signals = signals[rows]
        # Each kind of message may take other whole cycles off a phase, and resolving a half cycle moves it.
        half_cycle = signals["lock"] & Lock.HALF_CYCLE_UNRESOLVED.value > 0
        self._slips.flag(self.time, signals, code[rows], 2 * level[rows] + half_cycle)
        return self._signed(Epoch(self.time, signals, self._stamp, self._position)) if len(signals) else []

    def _signed(self, epoch: Epoch) -> list[Epoch]:
        """The epochs that are ready, with their Dopplers the right way round, or blank if that is unknown."""
        ready, self._waiting = self._waiting, []
        if ready:
            self._doppler_sign = doppler_sign(ready[0].signals, epoch.signals, epoch.time - ready[0].time)
        if self._doppler_sign or np.isnan(epoch.signals["doppler"]).all():
            ready.append(epoch)
        else:
            self._waiting.append(epoch)
        for each in ready:
            each.signals["doppler"] *= self._doppler_sign or math.nan
        return ready

    def _begin(self, time: float, stamp: float | None) -> list[Epoch]:
        ended = self._end()
        self._unmarked = 0 if any(map(self._is_marked, self._headers)) else self._unmarked + 1
        self._usual = [each.number for each in self._headers]
        self.time, self._stamp, self._headers, self._ended_by = time, stamp, [], None
        return ended

    def _is_marked(self, header: Header) -> bool:
        return not header.more and header.number not in self._false_ends

    def _is_last(self, header: Header) -> bool:
        if self._unmarked >= _UNMARKED_RUN and [each.number for each in self._headers] == self._usual:
            return True
        return self._is_marked(header)

    def _is_misdated(self, header: Header, time: float) -> bool:
        """Whether a message comes within an epoch, and is as far from its time as it was in the last."""
        within = bool(self._headers) and self._headers[-1].more and header.constellation != Constellation.GPS
        # GLONASS's day is a guess until another constellation has told it.
        is_dated = any(each.constellation != Constellation.GLONASS for each in self._headers)
        offset = time - self.time if within and is_dated else 0.0
        before, self._offsets[header.number] = self._offsets.get(header.number, offset), offset
        return abs(offset) > _FAR and abs(offset - before) < _SAME_TIME

    def _is_richest(self, header: Header) -> bool:
        """Casters may send one constellation in several kinds of message."""
        level, seen = self._levels.get(header.constellation, (0, -math.inf))
        if header.level < level and abs(self.time - seen) < _LEVEL_MEMORY:
            return False
        self._levels[header.constellation] = header.level, self.time
        return True
