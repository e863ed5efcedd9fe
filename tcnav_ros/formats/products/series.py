"""What the readers of orbits and clocks share: time scales, satellites' names, and tables by time."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.corrections import Satellite
from tcnav_ros.errors import InputError
from tcnav_ros.frames import gpstime
from tcnav_ros.signals import LETTERS, MAX_PRN, Constellation

MOST_CELLS = 30_000_000  # times by satellites; a day of 130 clocks at every second has 11 million
_LEADS = {"GPS": 0.0, "GAL": 0.0, "QZS": 0.0, "IRN": 0.0, "BDT": gpstime.BEIDOU_LAG, "TAI": -19.0}


def to_gps_time(scale: str, path: str | Path) -> Callable[[float], float]:
    """What turns a reading on a file's time scale into GPS time. A file that names none is in GPS time."""
    if scale in ("UTC", "GLO"):
        return gpstime.from_utc
    if scale not in (*_LEADS, "", "ccc"):
        raise InputError(f"{path}: its time system is {scale!r}, and GPS, GAL, BDT, TAI or UTC is needed")
    return lambda time: time + _LEADS.get(scale, 0.0)


def read_time(text: bytes) -> float:
    """Seconds from 1980-01-06 to a year, month, day, hour, minute and second. Raises ValueError."""
    year, month, day, hour, minute, second = text.split()
    if not (0 <= int(hour) <= 24 and 0 <= int(minute) <= 60 and 0 <= float(second) <= 61 and len(year) == 4):
        raise ValueError("an impossible time")
    try:
        return gpstime.from_calendar(int(year), int(month), int(day), int(hour), int(minute), float(second))
    except OverflowError:
        raise ValueError("an impossible date") from None


def satellite_of(name: bytes) -> Satellite | None:
    """Of a name such as G05. Old files leave GPS's letter blank."""
    letter, digits = name[:1].decode("latin-1").strip() or "G", name[1:].strip()
    if letter in LETTERS and digits.isdigit() and 0 < int(digits) <= MAX_PRN:
        return Constellation(LETTERS.index(letter)), int(digits)
    return None


def numbers(fields: Array) -> Array:
    """An array of bytes as floats, with NaN for each that is no number."""
    try:
        return fields.astype(float)
    except ValueError:
        return np.reshape([_number(each) for each in fields.ravel().tolist()], fields.shape)


def _number(text: bytes) -> float:
    try:
        return float(text.replace(b"D", b"E"))  # Fortran's exponent
    except ValueError:
        return np.nan


def tabulate(
    times: Array, names: Array, values: Array, path: str | Path
) -> tuple[Array, tuple[Satellite, ...], Array]:
    """Records as a table: its rising times, its satellites, and (times, satellites, ...) with NaN in gaps."""
    known = [name for name in np.unique(names).tolist() if satellite_of(name)]
    is_kept = np.isin(names, known) & np.isfinite(times)
    if not is_kept.any():
        raise InputError(f"{path}: it holds no record of a satellite")
    epochs, rows = np.unique(times[is_kept], return_inverse=True)
    if len(epochs) * len(known) > MOST_CELLS:
        raise InputError(f"{path}: more times by satellites than the limit of {MOST_CELLS:,}")
    table = np.full((len(epochs), len(known), *values.shape[1:]), np.nan)
    table[rows, np.searchsorted(known, names[is_kept])] = values[is_kept]
    return epochs, tuple(filter(None, map(satellite_of, known))), table
