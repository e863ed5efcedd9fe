"""WGS 84 coordinates for arrays of points. `earth.py` has the compiled forms for one point.

Geodetic coordinates are latitude and longitude (rad) and ellipsoidal height (m), along the last axis.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from tcnav_ros.compiler.arrays import Array, Triple

SEMI_MAJOR_AXIS = 6_378_137.0
FLATTENING = 1 / 298.257223563
ECCENTRICITY_SQUARED = FLATTENING * (2 - FLATTENING)
EARTH_RATE = 7.2921151467e-5  # rad/s
STANDARD_GRAVITY = 9.80665
SPEED_OF_LIGHT = 299_792_458.0


def is_near_surface(position_ecef: Triple) -> bool:
    """Whether a vehicle or a base station could be there."""
    return 6.3e6 < math.hypot(*position_ecef) < 6.5e6


def to_ecef(geodetic: ArrayLike) -> Array:
    """ECEF position (..., 3) of geodetic coordinates (..., 3)."""
    latitude, longitude, height = np.moveaxis(np.asarray(geodetic, dtype=float), -1, 0)
    normal = SEMI_MAJOR_AXIS / np.sqrt(1 - ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    from_axis = (normal + height) * np.cos(latitude)
    z = (normal * (1 - ECCENTRICITY_SQUARED) + height) * np.sin(latitude)
    return np.stack([from_axis * np.cos(longitude), from_axis * np.sin(longitude), z], axis=-1)


def to_geodetic(position_ecef: ArrayLike) -> Array:
    """Geodetic coordinates (..., 3) of an ECEF position (..., 3)."""
    x, y, z = np.moveaxis(np.asarray(position_ecef, dtype=float), -1, 0)
    from_axis = np.hypot(x, y)
    latitude = np.arctan2(z, from_axis * (1 - ECCENTRICITY_SQUARED))
    for _ in range(5):
        root = np.sqrt(1 - ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
        latitude = np.arctan2(z + ECCENTRICITY_SQUARED * SEMI_MAJOR_AXIS / root * np.sin(latitude), from_axis)
    height = from_axis * np.cos(latitude) + z * np.sin(latitude) - SEMI_MAJOR_AXIS * root
    return np.stack([latitude, np.arctan2(y, x), height], axis=-1)


def rot_enu_ecef(geodetic: ArrayLike) -> Array:
    """Rotation (..., 3, 3) that takes an ECEF vector to east-north-up at geodetic coordinates (..., 3)."""
    latitude, longitude = np.moveaxis(np.asarray(geodetic, dtype=float), -1, 0)[:2]
    sin_lat, cos_lat = np.sin(latitude), np.cos(latitude)
    sin_lon, cos_lon = np.sin(longitude), np.cos(longitude)
    east = np.stack([-sin_lon, cos_lon, np.zeros_like(sin_lon)], axis=-1)
    north = np.stack([-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat], axis=-1)
    up = np.stack([cos_lat * cos_lon, cos_lat * sin_lon, sin_lat], axis=-1)
    return np.stack([east, north, up], axis=-2)
