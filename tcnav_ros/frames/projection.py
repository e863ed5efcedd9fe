"""Map projections: UTM, a square of MGRS, or any projected coordinate system that PROJ knows.

Geodetic coordinates are WGS 84 latitude and longitude (rad) and height (m). Grid coordinates are easting and
northing in metres, with the height unchanged. Both lie along an array's last axis.
"""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tcnav_ros.compiler.arrays import Array, Triple
from tcnav_ros.errors import InputError
from tcnav_ros.frames import geodesy

VALID = (
    "utm, a zone such as utm:54N, mgrs, a square such as mgrs:54SUE, an EPSG code such as EPSG:6677, "
    "or a PROJ string"
)
UTM_LATITUDES = -80.0, 84.0  # deg
MGRS_SQUARE = 100_000.0  # m
# MGRS letters leave out I and O. Columns repeat every three zones, and rows every 2,000 km.
_BANDS = "CDEFGHJKLMNPQRSTUVWX"  # of 8 degrees each, northward from 80 S; X has 12
_COLUMNS = ("ABCDEFGH", "JKLMNPQR", "STUVWXYZ")
_ROWS = "ABCDEFGHJKLMNPQRSTUV"
_EVEN_ZONE_ROW_SHIFT = 5
# m. Long enough for rounding not to matter, and short enough for the grid's curvature not to.
_DIFFERENCE_STEP = 10.0


class Projection:
    """A projected coordinate system, whose point `origin` (easting and northing, m) is moved to (0, 0).

    `name` gives the same projection again through `projection_named`. `unit` is the length in metres of the
    system's own unit, for those who want its feet.
    """

    def __init__(self, crs: str, *, name: str = "", origin: tuple[float, float] = (0.0, 0.0)) -> None:
        pyproj = _pyproj()
        self.name = name or crs
        self._origin = np.array(origin)
        try:
            self.crs = pyproj.CRS.from_user_input(crs)
        except pyproj.exceptions.CRSError:
            raise InputError(f"no such projection: {crs}; valid: {VALID}") from None
        if self.crs.is_compound:
            raise InputError(f"{crs} ({self.crs.name}) includes a height system: give its horizontal part")
        if not self.crs.is_projected:
            raise InputError(f"{crs} ({self.crs.name}) has no eastings and northings; valid: {VALID}")
        self.unit: float = self.crs.axis_info[0].unit_conversion_factor
        try:
            # A "ballpark" transformation ignores the shift between datums, which can be hundreds of metres.
            self._transformer = pyproj.Transformer.from_crs(
                "EPSG:4326", self.crs, always_xy=True, allow_ballpark=crs.startswith("+")
            )
        except pyproj.exceptions.ProjError:
            raise InputError(f"PROJ knows no way from WGS 84 to {crs} ({self.crs.name})") from None

    def forward(self, geodetic: ArrayLike) -> Array:
        """Grid coordinates (..., 3) of geodetic ones. They are infinite where the projection has none."""
        latitude, longitude, height = np.moveaxis(np.asarray(geodetic, dtype=float), -1, 0)
        east, north = self._transformer.transform(np.degrees(longitude), np.degrees(latitude))
        east, north = east * self.unit - self._origin[0], north * self.unit - self._origin[1]
        return np.stack([east, north, height], axis=-1)

    def inverse(self, grid: ArrayLike) -> Array:
        """Geodetic coordinates (..., 3) of grid ones."""
        east, north, height = np.moveaxis(np.asarray(grid, dtype=float), -1, 0)
        east, north = (east + self._origin[0]) / self.unit, (north + self._origin[1]) / self.unit
        longitude, latitude = self._transformer.transform(east, north, direction="INVERSE")
        return np.stack([np.radians(latitude), np.radians(longitude), height], axis=-1)

    def jacobian(self, geodetic: ArrayLike) -> Array:
        """The matrix (..., 2, 2) that takes a step east and north, at that height, to a step on the grid.

        For a conformal projection it is the scale times a rotation by the grid convergence.
        """
        place = np.asarray(geodetic, dtype=float)
        centre, axes = geodesy.to_ecef(place), geodesy.rot_enu_ecef(place)
        columns = []
        for axis in range(2):
            step = _DIFFERENCE_STEP * axes[..., axis, :]
            ahead, behind = (self.forward(geodesy.to_geodetic(centre + sign * step)) for sign in (1, -1))
            columns.append((ahead - behind)[..., :2] / (2 * _DIFFERENCE_STEP))
        return np.stack(columns, axis=-1)

    def convergence(self, geodetic: ArrayLike) -> Array:
        """The bearing (rad) of grid north, clockwise from true north.

        Subtract it from a true heading, or add it to a yaw counted from east, to have that on the grid.
        """
        jacobian = self.jacobian(geodetic)
        return np.arctan2(
            jacobian[..., 1, 0] - jacobian[..., 0, 1], jacobian[..., 0, 0] + jacobian[..., 1, 1]
        )

    def scale(self, geodetic: ArrayLike) -> Array:
        """Metres on the grid for each metre travelled at that place and height."""
        return np.sqrt(np.abs(np.linalg.det(self.jacobian(geodetic))))

    def covers(self, geodetic: Triple, margin: float = math.radians(1.0)) -> bool:
        """Whether the place is within `margin` (rad) of the area that the system is meant for."""
        if self.name.startswith("mgrs:"):  # a map may reach a little way into the next square
            return bool((np.abs(self.forward(geodetic)[:2] - MGRS_SQUARE / 2) < 0.6 * MGRS_SQUARE).all())
        if (area := self.crs.area_of_use) is None:
            return bool(np.isfinite(self.forward(geodetic)).all())
        latitude, longitude, slack = (
            math.degrees(geodetic[0]),
            math.degrees(geodetic[1]),
            math.degrees(margin),
        )
        width = area.east - area.west + (360 if area.east < area.west else 0)  # it may span 180 degrees east
        is_within_width = (longitude - area.west + slack) % 360 <= width + 2 * slack
        return is_within_width and area.south - slack <= latitude <= area.north + slack


def projection_named(name: str | int, near: Triple) -> Projection:
    """The projection that a user named. Plain `utm` and `mgrs` take the zone or square of the place `near`.

    Raises InputError for a name that is none of `VALID`.
    """
    text = str(name).strip()
    kind, _, detail = text.upper().replace(" ", "").partition(":")
    if kind == "UTM":
        return _utm(detail or utm_zone(near))
    if kind == "MGRS":
        return _mgrs(detail or mgrs_square(near))
    return Projection(f"EPSG:{text}" if text.isdigit() else text)


def utm_zone(geodetic: Triple) -> str:
    """The zone and hemisphere of a place, such as 54N, with the wider zones of Norway and Svalbard."""
    latitude, longitude = math.degrees(geodetic[0]), (math.degrees(geodetic[1]) + 180) % 360 - 180
    if not UTM_LATITUDES[0] <= latitude <= UTM_LATITUDES[1]:
        raise InputError(
            f"UTM and MGRS do not reach latitude {latitude:.1f}: use EPSG:{5041 if latitude > 0 else 5042}"
        )
    zone = int((longitude + 180) // 6) + 1
    if 56 <= latitude < 64 and 3 <= longitude < 6:
        zone = 32
    elif latitude >= 72 and 0 <= longitude < 42:
        zone = 31 + 2 * int((longitude + 3) // 12)
    return f"{zone}{'N' if latitude >= 0 else 'S'}"


def mgrs_square(geodetic: Triple) -> str:
    """The 100 km square that holds a place, such as 54SUE."""
    zone_name = utm_zone(geodetic)
    zone = int(zone_name[:-1])
    east, north, _ = _utm(zone_name).forward(geodetic)
    band = _BANDS[min(int((math.degrees(geodetic[0]) - UTM_LATITUDES[0]) // 8), len(_BANDS) - 1)]
    column = _COLUMNS[(zone - 1) % 3][int(east // MGRS_SQUARE) - 1]
    row = _ROWS[(int(north // MGRS_SQUARE) + _row_shift(zone)) % len(_ROWS)]
    return f"{zone:02d}{band}{column}{row}"


def _utm(zone_name: str) -> Projection:
    match = re.fullmatch(r"(\d{1,2})([NS])", zone_name)
    if match is None or not 1 <= int(match[1]) <= 60:
        raise InputError(f"no such UTM zone: {zone_name}; valid: 1 to 60, then the hemisphere, N or S")
    return Projection(_utm_code(int(match[1]), match[2] == "N"), name=f"utm:{zone_name}")


def _utm_code(zone: int, is_north: bool) -> str:
    return f"EPSG:{(32600 if is_north else 32700) + zone}"


def _row_shift(zone: int) -> int:
    return 0 if zone % 2 else _EVEN_ZONE_ROW_SHIFT


def _mgrs(square: str) -> Projection:
    """UTM from the square's south-west corner. Coordinates run on past its edges, and never wrap."""
    no_such_square = InputError(
        f"no such MGRS square: {square}; valid: a zone and three letters, as in 54SUE"
    )
    match = re.fullmatch(rf"(\d{{1,2}})([{_BANDS}])([A-Z])([{_ROWS}])", square)
    if match is None or not 1 <= (zone := int(match[1])) <= 60 or match[3] not in _COLUMNS[(zone - 1) % 3]:
        raise no_such_square
    band_middle = UTM_LATITUDES[0] + 8 * _BANDS.index(match[2]) + (6 if match[2] == "X" else 4)
    code = _utm_code(zone, band_middle > 0)
    east = (_COLUMNS[(zone - 1) % 3].index(match[3]) + 1) * MGRS_SQUARE
    # Of the rows with this letter, take the one nearest to the middle of the band.
    central_meridian = 6 * zone - 183
    middle = Projection(code).forward(np.radians([band_middle, central_meridian, 0.0]))[1]
    north = (_ROWS.index(match[4]) - _row_shift(zone)) * MGRS_SQUARE
    period = len(_ROWS) * MGRS_SQUARE
    north += period * round((middle - north - MGRS_SQUARE / 2) / period)
    half_band = (6 if match[2] == "X" else 4) * 111_700.0  # m; a degree of latitude is no longer than this
    if abs(north + MGRS_SQUARE / 2 - middle) > half_band + MGRS_SQUARE:
        raise no_such_square
    return Projection(code, name=f"mgrs:{square}", origin=(east, north))


def _pyproj() -> Any:
    try:
        import pyproj
    except ImportError as error:
        raise InputError(
            f"a map projection needs `pip install pyproj`, or python3-pyproj ({error})"
        ) from None
    return pyproj
