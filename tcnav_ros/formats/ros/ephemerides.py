"""Ephemerides and ionosphere terms, to and from tcnav_ros/GnssEphemeris."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np

from tcnav_ros.errors import InputError
from tcnav_ros.formats.ros.fields import Builder, int32, triple, week_and_tow
from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import GlonassEphemeris, IonosphereTerms, KeplerEphemeris, NavigationData
from tcnav_ros.signals import MAX_PRN, UNKNOWN_CHANNEL, Constellation

EPHEMERIS = "tcnav_ros/msg/GnssEphemeris"
_KIND_KEPLER, _KIND_GLONASS, _KIND_IONOSPHERE = range(3)
_KLOBUCHAR = 0
_CONSTELLATIONS = len(Constellation)

# The floats that a message and an ephemeris have under one name.
_TIMES = ("toc", "toe", "transmission_time")
_KEPLER_VALUES = [f.name for f in fields(KeplerEphemeris) if f.type == "float" and f.name not in _TIMES]
_GLONASS_VALUES = ("clock_bias", "clock_drift", "group_delay")
_GLONASS_VECTORS = ("position", "velocity", "acceleration")


def decode_navigation(message: Any) -> NavigationData:
    """A GnssEphemeris."""
    if message.kind > _KIND_IONOSPHERE or message.constellation >= _CONSTELLATIONS:
        raise InputError(
            f"an ephemeris has the unknown kind {message.kind} or constellation {message.constellation}"
        )
    constellation = Constellation(message.constellation)
    if message.kind == _KIND_IONOSPHERE:
        return _decode_ionosphere(message, constellation)
    if not 0 < message.prn <= MAX_PRN:
        raise InputError(f"an ephemeris has PRN {message.prn}; valid: 1 to {MAX_PRN}")
    if (message.kind == _KIND_GLONASS) != (constellation == Constellation.GLONASS):
        raise InputError(f"an ephemeris of {constellation.name} cannot be of kind {message.kind}")
    week = message.gps_week
    values: dict[str, Any] = {
        "prn": message.prn,
        "toe": gpstime.from_week(week, message.gps_tow),
        "health": message.health,
    }
    if message.transmission_time_known:
        values["transmission_time"] = gpstime.from_week(week, message.transmission_time)
    if message.kind == _KIND_GLONASS:
        values |= {name: getattr(message, name) for name in _GLONASS_VALUES}
        values |= {name: triple(getattr(message, name)) for name in _GLONASS_VECTORS}
        return GlonassEphemeris(channel=message.glonass_channel, age=message.age, **values)
    values |= {name: getattr(message, name) for name in (*_KEPLER_VALUES, "iode", "iodc")}
    toc = gpstime.from_week(week, message.toc)
    if len(message.isc_codes) != len(message.isc_values):
        raise InputError("an ephemeris has unequal numbers of isc_codes and isc_values")
    values["isc"] = tuple(zip(message.isc_codes, map(float, message.isc_values), strict=True))
    return KeplerEphemeris(constellation, toc=toc, message=message.message_type, **values)


def _decode_ionosphere(message: Any, constellation: Constellation) -> IonosphereTerms:
    terms = [float(term) for term in message.ionosphere_terms]
    if message.ionosphere_model != _KLOBUCHAR or len(terms) != 8:
        raise InputError(
            f"ionosphere model {message.ionosphere_model} with {len(terms)} terms is not used; "
            "only Klobuchar's 8 are"
        )
    a0, a1, a2, a3, b0, b1, b2, b3 = terms
    return IonosphereTerms(constellation, (a0, a1, a2, a3), (b0, b1, b2, b3))


def encode_navigation(build: Builder, data: NavigationData, stamp: float | None = None) -> Any:
    """A GnssEphemeris that was received at `stamp`."""
    values: dict[str, Any] = {"header": build.header(stamp, ""), "constellation": int(data.constellation)}
    if isinstance(data, IonosphereTerms):
        terms = [float(term) for term in (*data.alpha, *data.beta)]
        return build.make(EPHEMERIS, kind=_KIND_IONOSPHERE, ionosphere_terms=terms, **values)
    week, tow = week_and_tow(float(data.toe))
    week_start = gpstime.from_week(week, 0)
    values |= {"prn": int(data.prn), "gps_week": week, "gps_tow": tow, "health": int32(data.health)}
    if data.transmission_time:
        values["transmission_time_known"] = True
        values["transmission_time"] = float(data.transmission_time) - week_start
    if isinstance(data, GlonassEphemeris):
        values |= {name: float(getattr(data, name)) for name in _GLONASS_VALUES}
        values |= {name: np.array(getattr(data, name), dtype=float) for name in _GLONASS_VECTORS}
        channel = int(data.channel) if -128 <= data.channel < 128 else UNKNOWN_CHANNEL
        values |= {"kind": _KIND_GLONASS, "glonass_channel": channel, "age": int32(data.age)}
    else:
        values |= {name: float(getattr(data, name)) for name in _KEPLER_VALUES}
        values |= {"kind": _KIND_KEPLER, "iode": int32(data.iode), "iodc": int32(data.iodc)}
        values |= {"toc": float(data.toc) - week_start, "message_type": data.message}
        values["isc_codes"] = [code for code, _ in data.isc]
        values["isc_values"] = [float(value) for _, value in data.isc]
    return build.make(EPHEMERIS, **values)
