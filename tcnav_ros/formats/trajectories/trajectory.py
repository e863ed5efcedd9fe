"""`trajectory.csv`, written and read a block of rows at a time."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from operator import attrgetter
from pathlib import Path
from typing import IO

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.corrections import Corrections
from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.files import first_bytes, open_text
from tcnav_ros.formats.tables.printing import WORD, print_rows
from tcnav_ros.frames.gpstime import WEEK
from tcnav_ros.signals import Carrier
from tcnav_ros.solution import Mode, Solution

_FIRST_HEADER = (
    "gps_week,gps_tow,latitude_deg,longitude_deg,height_m,ve_mps,vn_mps,vu_mps,roll_deg,pitch_deg,heading_deg,"
    "sd_east_m,sd_north_m,sd_up_m,cov_east_north_m2,protection_level_m,satellites,mode"
)
# The columns of later releases, each with what a file without it means.
_ADDED = {"carrier": Carrier.NONE.value, "correction_age_s": "", "vertical_level_m": "", "corrections": ""}
HEADER = ",".join([_FIRST_HEADER, *_ADDED])
COLUMNS = tuple(HEADER.split(","))
CARRIERS = tuple(carrier.value for carrier in Carrier)
CORRECTIONS = tuple(each.value for each in Corrections)
MODES = tuple(mode.value for mode in Mode)
BLOCK = 1024

# One solution, in SI units and radians. A value that is not known is NaN.
ROW = np.dtype(
    [
        ("time", "f8"),  # GPS seconds
        ("geodetic", "f8", 3),
        ("velocity_enu", "f8", 3),
        ("attitude", "f8", 3),  # roll, pitch, heading: forward-right-down in north-east-down
        ("sigma_enu", "f8", 3),
        ("cov_east_north", "f8"),
        ("protection_level", "f8"),
        ("satellites", "i4"),
        ("mode", "u1"),  # index into MODES
        ("accel_bias", "f8", 3),  # the biases are not in the file
        ("gyro_bias", "f8", 3),
        ("carrier", "u1"),  # index into CARRIERS
        ("correction_age", "f8"),  # s
        ("vertical_level", "f8"),
        ("corrections", "u1"),  # index into CORRECTIONS
    ]
)

_ROW_BYTES = np.dtype((np.void, ROW.itemsize))
_DECIMALS = (0, 6, 9, 9, 4, 4, 4, 4, 3, 3, 3, 4, 4, 4, 6, 3, 0, WORD, WORD, 2, 3, WORD)  # of COLUMNS
_WORDS = {"mode": MODES, "carrier": CARRIERS, "corrections": CORRECTIONS}  # columns of words
_MODE_INDEX = {mode: index for index, mode in enumerate(Mode)}
_CARRIER_INDEX = {carrier: index for index, carrier in enumerate(Carrier)}
_CORRECTIONS_INDEX = {each: index for index, each in enumerate(Corrections)}
_UNKNOWN_VECTOR = np.full(3, np.nan)
_UNKNOWN_ROTATION = np.full((3, 3), np.nan)
_UNKNOWN_COVARIANCE = np.full((9, 9), np.nan)


def to_rows(solutions: Sequence[Solution]) -> Array:
    """ROW records of some solutions. Heading is NaN until it is valid."""
    rows = np.zeros(len(solutions), dtype=ROW)
    if not solutions:
        return rows
    for name in ("time", "protection_level", "satellites", "correction_age", "vertical_level"):
        rows[name] = np.fromiter(map(attrgetter(name), solutions), float, len(rows))
    places = chain.from_iterable(map(attrgetter("geodetic"), solutions))
    rows["geodetic"] = np.fromiter(places, float).reshape(-1, 3)
    for name in ("velocity_enu", "accel_bias", "gyro_bias"):
        rows[name] = _stacked(solutions, name, _UNKNOWN_VECTOR)
    rows["mode"] = [_MODE_INDEX[solution.mode] for solution in solutions]
    rows["carrier"] = [_CARRIER_INDEX[solution.carrier] for solution in solutions]
    rows["corrections"] = [_CORRECTIONS_INDEX[solution.corrections] for solution in solutions]
    covariance = _stacked(solutions, "covariance", _UNKNOWN_COVARIANCE)
    rows["sigma_enu"] = np.sqrt(np.maximum(covariance[:, [0, 1, 2], [0, 1, 2]], 0))
    rows["cov_east_north"] = covariance[:, 0, 1]
    rows["attitude"] = to_attitude(_stacked(solutions, "rot_enu_body", _UNKNOWN_ROTATION))
    rows["attitude"][[not solution.heading_valid for solution in solutions], 2] = np.nan
    rows["attitude"][[solution.mode == Mode.GNSS for solution in solutions], :2] = np.nan  # taken as level
    return rows


def in_blocks(solutions: Iterable[Solution]) -> Iterator[Array]:
    """A stream of solutions as blocks of ROW records."""
    stream = iter(solutions)
    while block := list(islice(stream, BLOCK)):
        yield to_rows(block)


def joined(*blocks: Array) -> Array:
    """Blocks of ROW records as one. They are copied as bytes, as numpy would go field by field."""
    return np.concatenate([block.view(_ROW_BYTES) for block in blocks]).view(ROW)


def to_attitude(rot_enu_body: Array) -> Array:
    """Roll, pitch and heading (n, 3) of rotations (n, 3, 3) from forward-left-up to east-north-up."""
    east, north, up = rot_enu_body[:, 0], rot_enu_body[:, 1], rot_enu_body[:, 2]
    roll = np.arctan2(up[:, 1], up[:, 2])
    pitch = np.arctan2(up[:, 0], np.hypot(up[:, 1], up[:, 2]))
    return np.stack([roll, pitch, np.arctan2(east[:, 0], north[:, 0])], axis=1)


def format_rows(rows: Array) -> str:
    """The file's lines for ROW records, without the header."""
    # Rounding comes first, so that no time of week prints as 604800 and no heading as 360.
    week, microseconds = np.divmod(np.round(rows["time"] * 1e6), WEEK * 1e6)
    angles = np.degrees(rows["attitude"])
    with np.errstate(invalid="ignore"):
        angles[:, 2] = np.round(angles[:, 2], 3) % 360
    numbers = np.column_stack(
        [
            week,
            microseconds / 1e6,
            np.degrees(rows["geodetic"][:, :2]),
            rows["geodetic"][:, 2],
            rows["velocity_enu"],
            angles,
            rows["sigma_enu"],
            rows["cov_east_north"],
            rows["protection_level"],
            rows["satellites"],
            rows["mode"],
            rows["carrier"] + len(MODES),
            rows["correction_age"],
            rows["vertical_level"],
            rows["corrections"] + len(MODES + CARRIERS),
        ]
    )
    return print_rows(numbers, _DECIMALS, MODES + CARRIERS + CORRECTIONS)


def write_trajectory(stream: IO[str], blocks: Iterable[Array]) -> None:
    """Write the header and blocks of ROW records."""
    stream.write(HEADER + "\n")
    for rows in blocks:
        stream.write(format_rows(rows))


def is_trajectory(path: Path) -> bool:
    """Whether a file begins as a `trajectory.csv` of this or an earlier release does."""
    return first_bytes(path, len(_FIRST_HEADER)) == _FIRST_HEADER.encode()


def read_trajectory(path: Path) -> Iterator[Array]:
    """Blocks of ROW records from a file as we wrote it. `read_track` reads re-saved and foreign ones."""
    with open_text(path) as stream:
        lines = ((number, line) for number, line in enumerate(stream, start=1) if line.strip(", \t\r\n"))
        header = next(lines, (1, ""))[1].strip().split(",")
        if missing := [name for name in COLUMNS if name not in [*header, *_ADDED]]:
            raise InputError(f"{path}: line 1: not a trajectory.csv, as it has no column {missing[0]}")
        order = [[*header, *_ADDED].index(name) for name in COLUMNS]
        while block := list(islice(lines, BLOCK)):
            values = [_parse(f"{path}: line {number}", line, order, len(header)) for number, line in block]
            yield _from_columns(np.array(values))


def _stacked(solutions: Sequence[Solution], name: str, unknown: Array) -> Array:
    values = map(attrgetter(name), solutions)
    return np.concatenate([unknown if value is None else value for value in values]).reshape(
        -1, *unknown.shape
    )


def _parse(place: str, line: str, order: Sequence[int], width: int) -> list[float]:
    cells = line.strip().split(",")
    if len(cells) != width:
        raise InputError(f"{place}: {len(cells)} values where the header has {width}")
    cells += _ADDED.values()
    age, corrections = (order[COLUMNS.index(name)] for name in ("correction_age_s", "corrections"))
    if corrections >= width:  # before there was this column, only a base gave corrections
        cells[corrections] = (Corrections.BASE if cells[age].strip() else Corrections.NONE).value
    values = {
        name: _number(place, name, cells[index].strip()) for name, index in zip(COLUMNS, order, strict=True)
    }
    if not (all(abs(values[name]) < 1e9 for name in COLUMNS[:5]) and abs(values["latitude_deg"]) <= 90):
        raise InputError(f"{place}: the time or the position is missing or impossible")
    if not 0 <= values["satellites"] < 1000 or any(map(math.isinf, values.values())):
        raise InputError(f"{place}: a value is infinite, or the count of satellites is impossible")
    return list(values.values())


def _number(place: str, column: str, cell: str) -> float:
    """A cell's value, which for a word is its index among those that the column takes."""
    if words := _WORDS.get(column):
        if cell not in words:
            raise InputError(f"{place}: {column} {cell!r:.40} is none of {', '.join(words)}")
        return words.index(cell)
    try:
        return float(cell or "nan")
    except ValueError as error:
        raise InputError(f"{place}: {error!s:.100}") from None


def _from_columns(table: Array) -> Array:
    widths = np.cumsum([1, 1, 2, 1, 3, 3, 3])
    week, tow, place, height, velocity, angles, sigma, scalars = np.hsplit(table, widths)
    rows = np.zeros(len(table), dtype=ROW)
    rows["time"] = (week * WEEK + tow).ravel()
    rows["geodetic"] = np.hstack([np.radians(place), height])
    rows["velocity_enu"], rows["attitude"], rows["sigma_enu"] = velocity, np.radians(angles), sigma
    names = (
        "cov_east_north",
        "protection_level",
        "satellites",
        "mode",
        "carrier",
        "correction_age",
        "vertical_level",
        "corrections",
    )
    for name, column in zip(names, scalars.T, strict=True):
        rows[name] = column
    rows["accel_bias"] = rows["gyro_bias"] = np.nan
    return rows
