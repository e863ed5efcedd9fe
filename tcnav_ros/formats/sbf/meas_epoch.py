"""Septentrio's MeasEpoch block, from SBF or in the packed integers that septentrio_gnss_driver publishes.

The scales and "do not use" values are those of the SBF reference guide, block 4027.
"""

from __future__ import annotations

import math
import struct
from collections import namedtuple
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from tcnav_ros.frames import gpstime
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.gnss.carrier_lock import SlipDetector
from tcnav_ros.measurements import GnssEpoch
from tcnav_ros.signals import LETTERS, UNKNOWN_CHANNEL, Lock, blank_signals, carrier_frequency

# RINEX letter and code by signal number.
# fmt: off
_SIGNALS = {
    0: "G1C", 1: "G1W", 2: "G2W", 3: "G2L", 4: "G5Q", 5: "G1L", 6: "J1C", 7: "J2L", 8: "R1C", 9: "R1P",
    10: "R2P", 11: "R2C", 12: "R3Q", 13: "C1P", 14: "C5P", 15: "I5A", 17: "E1C", 19: "E6C", 20: "E5Q",
    21: "E7Q", 22: "E8Q", 24: "S1C", 25: "S5I", 26: "J5Q", 27: "J6L", 28: "C2I", 29: "C7I", 30: "C6I",
    32: "J1L", 33: "J1Z", 34: "C7D", 36: "I9A", 37: "I1P", 38: "J1E", 39: "J5P",
}
# Runs of satellite identifiers: RINEX letter, first, last, and the PRN of the first.
_SATELLITES = (
    ("G", 1, 37, 1), ("R", 38, 61, 1), ("R", 63, 68, 25), ("E", 71, 106, 1), ("S", 120, 140, 20),
    ("C", 141, 180, 1), ("J", 181, 190, 1), ("I", 191, 197, 1), ("S", 198, 215, 41), ("I", 216, 222, 8),
    ("C", 223, 245, 41),
)
# fmt: on
SATELLITE_NAMES = {
    sv_id: (letter, prn + sv_id - first)
    for letter, first, last, prn in _SATELLITES
    for sv_id in range(first, last + 1)
}
_UNKNOWN_SLOT = 62
_EXTENDED_SIGNAL = 31  # the number is then 32 plus the top of obs_info
_GLONASS_FDMA = range(8, 12)
_SEMI_CODELESS = (1, 2)  # their C/N0 has no 10 dB offset
_SCRAMBLED = 0x80
_HALF_CYCLE = 0x04
_TYPE2_LOCK_CEILING = 254  # s


# The block and its sub-blocks, under the names that the driver's messages give their fields.
_HEADER = struct.Struct("<IH4B2x")
_TYPE1, _TYPE2 = struct.Struct("<x3BIiHbBHBB"), struct.Struct("<4BbB3H")
_Type1 = namedtuple(
    "_Type1", "type sv_id misc code_lsb doppler carrier_lsb carrier_msb cn0 lock_time obs_info n2 type2"
)
_Type2 = namedtuple(
    "_Type2",
    "type lock_time cn0 offsets_msb carrier_msb obs_info code_offset_lsb carrier_lsb doppler_offset_lsb",
)


def unpack(payload: bytes) -> Any:
    """The block as the driver would publish it. Raises struct.error if it is shorter than it says."""
    tow, wnc, count, first_size, second_size, flags = _HEADER.unpack_from(payload)
    if count and (first_size < _TYPE1.size or second_size < _TYPE2.size):
        raise struct.error
    type1, start = [], _HEADER.size
    for _ in range(count):  # later firmware may make sub-blocks longer
        first = _TYPE1.unpack_from(payload, start)
        starts = range(start + first_size, start + first_size + first[-1] * second_size, second_size)
        type1.append(_Type1._make((*first, [_Type2._make(_TYPE2.unpack_from(payload, i)) for i in starts])))
        start = starts.stop
    return SimpleNamespace(block_header=SimpleNamespace(tow=tow, wnc=wnc), common_flags=flags, type1=type1)


class _Reading(NamedTuple):
    """What the two kinds of sub-block pack differently."""

    block: Any
    pseudorange: float
    doppler: float
    lock_time: float


class MeasEpochDecoder:
    """Decodes the main antenna's signals. `skip(what, count)` is told of what cannot be used."""

    def __init__(self, skip: Callable[[str, int], None]) -> None:
        self._skip = skip
        self._slips = SlipDetector(max(_SIGNALS) + 1, _TYPE2_LOCK_CEILING, resolution=1.0)

    def decode(self, message: Any, stamp: float | None) -> list[GnssEpoch]:
        week, milliseconds = int(message.block_header.wnc), int(message.block_header.tow)
        if not len(message.type1):
            return []
        if week in (0, 0xFFFF) or milliseconds >= gpstime.WEEK * 1000:
            self._skip("epochs measured before the receiver knew the time", 1)
            return []
        if message.common_flags & _SCRAMBLED:
            self._skip("scrambled epochs (the receiver lacks the permission for raw measurements)", 1)
            return []
        rows = [row for first in message.type1 for row in self._satellite(first)]
        if not rows:
            return []
        signals = blank_signals(len(rows))
        for name in rows[0][1]:
            signals[name] = [values[name] for _, values in rows]
        time = gpstime.from_week(week, milliseconds / 1000)
        self._slips.flag(time, signals, np.array([number for number, _ in rows]))
        return [GnssEpoch(time, signals, stamp)]

    def _satellite(self, first: Any) -> Iterator[tuple[int, dict[str, float]]]:
        """The signal number and SIGNAL values of a Type1 sub-block and of its Type2 sub-blocks."""
        if first.sv_id == _UNKNOWN_SLOT:
            return
        letter, prn = SATELLITE_NAMES.get(first.sv_id, ("?", 0))
        channel = (first.obs_info >> 3) - 8
        if _signal_number(first) not in _GLONASS_FDMA or not -7 <= channel <= 6:
            channel = UNKNOWN_CHANNEL
        main = _read_type1(first)
        for reading in (main, *(_read_type2(second, main, channel) for second in first.type2)):
            number = _signal_number(reading.block)
            if reading.block.type >> 5:
                continue  # an auxiliary antenna
            if _SIGNALS.get(number, " ")[0] == letter:
                yield number, _values(reading, prn, channel)
            else:
                self._skip("measurements of an unknown satellite or signal", 1)


def _signal_number(block: Any) -> int:
    number = block.type & 0x1F
    return int(32 + (block.obs_info >> 3) if number == _EXTENDED_SIGNAL else number)


def _frequency(block: Any, channel: int) -> float:
    code = _SIGNALS.get(_signal_number(block))
    return carrier_frequency(LETTERS.index(code[0]), int(code[1]), channel) if code else math.nan


def _wide(high: int, high_bits: int, low: int) -> float:
    """A signed number from its top bits and its low 16. The most negative one means "do not use"."""
    sign = 1 << (high_bits - 1)
    high = ((high & (2 * sign - 1)) ^ sign) - sign
    return math.nan if (high, low) == (-sign, 0) else high * 65536 + low


def _read_type1(block: Any) -> _Reading:
    return _Reading(
        block,
        pseudorange=((block.misc & 0x0F) * 2**32 + block.code_lsb) * 1e-3 or math.nan,
        doppler=math.nan if block.doppler == -(2**31) else block.doppler * 1e-4,
        lock_time=math.nan if block.lock_time == 0xFFFF else block.lock_time,
    )


def _read_type2(block: Any, main: _Reading, channel: int) -> _Reading:
    ratio = _frequency(block, channel) / _frequency(main.block, channel)
    return _Reading(
        block,
        pseudorange=main.pseudorange + _wide(block.offsets_msb, 3, block.code_offset_lsb) * 1e-3,
        # The top bits count 6.5536 Hz. The comment in the driver's message says 65.536.
        doppler=main.doppler * ratio + _wide(block.offsets_msb >> 3, 5, block.doppler_offset_lsb) * 1e-4,
        lock_time=math.nan if block.lock_time == 0xFF else block.lock_time,
    )


def _values(reading: _Reading, prn: int, channel: int) -> dict[str, float]:
    block = reading.block
    number = _signal_number(block)
    code = _SIGNALS[number]
    cycles = reading.pseudorange * _frequency(block, channel) / SPEED_OF_LIGHT
    phase = cycles + _wide(block.carrier_msb, 8, block.carrier_lsb) * 1e-3
    if math.isnan(reading.lock_time):
        phase = math.nan
    return {
        "constellation": LETTERS.index(code[0]),
        "prn": prn,
        "band": int(code[1]),
        "attribute": ord(code[2]),
        "channel": channel,
        "lock": Lock.HALF_CYCLE_UNRESOLVED if block.obs_info & _HALF_CYCLE and math.isfinite(phase) else 0,
        "pseudorange": reading.pseudorange,
        "doppler": reading.doppler,
        "phase": phase,
        "cn0": math.nan if block.cn0 == 0xFF else block.cn0 / 4 + (0 if number in _SEMI_CODELESS else 10),
        "lock_time": reading.lock_time,
    }
