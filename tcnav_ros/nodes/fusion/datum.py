"""The map frame: east-north-up at the datum, or a projection's grid."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from transforms3d.euler import euler2mat

from tcnav_ros.compiler.arrays import ZERO3, Matrix3, Triple, Vector3
from tcnav_ros.errors import InputError
from tcnav_ros.frames import geodesy
from tcnav_ros.frames.geoid import Geoid
from tcnav_ros.frames.projection import Projection, projection_named

MAX_HEIGHT = 100_000.0  # m
MAX_UNDULATION = 120.0  # m; the geoid is nowhere further from the ellipsoid
# m over which a grid's convergence and scale are kept. Up to latitude 70, that errs by 0.001 degrees at most.
FACTORS_HOLD = 40.0
MAX_DISTORTION = 0.01  # by which a grid's scale may differ with direction; Web Mercator's does by 0.7%

Undulation = Callable[[Triple], float]  # the height (m) above the ellipsoid at which the map's z is zero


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


class Placement(NamedTuple):
    """A place on the Earth, as the map has it."""

    point: Vector3
    rot_map_enu: Matrix3  # from east-north-up at that place
    scale: float  # metres on the map for a level metre there


class Datum:
    """A Cartesian map, east-north-up at the datum. Far ground therefore lies below z = 0."""

    name = "enu"

    def __init__(self, geodetic: Triple) -> None:
        self.geodetic = geodetic
        self._origin_ecef = geodesy.to_ecef(geodetic)
        self._rot_map_ecef = geodesy.rot_enu_ecef(geodetic)

    def place(self, position_ecef: Vector3, geodetic: Triple, rot_enu_ecef: Matrix3) -> Placement:
        """The arguments are all of one place. Raises InputError if the map has no coordinates for it."""
        point = self._rot_map_ecef @ (position_ecef - self._origin_ecef)
        return Placement(point, self._rot_map_ecef @ rot_enu_ecef.T, 1.0)

    def to_map(self, geodetic: Triple) -> Vector3:
        return self._rot_map_ecef @ (geodesy.to_ecef(geodetic) - self._origin_ecef)

    def from_map(self, point: Triple) -> Triple:
        """Geodetic coordinates of a point of the map. Raises InputError for one far from the Earth."""
        if not math.hypot(*point) < 3 * geodesy.SEMI_MAJOR_AXIS:
            raise InputError(f"no such point: {point}; valid: coordinates in metres from the datum")
        latitude, longitude, height = geodesy.to_geodetic(
            self._origin_ecef + np.array(point) @ self._rot_map_ecef
        )
        return float(latitude), float(longitude), float(height)

    def covers(self, geodetic: Triple) -> bool:
        """Whether the map is meant for that place."""
        return True


class GridDatum(Datum):
    """A projected map: x and y are easting and northing, and z is height, so up is up everywhere."""

    def __init__(
        self, geodetic: Triple, projection: Projection, undulation: Undulation, *, is_origin: bool
    ) -> None:
        self.geodetic, self.name = geodetic, projection.name
        self._projection, self._undulation = projection, undulation
        self._origin = ZERO3
        if is_origin:  # the datum's height is in the map's own system, as a map's author would state it
            self._origin = np.array([*self.to_map(geodetic)[:2], geodetic[2]])
        self._factors = self._factors_at(geodetic)

    def place(self, position_ecef: Vector3, geodetic: Triple, rot_enu_ecef: Matrix3) -> Placement:
        point = self.to_map(geodetic)
        if math.dist(point.tolist(), self._factors.point.tolist()) > FACTORS_HOLD:
            self._factors = self._factors_at(geodetic)
        return self._factors._replace(point=point)

    def to_map(self, geodetic: Triple) -> Vector3:
        point = self._projection.forward(geodetic) - self._origin
        point[2] -= self._undulation(geodetic)
        if not np.isfinite(point).all():
            latitude, longitude, _ = to_degrees(geodetic)
            raise InputError(f"{self.name} has no coordinates for {latitude:.4f}, {longitude:.4f}")
        return point

    def from_map(self, point: Triple) -> Triple:
        latitude, longitude, height = self._projection.inverse(self._origin + point).tolist()
        if not (math.isfinite(latitude + longitude) and abs(height) <= MAX_HEIGHT):
            raise InputError(f"no such point: {point}; valid: coordinates of {self.name} in metres")
        return latitude, longitude, height + self._undulation((latitude, longitude, height))

    def covers(self, geodetic: Triple) -> bool:
        return self._projection.covers(geodetic)

    def _factors_at(self, geodetic: Triple) -> Placement:
        point, jacobian = self.to_map(geodetic), self._projection.jacobian(geodetic)
        longer, shorter = np.linalg.svd(np.nan_to_num(jacobian), compute_uv=False)
        if not (np.linalg.det(jacobian) > 0 and longer < (1 + MAX_DISTORTION) * shorter):
            raise InputError(f"{self.name} mirrors or shears the ground here, so it cannot hold a pose")
        convergence = float(self._projection.convergence(geodetic))
        return Placement(point, euler2mat(0.0, 0.0, convergence), math.sqrt(longer * shorter))


class MapMaker:
    """Makes the map that the `map.*` parameters describe, once its datum is known.

    `fault` says why there can be none. No other map stands in then: its coordinates would be taken for those
    that were asked for.
    """

    def __init__(self, options: Mapping[str, Any]) -> None:
        self._projection = options["map.projection"]
        self._is_enu = self._projection.lower() == "enu"
        self._is_origin = options["map.origin"].lower() == "datum"
        self.fault = ""
        try:
            if not self._is_enu:
                projection_named(self._projection, near=(0.0, 0.0, 0.0))
            elif options["map.geoid"]:
                raise InputError("map.geoid needs a projection, as enu counts height from the datum")
            if options["map.origin"].lower() not in ("grid", "datum"):
                raise InputError(f"map.origin cannot be {options['map.origin']!r}; valid: grid, datum")
            self._undulation = _undulation(options["map.geoid"])
        except InputError as error:
            self.fault = str(error)

    def at(self, geodetic: Triple) -> Datum:
        """Raises InputError if there can be no such map."""
        if self.fault:
            raise InputError(self.fault)
        if self._is_enu:
            return Datum(geodetic)
        projection = projection_named(self._projection, geodetic)
        return GridDatum(geodetic, projection, self._undulation, is_origin=self._is_origin)


def _undulation(geoid: str) -> Undulation:
    """Of a grid, or the same number of metres everywhere."""
    try:
        metres = float(geoid or 0.0)
    except ValueError:
        grid = Geoid(geoid)
        return lambda geodetic: float(grid.undulation(geodetic))
    if not abs(metres) <= MAX_UNDULATION:
        raise InputError(f"map.geoid cannot be {geoid}; valid: a grid, or metres within {MAX_UNDULATION:g}")
    return lambda geodetic: metres
