"""The WGS 84 Earth at one point, compiled. `geodesy.py` has the forms for arrays of points."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Matrix3, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.frames.geodesy import EARTH_RATE, ECCENTRICITY_SQUARED, FLATTENING, SEMI_MAJOR_AXIS

EARTH_SPIN = (0.0, 0.0, EARTH_RATE)
_EQUATOR_GRAVITY = 9.7803253359
_SOMIGLIANA = 0.00193185265241
_SPIN_RATIO = 0.00344978650684  # m of NIMA TR8350.2


@kernel
def geodetic_of(position_ecef: Triple) -> Triple:
    """Latitude and longitude (rad), and ellipsoidal height (m)."""
    x, y, _ = position_ecef
    from_axis, lifted, height = _meridian(position_ecef)
    return math.atan2(lifted, from_axis), math.atan2(y, x), height


@kernel
def _meridian(position_ecef: Triple) -> Triple:
    """The way from where the vertical crosses the Earth's axis, outward and northward; and the height."""
    x, y, z = position_ecef
    from_axis = math.sqrt(x * x + y * y)
    lifted = z / (1 - ECCENTRICITY_SQUARED)
    normal = SEMI_MAJOR_AXIS
    for _ in range(4):
        sine = lifted / max(math.sqrt(from_axis**2 + lifted**2), 1e-9)
        normal = SEMI_MAJOR_AXIS / math.sqrt(1 - ECCENTRICITY_SQUARED * sine**2)
        lifted = z + ECCENTRICITY_SQUARED * normal * sine
    return from_axis, lifted, math.sqrt(from_axis**2 + lifted**2) - normal


@kernel
def enu_axes(geodetic: Triple) -> Matrix3:
    """The rotation from ECEF to east-north-up: its rows are those three directions."""
    sin_lat, cos_lat = math.sin(geodetic[0]), math.cos(geodetic[0])
    sin_lon, cos_lon = math.sin(geodetic[1]), math.cos(geodetic[1])
    east = -sin_lon, cos_lon, 0.0
    north = -sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat
    up = cos_lat * cos_lon, cos_lat * sin_lon, sin_lat
    return np.array((east, north, up))


@kernel
def gravity_at(position_ecef: Triple) -> Triple:
    """Normal gravity in ECEF (m/s^2), centrifugal part included (NIMA TR8350.2, chapter 4)."""
    from_axis, lifted, height = _meridian(position_ecef)
    length = max(math.sqrt(from_axis**2 + lifted**2), 1e-9)
    sine = lifted / length
    size = _EQUATOR_GRAVITY * (1 + _SOMIGLIANA * sine**2) / math.sqrt(1 - ECCENTRICITY_SQUARED * sine**2)
    ratio = height / SEMI_MAJOR_AXIS
    size *= 1 - 2 * (1 + FLATTENING + _SPIN_RATIO - 2 * FLATTENING * sine**2) * ratio + 3 * ratio**2
    return -size * position_ecef[0] / length, -size * position_ecef[1] / length, -size * sine
