"""The map frame: Cartesian, with axes east, north and up at the datum."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Triple, Vector3
from tcnav_ros.errors import InputError
from tcnav_ros.frames import geodesy

MAX_HEIGHT = 100_000.0  # m


def from_degrees(latitude: float, longitude: float, height: float) -> Triple:
    """Geodetic coordinates of a place that a user typed. Raises InputError if there is no such place."""
    if not (abs(latitude) <= 90 and -180 <= longitude <= 360 and abs(height) <= MAX_HEIGHT):
        raise InputError(
            f"no such place: {latitude}, {longitude}, {height}; valid: latitude from -90 to 90 (deg), "
            f"longitude from -180 to 360 (deg), height within {MAX_HEIGHT:g} (m)"
        )
    return math.radians(latitude), math.radians(longitude), height


def to_degrees(geodetic: Triple) -> Triple:
    return math.degrees(geodetic[0]), math.degrees(geodetic[1]), float(geodetic[2])


class Datum:
    """The origin of the map frame. Conversions are exact at any distance, so far ground lies below z = 0."""

    def __init__(self, geodetic: Triple) -> None:
        self.geodetic = geodetic
        self.origin_ecef = geodesy.to_ecef(geodetic)
        self.rot_map_ecef = geodesy.rot_enu_ecef(geodetic)

    def ecef_to_map(self, position_ecef: Vector3) -> Vector3:
        return self.rot_map_ecef @ (position_ecef - self.origin_ecef)

    def to_map(self, geodetic: Triple) -> Vector3:
        return self.ecef_to_map(geodesy.to_ecef(geodetic))

    def from_map(self, point: Triple) -> Triple:
        """Geodetic coordinates of a point of the map. Raises InputError for one far from the Earth."""
        if not math.hypot(*point) < 3 * geodesy.SEMI_MAJOR_AXIS:
            raise InputError(f"no such point: {point}; valid: coordinates in metres from the datum")
        latitude, longitude, height = geodesy.to_geodetic(
            self.origin_ecef + np.array(point) @ self.rot_map_ecef
        )
        return float(latitude), float(longitude), float(height)
