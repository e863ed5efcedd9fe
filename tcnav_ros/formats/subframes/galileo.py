"""Galileo's I/NAV on E1-B and E5b, and F/NAV on E5a (OS SIS ICD 4.2, 4.3 and 5.1)."""

from __future__ import annotations

from collections.abc import Sequence

from tcnav_ros.formats.subframes.bits import Bits, Layout, Values, angle, signed, spare, unsigned
from tcnav_ros.formats.subframes.codes import crc_holds
from tcnav_ros.formats.subframes.parts import FailedCheck, Parts, Subframe, kepler
from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import NavigationData

_WEEK_ZERO = 1024  # the GPS week in which Galileo's week 0 starts
_TYPE_BITS = 6
_SISA_RUNS = ((0, 0, 1), (50, 50, 2), (75, 100, 4), (100, 200, 16))  # first index, its value and step (cm)

# fmt: off
_ISSUE = unsigned("iode", 10)
_CLOCK = (
    unsigned("toc", 14, 60.0), signed("af0", 31, 2**-34), signed("af1", 21, 2**-46), signed("af2", 6, 2**-59),
)
_HARMONICS = (
    signed("cuc", 16, 2**-29), signed("cus", 16, 2**-29), signed("crc", 16, 2**-5), signed("crs", 16, 2**-5),
)
_INCLINATION_HARMONICS = (signed("cic", 16, 2**-29), signed("cis", 16, 2**-29))
_SHAPE = (unsigned("eccentricity", 32, 2**-33), unsigned("sqrt_a", 32, 2**-19))
_NEQUICK = spare(41)
_TIME = (unsigned("week", 12), unsigned("tow", 20))
_INAV_WORDS = (
    (_ISSUE, unsigned("toe", 14, 60.0), angle("m0", 32, -31), *_SHAPE),
    (_ISSUE, angle("omega0", 32, -31), angle("i0", 32, -31), angle("omega", 32, -31), angle("idot", 14, -43)),
    (_ISSUE, angle("omega_dot", 24, -43), angle("delta_n", 16, -43), *_HARMONICS, unsigned("sisa", 8)),
    (_ISSUE, unsigned("svid", 6), *_INCLINATION_HARMONICS, *_CLOCK),
    (
        _NEQUICK, signed("tgd1", 10, 2**-32), signed("tgd2", 10, 2**-32), unsigned("e5b_health", 2),
        unsigned("e1_health", 2), unsigned("e5b_invalid", 1), unsigned("e1_invalid", 1), *_TIME,
    ),
)
_FNAV_PAGES = (
    (
        unsigned("svid", 6), _ISSUE, *_CLOCK, unsigned("sisa", 8), _NEQUICK, signed("tgd1", 10, 2**-32),
        unsigned("e5a_health", 2), *_TIME, unsigned("e5a_invalid", 1),
    ),
    (
        _ISSUE, angle("m0", 32, -31), angle("omega_dot", 24, -43), *_SHAPE, angle("omega0", 32, -31),
        angle("idot", 14, -43),
    ),
    (
        _ISSUE, angle("i0", 32, -31), angle("omega", 32, -31), angle("delta_n", 16, -43), *_HARMONICS,
        unsigned("toe", 14, 60.0),
    ),
    (_ISSUE, *_INCLINATION_HARMONICS),
)
# fmt: on
# Where RINEX puts each flag in its health field.
HEALTH_SHIFTS = {
    "e1_invalid": 0,
    "e1_health": 1,
    "e5a_invalid": 3,
    "e5a_health": 4,
    "e5b_invalid": 6,
    "e5b_health": 7,
}


def decode_inav(subframe: Subframe, parts: Parts, now: float) -> list[NavigationData]:
    even, odd = Bits.of_words(subframe.words[:4]), Bits.of_words(subframe.words[4:8])
    if even.number(1, 1) or odd.number(1, 1):
        return []  # an alert page, which has no CRC
    if not crc_holds(Bits.join([even.cut(0, 114), odd.cut(0, 106)])):
        raise FailedCheck("CRC")
    word = Bits.join([even.cut(2, 112), odd.cut(2, 16)])
    return _collect(subframe, "INAV", word, _INAV_WORDS, parts, now)


def decode_fnav(subframe: Subframe, parts: Parts, now: float) -> list[NavigationData]:
    page = Bits.of_words(subframe.words).cut(0, 238)
    if not crc_holds(page):
        raise FailedCheck("CRC")
    return _collect(subframe, "FNAV", page, _FNAV_PAGES, parts, now)


def _collect(
    subframe: Subframe, message: str, bits: Bits, layouts: Sequence[Layout], parts: Parts, now: float
) -> list[NavigationData]:
    wanted = range(1, len(layouts) + 1)
    kind = bits.number(0, _TYPE_BITS)
    if kind not in wanted:
        return []
    issues = {one.read(_TYPE_BITS, layouts[kind - 1]).get("iode") for one in (bits, *parts.get([kind], now))}
    if len(issues) > 1:
        parts.clear()  # I/NAV's word 5 names no issue, and its group delays must not outlive theirs
    parts.put(kind, bits, now)
    pieces = [
        held.read(_TYPE_BITS, layout) for held, layout in zip(parts.get(wanted, now), layouts, strict=False)
    ]
    if len({piece["iode"] for piece in pieces if "iode" in piece}) != 1:
        return []
    values: Values = {name: value for piece in pieces for name, value in piece.items()}
    if values["svid"] != subframe.prn:
        raise FailedCheck("another satellite's number")
    values.update(
        iodc=values["iode"],
        accuracy=sisa_metres(values["sisa"]),
        health=sum(values.get(name, 0) << shift for name, shift in HEALTH_SHIFTS.items()),
    )
    return [kepler(subframe, message, gpstime.from_week(values["week"] + _WEEK_ZERO, values["tow"]), values)]


def sisa_metres(index: int) -> float:
    """Signal-in-space accuracy (ICD 5.1.12); negative where none is predicted."""
    if index > 125:
        return -1.0
    first, centimetres, step = max(run for run in _SISA_RUNS if run[0] <= index)
    return (centimetres + (index - first) * step) / 100
