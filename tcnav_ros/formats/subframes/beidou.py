"""BeiDou's D1 and D2 messages on B1I, B2I and B3I (B1I ICD 3.0, 5.2 and 5.3)."""

from __future__ import annotations

from collections.abc import Sequence

from tcnav_ros.formats.subframes.bits import Bits, Values, angle, signed, spare, unsigned
from tcnav_ros.formats.subframes.codes import bch_holds
from tcnav_ros.formats.subframes.parts import FailedCheck, Parts, Subframe, kepler, klobuchar, ura_metres
from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import NavigationData

_PREAMBLE = 0b11100010010

# With parity and headers removed, fields run on across words, subframes and pages.
# fmt: off
_STATUS = (
    unsigned("health", 1), unsigned("iodc", 5), unsigned("ura", 4), unsigned("week", 13),
    unsigned("toc", 17, 8.0), signed("tgd1", 10, 1e-10), signed("tgd2", 10, 1e-10),
)
_D1 = (
    *_STATUS, spare(64), signed("af2", 11, 2**-66), signed("af0", 24, 2**-33), signed("af1", 22, 2**-50),
    unsigned("iode", 5), angle("delta_n", 16, -43), signed("cuc", 18, 2**-31), angle("m0", 32, -31),
    unsigned("eccentricity", 32, 2**-33), signed("cus", 18, 2**-31), signed("crc", 18, 2**-6),
    signed("crs", 18, 2**-6), unsigned("sqrt_a", 32, 2**-19), unsigned("toe", 17, 8.0), angle("i0", 32, -31),
    signed("cic", 18, 2**-31), angle("omega_dot", 24, -43), signed("cis", 18, 2**-31), angle("idot", 14, -43),
    angle("omega0", 32, -31), angle("omega", 32, -31),
)
_D2 = (
    *_STATUS, signed("af0", 24, 2**-33), signed("af1", 22, 2**-50), signed("af2", 11, 2**-66),
    unsigned("iode", 5), angle("delta_n", 16, -43), signed("cuc", 18, 2**-31), angle("m0", 32, -31),
    signed("cus", 18, 2**-31), unsigned("eccentricity", 32, 2**-33), unsigned("sqrt_a", 32, 2**-19),
    signed("cic", 18, 2**-31), signed("cis", 18, 2**-31), unsigned("toe", 17, 8.0), angle("i0", 32, -31),
    signed("crc", 18, 2**-6), signed("crs", 18, 2**-6), angle("omega_dot", 24, -43), angle("omega0", 32, -31),
    angle("omega", 32, -31), angle("idot", 14, -43),
)
# The start and width of the ephemeris's share of each D2 page.
_D2_PAGES = {
    1: (42, 60), 3: (80, 28), 4: (42, 64), 5: (42, 64), 6: (42, 64), 7: (42, 64), 8: (42, 66), 9: (42, 64),
    10: (42, 19),
}
# fmt: on


def is_geostationary(prn: int) -> bool:
    return prn <= 5 or prn >= 59


def gps_time(week: int, seconds: float) -> float:
    """GPS time of a BeiDou week and second of week."""
    return gpstime.from_week(week + gpstime.BEIDOU_WEEK_ZERO, seconds + gpstime.BEIDOU_LAG)


def decode_d1(subframe: Subframe, parts: Parts, now: float) -> list[NavigationData]:
    bits = _checked(subframe.words)
    number = bits.number(15, 3)
    if number not in (1, 2, 3):
        return []
    parts.put(number, bits, now)
    found: list[NavigationData] = [*klobuchar(subframe.constellation, bits, 98)] if number == 1 else []
    if held := parts.get((1, 2, 3), now):
        first, second, third = map(_second_of_week, held)
        # Subframes 1 and 3 name their set by toc and toe. Subframe 2 must share a frame with one of them.
        if second in (first + 6, third - 6):
            values = Bits.join(piece.cut(38, 186) for piece in held).read(0, _D1)
            found += _ephemeris(subframe, "D1", first, values)
    return found


def decode_d2(subframe: Subframe, parts: Parts, now: float) -> list[NavigationData]:
    if subframe.words[0] >> 12 & 7 != 1:
        return []
    bits = _checked(subframe.words[:5])  # the other five words are reserved
    page = bits.number(38, 4)
    if page == 2:
        return [*klobuchar(subframe.constellation, bits, 42)]
    parts.put(page, bits, now)
    held = dict(zip(_D2_PAGES, parts.get(list(_D2_PAGES), now), strict=False))
    # Most pages do not name their set, so all must come from one 30 s cycle.
    if len({_second_of_week(piece) - 3 * number for number, piece in held.items()}) != 1:
        return []
    values = Bits.join(piece.cut(*_D2_PAGES[number]) for number, piece in held.items()).read(0, _D2)
    return _ephemeris(subframe, "D2", _second_of_week(held[1]), values)


def _checked(words: Sequence[int]) -> Bits:
    """The information bits of 30-bit words, which the receiver has de-interleaved."""
    first, *rest = words
    intact = (
        first >> 19 & 0x7FF == _PREAMBLE
        and bch_holds(first >> 4 & 0x7FF, first & 15)
        and all(bch_holds(word >> 19 & 0x7FF, word >> 4 & 15) for word in rest)
        and all(bch_holds(word >> 8 & 0x7FF, word & 15) for word in rest)
    )
    if not intact:
        raise FailedCheck("BCH code")
    return Bits.join([Bits.of_words([first >> 4], 26), Bits.of_words([word >> 8 for word in rest], 22)])


def _second_of_week(bits: Bits) -> int:
    return bits.number(18, 20)


def _ephemeris(subframe: Subframe, message: str, second: int, values: Values) -> list[NavigationData]:
    if values["toc"] != values["toe"]:
        return []
    values["accuracy"] = ura_metres(values["ura"])
    return [kepler(subframe, message, gps_time(values["week"], second), values)]
