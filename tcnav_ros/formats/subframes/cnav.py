"""The civil message of GPS and QZSS on L2C and L5 (IS-GPS-200 30.3.3, IS-QZSS-PNT 4.3)."""

from __future__ import annotations

import math

from tcnav_ros.formats.subframes.bits import SEMICIRCLE, Bits, Values, angle, signed, spare, unsigned
from tcnav_ros.formats.subframes.codes import crc_holds
from tcnav_ros.formats.subframes.parts import FailedCheck, Parts, Subframe, kepler, klobuchar, ura_metres
from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import NavigationData
from tcnav_ros.signals import Constellation

_BODY = 38
_DELAYS = 30  # the type with group delays and ionosphere terms
_CLOCK_TYPES = range(30, 38)
_LATEST_CLOCK = 0  # where the last message of those types is held
_REFERENCE_AXIS = {Constellation.GPS: 26_559_710.0, Constellation.QZSS: 42_164_200.0}  # m
_REFERENCE_OMEGA_DOT = -2.6e-9 * SEMICIRCLE
_NO_GROUP_DELAY = -4096 * 2.0**-35
ISC_CODES = ("1C", "2L", "5I", "5Q")  # in the order of the message

# BeiDou's B-CNAV shares these two runs of fields.
# fmt: off
ORBIT_SHAPE = (
    signed("delta_a", 26, 2**-9), signed("a_dot", 25, 2**-21), angle("delta_n", 17, -44),
    angle("delta_n_dot", 23, -57), angle("m0", 33, -32), unsigned("eccentricity", 33, 2**-34),
    angle("omega", 33, -32),
)
HARMONICS = (
    signed("cis", 16, 2**-30), signed("cic", 16, 2**-30), signed("crs", 24, 2**-8), signed("crc", 24, 2**-8),
    signed("cus", 21, 2**-30), signed("cuc", 21, 2**-30),
)
_TYPE_10 = (
    unsigned("week", 13), unsigned("health", 3), spare(11), signed("ura", 5), unsigned("toe", 11, 300.0),
    *ORBIT_SHAPE,
)
_TYPE_11 = (
    unsigned("toe_again", 11, 300.0), angle("omega0", 33, -32), angle("i0", 33, -32),
    angle("omega_dot", 17, -44), angle("idot", 15, -44), *HARMONICS,
)
_CLOCK = (
    spare(22), unsigned("toc", 11, 300.0), signed("af0", 26, 2**-35), signed("af1", 20, 2**-48),
    signed("af2", 10, 2**-60),
)
# fmt: on
_GROUP_DELAY = (spare(89), *(signed(name, 13, 2**-35) for name in ("tgd1", *ISC_CODES)))
_IONOSPHERE_START = 192


def decode(subframe: Subframe, parts: Parts, now: float) -> list[NavigationData]:
    bits = Bits.of_words(subframe.words).cut(0, 300)
    if not crc_holds(bits):
        raise FailedCheck("CRC")
    if bits.number(8, 6) != subframe.prn:
        raise FailedCheck("another satellite's number")
    kind = bits.number(14, 6)
    if kind in _CLOCK_TYPES:
        parts.put(_LATEST_CLOCK, bits, now)
    if kind in (10, 11, _DELAYS):
        parts.put(kind, bits, now)
    terms = klobuchar(subframe.constellation, bits, _IONOSPHERE_START) if kind == _DELAYS else []
    return [*terms, *_ephemeris(subframe, parts.get((10, 11, _LATEST_CLOCK, _DELAYS), now))]


def accuracy(index: int) -> float:
    """Metres for an elevation-dependent URA index; negative if none is predicted."""
    return -1.0 if index in (-16, 15) else ura_metres(index)


def group_delays(tgd: float, isc: dict[str, float]) -> Values:
    """An ephemeris's `tgd1` and `isc`, less what is marked as not available (IS-GPS-200 30.3.3.3.1.1)."""
    if math.isclose(tgd, _NO_GROUP_DELAY):
        return {"tgd1": 0.0}
    given = tuple((code, value) for code, value in isc.items() if not math.isclose(value, _NO_GROUP_DELAY))
    return {"tgd1": tgd, "isc": given if any(value for _, value in given) else ()}


def _ephemeris(subframe: Subframe, held: list[Bits]) -> list[NavigationData]:
    if not held:
        return []
    values = {}
    for bits, layout in zip(held, (_TYPE_10, _TYPE_11, _CLOCK, _GROUP_DELAY), strict=True):
        values.update(bits.read(_BODY, layout))
    if not values["toe"] == values["toe_again"] == values["toc"]:
        return []
    values.update(
        sqrt_a=math.sqrt(_REFERENCE_AXIS[subframe.constellation] + values["delta_a"]),
        omega_dot=_REFERENCE_OMEGA_DOT + values["omega_dot"],
        accuracy=accuracy(values["ura"]),
        **group_delays(values["tgd1"], {code: values[code] for code in ISC_CODES}),
    )
    sent = gpstime.from_week(values["week"], held[0].number(20, 17) * 6)
    return [kepler(subframe, "CNAV", sent, values)]
