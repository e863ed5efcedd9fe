"""SP3, versions a to d: precise orbits, with clocks at the same times."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from tcnav_ros.corrections import PreciseClocks, PreciseOrbits
from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.files import line_blocks
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.products.series import numbers, read_time, tabulate, to_gps_time

_MOST_RECORDS = 2_000_000  # a day of 130 satellites at every 30 s has 375,000
_POSITION = np.dtype(
    [("kind", "S1"), ("name", "S3"), ("values", "S14", 4), ("sigmas", "S14"), ("flags", "S6")]
)
_NO_CLOCK = 999_999.0  # microseconds
_LOWEST, _HIGHEST = 2e7, 6e7  # m from the Earth's centre; an absent position is written as zeros


def read_sp3(path: str | Path, log: ReadLog) -> PreciseOrbits:
    """Records that are damaged, or flagged with a manoeuvre, are left out."""
    records, times = list[bytes](), list[float]()
    time, scale = math.nan, None
    for line in (line for block in line_blocks(path, log) for line in block.splitlines()):
        if line.startswith(b"P") and len(line) >= 60:
            records.append(line)
            times.append(time)
        elif line.startswith(b"*"):
            try:
                time = to_gps_time(scale or "", path)(read_time(line[1:]))
            except InputError:
                raise
            except ValueError:
                time = math.nan
                log.skip(f"{Path(path).name}: epochs whose time is damaged")
        elif line.startswith(b"%c") and scale is None:
            scale = line[9:12].decode("latin-1").strip()
        if len(records) > _MOST_RECORDS:
            raise InputError(f"{path}: more records than the limit of {_MOST_RECORDS:,}")
    rows = np.array(records, f"S{_POSITION.itemsize}").view(_POSITION)
    values = numbers(rows["values"])
    if damaged := int((~np.isfinite(values).all(axis=1)).sum()):
        log.skip(f"{Path(path).name}: records that are damaged", damaged)
    values[~(np.abs(values) < _NO_CLOCK)] = np.nan
    values *= (1e3, 1e3, 1e3, 1e-6)
    radius = np.linalg.norm(values[:, :3], axis=1)
    is_manoeuvre = np.char.find(rows["flags"], b"M") >= 0
    values[is_manoeuvre | ~((radius > _LOWEST) & (radius < _HIGHEST)), :3] = np.nan
    epochs, satellites, table = tabulate(np.array(times), rows["name"], values, path)
    return PreciseOrbits(PreciseClocks(epochs, satellites, table[..., 3].copy()), table[..., :3].copy())
