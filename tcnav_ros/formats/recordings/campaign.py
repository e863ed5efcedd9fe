"""campaign.yaml: the files of one drive, and what they do not say for themselves."""

from __future__ import annotations

import dataclasses
import datetime
import glob
import math
import os
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

from tcnav_ros.compiler.arrays import Triple
from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.yaml_files import Section, load_yaml, place
from tcnav_ros.formats.recordings.event_files import EventFile
from tcnav_ros.formats.recordings.kinds import Kind, kind_of
from tcnav_ros.formats.recordings.settings_file import VERSION_KEY, check_version, checked_settings
from tcnav_ros.formats.sensors import SENSOR_FORMATS
from tcnav_ros.formats.tables import ImuTable, dates
from tcnav_ros.formats.tables.sensors import SensorTable
from tcnav_ros.formats.trajectories.tracks import check_options
from tcnav_ros.frames import gpstime
from tcnav_ros.gnss.exclusions import Exclusions
from tcnav_ros.settings import CATALOGUE

PHONE_AXES = "RFU"  # lying on its back, with its top forward

_Table = TypeVar("_Table", bound="SensorTable | EventFile")
_SECTIONS = ("gnss", "imu", *SENSOR_FORMATS, "base", "reference", "events", "settings")
_TOP_KEYS = ("platform", *_SECTIONS, "note", VERSION_KEY)
_GNSS_KEYS = (
    "observations",
    "navigation",
    "fixes",
    "date",
    "antenna_offset",
    "corrections",
    "antennas",
    "antenna_type",
    "exclude",
    "second_antenna",
)
_SECOND_ANTENNA_KEYS = ("observations", "offset")
_BASE_KEYS = ("observations", "position_ecef", "position", "antenna_height", "antenna_type")
_TRACK_KEYS = ("file", "topic", "time", "time_unit", "time_offset", "columns", "height_unit", "geoid_height")
_CAMPAIGN_NAME = re.compile(r"campaign\.ya?ml(\.txt)?", re.IGNORECASE)
_EARTH_RADII = (6.34e6, 6.40e6)  # m, from the poles' shore to the equator's peaks
_BASE_HEIGHTS = (-500.0, 9000.0)  # m, from the Dead Sea's shore to the highest peak
_TALLEST_MAST = 100.0  # m; a larger antenna height is in another unit


@dataclass(frozen=True)
class Campaign:
    """A drive's files, every one of which exists."""

    path: Path
    observations: tuple[Path, ...]
    navigation: tuple[Path, ...] = ()
    imu: ImuTable | None = None
    sensors: Mapping[str, SensorTable] = field(default_factory=dict)  # the other sensors, by their sections
    base_observations: tuple[Path, ...] = ()
    base_position_ecef: Triple | None = None
    reference: Path | None = None
    reference_options: Mapping[str, Any] = field(default_factory=dict)  # for `read_track`
    settings: Mapping[str, Any] = field(default_factory=lambda: {"platform": "generic"})
    note: str = ""
    date: datetime.date | None = None  # a day in the week of the drive, for files that give no week
    fixes: Path | None = None  # in place of `observations`
    fixes_options: Mapping[str, Any] = field(default_factory=dict)  # for `read_track`
    base_marker: Triple | None = None  # geodetic, in place of `base_position_ecef`
    base_is_averaged: bool = False  # in place of both
    base_antenna_height: float | None = None  # m over the marker
    antennas: Path | None = None  # an ANTEX file
    antenna_type: str = ""  # the IGS names, in place of those in the receivers' files
    base_antenna_type: str = ""
    events: EventFile | None = None
    corrections: tuple[Path, ...] = ()  # precise products and SSR streams
    second_observations: tuple[Path, ...] = ()  # of a second receiver on the vehicle

    @property
    def tables(self) -> dict[str, SensorTable]:
        """The IMU's table and the other sensors', by their sections."""
        return {"imu": self.imu, **self.sensors} if self.imu else dict(self.sensors)

    def with_tables(self, changes: Mapping[str, Any]) -> Campaign:
        """A copy with other tables for these sections. None leaves a sensor out."""
        tables = {**self.tables, **changes}
        sensors = {name: tables[name] for name in SENSOR_FORMATS if tables.get(name)}
        return dataclasses.replace(self, imu=tables.get("imu"), sensors=sensors)

    @property
    def files(self) -> list[Path]:
        """The campaign's own file, and all that it names."""
        tables = [table.path for table in self.tables.values()]
        named = [
            *self.observations,
            self.fixes,
            *self.navigation,
            *self.corrections,
            *tables,
            *self.second_observations,
            *self.base_observations,
            self.reference,
            self.antennas,
            self.events.path if self.events else None,
        ]
        return list(dict.fromkeys([self.path, *filter(None, named)]))


def campaign_file(folder: Path) -> Path | None:
    """The campaign.yaml in a folder, in any letter case, as .yml, or with the .txt that Notepad adds."""
    try:
        names = sorted(os.listdir(folder), key=lambda name: (name != "campaign.yaml", len(name), name))
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror})") from None
    return next((folder / name for name in names if _CAMPAIGN_NAME.fullmatch(name)), None)


def read_campaign(path: str | Path) -> Campaign:
    """Raises InputError with the line and the cause."""
    path = Path(path)
    document = load_yaml(path)
    if not isinstance(document, Section):
        found = "it has only comments" if document is None else "it does not hold `key: value` lines"
        raise InputError(f"{path}: not a campaign, as {found}; it needs at least gnss.observations")
    check_version(path, document)
    top = _Keys(path, "", document, _TOP_KEYS)
    gnss = top.section("gnss", _GNSS_KEYS)
    fixes = gnss.section("fixes", _TRACK_KEYS)
    second = gnss.section("second_antenna", _SECOND_ANTENNA_KEYS)
    base = top.section("base", _BASE_KEYS)
    reference = top.section("reference", _TRACK_KEYS)
    for_raw = [
        f"gnss.{key}" for key in ("observations", "corrections", "second_antenna") if key in gnss.values
    ]
    if fixes.values and (raw := for_raw[0] if for_raw else base.values and "base"):
        raise InputError(f"{gnss.at('fixes')}: gnss.fixes are finished positions, and cannot go with {raw}")
    settings = _settings(top, gnss, second)
    if second.values and "gnss.second_antenna.offset" not in settings:
        raise InputError(
            f"{second.at('offset')}: gnss.second_antenna.offset is missing; it takes that antenna's place "
            "from the IMU in metres, forward, left and up, such as [1.0, 0, 0.5]"
        )
    position_ecef = _base_position(base) or settings.get("base.position_ecef")
    if position_ecef and "position" in base.values:
        raise InputError(f"{base.at('position')}: base.position cannot go with base.position_ecef; give one")
    is_averaged = str(base.values.get("position")).strip().lower() in ("average", "averaged")
    return Campaign(
        path,
        observations=() if fixes.values else gnss.files("observations"),
        navigation=gnss.files("navigation") if "navigation" in gnss.values else (),
        imu=_table(top, "imu", ImuTable, settings["platform"]),
        sensors={
            name: table
            for name, each in SENSOR_FORMATS.items()
            if (table := _table(top, name, each.table, settings["platform"]))
        },
        base_observations=base.files("observations") if base.values else (),
        base_position_ecef=position_ecef,
        reference=_track_file(reference),
        reference_options=reference.options(),
        settings=settings,
        note=" ".join(str(top.values.get("note", "")).split()),
        date=_date(gnss),
        fixes=_track_file(fixes),
        fixes_options=fixes.options(),
        base_marker=None if is_averaged else _base_marker(base),
        base_is_averaged=is_averaged,
        base_antenna_height=_antenna_height(base),
        antennas=gnss.file("antennas") if "antennas" in gnss.values else None,
        antenna_type=str(gnss.values.get("antenna_type", "")).strip(),
        base_antenna_type=str(base.values.get("antenna_type", "")).strip(),
        corrections=gnss.files("corrections") if "corrections" in gnss.values else (),
        second_observations=second.files("observations") if second.values else (),
        events=_table(top, "events", EventFile, settings["platform"]),
    )


class _Keys:
    """One mapping of a campaign. Keys may be in any letter case, or dotted; a key with no value is absent."""

    def __init__(self, path: Path, name: str, given: Section, valid: Sequence[str], at: str = "") -> None:
        self.path, self._name, self._at = path, name, at or str(path)
        self.values = Section()
        for written, value in given.items():
            head, dot, rest = str(written).strip().partition(".")
            key = re.sub(r"[- ]", "_", head.lower())
            if key not in valid:
                near = get_close_matches(key, valid, n=1)
                hint = f"did you mean {near[0]}? Valid" if near else "valid"
                raise InputError(
                    f"{place(path, given, written)}: unknown key {name + head!r:.60}; "
                    f"{hint}: {', '.join(valid)}"
                )
            if value is not None and value != []:
                line = given.lines[written]
                self._add(key, Section.of(rest, value, line) if dot else value, line)

    def _add(self, key: str, value: Any, line: int) -> None:
        earlier = self.values.get(key)
        if earlier is not None:
            if not isinstance(earlier, Section) or not isinstance(value, Section) or earlier.keys() & value:
                raise InputError(
                    f"{self.path}, line {line}: {self._name}{key} is given twice, "
                    f"first on line {self.values.lines[key]}"
                )
            value = earlier.joined(value)
        self.values[key] = value
        self.values.lines.setdefault(key, line)

    def at(self, key: str) -> str:
        """The place of a key, or else of this mapping."""
        return place(self.path, self.values, key) if key in self.values else self._at

    @contextmanager
    def blamed(self, key: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.at(key)}: {error}") from None

    def section(self, key: str, valid: Sequence[str]) -> _Keys:
        """A mapping within this one. A name or a list alone stands for the first of its keys."""
        given = self.values.get(key, Section())
        if not isinstance(given, Section):
            given = Section.of(valid[0], given, self.values.lines[key])
        return _Keys(self.path, f"{self._name}{key}.", given, valid, self.at(key))

    def options(self) -> dict[str, Any]:
        """All but the file, as words where `columns` and the numbers are not."""
        options = {key: value for key, value in self.values.items() if key != "file"}
        for key, value in options.items():
            if key in ("time", "axes", "topic") or key.endswith("_unit"):
                if isinstance(value, list) and key == "axes":
                    options[key] = "".join(map(str, value))
                elif not isinstance(value, str) and not (key == "time_unit" and type(value) in (int, float)):
                    raise InputError(f"{self.at(key)}: {self._name}{key} takes a word, not {value!r:.60}")
        return options

    def files(self, key: str) -> tuple[Path, ...]:
        """The files that a name, a pattern or a list of them stands for."""
        if key not in self.values:
            raise InputError(f"{self._at}: {self._name}{key} is missing")
        names = self.values[key] if isinstance(self.values[key], list) else [self.values[key]]
        found: list[Path] = []
        for name in names:
            if not isinstance(name, str) or not name.strip():
                raise InputError(
                    f"{self.at(key)}: {self._name}{key} takes a file name, not {name!r:.60}; "
                    "put a name that looks like a number in quotes"
                )
            matches = _matches(self.path.parent, name.strip())
            if not matches:
                raise InputError(
                    f"{self.at(key)}: {self._name}{key}: {self.path.parent / name}: no such file"
                )
            found += matches
        return tuple(dict.fromkeys(found))

    def file(self, key: str = "file") -> Path:
        first, *others = self.files(key)
        if others:
            raise InputError(f"{self.at(key)}: {self._name}{key} takes one file, not {len(others) + 1}")
        return first


def _matches(folder: Path, name: str) -> list[Path]:
    """A name as it stands; else as Windows would take it, with backslashes and in any case; or a pattern."""
    if "\0" in name:
        return []
    # macOS stores accents apart. JSON writes a rare character as two, and YAML a no-break space as \_.
    forms = [unicodedata.normalize(form, name) for form in ("NFC", "NFD")]
    joined = name.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    for spelling in (name, *forms, joined, name.replace("\\_", "\xa0"), name.replace("\\", "/")):
        path = folder / os.path.expanduser(spelling)
        if os.path.exists(path):
            return [path]
    pattern = os.path.expanduser(spelling)
    if not re.search(r"[*?\[]", pattern):
        pattern = re.sub("[a-zA-Z]", lambda letter: f"[{letter[0].lower()}{letter[0].upper()}]", pattern)
        found = glob.glob(pattern, root_dir=folder)
        return [folder / found[0]] if len(found) == 1 else []
    return [folder / each for each in sorted(glob.glob(pattern, root_dir=folder))]


def _table(top: _Keys, key: str, kind: type[_Table], platform: str) -> _Table | None:
    keys = top.section(key, ("file", *(each.name for each in dataclasses.fields(kind)[1:])))
    if not keys.values:
        return None
    path, options = keys.file(), keys.options()
    if kind is ImuTable and "axes" not in options and kind_of(path) is Kind.ANDROID:
        options["axes"] = PHONE_AXES
    make: Callable[..., _Table] = kind
    for name, value in options.items():  # one at a time, to find the line at fault
        with keys.blamed(name):
            make(path, **{name: value})
    implied = kind.implied_keys(platform, options) if issubclass(kind, SensorTable) else {}
    with top.blamed(key):
        return make(path, **{**implied, **options})


def _settings(top: _Keys, gnss: _Keys, second: _Keys) -> dict[str, Any]:
    given = top.values.get("settings", Section())
    if not isinstance(given, Section):
        raise InputError(f"{top.at('settings')}: settings takes `key: value` lines, not {given!r:.60}")
    settings = checked_settings(top.path, given)
    if "exclude" in gnss.values:
        rules = gnss.values["exclude"]
        gnss.values["exclude"] = ", ".join(map(str, rules)) if isinstance(rules, list) else str(rules)
        with gnss.blamed("exclude"):
            Exclusions(gnss.values["exclude"])
    for keys, key, setting in (
        (top, "platform", "platform"),
        (gnss, "antenna_offset", "gnss.antenna_offset"),
        (gnss, "exclude", "gnss.exclude"),
        (second, "offset", "gnss.second_antenna.offset"),
    ):
        if key in keys.values:
            with keys.blamed(key):
                value = CATALOGUE[setting].parse(keys.values[key])
                if settings.setdefault(setting, value) != value:
                    raise InputError(f"{setting} has another value under settings")
    return {"platform": "generic", **settings}


def _base_position(base: _Keys) -> Triple | None:
    if "position_ecef" not in base.values:
        return None
    with base.blamed("position_ecef"):
        x, y, z = CATALOGUE["base.position_ecef"].parse(base.values["position_ecef"])
        if not _EARTH_RADII[0] < math.hypot(x, y, z) < _EARTH_RADII[1]:
            raise InputError(
                "base.position_ecef is not on the Earth's surface; it takes x, y and z in metres from the "
                "Earth's centre, and not latitude, longitude and height"
            )
    return x, y, z


def _base_marker(base: _Keys) -> Triple | None:
    if "position" not in base.values:
        return None
    given = base.values["position"]
    with suppress(InputError):
        latitude, longitude, height = CATALOGUE["base.position_ecef"].parse(
            list(given) if isinstance(given, list) else str(given)
        )
        if abs(latitude) <= 90 and abs(longitude) <= 360 and _BASE_HEIGHTS[0] < height < _BASE_HEIGHTS[1]:
            return math.radians(latitude), math.radians(longitude), height
    raise InputError(
        f"{base.at('position')}: base.position takes [latitude, longitude, height] in decimal degrees and "
        f"metres above the ellipsoid, or `average`, not {given!r:.80}. For x, y and z, use base.position_ecef"
    )


def _antenna_height(base: _Keys) -> float | None:
    if "antenna_height" not in base.values:
        return None
    given = base.values["antenna_height"]
    with suppress(ValueError):
        if 0 <= (height := float(str(given).strip().removesuffix("m"))) < _TALLEST_MAST:
            return height
    raise InputError(
        f"{base.at('antenna_height')}: base.antenna_height takes metres from the marker up to the antenna, "
        f"such as 1.8, not {given!r:.60}"
    )


def _track_file(track: _Keys) -> Path | None:
    if not track.values:
        return None
    name = track.values.get("file")
    if isinstance(name, str) and "#" in name and not _matches(track.path.parent, name):
        track.values["file"], _, track.values["topic"] = name.rpartition("#")
    for key, value in track.options().items():
        with track.blamed(key):
            check_options(**{key: value})
    return track.file()


def _date(gnss: _Keys) -> datetime.date | None:
    if "date" not in gnss.values:
        return None
    written = re.sub(r"[T ]+\d\d?:.*", "", str(gnss.values["date"]).strip())
    with suppress(ValueError):
        if (midnight := dates.calendar_seconds(written, clock=False)) >= 0:
            return gpstime.to_calendar(midnight).date()
    raise InputError(f"{gnss.at('date')}: gnss.date takes a day such as 2020-11-05, not {written!r:.60}")
