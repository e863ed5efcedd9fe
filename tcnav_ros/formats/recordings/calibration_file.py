"""A calibration kept on disk between runs. It is JSON, with the format's name and version."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tcnav_ros.calibration import Calibration, Learnt
from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.atomic import atomic_write
from tcnav_ros.formats.io.read_log import ReadLog

VERSION = 1
LASTS = 30 * 86400.0  # s; tyres wear, and sensors get moved
MAX_BYTES = 1 << 16  # a calibration takes about 2 KiB

_NAME = "tcnav-calibration"
# With other values of these, the same numbers would mean something else.
_SETUP = ("platform", "gnss.antenna_offset", "odometry.offset", "imu.axes", "imu.accel_unit", "imu.gyro_unit")


def save_calibration(
    path: str | Path, calibration: Calibration, setup: Mapping[str, Any], now: float
) -> None:
    """Replace the file atomically. `setup` holds the settings, and `now` is Unix time.

    Raises InputError if it cannot be written, or if `path` holds something else, which is left as it is.
    """
    if os.path.isfile(path) and (held := content_of(path)).strip(b"\0 \r\n") and not is_named(held, _NAME):
        raise InputError(f"{path}: this is not a calibration, so it is not overwritten; give another path")
    record = {
        "format": _NAME,
        "version": VERSION,
        "saved": now,
        "setup": _plain(setup),
        "imu_yaw": calibration.imu_yaw,
        "blocks": {
            name: {"values": each.values, "sigmas": each.sigmas} for name, each in calibration.blocks.items()
        },
    }
    with atomic_write(path) as file:
        file.write(json.dumps(record, indent=1) + "\n")


def load_calibration(
    path: str | Path, setup: Mapping[str, Any], now: float, log: ReadLog | None = None
) -> Calibration | None:
    """What `save_calibration` wrote. None if it is missing, or of no use, in which case `log` is warned."""
    try:
        return _read(path, _plain(setup), now) if os.path.isfile(path) else None
    except InputError as error:
        reason = str(error)
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        reason = f"{path}: the calibration is damaged"
    if log is not None:
        log.warn(f"{reason}; starting without it")
    return None


def _read(path: str | Path, setup: dict[str, Any], now: float) -> Calibration:
    content = content_of(path)
    if not is_named(content, _NAME):
        raise InputError(f"{path}: this is not a calibration")
    record = json.loads(content)
    if record["version"] != VERSION:
        raise InputError(f"{path}: the calibration is in the format of another version")
    if other := [key for key in _SETUP if record["setup"].get(key) != setup.get(key)]:
        raise InputError(f"{path}: the calibration was made with another {' and '.join(other)}")
    # A date ahead is no fault: a computer with no battery boots in the past.
    if (age := now - record["saved"]) >= LASTS:
        raise InputError(f"{path}: the calibration is {age / 86400:.0f} days old")
    blocks = {
        name: Learnt(tuple(map(float, each["values"])), tuple(map(float, each["sigmas"])))
        for name, each in record["blocks"].items()
    }
    if not (math.isfinite(age + record["imu_yaw"]) and all(each.is_sound() for each in blocks.values())):
        raise InputError(f"{path}: the calibration holds an impossible value")
    return Calibration(blocks, float(record["imu_yaw"]))


def content_of(path: str | Path) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read(MAX_BYTES)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error})") from error


def is_named(content: bytes, name: str) -> bool:
    """Whether it is JSON of the format with this name, even if it was cut short or saved as UTF-16."""
    text = content.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return text.startswith(b"{") and f'"{name}"'.encode() in text


def _plain(setup: Mapping[str, Any]) -> dict[str, Any]:
    """As JSON gives it back, and without the last digits that a transform may lose."""
    return {
        key: value if isinstance(value, str) else np.round(np.asarray(value, float), 3).tolist()
        for key in _SETUP
        if (value := setup.get(key)) is not None
    }
