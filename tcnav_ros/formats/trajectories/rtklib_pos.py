"""A track from an RTKLIB solution file (RTKLIB manual, appendix B.1)."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.recording import Track
from tcnav_ros.formats.tables import cells, dates
from tcnav_ros.formats.tables.rows import DAMAGED_ROWS, DAMAGED_SHARE, text_blocks
from tcnav_ros.formats.trajectories.trajectory import CARRIERS
from tcnav_ros.frames import geodesy, gpstime

_TITLES = re.compile(
    r"^%\s*(GPST|UTC|JST)[\s,;]+(latitude\(deg\)|latitude\(d'\"\)|x-ecef\(m\)|e-baseline\(m\))", re.M | re.I
)
_FORMS = {"latitude(deg)": "deg", "latitude(d'\")": "dms", "x-ecef(m)": "ecef", "e-baseline(m)": "enu"}
_SEPARATORS = re.compile(r"[\s,;]+")
_DECIMAL = re.compile(r"-?\d{1,9}(\.\d*)?", re.ASCII)
_JST = 9 * 3600
_FORM_NAMES = tuple(_FORMS.values())
_CARRIER_OF_QUALITY = {1: CARRIERS.index("fixed"), 2: CARRIERS.index("float")}
_DEAD_RECKONING = 7
# From Q on: Q, satellites, six sigmas, age, ratio, three velocities and six sigmas.
_SIGMAS, _VELOCITY, _VELOCITY_SIGMAS, _TAIL = slice(2, 8), slice(10, 13), slice(13, 19), 19


@dataclass
class _Header:
    scale: str = "GPST"
    form: str = ""  # a value of _FORMS; empty until it is known
    base: Array | None = None  # ECEF


def is_pos(path: Path, head: str) -> bool:
    """Whether a file has RTKLIB's column titles or, saved without its header, RTKLIB's name and rows."""
    if _TITLES.search(head):
        return True
    first = next((line for line in head.split("\n") if line.strip() and not line.startswith("%")), "")
    named = {".pos", ".llh"} & {suffix.lower() for suffix in path.suffixes}
    return bool(named) and len(_fields(first)) >= 7 and all(map(cells.is_value, _fields(first)))


def read_pos(path: Path, log: ReadLog, as_fixes: bool = False) -> Track:
    """The solutions of a file in any of RTKLIB's time and position forms. Fixes include no dead reckoning."""
    header = _Header()
    rows, damage = [], []
    lines = (line for text in text_blocks(path, log) for line in text.removesuffix("\n").split("\n"))
    for number, line in enumerate(lines, start=1):
        try:
            if line.lstrip().startswith("%"):
                _read_comment(path, line.strip(), header, log)
            elif _fields(line):
                rows.append(_read_solution(path, _fields(line), header, log))
        except InputError:
            raise
        except (ValueError, OverflowError) as problem:
            damage.append(f"{path}, line {number}: {problem}")
            if len(damage) > max(DAMAGED_ROWS, DAMAGED_SHARE * len(rows)):
                raise InputError(f"{damage[0]} ({len(damage)} rows so far cannot be read)") from None
    if damage:
        if not rows:
            raise InputError(damage[0])
        log.warn(f"{damage[0]}; the row is left out")
        log.skip(f"{path.name}: rows that cannot be read", len(damage))
    values = np.array([row for row in rows if row is not None]).reshape(-1, 5 + _TAIL)
    track = _track(
        values[:, 0], values[:, 1:4], np.array(_FORM_NAMES)[values[:, 4].astype(int)], values[:, 5:]
    )
    return track.take(values[:, 5] != _DEAD_RECKONING) if as_fixes else track


def _track(time: Array, position: Array, form: Array, tail: Array) -> Track:
    in_ecef = np.isin(form, ("ecef", "enu"))
    position[in_ecef] = geodesy.to_geodetic(position[in_ecef])
    # Sigmas and velocities run north, east, up beside a latitude, and otherwise as the position does.
    to_enu = np.where(in_ecef[:, None, None], np.eye(3), np.eye(3)[[1, 0, 2]])
    to_enu[form == "ecef"] = geodesy.rot_enu_ecef(position[form == "ecef"])

    def covariance(sigmas: Array) -> Array:
        """From the signed roots of aa, bb, cc, ab, bc and ca."""
        return (
            to_enu @ (sigmas * np.abs(sigmas))[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2]]] @ to_enu.swapaxes(1, 2)
        )

    velocity = tail[:, _VELOCITY]
    velocity[~tail[:, _VELOCITY.start :].any(axis=1)] = np.nan  # RTKLIB writes zeros if it has none
    return Track(
        time,
        position,
        covariance_enu=covariance(tail[:, _SIGMAS]),
        velocity_enu=np.einsum("nij,nj->ni", to_enu, velocity),
        velocity_covariance_enu=covariance(tail[:, _VELOCITY_SIGMAS]),
        carrier=np.array([_CARRIER_OF_QUALITY.get(quality, 0) for quality in tail[:, 0].tolist()], float),
    )


def _fields(line: str) -> list[str]:
    return [field for field in _SEPARATORS.split(line) if field]


def _read_comment(path: Path, line: str, header: _Header, log: ReadLog) -> None:
    if titles := _TITLES.match(line):
        header.scale, header.form = titles[1].upper(), _FORMS[titles[2].lower()]
    elif re.match(r"%\s*ref pos\s*:", line):
        fields = _fields(line.partition(":")[2])
        position, in_ecef = _position(fields, "dms" if len(fields) == 7 else _guess_form(fields))
        header.base = np.array(position) if in_ecef else geodesy.to_ecef(position)
    elif "/geodetic" in line:
        log.warn(
            f"{path}: its heights are above the geoid, so vertical errors are off by the geoid's height. "
            "Give that as `geoid_height`"
        )
    if "height=Tokyo" in line:
        raise InputError(f"{path}: its positions are on the Tokyo datum; write them again on WGS 84")


def _guess_form(fields: list[str]) -> str:
    if math.hypot(*map(float, fields[:3])) > 6e6:
        return "ecef"
    return "deg" if "." in fields[0] else "dms"


def _position(fields: list[str], form: str) -> tuple[list[float], bool]:
    """Three coordinates, and whether they are ECEF."""
    if form == "dms":
        angles = [
            math.copysign(abs(degrees) + minutes / 60 + seconds / 3600, degrees)
            for degrees, minutes, seconds in (map(float, fields[:3]), map(float, fields[3:6]))
        ]
        x, y, z = *angles, float(fields[6])
    else:
        x, y, z = map(float, fields[:3])
    limits = (90, 360, 1e6) if form in ("deg", "dms") else (1e7, 1e7, 1e7)
    if not all(abs(value) <= limit for value, limit in zip((x, y, z), limits, strict=True)):
        raise ValueError("the position is no place on Earth")
    return ([math.radians(x), math.radians(y), z], False) if form in ("deg", "dms") else ([x, y, z], True)


def _read_solution(path: Path, fields: list[str], header: _Header, log: ReadLog) -> list[float] | None:
    """GPS time, three coordinates, their form's index and the fields from Q on; None with no solution."""
    if len(fields) < 6:
        raise ValueError("the row is cut short")
    if not header.form:
        header.form = _guess_form(fields[2:])
        log.warn(f"{path}: no header; its times are read as GPS time")
    quality = 9 if header.form == "dms" else 5
    if len(fields) <= quality:
        raise ValueError("the row is cut short")
    if dates.is_date(fields[0]):
        time = dates.calendar_seconds(f"{fields[0]} {fields[1]}")
    else:
        week, tow = int(fields[0]), float(fields[1])
        if not (0 <= week < 10_000 and 0 <= tow <= gpstime.WEEK):
            raise ValueError(f"{fields[0]} {fields[1]} is not a GPS week and a time of week")
        time = gpstime.from_week(week, tow)
    if header.scale != "GPST":
        time = gpstime.from_utc(time - _JST * (header.scale == "JST"))
    if float(fields[quality]) == 0:
        return None
    position, _ = _position(fields[2:], header.form)
    if header.form == "enu":
        if header.base is None:
            raise InputError(f"{path}: it holds baselines, and no `% ref pos` line gives their origin")
        rot_ecef_enu = geodesy.rot_enu_ecef(geodesy.to_geodetic(header.base)).T
        position = (header.base + rot_ecef_enu @ position).tolist()
    tail = [float(field) if _DECIMAL.fullmatch(field) else math.nan for field in fields[quality:][:_TAIL]]
    return [time, *position, _FORM_NAMES.index(header.form), *tail, *[math.nan] * (_TAIL - len(tail))]
