"""The blocks of ephemerides and ionosphere terms that the receiver has decoded (reference guide, 4.2)."""

from __future__ import annotations

import math
import struct
from dataclasses import replace

from tcnav_ros.formats.sbf.meas_epoch import SATELLITE_NAMES
from tcnav_ros.formats.subframes.beidou import is_geostationary
from tcnav_ros.formats.subframes.bits import SEMICIRCLE, Values
from tcnav_ros.formats.subframes.galileo import sisa_metres
from tcnav_ros.formats.subframes.parts import FailedCheck, Subframe, kepler, ura_metres
from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import GlonassEphemeris, IonosphereTerms, KeplerEphemeris, NavigationData
from tcnav_ros.signals import LETTERS, Constellation

# Each block's fields after its time and satellite, as name:code of `struct`. Those with no name are skipped.
_CLOCK_AND_ORBIT = (
    "toc:I af2:f af1:f af0:f crs:f delta_n:f m0:d cuc:f eccentricity:d cus:f sqrt_a:d toe:I cic:f omega0:d "
    "cis:f i0:d crc:f omega:d omega_dot:f idot:f :2x week:H"
)
_LNAV = f":4x ura:B health:B :x iodc:H iode:B iode_again:B long_fit:B :x tgd1:f {_CLOCK_AND_ORBIT}"
_BEIDOU = f":3x ura:B health:B iodc:B iode:B :2x tgd1:f tgd2:f {_CLOCK_AND_ORBIT}"
_GALILEO = (
    "source:B sqrt_a:d m0:d eccentricity:d i0:d omega:d omega0:d omega_dot:f idot:f delta_n:f cuc:f cus:f "
    "crc:f crs:f cic:f cis:f toe:I toc:I af2:f af1:f af0:d week:H :2x iode:H status:H :x sisa_e5a:B "
    "sisa_e5b:B :x tgd1:f tgd2:f"
)
_GLONASS = (
    "channel:B x:d y:d z:d vx:f vy:f vz:f ax:f ay:f az:f gamma:f tau:f delta_tau:f toe:I week:H :2x age:B "
    "bn:B :4x ln:B"
)
_KLOBUCHAR = ":x a0:f a1:f a2:f a3:f b0:f b1:f b2:f b3:f"
_BLOCKS = {
    5891: (Constellation.GPS, _LNAV),
    4095: (Constellation.QZSS, _LNAV),
    4081: (Constellation.BEIDOU, _BEIDOU),
    4002: (Constellation.GALILEO, _GALILEO),
    4004: (Constellation.GLONASS, _GLONASS),
    5893: (Constellation.GPS, _KLOBUCHAR),
    4120: (Constellation.BEIDOU, _KLOBUCHAR),
}
DECODED = frozenset(_BLOCKS)

_START = 7  # bytes of time and satellite
_ANGLES = ("m0", "i0", "omega", "omega0", "delta_n", "omega_dot", "idot")
_DO_NOT_USE = -1e10  # and below
_FNAV_SOURCE = 16
# For E1, E5b and E5a: the bit of Health_OSSOL that vouches for the next three, and their place in RINEX's.
_GALILEO_STATUS = ((0, 0), (4, 6), (8, 3))


def read_navigation(number: int, payload: bytes, sent: float) -> list[NavigationData]:
    """A block of DECODED, dated `sent`. Raises FailedCheck or struct.error."""
    constellation, layout = _BLOCKS[number]
    names, codes = zip(*(field.split(":") for field in layout.split()), strict=True)
    numbers = struct.unpack_from("<" + "".join(codes), payload, _START)
    if not all(map(math.isfinite, numbers)):
        raise FailedCheck("not a number")
    values = dict(zip(filter(None, names), numbers, strict=True))
    if layout is _KLOBUCHAR:
        return [IonosphereTerms(constellation, numbers[:4], numbers[4:])] if any(numbers) else []
    letter, prn = SATELLITE_NAMES.get(payload[_START - 1], ("", 0))
    if letter != LETTERS[constellation]:
        return []  # such as a GLONASS satellite that has not yet said who it is
    if constellation == Constellation.GLONASS:
        return [_glonass(prn, values, sent)]
    if values.get("iode_again", values["iode"]) != values["iode"]:
        return []
    return [_kepler(constellation, prn, values, sent)]


def _toe(values: Values, sent: float, week_zero: int = 0) -> float:
    """The receiver keeps old ephemerides, so their own week counts. It has ten bits or more."""
    week = values["week"] + week_zero
    return gpstime.from_week(week + 1024 * round((sent / gpstime.WEEK - week) / 1024), values["toe"])


def _kepler(constellation: Constellation, prn: int, values: Values, sent: float) -> KeplerEphemeris:
    values.update({name: values[name] * SEMICIRCLE for name in _ANGLES})
    values.update({name: 0.0 for name in ("tgd1", "tgd2") if values.get(name, 0.0) < _DO_NOT_USE})
    week_zero = 0
    if constellation == Constellation.GALILEO:
        message, status = "FNAV" if values["source"] == _FNAV_SOURCE else "INAV", values["status"]
        health = sum((status >> bit + 1 & 7) << place for bit, place in _GALILEO_STATUS if status >> bit & 1)
        accuracy = sisa_metres(values["sisa_e5a" if message == "FNAV" else "sisa_e5b"])
        values.update(iodc=values["iode"], health=health, accuracy=accuracy)
    else:
        values["accuracy"] = ura_metres(min(values["ura"], 15))
        if constellation == Constellation.BEIDOU:
            message, week_zero = "D2" if is_geostationary(prn) else "D1", gpstime.BEIDOU_WEEK_ZERO
        else:
            hours = (2 if constellation == Constellation.QZSS else 4) + 2 * bool(values["long_fit"])
            message, values["fit_interval"] = "LNAV", hours * 3600.0
    ephemeris = kepler(Subframe(constellation, prn, 0, 0, ()), message, _toe(values, sent, week_zero), values)
    return replace(ephemeris, transmission_time=sent)


def _glonass(prn: int, values: Values, sent: float) -> GlonassEphemeris:
    position, velocity, acceleration = (
        (1e3 * values[f"{kind}x"], 1e3 * values[f"{kind}y"], 1e3 * values[f"{kind}z"])
        for kind in ("", "v", "a")
    )
    if not (2.4e7 < math.hypot(*position) < 2.7e7 and 1 <= values["channel"] <= 14):
        raise FailedCheck("impossible orbit")
    return GlonassEphemeris(
        prn,
        _toe(values, sent),
        position,
        velocity,
        acceleration,
        clock_bias=-values["tau"],
        clock_drift=values["gamma"],
        channel=values["channel"] - 8,
        health=values["bn"] >> 2 & 1 | values["ln"] & 1,
        age=values["age"],
        group_delay=values["delta_tau"],
        transmission_time=sent,
    )
