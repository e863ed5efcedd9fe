"""Where a navigation record keeps each value of an ephemeris, for reading and for writing."""

from __future__ import annotations

import math
from typing import Any

from tcnav_ros.formats.subframes import cnav
from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import GlonassEphemeris, KeplerEphemeris
from tcnav_ros.signals import Constellation

KEPLER_LINES, GLONASS_LINES = 8, 4
CNAV_LINES = {"CNAV": 9, "CNV1": 10, "CNV2": 10, "CNV3": 9}  # RINEX 4 alone has these messages

# The place of each value, counted from the clock bias.
_ORBIT = {
    "af0": 0, "af1": 1, "af2": 2,
    "crs": 4, "delta_n": 5, "m0": 6,
    "cuc": 7, "eccentricity": 8, "cus": 9, "sqrt_a": 10,
    "cic": 12, "omega0": 13, "cis": 14,
    "i0": 15, "crc": 16, "omega": 17, "omega_dot": 18,
    "idot": 19,
}  # fmt: skip
_KEPLER = {**_ORBIT, "accuracy": 23, "tgd1": 25}
_IODE, _TOE, _SOURCES, _WEEK, _HEALTH, _IODC_OR_TGD2, _SENT, _FIT_OR_AODC = 3, 11, 20, 21, 24, 26, 27, 28
_FNAV_SOURCES, _INAV_SOURCES = 0x102, 0x205  # Galileo: the signals that carried it, and its clock's pair
_UNKNOWN = 0.9999e9
_DAY = 86_400


def kepler_from(
    constellation: Constellation, prn: int, reading: float, values: list[float]
) -> KeplerEphemeris:
    """An ephemeris from a record's time and values. Raises ValueError if it is no satellite's orbit."""
    _require_orbit(values)
    lag = gpstime.BEIDOU_LAG if constellation == Constellation.BEIDOU else 0.0
    sent = values[_SENT]
    iodc, tgd2, fit_hours = 0, 0.0, 0.0
    if constellation == Constellation.GALILEO:
        iodc, tgd2 = int(values[_IODE]), values[_IODC_OR_TGD2]
        message = "FNAV" if int(values[_SOURCES]) & _FNAV_SOURCES else "INAV"
    elif constellation == Constellation.BEIDOU:
        iodc, tgd2 = int(values[_FIT_OR_AODC]), values[_IODC_OR_TGD2]
        message = "D1" if 5 < prn < 59 else "D2"
    else:
        iodc, fit_hours = int(values[_IODC_OR_TGD2]), _fit_hours(constellation, values[_FIT_OR_AODC])
        message = "LNAV"
    known: dict[str, Any] = {name: values[place] for name, place in _KEPLER.items()}
    return KeplerEphemeris(
        constellation,
        prn,
        toc=reading + lag,
        # The stated week may be that of toe or of transmission, whole or modulo 1024. The date is sure.
        toe=gpstime.nearest_tow(values[_TOE], reading) + lag,
        tgd2=tgd2,
        health=_bits(values[_HEALTH]),
        iode=_bits(values[_IODE]),
        iodc=_bits(iodc),
        fit_interval=3600 * fit_hours,
        message=message,
        transmission_time=gpstime.nearest_tow(sent, reading) + lag if abs(sent) < 2 * gpstime.WEEK else 0.0,
        **known,
    )


def cnav_from(
    constellation: Constellation, prn: int, message: str, reading: float, values: list[float]
) -> KeplerEphemeris:
    """The same for a message in CNAV_LINES, whose toe is its toc. RINEX 4.02's appendix has the tables."""
    _require_orbit(values)
    known: dict[str, Any] = {name: values[place] for name, place in _ORBIT.items()}
    if constellation != Constellation.BEIDOU:
        codes = cnav.ISC_CODES + (("1S", "1L") if message == "CNV2" else ())
        known |= cnav.group_delays(values[25], dict(zip(codes, values[27:], strict=False)))
        known |= {"accuracy": cnav.accuracy(int(values[23])), "health": _bits(values[24])}
    elif message == "CNV3":
        known |= {"health": _bits(values[28]), "tgd2": values[30]}
    else:
        known |= {"health": _bits(values[32]), "iodc": _bits(values[34]), "iode": _bits(values[38])}
        isc = ("1D", values[27]) if message == "CNV1" else ("5D", values[28])
        known |= {"tgd1": values[29], "tgd2": values[30], "isc": (isc,)}
    lag, sent = gpstime.BEIDOU_LAG if constellation == Constellation.BEIDOU else 0.0, values[-4]
    return KeplerEphemeris(
        constellation,
        prn,
        toc=reading + lag,
        toe=reading + lag,
        a_dot=values[3],
        delta_n_dot=values[20],
        message=message,
        transmission_time=gpstime.nearest_tow(sent, reading) + lag if abs(sent) < 2 * gpstime.WEEK else 0.0,
        **known,
    )


def _require_orbit(values: list[float]) -> None:
    if not (4000 < values[10] < 8000 and 0 <= values[8] < 0.5 and 0 <= values[_TOE] <= gpstime.WEEK):
        raise ValueError


def _fit_hours(constellation: Constellation, stated: float) -> float:
    if constellation == Constellation.QZSS and stated < 2:  # a flag: 2 hours, or more
        return 4.0 if stated else 2.0
    return stated if 2 <= stated <= 146 else 0.0


def _bits(value: float) -> int:
    if not 0 <= value < 1 << 16:
        raise ValueError
    return int(value)


def kepler_record(ephemeris: KeplerEphemeris) -> tuple[float, list[float]]:
    """The time and values of a RINEX 3 record."""
    beidou = ephemeris.constellation == Constellation.BEIDOU
    lag = gpstime.BEIDOU_LAG if beidou else 0.0
    week, toe = gpstime.to_week(ephemeris.toe - lag)
    values = [0.0] * (_FIT_OR_AODC + 1)
    for name, place in _KEPLER.items():
        values[place] = getattr(ephemeris, name)
    values[_IODE], values[_TOE], values[_HEALTH] = ephemeris.iode, toe, ephemeris.health
    values[_WEEK] = week - gpstime.BEIDOU_WEEK_ZERO if beidou else week
    sent = ephemeris.transmission_time
    values[_SENT] = sent - lag - week * gpstime.WEEK if sent else _UNKNOWN
    if ephemeris.constellation == Constellation.GALILEO:
        values[_SOURCES] = _FNAV_SOURCES if ephemeris.message == "FNAV" else _INAV_SOURCES
        values[_IODC_OR_TGD2] = ephemeris.tgd2
    elif beidou:
        values[_IODC_OR_TGD2], values[_FIT_OR_AODC] = ephemeris.tgd2, ephemeris.iodc
    else:
        hours = ephemeris.fit_interval / 3600
        values[_IODC_OR_TGD2] = ephemeris.iodc
        values[_FIT_OR_AODC] = float(hours > 2) if ephemeris.constellation == Constellation.QZSS else hours
    return ephemeris.toc - lag, values


def glonass_from(prn: int, utc: float, values: list[float]) -> GlonassEphemeris:
    """An ephemeris from a record's time and values. Raises ValueError if it is no satellite's orbit."""
    position, velocity, acceleration = (
        (1e3 * values[first], 1e3 * values[first + 4], 1e3 * values[first + 8]) for first in (3, 4, 5)
    )
    channel = int(values[10]) - (256 if values[10] > 128 else 0)  # some write it as an unsigned byte
    if not (2e7 < math.hypot(*position) < 3e7 and -7 <= channel <= 13):
        raise ValueError
    # The frame's time is of the day in RINEX 2 and of the week in RINEX 3, and writers mix them up.
    sent = utc + (values[2] - utc + _DAY / 2) % _DAY - _DAY / 2
    delay = values[16] if len(values) > 16 else 0.0
    return GlonassEphemeris(
        prn,
        gpstime.from_utc(utc),
        position,
        velocity,
        acceleration,
        clock_bias=values[0],
        clock_drift=values[1],
        channel=channel,
        health=_bits(values[6]),
        age=_bits(values[14]),
        group_delay=delay if abs(delay) < 1e-6 else 0.0,
        transmission_time=gpstime.from_utc(sent) if abs(values[2]) < 2 * gpstime.WEEK else 0.0,
    )


def glonass_record(ephemeris: GlonassEphemeris) -> tuple[float, list[float]]:
    """The time and values of a RINEX 3.04 record, which has no place for the group delay."""
    leap = gpstime.leap_seconds(ephemeris.toe)
    sent = ephemeris.transmission_time
    values = [ephemeris.clock_bias, ephemeris.clock_drift, (sent - leap) % gpstime.WEEK if sent else _UNKNOWN]
    for axis, last in enumerate((ephemeris.health, ephemeris.channel, ephemeris.age)):
        motion = ephemeris.position, ephemeris.velocity, ephemeris.acceleration
        values += [*(vector[axis] / 1e3 for vector in motion), last]
    return ephemeris.toe - leap, values
