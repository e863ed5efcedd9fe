"""The ephemeris messages: 1019, 1020, 1042, 1044, 1045 and 1046."""

from __future__ import annotations

import math
from dataclasses import replace

from tcnav_ros.formats.rtcm.context import DAY, Context
from tcnav_ros.formats.rtcm.observations import Malformed
from tcnav_ros.formats.subframes.beidou import is_geostationary
from tcnav_ros.formats.subframes.bits import (
    Bits,
    Field,
    Layout,
    Values,
    angle,
    sign_magnitude,
    signed,
    spare,
    unsigned,
)
from tcnav_ros.formats.subframes.galileo import HEALTH_SHIFTS, sisa_metres
from tcnav_ros.formats.subframes.parts import FailedCheck, Subframe, kepler, ura_metres
from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import Ephemeris, GlonassEphemeris, KeplerEphemeris
from tcnav_ros.signals import Constellation

GLONASS_EPHEMERIS = 1020
_GALILEO_WEEK_ZERO = 1024
_NO_GROUP_DELAY = -128 * 2.0**-31
_WEEK_END = 6 * 3600.0  # s on each side, within which senders disagree on which week to state


def _orbit(harmonic_bits: int, toe: Field) -> tuple[Field, ...]:
    """The run of fields that every Kepler message has. BeiDou's harmonics have two more bits."""
    metres, radians = (2**-5, 2**-29) if harmonic_bits == 16 else (2**-6, 2**-31)
    crs, crc = (signed(name, harmonic_bits, metres) for name in ("crs", "crc"))
    cuc, cus, cic, cis = (signed(name, harmonic_bits, radians) for name in ("cuc", "cus", "cic", "cis"))
    return (
        *(crs, angle("delta_n", 16, -43), angle("m0", 32, -31), cuc, unsigned("eccentricity", 32, 2**-33)),
        *(cus, unsigned("sqrt_a", 32, 2**-19), toe, cic, angle("omega0", 32, -31), cis, angle("i0", 32, -31)),
        *(crc, angle("omega", 32, -31), angle("omega_dot", 24, -43)),
    )


def _axis(name: str) -> tuple[Field, ...]:
    steps = {f"v{name}": (24, 2**-20), name: (27, 2**-11), f"a{name}": (5, 2**-30)}
    return tuple(sign_magnitude(key, width, 1e3 * kilometres) for key, (width, kilometres) in steps.items())


# fmt: off
_IDOT = angle("idot", 14, -43)
_LNAV_CLOCK = (
    unsigned("toc", 16, 16.0), signed("af2", 8, 2**-55), signed("af1", 16, 2**-43), signed("af0", 22, 2**-31),
)
_LNAV_ORBIT = _orbit(16, unsigned("toe", 16, 16.0))
_GALILEO = (
    unsigned("prn", 6), unsigned("week", 12), unsigned("iode", 10), unsigned("sisa", 8), _IDOT,
    unsigned("toc", 14, 60.0), signed("af2", 6, 2**-59), signed("af1", 21, 2**-46), signed("af0", 31, 2**-34),
    *_orbit(16, unsigned("toe", 14, 60.0)), signed("tgd1", 10, 2**-32),
)
_LAYOUTS: dict[int, tuple[Constellation, Layout]] = {
    1019: (Constellation.GPS, (
        unsigned("prn", 6), unsigned("week", 10), unsigned("ura", 4), spare(2), _IDOT, unsigned("iode", 8),
        *_LNAV_CLOCK, unsigned("iodc", 10), *_LNAV_ORBIT, signed("tgd1", 8, 2**-31), unsigned("health", 6),
        spare(1), unsigned("long_fit", 1),
    )),
    1044: (Constellation.QZSS, (
        unsigned("prn", 4), *_LNAV_CLOCK, unsigned("iode", 8), *_LNAV_ORBIT, _IDOT, spare(2),
        unsigned("week", 10), unsigned("ura", 4), unsigned("health", 6), signed("tgd1", 8, 2**-31),
        unsigned("iodc", 10), unsigned("long_fit", 1),
    )),
    1042: (Constellation.BEIDOU, (
        unsigned("prn", 6), unsigned("week", 13), unsigned("ura", 4), _IDOT, unsigned("iode", 5),
        unsigned("toc", 17, 8.0), signed("af2", 11, 2**-66), signed("af1", 22, 2**-50),
        signed("af0", 24, 2**-33), unsigned("iodc", 5), *_orbit(18, unsigned("toe", 17, 8.0)),
        signed("tgd1", 10, 1e-10), signed("tgd2", 10, 1e-10), unsigned("health", 1),
    )),
    1045: (Constellation.GALILEO, (*_GALILEO, unsigned("e5a_health", 2), unsigned("e5a_invalid", 1))),
    1046: (Constellation.GALILEO, (
        *_GALILEO, signed("tgd2", 10, 2**-32), unsigned("e5b_health", 2), unsigned("e5b_invalid", 1),
        unsigned("e1_health", 2), unsigned("e1_invalid", 1),
    )),
    GLONASS_EPHEMERIS: (Constellation.GLONASS, (
        unsigned("prn", 6), unsigned("channel", 5), spare(16), unsigned("bn", 1), spare(1),
        unsigned("tb", 7, 900.0), *_axis("x"), *_axis("y"), *_axis("z"), spare(1),
        sign_magnitude("gamma", 11, 2**-40), spare(2), unsigned("ln", 1), sign_magnitude("tau", 22, 2**-30),
        sign_magnitude("delta_tau", 5, 2**-30), unsigned("age", 5), spare(89), unsigned("ln_again", 1),
    )),
}
# fmt: on
EPHEMERIDES = frozenset(_LAYOUTS)


def read_ephemeris(number: int, payload: bytes, context: Context) -> Ephemeris:
    """A message of EPHEMERIDES. RTCM does not say when the satellite sent it."""
    constellation, layout = _LAYOUTS[number]
    if 12 + sum(field.width for field in layout) > 8 * len(payload):
        raise Malformed("are too short")
    values = Bits(int.from_bytes(payload, "big"), 8 * len(payload)).read(12, layout)
    if not values["prn"]:
        raise Malformed("name no satellite")
    if constellation == Constellation.GLONASS:
        return _glonass(values, context)
    lag = 0.0
    if constellation == Constellation.GALILEO:
        week, message = values["week"] + _GALILEO_WEEK_ZERO, "FNAV" if number == 1045 else "INAV"
        health = sum(values.get(name, 0) << shift for name, shift in HEALTH_SHIFTS.items())
        values.update(iodc=values["iode"], accuracy=sisa_metres(values["sisa"]), health=health)
    elif constellation == Constellation.BEIDOU:
        week, lag = values["week"] + gpstime.BEIDOU_WEEK_ZERO, gpstime.BEIDOU_LAG
        message = "D2" if is_geostationary(values["prn"]) else "D1"
    else:
        week, message = context.full_week(values["week"]), "LNAV"
        hours = (2 if constellation == Constellation.QZSS else 4) + 2 * values["long_fit"]
        values.update(fit_interval=hours * 3600.0, tgd1=values["tgd1"] * (values["tgd1"] != _NO_GROUP_DELAY))
    if "ura" in values:
        values["accuracy"] = ura_metres(values["ura"])
    return _kepler(constellation, message, _toe(week, values["toe"], context) + lag, values)


def _toe(week: int, seconds: float, context: Context) -> float:
    """The week may be that of toe, or that in which the satellite sent it. They differ at a week's end."""
    stated = gpstime.from_week(week, seconds)
    if not context.knows_week or min(seconds, gpstime.WEEK - seconds) > _WEEK_END:
        return stated
    now = context.now()
    nearest = gpstime.nearest_tow(seconds, now)
    in_that_week = -_WEEK_END < now - week * gpstime.WEEK < gpstime.WEEK + _WEEK_END
    return nearest if in_that_week and abs(nearest - now) < _WEEK_END else stated


def _kepler(constellation: Constellation, message: str, toe: float, values: Values) -> KeplerEphemeris:
    source = Subframe(constellation, values.pop("prn"), 0, 0, ())
    try:
        return replace(kepler(source, message, toe, values), transmission_time=0.0)
    except FailedCheck:
        raise Malformed("hold an impossible orbit") from None


def _glonass(values: Values, context: Context) -> GlonassEphemeris:
    position, velocity, acceleration = (
        (values[f"{kind}x"], values[f"{kind}y"], values[f"{kind}z"]) for kind in ("", "v", "a")
    )
    if not (2.4e7 < math.hypot(*position) < 2.7e7 and values["tb"] <= DAY and values["channel"] <= 13):
        raise Malformed("hold an impossible orbit")
    return GlonassEphemeris(
        values["prn"],
        context.of_moscow_day(values["tb"]),
        position,
        velocity,
        acceleration,
        clock_bias=-values["tau"],
        clock_drift=values["gamma"],
        channel=values["channel"] - 7,
        health=values["bn"] | values["ln"] & values["ln_again"],  # Trimble sets the first one in error
        age=values["age"],
        group_delay=values["delta_tau"],
    )
