"""The message of GLONASS's open FDMA signals (ICD 5.1, 4.4)."""

from __future__ import annotations

import math

from tcnav_ros.formats.subframes.bits import Bits, Field, Values, sign_magnitude, spare, unsigned
from tcnav_ros.formats.subframes.codes import hamming_holds
from tcnav_ros.formats.subframes.parts import FailedCheck, Parts, Subframe
from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import GlonassEphemeris, NavigationData

_DAY = 86_400
_MOSCOW_LEAD = 3 * 3600  # s ahead of UTC
# Strings name no issue of data. Those of one frame arrive within 6 s, and the next frame's 24 s later.
_SAME_FRAME = 15.0  # s


def _axis(name: str) -> tuple[Field, Field, Field]:
    return (
        sign_magnitude(f"v{name}", 24, 1e3 * 2**-20),
        sign_magnitude(f"a{name}", 5, 1e3 * 2**-30),
        sign_magnitude(name, 27, 1e3 * 2**-11),
    )


# fmt: off
_STRINGS = (
    (spare(4), unsigned("hour", 5), unsigned("minute", 6), unsigned("second", 1, 30), *_axis("x")),
    (unsigned("bn", 1), spare(3), unsigned("tb", 7, 900), spare(5), *_axis("y")),
    (spare(1), sign_magnitude("gamma", 11, 2**-40), spare(3), unsigned("ln", 1), *_axis("z")),
    (
        sign_magnitude("tau", 22, 2**-30), sign_magnitude("delta_tau", 5, 2**-30), unsigned("age", 5),
        spare(33), unsigned("slot", 5),
    ),
)
# fmt: on


def decode(subframe: Subframe, parts: Parts, now: float) -> list[NavigationData]:
    bits = Bits.of_words(subframe.words[:4])
    if not hamming_holds(bits.cut(0, 85)):
        raise FailedCheck("Hamming code")
    number = bits.number(1, 4)
    if number not in (1, 2, 3, 4):
        return []
    parts.put(number, bits, now)
    held = parts.get((1, 2, 3, 4), now, _SAME_FRAME)
    # u-blox puts the superframe and frame numbers in the fourth word.
    if len({(string.number(96, 16), string.number(120, 8)) for string in held}) != 1:
        return []
    values = {}
    for string, layout in zip(held, _STRINGS, strict=True):
        values.update(string.read(5, layout))
    return [_ephemeris(subframe, values, now)]


def _ephemeris(subframe: Subframe, values: Values, now: float) -> GlonassEphemeris:
    if values["slot"] != subframe.prn:
        raise FailedCheck("another satellite's number")
    position = (values["x"], values["y"], values["z"])
    if not (2.4e7 < math.hypot(*position) < 2.7e7 and values["tb"] <= _DAY and -7 <= subframe.channel <= 6):
        raise FailedCheck("impossible orbit")
    return GlonassEphemeris(
        prn=subframe.prn,
        toe=_gps_time(values["tb"], now),
        position=position,
        velocity=(values["vx"], values["vy"], values["vz"]),
        acceleration=(values["ax"], values["ay"], values["az"]),
        clock_bias=-values["tau"],
        clock_drift=values["gamma"],
        channel=subframe.channel,
        health=values["bn"] | values["ln"],
        age=values["age"],
        group_delay=values["delta_tau"],
        transmission_time=_gps_time(values["hour"] * 3600 + values["minute"] * 60 + values["second"], now),
    )


def _gps_time(moscow_time_of_day: float, near: float) -> float:
    utc = moscow_time_of_day - _MOSCOW_LEAD
    return gpstime.from_utc(float(utc + _DAY * round((near - utc) / _DAY)))
