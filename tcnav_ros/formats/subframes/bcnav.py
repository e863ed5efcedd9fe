"""BeiDou's B-CNAV1 on B1C and B-CNAV2 on B2a (their ICDs 1.0, 6.2 and 7).

Their ionosphere model is not Klobuchar's, and its terms are left out.
"""

from __future__ import annotations

import math

from tcnav_ros.formats.subframes.beidou import gps_time
from tcnav_ros.formats.subframes.bits import Bits, Values, angle, signed, spare, unsigned
from tcnav_ros.formats.subframes.cnav import HARMONICS, ORBIT_SHAPE
from tcnav_ros.formats.subframes.codes import crc_holds
from tcnav_ros.formats.subframes.parts import FailedCheck, Parts, Subframe, kepler
from tcnav_ros.measurements import NavigationData

_MEDIUM_ORBIT = 3
# u-blox tells B-CNAV1's subframes apart only by their size: words -> (subframe, bits).
_CNAV1_SUBFRAMES = {19: (2, 600), 9: (3, 264)}
_CNAV2_BODY = 30

# fmt: off
_EPHEMERIS_1 = (unsigned("toe", 11, 300.0), unsigned("orbit_type", 2), *ORBIT_SHAPE)
_EPHEMERIS_2 = (
    angle("omega0", 33, -32), angle("i0", 33, -32), angle("omega_dot", 19, -44), angle("idot", 15, -44),
    *HARMONICS,
)
_CLOCK = (
    unsigned("toc", 11, 300.0), signed("af0", 25, 2**-34), signed("af1", 22, 2**-50),
    signed("af2", 11, 2**-66),
)
_B1C_DELAY, _B2A_DELAY = signed("tgd1", 12, 2**-34), signed("tgd2", 12, 2**-34)
_CNAV1_SUBFRAME_2 = (
    unsigned("week", 13), unsigned("hour", 8), unsigned("iodc", 10), unsigned("iode", 8), *_EPHEMERIS_1,
    *_EPHEMERIS_2, *_CLOCK, _B2A_DELAY, signed("1D", 12, 2**-34), _B1C_DELAY,
)
_CNAV2_TYPES = {
    10: (unsigned("week", 13), spare(10), unsigned("iode", 8), *_EPHEMERIS_1),
    11: (unsigned("health", 2), spare(10), *_EPHEMERIS_2),
    30: (
        spare(12), *_CLOCK, unsigned("iodc", 10), _B2A_DELAY, signed("5D", 12, 2**-34), spare(74), _B1C_DELAY,
    ),
}
# fmt: on


def decode_cnav1(subframe: Subframe, parts: Parts, now: float) -> list[NavigationData]:
    if len(subframe.words) not in _CNAV1_SUBFRAMES:
        return []
    number, length = _CNAV1_SUBFRAMES[len(subframe.words)]
    parts.put(number, _checked(subframe, length), now)
    if not (held := parts.get((2, 3), now)):
        return []
    values = held[0].read(0, _CNAV1_SUBFRAME_2)
    values["health"] = held[1].number(6, 2)
    # The second of the hour is in subframe 1, which has no check of its own.
    hour = gps_time(values["week"], values["hour"] * 3600)
    return _ephemeris(subframe, "CNV1", min(max(math.floor(now), hour), hour + 3600), values)


def decode_cnav2(subframe: Subframe, parts: Parts, now: float) -> list[NavigationData]:
    bits = _checked(subframe, 288)
    if bits.number(0, 6) != subframe.prn:
        raise FailedCheck("another satellite's number")
    kind = bits.number(6, 6)
    if kind not in _CNAV2_TYPES:
        return []
    parts.put(kind, bits, now)
    held = parts.get(list(_CNAV2_TYPES), now)
    # Type 11 names no issue of data. It belongs to the type 10 just before it.
    if not held or held[1].number(12, 18) != held[0].number(12, 18) + 1:
        return []
    values = {}
    for piece, layout in zip(held, _CNAV2_TYPES.values(), strict=True):
        values.update(piece.read(_CNAV2_BODY, layout))
    return _ephemeris(subframe, "CNV2", gps_time(values["week"], held[0].number(12, 18) * 3), values)


def _checked(subframe: Subframe, length: int) -> Bits:
    bits = Bits.of_words(subframe.words).cut(0, length)
    if not crc_holds(bits):
        raise FailedCheck("CRC")
    return bits


def _ephemeris(subframe: Subframe, message: str, sent: float, values: Values) -> list[NavigationData]:
    if values["iodc"] & 0xFF != values["iode"]:
        return []
    reference_axis = 27_906_100.0 if values["orbit_type"] == _MEDIUM_ORBIT else 42_162_200.0
    values["sqrt_a"] = math.sqrt(reference_axis + values["delta_a"])
    values["isc"] = tuple((code, values[code]) for code in ("1D", "5D") if code in values)
    return [kepler(subframe, message, sent, values)]
