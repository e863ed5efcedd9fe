"""Turns one receiver's SBF blocks into measurements."""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence

from tcnav_ros.formats.sbf import meas_epoch
from tcnav_ros.formats.sbf.navigation import DECODED, read_navigation
from tcnav_ros.formats.sbf.raw_bits import RAW_BITS, read_subframe
from tcnav_ros.formats.subframes import SubframeDecoder
from tcnav_ros.formats.subframes.parts import FailedCheck
from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import GnssEpoch, NavigationData

MEAS_EPOCH = 4027
MEAS3_RANGES = 4109  # a compressed form that only the maker's own tools are documented to read
NAVIGATION = DECODED | RAW_BITS


class SbfDecoder:
    """`skip(what, count)` is told of what cannot be used. Without `epochs`, MeasEpoch is passed over."""

    def __init__(self, skip: Callable[[str, int], None], *, epochs: bool = True) -> None:
        self._skip, self._epochs = skip, epochs
        self._measurements = meas_epoch.MeasEpochDecoder(skip)
        self._subframes = SubframeDecoder(lambda what: skip(what, 1))

    def decode(
        self, number: int, payload: bytes, stamp: float | None = None
    ) -> Sequence[GnssEpoch | NavigationData]:
        """What a block of any type yields."""
        try:
            if number == MEAS_EPOCH and self._epochs:
                return self._measurements.decode(meas_epoch.unpack(payload), stamp)
            if number in NAVIGATION:
                return self._navigation(number, payload)
        except struct.error:
            self._skip(f"SBF {number} blocks of the wrong length", 1)
        except FailedCheck as check:
            self._skip(f"SBF {number} blocks that fail a check ({check})", 1)
        return []

    def _navigation(self, number: int, payload: bytes) -> list[NavigationData]:
        milliseconds, week = struct.unpack_from("<IH", payload)
        if week in (0, 0xFFFF) or milliseconds >= 1000 * gpstime.WEEK:
            return []
        sent = gpstime.from_week(week, milliseconds / 1000)
        if number in DECODED:
            return read_navigation(number, payload, sent)
        subframe = read_subframe(number, payload)
        return [] if subframe is None else self._subframes.set_time(sent) + self._subframes.add(subframe)
