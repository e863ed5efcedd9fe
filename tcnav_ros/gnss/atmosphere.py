"""Delays of the ionosphere and the troposphere."""

from __future__ import annotations

import math

from tcnav_ros.compiler.arrays import Array, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.frames.gpstime import BEIDOU_LAG

# Klobuchar's model is a constant delay at night and half a cosine by day (IS-GPS-200 20.3.3.5.2.5).
_NIGHT_DELAY = 5e-9  # s
_PEAK_TIME = 50_400  # s of local time: 14:00
_SHORTEST_PERIOD = 72_000.0  # s
_LONGEST_PERIOD = 172_800.0  # s, in BeiDou's model only
_HIGHEST_LATITUDE = 0.416  # semicircles, of the pierce point
_DAY = 86_400  # s
_SECONDS_PER_SEMICIRCLE = 43_200  # of local time, by longitude
# With no broadcast terms, the daytime peak is taken as 3 m, between those of a quiet and an active Sun.
_FALLBACK_AMPLITUDE = 1e-8  # s
_FALLBACK_PERIOD = 100_000.0  # s
_HUMIDITY = 0.7  # relative; a usual value near the ground
_LOWEST_HEIGHT = -500.0  # m; no land is lower
_GREATEST_HEIGHT = 20_000.0  # m; the standard atmosphere's formula fails further up
_BEIDOU_SHELL = 6378 / (6378 + 375)  # the Earth's radius over that of the ionosphere
_B1I_TO_L1 = (1561.098 / 1575.42) ** 2


@kernel
def obliquity(elevation: float) -> float:
    """The ratio of the ionosphere's slant delay to its vertical delay."""
    return 1 + 16 * (0.53 - elevation / math.pi) ** 3


@kernel
def pierce_angle(elevation: float) -> float:
    """The Earth-centred angle (semicircles) between the receiver and the ionospheric pierce point."""
    return 0.0137 / (elevation / math.pi + 0.11) - 0.022


@kernel
def klobuchar(terms: Array, time: float, geodetic: Triple, azimuth: float, elevation: float) -> float:
    """Delay of L1 (m), by IS-GPS-200 figure 20-4. `terms` is alpha then beta, or empty."""
    angle = pierce_angle(elevation)
    latitude = min(
        max(geodetic[0] / math.pi + angle * math.cos(azimuth), -_HIGHEST_LATITUDE), _HIGHEST_LATITUDE
    )
    longitude = geodetic[1] / math.pi + angle * math.sin(azimuth) / math.cos(latitude * math.pi)
    amplitude, period = _FALLBACK_AMPLITUDE, _FALLBACK_PERIOD
    if len(terms):
        magnetic = latitude + 0.064 * math.cos((longitude - 1.617) * math.pi)
        amplitude = max(terms[0] + magnetic * (terms[1] + magnetic * (terms[2] + magnetic * terms[3])), 0.0)
        period = terms[4] + magnetic * (terms[5] + magnetic * (terms[6] + magnetic * terms[7]))
        period = max(period, _SHORTEST_PERIOD)
    local_time = (_SECONDS_PER_SEMICIRCLE * longitude + time) % _DAY
    phase = 2 * math.pi * (local_time - _PEAK_TIME) / period
    day = amplitude * (1 - phase**2 / 2 + phase**4 / 24) if abs(phase) < 1.57 else 0.0
    return SPEED_OF_LIGHT * obliquity(elevation) * (_NIGHT_DELAY + day)


@kernel
def beidou_klobuchar(terms: Array, time: float, geodetic: Triple, azimuth: float, elevation: float) -> float:
    """Delay of L1 (m) by BeiDou's terms, which go by geographic latitude (BDS-SIS-ICD-B1I 5.2.4.7)."""
    zenith_angle = math.asin(_BEIDOU_SHELL * math.cos(elevation))
    angle = math.pi / 2 - elevation - zenith_angle
    sine = math.sin(geodetic[0]) * math.cos(angle) + math.cos(geodetic[0]) * math.sin(angle) * math.cos(
        azimuth
    )
    latitude = math.asin(min(max(sine, -1.0), 1.0))
    eastward = math.asin(min(max(math.sin(angle) * math.sin(azimuth) / math.cos(latitude), -1.0), 1.0))
    local_time = (_SECONDS_PER_SEMICIRCLE * (geodetic[1] + eastward) / math.pi + time - BEIDOU_LAG) % _DAY
    since_peak = local_time - _PEAK_TIME
    north = abs(latitude) / math.pi
    amplitude = max(terms[0] + north * (terms[1] + north * (terms[2] + north * terms[3])), 0.0)
    period = terms[4] + north * (terms[5] + north * (terms[6] + north * terms[7]))
    period = min(max(period, _SHORTEST_PERIOD), _LONGEST_PERIOD)
    day = amplitude * math.cos(2 * math.pi * since_peak / period) if abs(since_peak) < period / 4 else 0.0
    return SPEED_OF_LIGHT * _B1I_TO_L1 * (_NIGHT_DELAY + day) / math.cos(zenith_angle)


@kernel
def zenith_troposphere(geodetic: Triple) -> float:
    """Saastamoinen's delay (m) in a standard atmosphere."""
    height = min(max(geodetic[2], _LOWEST_HEIGHT), _GREATEST_HEIGHT)
    pressure = 1013.25 * (1 - 2.2557e-5 * height) ** 5.2568  # hPa
    celsius = 15 - 0.0065 * height
    vapour = _HUMIDITY * 6.112 * math.exp(17.62 * celsius / (243.12 + celsius))  # hPa, by Magnus
    dry = 0.0022768 * pressure / (1 - 0.00266 * math.cos(2 * geodetic[0]) - 2.8e-7 * height)
    return float(dry + 0.002277 * (1255 / (celsius + 273.15) + 0.05) * vapour)


@kernel
def troposphere_mapping(elevation: float) -> float:
    """The ratio of the slant delay to the zenith delay (RTCA DO-229, A.4.2.4)."""
    return 1.001 / math.sqrt(0.002001 + math.sin(elevation) ** 2)
