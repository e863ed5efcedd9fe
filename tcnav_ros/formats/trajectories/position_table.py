"""A track from a table: a reference, a receiver's fixes, or a result of ours or of another program."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.recording import Track
from tcnav_ros.formats.tables import names, units
from tcnav_ros.formats.tables.clock import TimeDeclaration
from tcnav_ros.formats.tables.layout import Column, Layout, MissingColumns
from tcnav_ros.formats.tables.names import Role
from tcnav_ros.formats.tables.table import Table, declared_columns
from tcnav_ros.formats.trajectories.trajectory import CARRIERS
from tcnav_ros.frames import geodesy

_SEXAGESIMAL = re.compile(
    r"([-+NSEW]?) ?(\d{1,3}(?:\.\d+)?)(?:[°ºd: ]+(\d\d?(?:\.\d+)?))?(?:['′’m: ]+(\d\d?(?:\.\d+)?))?"
    r"[°º'′’\"″”s ]*([NSEW]?)"
)
_SEA_LEVEL = re.compile("msl|asl|sea.?level|ortho|above.?geoid", re.I)


def degrees(text: str) -> float:
    """An angle written with its hemisphere, its minutes or its seconds, such as 35°40'07.1"N."""
    fit = _SEXAGESIMAL.fullmatch(text)
    whole, minutes, seconds = (float(part or 0) for part in fit.groups()[1:4]) if fit else (0, 60, 0)
    if not fit or minutes >= 60 or seconds > 60 or (whole % 1 and fit[3]) or (minutes % 1 and fit[4]):
        raise ValueError(f"{text[:40]!r} is neither a number nor degrees, minutes and seconds")
    return (whole + minutes / 60 + seconds / 3600) * (-1 if {*"-SW"} & {fit[1], fit[5]} else 1)


def _hemisphere(text: str) -> float:
    return {"N": 1.0, "E": 1.0, "S": -1.0, "W": -1.0}.get(text[:1].upper(), math.nan)


def _carrier(text: str) -> float:
    word = re.sub("^rtk.?", "", text.lower())
    return CARRIERS.index(word) if word in CARRIERS else math.nan


def _optional(key: str, pattern: str, quantity: units.Units = units.NO_UNIT) -> Role:
    return Role(key, (pattern,), quantity, required=False)


_ELLIPSOID = "((wgs84|grs80)?(ell|ellipsoid|ellipsoidal)(wgs84|grs80)?|wgs84|hae)"
_HEIGHT_NAMES = (
    f"{_ELLIPSOID}(height|altitude|alt|h)|(height|altitude|alt|h)(above|over)?(the)?{_ELLIPSOID}|hae",
    "height|hgt|h",
    "altitude|alt|elevation|ele",
    "hmsl|a?msl|(height|altitude|alt|h)(above)?(mean)?(sealevel|geoid|ortho|orthometric)",
)
_LATITUDE = Role("latitude_deg", ("latitude|lat",), units.ANGLE, read=degrees)
_LONGITUDE = Role("longitude_deg", ("longitude|lon|long|lng",), units.ANGLE, read=degrees)
_HEIGHT = Role("height_m", _HEIGHT_NAMES, units.LENGTH)
_GEOID = _optional("geoid_m", "undulation|geoid(al)?(height|sep|separation|undulation)?", units.LENGTH)
_HEMISPHERES = tuple(
    replace(
        _optional(f"{name}_hemisphere", f"({stem})(dir|direction|hem|hemi|hemisphere|ref)|{letters}"),
        read=_hemisphere,
    )
    for name, stem, letters in (("latitude", "lat|latitude", "ns"), ("longitude", "lon|longitude", "ew"))
)
_ECEF = tuple(Role(f"ecef_{axis}_m", (f"ecef{axis}|{axis}ecef",), units.LENGTH) for axis in "xyz")
_ATTITUDE = (
    _optional("roll_deg", "roll", units.ANGLE),
    _optional("pitch_deg", "pitch", units.ANGLE),
    replace(names.HEADING, required=False),
)

# What only a receiver's fixes are read with.
_AXES = {"east": "e|east|lon|longitude", "north": "n|north|lat|latitude", "up": "u|up|height|alt|altitude"}
_SD, _SPEED = "(sd|std|stddev|sigma)", "(v|vel|velocity|speed)"
_SIGMAS = tuple(_optional(f"sd_{a}_m", f"{_SD}({b})|({b}){_SD}", units.LENGTH) for a, b in _AXES.items())
_VARIANCES = tuple(_optional(f"var_{a}_m2", f"positioncovariance{4 * n}") for n, a in enumerate(_AXES))
_ACCURACIES = (
    _optional("accuracy_m", "hacc|eph|horizontalaccuracy|accuracy(?=meters|$)", units.LENGTH),
    _optional("vertical_accuracy_m", "vacc|epv|verticalaccuracy", units.LENGTH),
)
_VELOCITY = tuple(
    _optional(f"v{a[0]}_mps", f"{_SPEED}({a[0]}|{a})|{a}{_SPEED}", units.SPEED) for a in (*_AXES, "down")
)
_CARRIER = Role("carrier", ("carrier|carrsoln",), required=False, read=_carrier)  # u-blox counts as CARRIERS
_QUALITY = (*_SIGMAS, *_VARIANCES, *_ACCURACIES, *_VELOCITY, _CARRIER)


def read_position_table(
    path: Path,
    times: TimeDeclaration,
    columns: object,
    log: ReadLog,
    *,
    height_unit: str | None = None,
    as_fixes: bool = False,
) -> Track:
    """The rows of a table with geodetic or ECEF positions, in the file's order.

    Fixes need no height, and bring their uncertainty, velocity and carrier state in place of an attitude.
    """
    geodetic = (_LATITUDE, _LONGITUDE, replace(_HEIGHT, required=not as_fixes), _GEOID, *_HEMISPHERES)
    more = _QUALITY if as_fixes else _ATTITUDE
    mapped = declared_columns(columns, (*geodetic, *_ECEF, *more))
    try:
        table = Table(path, (*geodetic, *more), mapped, times, log, _narrow)
    except MissingColumns as no_geodetic:
        try:
            table = Table(path, (*_ECEF, *more), mapped, times, log)
        except MissingColumns:
            raise no_geodetic from None
    if not table.has_header and not mapped and "nanosec" not in table.clock.columns:
        raise MissingColumns(f"{path}: no header. Add one, or number the columns under `columns`")
    if table.clock.period and "gps_week" not in table.clock.columns and times.near is None:
        remedy = "; give a day of that week as gnss.date" if as_fixes else ""
        raise InputError(f"{path}: it has times of week or of day, but no gps_week or date column{remedy}")
    if table.clock.assumed and "gps_week" not in table.clock.columns:
        log.warn(f"{path}: nothing says which time scale it is on; read as {table.clock.scale}")
    line, values = map(np.concatenate, zip(*table, strict=True))
    read = {
        role.key: each * _size(table, role, height_unit)
        for role, each in zip(table.columns, values.T[1:], strict=True)
    }

    def gathered(roles: Sequence[Role]) -> Array:
        return np.column_stack([read.get(role.key, np.full(len(line), np.nan)) for role in roles])

    position = gathered(_ECEF if _ECEF[0].key in read else geodetic[:3])
    placed = np.any(position[:, :2] != 0, axis=1)  # loggers write zeros until they have a fix
    if not placed.all():
        log.skip(f"{path.name}: rows with no fix", int(np.sum(~placed)))
    if _ECEF[0].key in read:
        position = geodesy.to_geodetic(position)
    else:
        position[:, :2] *= np.where((gathered(_HEMISPHERES) < 0) & (position[:, :2] > 0), -1, 1)
        position[:, 2] += _geoid_height(path, table.columns.get(geodetic[2]), read, log)
    _refuse_the_unearthly(path, line[placed], position[placed])
    if as_fixes:
        sigma = np.fmax(gathered(_SIGMAS) ** 2, gathered(_VARIANCES))
        variance = np.where(np.isnan(sigma), gathered(_ACCURACIES)[:, [0, 0, 1]] ** 2, sigma)
        # A row that gives only a horizontal figure has the usual ratio of the vertical one.
        variance[:, 2] = np.where(np.isnan(variance[:, 2]), 4 * variance[:, 0], variance[:, 2])
        east, north, up, down = gathered(_VELOCITY).T
        track = Track(
            values[:, 0],
            position,
            covariance_enu=variance[:, :, None] * np.eye(3),
            velocity_enu=np.column_stack([east, north, np.where(np.isnan(up), -down, up)]),
            carrier=gathered([_CARRIER])[:, 0],
        )
    else:
        attitude = gathered(_ATTITUDE)
        track = Track(values[:, 0], position, attitude if np.isfinite(attitude).any() else None)
    height = table.columns.get(geodetic[2])
    is_ellipsoidal = (
        height is None or _GEOID.key in read or bool(re.search(_ELLIPSOID, names.plain(height.name)))
    )
    return replace(track, states_ellipsoid=is_ellipsoidal).take(placed)


def _size(table: Table, role: Role, height_unit: str | None) -> float:
    if role.key == _HEIGHT.key:
        return units.LENGTH.size(table.unit_of(role, height_unit, "height_unit"))
    return role.units.size(table.unit_of(role)) if role.units.table else 1.0


def _above_sea_level(height: Column) -> bool:
    return bool(_SEA_LEVEL.search(f"{height.name} {height.unit}"))


def _narrow(layout: Layout) -> None:
    """An ellipsoidal height goes before one above sea level. Only the latter needs the geoid's."""
    found, heights = layout.candidates, layout.filled(_HEIGHT.key)
    if ellipsoidal := [each for each in heights if not _above_sea_level(each)]:
        found[_HEIGHT.key], found[_GEOID.key] = ellipsoidal, []
    for role in _HEMISPHERES:  # `ns` is also the number of satellites
        found[role.key] = [
            each for each in found[role.key] if "".join(layout.cells_of(each)).replace(" ", "").isalpha()
        ]
    # Uncertainties are often named after the position, as in `lat_std`; one of each is enough.
    for role in _QUALITY:
        found[role.key] = layout.filled(role.key)[:1] if role.key in found else []


def _geoid_height(
    path: Path, height: Column | None, read: Mapping[str, Array], log: ReadLog
) -> Array | float:
    if height is None or not _above_sea_level(height):
        return 0.0
    geoid = read.get(_GEOID.key, np.empty(0))
    if np.isfinite(geoid).any():
        return np.nan_to_num(geoid, nan=np.nanmedian(geoid))
    log.warn(
        f"{path}: column {height.name!r} holds heights above sea level (the geoid), and not the ellipsoid, "
        "so vertical errors are off by the geoid's height. Give that as `geoid_height`"
    )
    return 0.0


def _refuse_the_unearthly(path: Path, line: Array, position: Array) -> None:
    outside = np.flatnonzero(np.any(np.abs(position) > [np.pi / 2, 2 * np.pi, 1e6], axis=1))
    if not len(outside):
        return
    (latitude, longitude), height = np.degrees(position[outside[0], :2]), position[outside[0], 2]
    cause = "Positions must be in decimal degrees and metres"
    if abs(latitude) <= 90 and abs(longitude) <= 360:
        cause = "If the height is in millimetres, write `height_unit: mm`"
    elif abs(longitude) <= 90 < abs(latitude) <= 360:
        cause = "If latitude and longitude are swapped, name them under `columns`"
    elif (
        9000 < abs(latitude) <= 9e8
        and 9000 < abs(longitude) <= 18e8
        and abs(latitude - round(latitude)) < 1e-4
    ):
        cause = "If they are in 1e-7 degrees, end their names with `_degE7`"
    raise InputError(
        f"{path}, line {line[outside[0]]}: latitude {latitude:.10g}°, longitude {longitude:.10g}° and "
        f"height {height:.10g} m is no place on Earth. {cause}"
    )
