"""The legacy message of GPS and QZSS on L1 C/A (IS-GPS-200 20.3.3, IS-QZSS-PNT 4.1)."""

from __future__ import annotations

from tcnav_ros.formats.subframes.bits import Bits, angle, signed, spare, unsigned
from tcnav_ros.formats.subframes.codes import gps_parity_holds
from tcnav_ros.formats.subframes.parts import FailedCheck, Parts, Subframe, kepler, klobuchar, ura_metres
from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import NavigationData
from tcnav_ros.signals import Constellation

PREAMBLE = 0x8B
_BODY = 48  # with parity removed, the telemetry and handover words take this many bits
_IONOSPHERE_PAGE = 56  # for QZSS, the wide-area terms
_NO_GROUP_DELAY = -128 * 2.0**-31

# fmt: off
_SUBFRAMES = (
    (
        unsigned("week", 10), spare(2), unsigned("ura", 4), unsigned("health", 6), unsigned("iodc_high", 2),
        spare(88), signed("tgd1", 8, 2**-31), unsigned("iodc_low", 8), unsigned("toc", 16, 16.0),
        signed("af2", 8, 2**-55), signed("af1", 16, 2**-43), signed("af0", 22, 2**-31),
    ),
    (
        unsigned("iode", 8), signed("crs", 16, 2**-5), angle("delta_n", 16, -43), angle("m0", 32, -31),
        signed("cuc", 16, 2**-29), unsigned("eccentricity", 32, 2**-33), signed("cus", 16, 2**-29),
        unsigned("sqrt_a", 32, 2**-19), unsigned("toe", 16, 16.0), unsigned("long_fit", 1),
    ),
    (
        signed("cic", 16, 2**-29), angle("omega0", 32, -31), signed("cis", 16, 2**-29), angle("i0", 32, -31),
        signed("crc", 16, 2**-5), angle("omega", 32, -31), angle("omega_dot", 24, -43),
        unsigned("iode_again", 8), angle("idot", 14, -43),
    ),
)
# fmt: on


def decode(subframe: Subframe, parts: Parts, now: float) -> list[NavigationData]:
    bits = Bits.of_words([word >> 6 for word in subframe.words], 24)
    if bits.number(0, 8) != PREAMBLE or not gps_parity_holds(subframe.words):
        raise FailedCheck("parity")
    number = bits.number(43, 3)
    if number in (1, 2, 3):
        parts.put(number, bits, now)
        return _ephemeris(subframe, parts.get((1, 2, 3), now), now)
    carries_terms = number == 4 or (number == 5 and subframe.constellation == Constellation.QZSS)
    if carries_terms and bits.number(_BODY + 2, 6) == _IONOSPHERE_PAGE:
        return [*klobuchar(subframe.constellation, bits, _BODY + 8)]
    return []


def _ephemeris(subframe: Subframe, held: list[Bits], now: float) -> list[NavigationData]:
    if not held:
        return []
    values = {}
    for bits, layout in zip(held, _SUBFRAMES, strict=True):
        values.update(bits.read(_BODY, layout))
    if not values["iode"] == values["iode_again"] == values["iodc_low"]:
        return []
    week = values["week"] + 1024 * round((now / gpstime.WEEK - values["week"]) / 1024)
    # The handover word gives the start of the next subframe.
    sent = gpstime.from_week(week, held[0].number(24, 17) * 6)
    hours = (2 if subframe.constellation == Constellation.QZSS else 4) + 2 * values["long_fit"]
    values.update(
        iodc=values["iodc_high"] << 8 | values["iodc_low"],
        accuracy=ura_metres(values["ura"]),
        fit_interval=hours * 3600.0,
        tgd1=0.0 if values["tgd1"] == _NO_GROUP_DELAY else values["tgd1"],
    )
    return [kepler(subframe, "LNAV", sent, values)]
