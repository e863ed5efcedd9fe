"""The Sun and the Moon in ECEF, to a few minutes of arc, which is a fraction of a millimetre of tide.

The series are those of Montenbruck and Gill, Satellite Orbits, 3.3.2, referred to the equinox of the date.
"""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Vector3
from tcnav_ros.compiler.compiled import kernel

_J2000 = 630_763_200.0  # noon of 2000-01-01, in seconds from the start of GPS time
_TERRESTRIAL_LEAD = 51.184  # s by which terrestrial time leads GPS time
_UNIVERSAL_LAG = 18.0  # s by which UT1 lags GPS time; 15 s more or less would turn the sky by 4 minutes
_DAY, _CENTURY = 86_400.0, 36_525 * 86_400.0
_ARCSECOND = math.radians(1 / 3600)


@kernel
def sidereal_angle(time: float) -> float:
    """Greenwich mean sidereal time (rad) at a GPS time."""
    days = (time - _UNIVERSAL_LAG - _J2000) / _DAY
    return math.radians((280.46061837 + 360.98564736629 * days) % 360.0)


@kernel
def sun_position(time: float) -> Vector3:
    centuries = (time + _TERRESTRIAL_LEAD - _J2000) / _CENTURY
    anomaly = math.radians(357.5256 + 35_999.049 * centuries)
    perigee = math.radians(282.94 + 1.7195 * centuries)
    centre = (6892 * math.sin(anomaly) + 72 * math.sin(2 * anomaly)) * _ARCSECOND
    distance = (149.619 - 2.499 * math.cos(anomaly) - 0.021 * math.cos(2 * anomaly)) * 1e9
    return _from_ecliptic(perigee + anomaly + centre, 0.0, distance, time)


@kernel
def moon_position(time: float) -> Vector3:
    centuries = (time + _TERRESTRIAL_LEAD - _J2000) / _CENTURY
    mean_longitude = math.radians(218.31617 + 481_267.88088 * centuries)
    moon = math.radians(134.96292 + 477_198.86753 * centuries)  # its mean anomaly
    sun = math.radians(357.52543 + 35_999.04944 * centuries)  # the Sun's
    node = math.radians(93.27283 + 483_202.01873 * centuries)  # the Moon's angle from its ascending node
    apart = 2 * math.radians(297.85027 + 445_267.11135 * centuries)  # twice its angle from the Sun
    ahead = _ARCSECOND * (
        22_640 * math.sin(moon) + 769 * math.sin(2 * moon) - 4586 * math.sin(moon - apart)
        + 2370 * math.sin(apart) - 668 * math.sin(sun) - 412 * math.sin(2 * node)
        - 212 * math.sin(2 * moon - apart) - 206 * math.sin(moon + sun - apart) + 192 * math.sin(moon + apart)
        - 165 * math.sin(sun - apart) + 148 * math.sin(moon - sun) - 125 * math.sin(apart / 2)
        - 110 * math.sin(moon + sun) - 55 * math.sin(2 * node - apart)
    )  # fmt: skip
    argument = node + ahead + _ARCSECOND * (412 * math.sin(2 * node) + 541 * math.sin(sun))
    latitude = _ARCSECOND * (18_520 * math.sin(argument) - 526 * math.sin(node - apart))
    distance = 1e3 * (
        385_000 - 20_905 * math.cos(moon) - 3699 * math.cos(apart - moon) - 2956 * math.cos(apart)
        - 570 * math.cos(2 * moon) + 246 * math.cos(2 * moon - apart) - 205 * math.cos(sun - apart)
        - 171 * math.cos(moon + apart) - 152 * math.cos(moon + sun - apart)
    )  # fmt: skip
    return _from_ecliptic(mean_longitude + ahead, latitude, distance, time)


@kernel
def _from_ecliptic(longitude: float, latitude: float, distance: float, time: float) -> Vector3:
    tilt = math.radians(23.43929 - 0.013 * (time - _J2000) / _CENTURY)
    to_equinox, along = math.cos(latitude) * math.cos(longitude), math.cos(latitude) * math.sin(longitude)
    across = along * math.cos(tilt) - math.sin(latitude) * math.sin(tilt)
    north = along * math.sin(tilt) + math.sin(latitude) * math.cos(tilt)
    sine, cosine = math.sin(sidereal_angle(time)), math.cos(sidereal_angle(time))
    return distance * np.array(
        (cosine * to_equinox + sine * across, cosine * across - sine * to_equinox, north)
    )
