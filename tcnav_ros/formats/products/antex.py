"""ANTEX 1.4: the phase centres of receivers' and satellites' antennas."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tcnav_ros.antennas import AntennaCalibration, PhasePattern
from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.files import open_text
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.frames import gpstime
from tcnav_ros.signals import LETTERS, Constellation

_SATELLITE = re.compile(rf"[{LETTERS}]\d\d")
_NO_RADOME = "NONE"
_MILLIMETRE = 1e-3
_MOST_ENTRY_LINES = 20_000  # 25 bands at every degree of azimuth, with their sigmas, take 18,000
_MOST_SATELLITES = 5_000  # igs20.atx has about 400
_LARGEST_OFFSET, _LARGEST_VARIATION = 10.0, 1.0  # m; real ones reach 4 m and 0.1 m


@dataclass
class AntennaFile:
    """What was read of an ANTEX file."""

    path: Path
    satellites: list[AntennaCalibration] = field(default_factory=list)
    receivers: dict[str, AntennaCalibration] = field(default_factory=dict)  # by `igs_name`

    def receiver(self, name: str, log: ReadLog) -> AntennaCalibration | None:
        """An antenna that `read_antex` was asked for, or None if the file lacks it.

        As the IGS does, this takes the bare antenna where its radome has no calibration, and says so.
        """
        wanted, bare = igs_name(name), _without_radome(name)
        if wanted not in self.receivers and bare in self.receivers:
            log.warn(
                f"{self.path}: it has no calibration of {' '.join(wanted.split())}, so that of the same "
                "antenna with no radome is used; heights may be a centimetre or two off"
            )
        return self.receivers.get(wanted) or self.receivers.get(bare)


def igs_name(name: str) -> str:
    """An antenna's name in the IGS's 20 columns, however it was spaced. With no radome, that is NONE."""
    words = name.upper().split()
    has_radome = len(words) > 1 and len(words[-1]) == len(_NO_RADOME)
    model, radome = (words[:-1], words[-1]) if has_radome else (words, _NO_RADOME)
    return f"{' '.join(model):<16}{radome}"


def _without_radome(name: str) -> str:
    return igs_name(name)[: -len(_NO_RADOME)] + _NO_RADOME


def is_antex(start: bytes) -> bool:
    """Whether a file that begins with these bytes is ANTEX."""
    return b"ANTEX VERSION" in start.lstrip()[:100]


def read_antex(path: str | Path, log: ReadLog, receivers: Collection[str] = ()) -> AntennaFile:
    """Every satellite's antenna, and the receiver antennas of these names. A damaged entry is skipped."""
    found = AntennaFile(Path(path))
    wanted = {igs_name(name) for name in receivers} | {_without_radome(name) for name in receivers}
    for number, lines in _entries(path, log):
        name, serial = lines[0][:20].strip(), lines[0][20:40].strip()
        is_satellite = _SATELLITE.fullmatch(serial) is not None
        # An entry with a serial number is of one unit, and serves only where its type has no mean.
        is_wanted = igs_name(name) in wanted and not (serial and igs_name(name) in found.receivers)
        if not (is_satellite or is_wanted):
            continue
        try:
            calibration = _calibration(name, serial if is_satellite else None, lines)
        except (ValueError, IndexError, OverflowError):
            log.warn(f"{path}, line {number}: the entry of {name} {serial} is damaged, and was left out")
            continue
        if is_satellite:
            found.satellites.append(calibration)
        else:
            found.receivers[igs_name(name)] = calibration
        if len(found.satellites) > _MOST_SATELLITES:
            raise InputError(f"{path}: more satellite antennas than the limit of {_MOST_SATELLITES}")
    return found


def _entries(path: str | Path, log: ReadLog) -> Iterator[tuple[int, list[str]]]:
    """Each antenna's lines, from the one that names it, with that line's number."""
    with open_text(path, log) as file:
        if not is_antex(file.readline().encode()):
            raise InputError(f"{path}: this is not an ANTEX file, which begins with ANTEX VERSION / SYST")
        lines: list[str] = []
        start = 0
        for number, line in enumerate(file, start=2):
            if line.startswith("TYPE / SERIAL NO", 60):
                start, lines = number, [line]
            elif line.startswith("END OF ANTENNA", 60) and lines:
                yield start, lines
                lines = []
            elif line.startswith("PCV TYPE", 60) and line.startswith("R"):
                raise InputError(f"{path}: its calibrations are relative, and absolute ones are needed")
            elif lines:
                lines.append(line)
            if number - start > _MOST_ENTRY_LINES:
                raise InputError(
                    f"{path}, line {number}: an entry is longer than the limit of {_MOST_ENTRY_LINES} lines"
                )
        if lines:
            log.warn(f"{path}: the file is cut short within the entry at line {start}")


def _calibration(name: str, satellite: str | None, lines: list[str]) -> AntennaCalibration:
    valid_from, valid_until = -math.inf, math.inf
    angles: list[float] = []
    patterns, band_start = [], 0
    for index, line in enumerate(lines):
        label = line[60:].rstrip()
        if label == "ZEN1 / ZEN2 / DZEN":
            angles = [float(each) for each in line[:60].split()]
        elif label == "VALID FROM":
            valid_from = _time(line)
        elif label == "VALID UNTIL":
            valid_until = _time(line)
        elif label == "START OF FREQUENCY":
            band_start = index
        elif label == "END OF FREQUENCY":
            patterns.append(_pattern(lines[band_start:index], angles, satellite is not None))
    if not patterns:
        raise ValueError("no band")
    owner = None if satellite is None else (Constellation(LETTERS.index(satellite[0])), int(satellite[1:]))
    return AntennaCalibration(name, tuple(patterns), owner, valid_from, valid_until)


def _time(line: str) -> float:
    year, month, day, hour, minute, second = line[:60].split()
    return gpstime.from_calendar(int(year), int(month), int(day), int(hour), int(minute), float(second))


def _pattern(lines: list[str], angles: list[float], is_satellite: bool) -> PhasePattern:
    """From a band's name, its offset, its mean over azimuths, and a line for each azimuth."""
    constellation, band = Constellation(LETTERS.index(lines[0][3].strip() or "G")), int(lines[0][4:6])
    first, second, third = (float(lines[1][start : start + 10]) * _MILLIMETRE for start in (0, 10, 20))
    # A satellite's pattern varies with azimuth by a millimetre or two, so its mean serves.
    rows = lines[2:3] if is_satellite or len(lines) == 3 else lines[3:]
    variations = np.array([row[8:].split() for row in rows], dtype=float) * _MILLIMETRE
    first_angle, last_angle, step = angles
    is_sound = (
        0 < band < 10
        and step > 0
        and variations.shape[1] == round((last_angle - first_angle) / step) + 1 > 1
        and math.hypot(first, second, third) < _LARGEST_OFFSET
        and np.abs(variations).max() < _LARGEST_VARIATION
    )
    if not is_sound:
        raise ValueError("impossible values")
    offset = (first, second, third) if is_satellite else (second, first, third)  # the file has north first
    return PhasePattern(
        constellation, band, offset, variations, math.radians(first_angle), math.radians(step)
    )
