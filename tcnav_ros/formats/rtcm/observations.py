"""The kinds of observation message, and the header that they share."""

from __future__ import annotations

from typing import NamedTuple

from tcnav_ros.formats.rtcm.context import DAY
from tcnav_ros.formats.subframes.bits import Bits
from tcnav_ros.frames import gpstime
from tcnav_ros.signals import Constellation

LEGACY = 0  # the `level` of the messages that came before MSM

_MSM_SYSTEMS = {
    107: Constellation.GPS,
    108: Constellation.GLONASS,
    109: Constellation.GALILEO,
    110: Constellation.SBAS,
    111: Constellation.QZSS,
    112: Constellation.BEIDOU,
    113: Constellation.NAVIC,
}
# The constellation and level of each observation message, by its number.
KINDS = {
    **dict.fromkeys(range(1001, 1005), (Constellation.GPS, LEGACY)),
    **dict.fromkeys(range(1009, 1013), (Constellation.GLONASS, LEGACY)),
    **{10 * tens + level: (system, level) for tens, system in _MSM_SYSTEMS.items() for level in range(1, 8)},
}
# The others lack the whole milliseconds of their ranges.
USABLE = frozenset({1002, 1004, 1010, 1012, *(number for number, (_, level) in KINDS.items() if level >= 4)})


class Malformed(Exception):
    """A message whose checksum holds, and whose content cannot be. The text ends "messages that ..."."""


class Header(NamedTuple):
    number: int
    constellation: Constellation
    level: int  # MSM's 1 to 7, or LEGACY
    station: int
    seconds: float  # of the system's week; for GLONASS, of the day in Moscow
    more: bool  # whether further messages of this epoch follow


def read_header(number: int, payload: bytes) -> Header:
    if len(payload) < 8:
        raise Malformed("are too short")
    constellation, level = KINDS[number]
    bits = Bits(int.from_bytes(payload[:8], "big"), 64)
    if constellation == Constellation.GLONASS:
        start = 24 if level == LEGACY else 27  # MSM puts the day of the week first
        milliseconds, more, period = bits.number(start, 27), bits.number(start + 27, 1), DAY + 1
    else:
        milliseconds, more, period = bits.number(24, 30), bits.number(54, 1), gpstime.WEEK
        # In the 14 s for which BeiDou's week lags GPS's, some receivers send a negative time.
        if constellation == Constellation.BEIDOU and milliseconds >= 2**30 - 1000 * gpstime.BEIDOU_LAG:
            milliseconds -= 2**30
    if milliseconds > 1000 * period:
        raise Malformed("hold an impossible time")
    return Header(number, constellation, level, bits.number(12, 12), milliseconds / 1000, bool(more))
