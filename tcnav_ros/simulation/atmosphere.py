"""Delays in the atmosphere, in metres."""

from __future__ import annotations

import numpy as np
from numpy.polynomial.polynomial import polyval

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.measurements import IonosphereTerms
from tcnav_ros.signals import Constellation

# Few enough digits for a RINEX header to hold them exactly.
IONOSPHERE = IonosphereTerms(
    Constellation.GPS, (1.118e-8, 7.451e-9, -5.96e-8, -5.96e-8), (9.011e4, 1.638e4, -1.966e5, -6.554e4)
)
_HUMIDITY = 0.6


def ionosphere_delay(day_seconds: Array, geodetic: Array, azimuth: Array, elevation: Array) -> Array:
    """At L1 (epochs, satellites): the half cosine whose series is in IS-GPS-200, 20.3.3.5.2.5."""
    latitude, longitude = geodetic[:, :1] / np.pi, geodetic[:, 1:2] / np.pi
    semicircles = np.maximum(elevation, 0) / np.pi
    reach = 0.0137 / (semicircles + 0.11) - 0.022
    pierce_latitude = np.clip(latitude + reach * np.cos(azimuth), -0.416, 0.416)
    pierce_longitude = longitude + reach * np.sin(azimuth) / np.cos(np.pi * pierce_latitude)
    magnetic_latitude = pierce_latitude + 0.064 * np.cos(np.pi * (pierce_longitude - 1.617))
    local_time = (43_200 * pierce_longitude + day_seconds[:, None]) % 86_400
    amplitude = np.maximum(polyval(magnetic_latitude, IONOSPHERE.alpha), 0)
    phase = (
        2 * np.pi * (local_time - 50_400) / np.maximum(polyval(magnetic_latitude, IONOSPHERE.beta), 72_000)
    )
    vertical = 5e-9 + amplitude * np.cos(np.minimum(np.abs(phase), np.pi / 2))
    return SPEED_OF_LIGHT * vertical * (1 + 16 * (0.53 - semicircles) ** 3)


def troposphere_delay(geodetic: Array, elevation: Array) -> Array:
    """Saastamoinen's zenith delays in a standard atmosphere, with Black and Eisner's mapping."""
    latitude, height = geodetic[:, :1], geodetic[:, 2:]
    kelvin = 288.15 - 0.0065 * height
    pressure = 1013.25 * (kelvin / 288.15) ** 5.2559  # hPa
    vapour = _HUMIDITY * 6.112 * np.exp(17.62 * (kelvin - 273.15) / (kelvin - 30.03))  # hPa, by Magnus
    dry = 0.0022768 * pressure / (1 - 0.00266 * np.cos(2 * latitude) - 2.8e-7 * height)
    wet = 0.002277 * (1255 / kelvin + 0.05) * vapour
    return (dry + wet) * 1.001 / np.sqrt(0.002001 + np.sin(elevation) ** 2)
