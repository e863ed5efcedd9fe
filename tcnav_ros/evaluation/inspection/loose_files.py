"""Sorting a folder's files by what they hold."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings import gnss_files
from tcnav_ros.formats.recordings.correction_files import PRODUCT_KINDS, holds_corrections
from tcnav_ros.formats.recordings.kinds import Kind, kind_of
from tcnav_ros.formats.rtcm.context import Context
from tcnav_ros.formats.sensors import SENSOR_FORMATS
from tcnav_ros.formats.tables import units
from tcnav_ros.formats.tables.clock import TimeDeclaration
from tcnav_ros.formats.tables.layout import MissingColumns
from tcnav_ros.formats.tables.names import Role
from tcnav_ros.formats.tables.sensors import ImuTable, SensorTable, open_table
from tcnav_ros.formats.tables.table import Table
from tcnav_ros.formats.trajectories.tracks import read_track

MOST_FILES = 200
TABLES: dict[str, Callable[[Path], SensorTable]] = {
    "imu": ImuTable,
    **{name: each.table for name, each in SENSOR_FORMATS.items()},
}
_TEXT_KINDS = (Kind.TABLE, Kind.TEXT, Kind.NMEA)
_PROSE = (".md", ".yaml", ".yml", ".html", ".json", ".py")
_REFERENCE_NAME = re.compile(r"truth|reference|(?<![a-z])(ref|gt|ppk)|ref(?![a-z])", re.IGNORECASE)
# Columns that show a table to be a track, whether or not it can be read as one.
_POSITION_COLUMNS = (
    (
        Role("latitude", ("latitude|lat",), units.ANGLE),
        Role("longitude", ("longitude|lon|long|lng",), units.ANGLE),
    ),
    (
        Role("easting", ("easting|utm[ex]",), units.LENGTH),
        Role("northing", ("northing|utm[ny]",), units.LENGTH),
    ),
    tuple(Role(f"ecef_{axis}", (f"ecef{axis}|{axis}ecef",), units.LENGTH) for axis in "xy"),
)


@dataclass
class LooseFiles:
    observations: dict[Path, Kind] = field(default_factory=dict)
    navigation: list[Path] = field(default_factory=list)
    corrections: list[Path] = field(default_factory=list)  # precise products and SSR streams
    antennas: list[Path] = field(default_factory=list)  # ANTEX files
    tables: dict[str, list[Path]] = field(default_factory=dict)  # by a key of TABLES, or "reference"
    fixes: list[Path] = field(default_factory=list)  # tracks that may be the receiver's own
    remarks: dict[Path, str] = field(default_factory=dict)  # on files that are used, for the draft's reader
    left_out: dict[Path, str] = field(default_factory=dict)  # with the reason
    context: Context | None = None  # for those that are RTCM


def sort_files(folder: Path, navigation: Sequence[Path] = ()) -> LooseFiles:
    """The files in a folder and in its subfolders. Raises InputError if none holds observations or fixes."""
    found, texts = LooseFiles(navigation=list(navigation)), []
    for path in files_in(folder):
        with _noted(found, path):
            kind = kind_of(path)
            if kind in gnss_files.OBSERVATION_KINDS:
                found.observations[path] = kind
            elif kind is Kind.NAVIGATION:
                found.navigation.append(path)
            elif kind in PRODUCT_KINDS:
                found.corrections.append(path)
            elif kind is Kind.ANTEX:
                found.antennas.append(path)
            elif kind in _TEXT_KINDS:
                texts.append(path)
            else:
                found.left_out[path] = f"it is {kind.value}"
    references = {path for path in texts if _REFERENCE_NAME.search(str(path.relative_to(folder)))}
    starts = _starts_of_observations(found) or _starts_of_fixes(
        found, [p for p in texts if p not in references]
    )
    if not starts:
        found.left_out.update(dict.fromkeys(found.navigation, "it holds ephemerides alone"))
        found.left_out.update(dict.fromkeys(found.corrections + found.antennas, "it holds no observations"))
        reasons = "".join(f"\n  {path.name}: {why}" for path, why in list(found.left_out.items())[:10])
        raise InputError(
            f"{folder}: no campaign.yaml, no bag, no RINEX, UBX, SBF, RTCM or GnssLogger observations, and "
            f"no dated fixes to draft a campaign from{reasons}"
        )
    for path in texts:
        with _noted(found, path):
            role = _role(path, min(starts))
            if role != "reference" and path in references:
                raise InputError(f"it could be the {role}, but its name says that it is a reference")
            if role == "imu" and _holds_positions(path, min(starts)):
                found.remarks[path] = "it holds positions too; if it is a reference, take it out of here"
            found.tables.setdefault(role, []).append(path)
    return found


@contextmanager
def _noted(found: LooseFiles, path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        found.left_out[path] = str(error).removeprefix(str(path)).lstrip(":, ")


def _starts_of_observations(found: LooseFiles) -> list[float]:
    """Files that give no epoch are struck out, but for logs that hold ephemerides or corrections."""
    starts: dict[Path, float] = {}
    logs = gnss_files.with_navigation(found.observations)
    for path in sorted(found.observations, key=lambda path: found.observations[path] is Kind.RTCM):
        with _noted(found, path):
            found.context = found.context or gnss_files.rtcm_context([path], [*found.navigation, *logs])
            starts[path] = gnss_files.first_time(path, found.context)
    for path in logs:
        with suppress(InputError):
            if path not in starts and any(gnss_files.navigation_data([path], ReadLog(), found.context)):
                found.navigation.append(path)
                del found.left_out[path]
            if path not in starts and starts and holds_corrections(path, min(starts.values())):
                found.corrections.append(path)
                found.left_out.pop(path, None)
    found.observations = {path: kind for path, kind in found.observations.items() if path in starts}
    return list(starts.values())


def _starts_of_fixes(found: LooseFiles, paths: Sequence[Path]) -> list[float]:
    starts = []
    for path in paths:
        with suppress(InputError):
            starts.append(float(read_track(path, as_fixes=True).time[0]))
            found.fixes.append(path)
    return starts


def files_in(folder: Path) -> list[Path]:
    """Those that may belong to the drive."""

    def visible(parent: Path) -> list[Path]:
        return sorted(each for each in parent.iterdir() if not each.name.startswith("."))

    entries = visible(folder)
    # A subfolder with a campaign or results of its own is not part of this drive.
    for inner in (visible(each) for each in list(entries) if each.is_dir()):
        if not any(each.name in ("campaign.yaml", "metrics.json") for each in inner):
            entries += inner
    files = [each for each in entries if each.is_file() and each.suffix.lower() not in _PROSE]
    if len(files) > MOST_FILES:
        raise InputError(f"{folder}: over {MOST_FILES} files; put one drive's files in a folder of their own")
    return files


def _required_columns(sensor: str) -> int:
    return sum(role.required for roles in SENSOR_FORMATS[sensor].table.ROLES.values() for role in roles)


def _role(path: Path, near: float) -> str:
    """A track often has a speed or a heading too. Those must never reach the filter as a sensor's."""
    with suppress(MissingColumns):
        open_table(TABLES["imu"](path), near, ReadLog())
        return "imu"
    try:
        read_track(path, near=near)
        return "reference"
    except MissingColumns as error:
        if _holds_positions(path, near):
            lacking = str(error).removeprefix(str(path)).lstrip(":, ")
            raise InputError(
                f"it holds positions, so it is no sensor's, but is not read as a reference: {lacking}"
            ) from None
    for role in sorted(SENSOR_FORMATS, key=_required_columns, reverse=True):
        with suppress(MissingColumns):
            open_table(TABLES[role](path), near, ReadLog())
            return role
    raise InputError("no columns of a sensor or of positions are known in it; `columns` can name them")


def _holds_positions(path: Path, near: float) -> bool:
    for roles in _POSITION_COLUMNS:
        try:
            if Table(path, roles, {}, TimeDeclaration(near=near), ReadLog()).has_header:
                return True
        except MissingColumns:
            continue
        except InputError:  # the columns are there, and something is wrong with them
            return True
    return False
