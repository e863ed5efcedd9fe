"""What the header of an observation file says about the records that follow it."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field

import numpy as np

from tcnav_ros.compiler.arrays import Triple
from tcnav_ros.formats.io import limits
from tcnav_ros.formats.rinex.lines import Lines, Version, header_records, read_version
from tcnav_ros.frames import geodesy, gpstime
from tcnav_ros.signals import LETTERS, MAX_PRN

_TYPES_2 = "# / TYPES OF OBSERV"
_TYPES_3 = "SYS / # / OBS TYPES"
_TIME_SYSTEMS = {"GPS", "GAL", "QZS", "IRN", "BDT", "BDS", "GLO", "UTC"}
_OWN_TIME_SYSTEM = {"R": "GLO", "C": "BDT"}  # of a file with one constellation that names none


@dataclass
class ObservationHeader:
    """It changes as header records in mid-file are applied."""

    version: Version
    types: dict[str, list[str]] = field(default_factory=dict)  # by constellation letter, as written
    scales: dict[tuple[str, str], int] = field(default_factory=dict)  # by letter and type; "" for every type
    channels: dict[int, int] = field(default_factory=dict)  # by GLONASS slot
    time_system: str = ""
    position_ecef: Triple | None = None  # of the marker, and often only roughly
    antenna_up_east_north: Triple = (0.0, 0.0, 0.0)  # m from the marker
    _continued: str = ""  # the letters that a continuation line of types belongs to
    _scaling: tuple[str, int] = ("", 1)  # the same for a line of scale factors
    marker: str = ""
    occupation: int = 0  # how many new-site events have passed
    antenna_type: str = ""  # with its radome

    def apply(self, lines: Lines, label: str, content: str) -> None:
        """Take in one header record. Those that do not change what the observations mean are ignored."""
        try:
            if label in (_TYPES_2, _TYPES_3):
                self._add_types(lines, label, content)
            elif label in ("SYS / SCALE FACTOR", "OBS SCALE FACTOR"):
                self._add_scales(label, content)
        except ValueError as error:
            if type(error) is not ValueError:
                raise
            raise lines.error(f"{label} cannot be read: {content.strip()!r}") from None
        if label == "GLONASS SLOT / FRQ #":
            pairs = ((int(a), int(b)) for a, b in re.findall(r"R ?(\d\d?) +([-+]?\d+)", content))
            self.channels.update(pair for pair in pairs if pair[0] <= MAX_PRN and -7 <= pair[1] <= 6)
        elif label == "TIME OF FIRST OBS":
            self._set_time_system(lines, content)
        elif label == "MARKER NAME":
            self.marker = content.strip()
        elif label == "ANT # / TYPE":
            self.antenna_type = content[20:40].strip()
        elif label == "APPROX POSITION XYZ":
            position = _three_numbers(content)
            self.position_ecef = position if position and any(position) else None
        elif label == "ANTENNA: DELTA H/E/N":
            self.antenna_up_east_north = _three_numbers(content) or (0.0, 0.0, 0.0)

    def antenna_ecef(self) -> Triple | None:
        """Where the antenna is, if the marker's position is stated."""
        if self.position_ecef is None:
            return None
        marker = np.array(self.position_ecef)
        up, east, north = self.antenna_up_east_north
        x, y, z = (marker + geodesy.rot_enu_ecef(geodesy.to_geodetic(marker)).T @ [east, north, up]).tolist()
        return x, y, z

    def gps_time(self, reading: float) -> float:
        """GPS time of an epoch's time tag."""
        system = self.time_system or _OWN_TIME_SYSTEM.get(self.version.system)
        if system in ("GLO", "UTC"):  # RINEX's GLO is UTC, not Moscow time
            return gpstime.from_utc(reading)
        return reading + gpstime.BEIDOU_LAG if system in ("BDT", "BDS") else reading

    def scale(self, letter: str, name: str) -> int:
        """What the stored values of a type must be divided by."""
        return self.scales.get((letter, name), self.scales.get((letter, ""), 1))

    def _add_types(self, lines: Lines, label: str, content: str) -> None:
        if (label == _TYPES_2) != (self.version.number < 3):
            raise lines.error(f"{label} does not belong in a file of RINEX version {self.version.number:.2f}")
        if content[:6].strip():
            self._continued = LETTERS if label == _TYPES_2 else content[0].upper()
            self.types.update({letter: [] for letter in self._continued})
        # The names are trusted over their stated count, which people forget when they edit a header.
        names = content[6:].upper().split()
        if not self._continued or not all(re.fullmatch(r"[A-Z][0-9A-Z]{1,2}", name) for name in names):
            raise ValueError
        for letter in self._continued:
            self.types[letter] += names
            if len(self.types[letter]) > limits.OBSERVATION_TYPES:
                raise lines.error(f"more observation types than the limit of {limits.OBSERVATION_TYPES}")

    def _add_scales(self, label: str, content: str) -> None:
        per_system = label.startswith("SYS")
        if content[:6].strip():
            self._scaling = (content[0], int(content[1:6])) if per_system else (LETTERS, int(content[:6]))
        letters, factor = self._scaling
        if factor < 1:
            raise ValueError
        names = content[10 if per_system else 12 :].split() or [""]
        self.scales.update({(letter, name): factor for letter in letters for name in names})

    def _set_time_system(self, lines: Lines, content: str) -> None:
        self.time_system = "".join(re.findall("[A-Z]+", content.upper()))
        if self.time_system and self.time_system not in _TIME_SYSTEMS:
            raise lines.error(f"unknown time system {self.time_system}; valid: GPS, GLO, GAL, BDT, QZS, IRN")


def take_header(lines: Lines) -> ObservationHeader:
    """Take a whole header from `lines`."""
    header = ObservationHeader(read_version(lines, "observation"))
    for label, content in header_records(lines):
        header.apply(lines, label, content)
    if not any(header.types.values()):
        raise lines.error(f"the header has no {_TYPES_2 if header.version.number < 3 else _TYPES_3} line")
    return header


def _three_numbers(content: str) -> Triple | None:
    try:
        x, y, z = (float(number) for number in re.findall(r"[-+]?\d*\.?\d+", content))
    except ValueError:
        return None
    return (x, y, z) if math.isfinite(x + y + z) else None
