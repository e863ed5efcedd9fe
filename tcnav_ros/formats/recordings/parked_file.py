"""The pose of a parked vehicle, kept on disk between runs. It is JSON, with the format's name and version."""

from __future__ import annotations

import json
import math
import os
from pathlib import Path

import numpy as np

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.atomic import atomic_write
from tcnav_ros.formats.recordings.calibration_file import content_of, is_named
from tcnav_ros.frames import geodesy
from tcnav_ros.navigator import Parked

VERSION = 1
_NAME = "tcnav-parked-pose"


def save_parked(path: Path, parked: Parked) -> None:
    """Replace the file atomically. Raises InputError if it cannot, or if `path` holds something else."""
    _refuse_anothers(path)
    latitude, longitude, height = geodesy.to_geodetic(np.array(parked.antenna)).tolist()
    record = {
        "format": _NAME,
        "version": VERSION,
        "latitude_deg": math.degrees(latitude),  # of the antenna
        "longitude_deg": math.degrees(longitude),
        "height_m": height,
        "sd_horizontal_m": math.sqrt(parked.variance),
        "heading_deg": (90 - math.degrees(parked.yaw)) % 360,
        "sd_heading_deg": math.degrees(parked.yaw_sigma),
    }
    with atomic_write(path) as file:
        file.write(json.dumps(record, indent=1) + "\n")


def remove_parked(path: Path) -> None:
    """Raises InputError if `path` holds something else, which is left as it is."""
    _refuse_anothers(path)
    path.unlink(missing_ok=True)


def load_parked(path: Path) -> Parked | None:
    """What `save_parked` wrote, or None if there is no file. Raises InputError if it is of no use."""
    if not os.path.isfile(path):
        return None
    if not is_named(content := content_of(path), _NAME):
        raise InputError(f"{path}: this is not a saved pose")
    try:
        record = json.loads(content)
        if record["version"] != VERSION:
            raise InputError(f"{path}: the pose is in the format of another version")
        latitude, longitude, heading, heading_sigma = (
            math.radians(record[f"{name}_deg"]) for name in ("latitude", "longitude", "heading", "sd_heading")
        )
        height, sigma = float(record["height_m"]), float(record["sd_horizontal_m"])
        is_finite = math.isfinite(latitude + longitude + height + heading + heading_sigma + sigma**2)
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        raise InputError(f"{path}: the pose is damaged") from None
    if not (is_finite and abs(latitude) <= math.pi / 2 and sigma > 0 and 0 < heading_sigma < math.pi):
        raise InputError(f"{path}: the pose holds an impossible value")
    x, y, z = geodesy.to_ecef((latitude, longitude, height)).tolist()
    return Parked((x, y, z), sigma**2, math.remainder(math.pi / 2 - heading, math.tau), heading_sigma)


def _refuse_anothers(path: Path) -> None:
    if os.path.isfile(path) and (held := content_of(path)).strip(b"\0 \r\n") and not is_named(held, _NAME):
        raise InputError(f"{path}: this is not a saved pose, so it is left as it is")
