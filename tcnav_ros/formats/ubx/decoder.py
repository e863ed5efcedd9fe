"""Turns one receiver's RXM-RAWX and RXM-SFRBX messages into measurements."""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.formats.subframes import Subframe, SubframeDecoder
from tcnav_ros.formats.ubx import rawx
from tcnav_ros.formats.ubx.frames import Frame
from tcnav_ros.frames import gpstime
from tcnav_ros.gnss.carrier_lock import SlipDetector
from tcnav_ros.measurements import GnssEpoch, NavigationData
from tcnav_ros.signals import MAX_PRN

RXM_RAWX = 0x0215
RXM_SFRBX = 0x0213

_RAWX_HEADER = struct.Struct("<dHxBxB2x")  # rcvTow, week, numMeas, version
_SFRBX_HEADER = struct.Struct("<5B3x")  # gnssId, svId, sigId, freqId, numWords
_LOCK_TIME_RESOLUTION = 0.1  # s


class UbxDecoder:
    """Keeps what spans messages: lock timers, the receiver's time and unfinished ephemerides.

    `skip(what, count)` is told of what cannot be used. Without `epochs`, RXM-RAWX only tells the time.
    """

    def __init__(self, skip: Callable[[str, int], None], *, epochs: bool = True) -> None:
        self._skip = skip
        self._skip_epoch = skip if epochs else lambda what, count: None
        self._epochs = epochs
        self.knows_time = False
        self._slips = SlipDetector(rawx.SIGNAL_IDS, rawx.LOCK_TIME_CEILING, _LOCK_TIME_RESOLUTION)
        self._subframes = SubframeDecoder(lambda what: skip(what, 1))

    def decode(self, frame: Frame, stamp: float | None = None) -> Sequence[GnssEpoch | NavigationData]:
        """What a frame of any type yields."""
        payload = frame.payload
        if frame.message == RXM_RAWX:
            if len(payload) >= _RAWX_HEADER.size:
                tow, week, count, version = _RAWX_HEADER.unpack_from(payload)
                if len(payload) == _RAWX_HEADER.size + count * rawx.MEASUREMENT.itemsize:
                    blocks = np.frombuffer(payload, rawx.MEASUREMENT, offset=_RAWX_HEADER.size)
                    return self.epoch(week, tow, version, blocks, stamp)
            self._skip_epoch("RXM-RAWX messages of the wrong length", 1)
        elif frame.message == RXM_SFRBX:
            if len(payload) >= _SFRBX_HEADER.size:
                gnss_id, sv_id, signal_id, frequency_id, count = _SFRBX_HEADER.unpack_from(payload)
                if len(payload) == _SFRBX_HEADER.size + 4 * count:
                    words = struct.unpack_from(f"<{count}I", payload, _SFRBX_HEADER.size)
                    return self.subframe(gnss_id, sv_id, signal_id, frequency_id, words)
            self._skip("RXM-SFRBX messages of the wrong length", 1)
        return []

    def epoch(
        self, week: int, tow: float, version: int, blocks: Array, stamp: float | None
    ) -> list[GnssEpoch | NavigationData]:
        """The epoch of `rawx.MEASUREMENT` blocks, after any navigation data that was waiting for the time."""
        if not len(blocks):
            return []  # with no satellite in view, the time tag may be a guess
        if week == 0 or not 0 <= tow < gpstime.WEEK + 1:
            self._skip_epoch("epochs measured before the receiver knew the time", 1)
            return []
        time = gpstime.from_week(week, tow)
        found: list[GnssEpoch | NavigationData] = [*self.set_time(time)]
        if not self._epochs:
            return found
        if version == 0:  # the signal identifier's byte was still reserved
            blocks = blocks.copy()
            blocks["sig_id"] = 0
        known = rawx.is_known(blocks)
        if not known.all():
            if strangers := int(np.count_nonzero(~known & (blocks["sv_id"] != rawx.UNKNOWN_SLOT))):
                self._skip("measurements of an unknown satellite or signal", strangers)
            blocks = blocks[known]
        if len(blocks):
            signals = rawx.to_signals(blocks)
            shifted = blocks["trk_stat"] & rawx.HALF_CYCLE_SUBTRACTED > 0
            self._slips.flag(time, signals, blocks["sig_id"], shifted)
            found.append(GnssEpoch(time, signals, stamp))
        return found

    def set_time(self, time: float) -> list[NavigationData]:
        """Take the receiver's time, and return the navigation data that was waiting for it."""
        self.knows_time = True
        return self._subframes.set_time(time)

    def subframe(
        self, gnss_id: int, sv_id: int, signal_id: int, frequency_id: int, words: Sequence[int]
    ) -> list[NavigationData]:
        """The navigation data that the fields of one RXM-SFRBX message complete."""
        if gnss_id not in rawx.CONSTELLATIONS or not 1 <= sv_id <= MAX_PRN:
            return []
        constellation = rawx.CONSTELLATIONS[gnss_id]
        return self._subframes.add(Subframe(constellation, sv_id, signal_id, frequency_id - 7, words))
