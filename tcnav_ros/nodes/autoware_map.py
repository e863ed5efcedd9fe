"""Autoware's `map_projector_info.yaml`, as the fusion node's `map.*` parameters."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.yaml_files import load_yaml
from tcnav_ros.settings import Setting

FILE_NAME = "map_projector_info.yaml"
_TYPES = ("MGRS", "LocalCartesianUTM", "TransverseMercator", "LocalCartesian", "Local")
_GEOIDS = {"WGS84": "", "EGM2008": "egm2008"}
_USUAL_SCALE = 0.9996  # Autoware's, for a transverse Mercator map that states none


def map_parameters(path: Path) -> dict[str, Any]:
    """`path` is the file, or the map's folder. Raises InputError for one that cannot serve."""
    path = path / FILE_NAME if path.is_dir() else path
    info = load_yaml(path)
    try:
        return _parameters(info)
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix('setting ')}") from None


def _parameters(info: Any) -> dict[str, Any]:
    kind = _value(info, Setting("projector_type", "", "", "", choices=_TYPES))
    if kind == "Local":
        raise InputError("a Local map has no place on the Earth, so GNSS cannot find a vehicle in it")
    geoid = _GEOIDS[_value(info, Setting("vertical_datum", "", "", "", choices=tuple(_GEOIDS)))]
    values: dict[str, Any] = {"map.origin": "grid", "map.geoid": geoid}
    if kind == "MGRS":
        return values | {"map.projection": "mgrs:" + _value(info, Setting("mgrs_grid", "", "", ""))}
    origin = info.get("map_origin")
    latitude = _value(origin, Setting("latitude", 0.0, "deg", "", -90, 90), "map_origin.")
    longitude = _value(origin, Setting("longitude", 0.0, "deg", "", -180, 180), "map_origin.")
    # Autoware takes the origin's altitude as zero, whatever the file says. An all-zero datum would mean none.
    values["datum"] = [latitude, longitude, 0.0 if latitude or longitude else 1e-9]
    if kind == "LocalCartesianUTM":
        return values | {"map.projection": "utm", "map.origin": "datum"}
    if kind == "LocalCartesian":
        if geoid:
            raise InputError("a LocalCartesian map needs vertical_datum: WGS84")
        return values | {"map.projection": "enu"}
    scale = Setting("scale_factor", 0.0, "", "", 0.9, 1.1).parse(info.get("scale_factor", _USUAL_SCALE))
    projection = f"+proj=tmerc +lat_0={latitude!r} +lon_0={longitude!r} +k={scale!r} +datum=WGS84"
    return values | {"map.projection": projection}


def _value(section: Any, declared: Setting, prefix: str = "") -> Any:
    if not isinstance(section, Mapping) or declared.key not in section:
        raise InputError(f"it has no {prefix}{declared.key}")
    return declared.parse(section[declared.key])
