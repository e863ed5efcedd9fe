"""Writing RINEX 3.04. The same data gives the same bytes: no date of writing is stored."""

from __future__ import annotations

import shutil
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path

from tcnav_ros.compiler.arrays import Triple
from tcnav_ros.formats.io.files import atomic_write
from tcnav_ros.formats.rinex.codes import QUANTITIES
from tcnav_ros.formats.rinex.ephemerides import CNAV_LINES, glonass_record, kepler_record
from tcnav_ros.formats.rinex.framing import NEW_SITE
from tcnav_ros.formats.rinex.navigation import IONOSPHERE_NAMES
from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import BaseEpoch, GlonassEphemeris, GnssEpoch, IonosphereTerms, NavigationData
from tcnav_ros.signals import LETTERS, UNKNOWN_CHANNEL, Constellation, satellite_name

_COLUMNS = ["constellation", "prn", "band", "attribute", "channel", "lock", *QUANTITIES.values()]
_NO_SIGNAL = " " * 64


def write_observations(
    path: str | Path,
    epochs: Iterable[GnssEpoch | BaseEpoch],
    *,
    position_ecef: Triple = (0.0, 0.0, 0.0),
    comment: str = "",
) -> None:
    """An observation file in GPS time. RINEX has no place for the receiver's sigmas and lock times.

    A base that is not where `position_ecef` or its last epoch had it gets a new-site event.
    """
    import tempfile

    body, site = _Body(), position_ecef
    # The header lists every signal, so it can be written only after the last epoch is seen.
    with atomic_write(path) as file, tempfile.TemporaryFile("w+", dir=Path(path).parent) as spool:
        for epoch in epochs:
            if isinstance(epoch, BaseEpoch) and epoch.position_ecef not in (None, site):
                site = epoch.position_ecef or site
                spool.writelines([f">{NEW_SITE:31d}{2:3d}\n", *_site(site)])
            spool.write(body.text(epoch))
        file.writelines(_opening("OBSERVATION DATA", comment))
        file.writelines(_observation_header(body, position_ecef))
        spool.seek(0)
        shutil.copyfileobj(spool, file)


def write_navigation(path: str | Path, data: Iterable[NavigationData], *, comment: str = "") -> None:
    """A mixed navigation file. Of each constellation's ionosphere terms, the last are kept.

    CNAV and its relatives are left out: RINEX 3 would pass their orbits and delays off as LNAV's or D1's.
    """
    items = [item for item in data if getattr(item, "message", "") not in CNAV_LINES]
    terms = {item.constellation: item for item in items if isinstance(item, IonosphereTerms)}
    with atomic_write(path) as file:
        file.writelines(_opening("N: GNSS NAV DATA", comment))
        for constellation, each in terms.items():
            for half, four in (("A", each.alpha), ("B", each.beta)):
                numbers = "".join(f"{value:12.4E}" for value in four)
                file.write(_record(f"{IONOSPHERE_NAMES[constellation]}{half} {numbers}", "IONOSPHERIC CORR"))
        file.write(_record("", "END OF HEADER"))
        for item in items:
            if isinstance(item, IonosphereTerms):
                continue
            time, values = glonass_record(item) if isinstance(item, GlonassEphemeris) else kepler_record(item)
            date = gpstime.to_calendar(round(time))
            start = f"{satellite_name(item.constellation, item.prn)} {date:%Y %m %d %H %M %S}"
            fields = [start, *(f"{value if abs(value) > 1e-99 else 0.0:19.12E}" for value in values)]
            for first in range(0, len(fields), 4):
                file.write(("    " if first else "") + "".join(fields[first : first + 4]) + "\n")


class _Body:
    """Formats epochs, and gathers what the header must say about them."""

    def __init__(self) -> None:
        # A signal that appears later takes a place at the end, so that earlier lines stay right.
        self.places: dict[int, dict[tuple[int, int], int]] = {}
        self.channels: dict[int, int] = {}
        self.first_time: float | None = None

    def text(self, epoch: GnssEpoch | BaseEpoch) -> str:
        if self.first_time is None:
            self.first_time = epoch.time
        satellites: dict[str, dict[int, str]] = {}
        for system, prn, band, attribute, channel, lock, *values in epoch.signals[_COLUMNS].tolist():
            places = self.places.setdefault(system, {})
            place = places.setdefault((band, attribute or ord("X")), len(places))
            if system == Constellation.GLONASS and channel != UNKNOWN_CHANNEL:
                self.channels[prn] = channel
            code, phase, doppler, cn0 = map(_field, values)
            fields = f"{code}  {phase}{lock & 3 or ' '} {doppler}  {cn0}  "
            satellites.setdefault(satellite_name(system, prn), {})[place] = fields
        minute, second = _minute_and_second(epoch.time)
        lines = [f"> {minute:%Y %m %d %H %M}{second:11.7f}  0{len(satellites):3d}"]
        for name, signals in satellites.items():
            lines.append(name + "".join(signals.get(i, _NO_SIGNAL) for i in range(max(signals) + 1)).rstrip())
        return "\n".join(lines) + "\n"


def _field(value: float) -> str:
    if not -999_999_999 < value < 9_999_999_999:
        return " " * 14
    return f"{value if abs(value) >= 0.001 else 0.001:14.3f}"  # zero would mean "not observed"


def _minute_and_second(time: float) -> tuple[datetime, float]:
    minutes, second = divmod(time, 60)
    # The shortest decimal that gives this float again: 9.593, and not 9.5929999.
    second = round(second, 6) if 60 * minutes + round(second, 6) == time else round(second, 7)
    return gpstime.to_calendar(60 * minutes), second


def _record(content: str, label: str) -> str:
    return f"{content:<60}{label}\n"


def _opening(file_type: str, comment: str) -> Iterator[str]:
    yield _record(f"{3.04:9.2f}{'':11}{file_type:<20}M: Mixed", "RINEX VERSION / TYPE")
    yield _record("tcnav_ros", "PGM / RUN BY / DATE")
    text = " ".join(comment.encode("ascii", "replace").decode().split())
    for start in range(0, len(text), 60):
        yield _record(text[start : start + 60], "COMMENT")


def _continued(opening: str, items: list[str], on_a_line: int, label: str) -> Iterator[str]:
    for start in range(0, max(len(items), 1), on_a_line):
        yield _record(
            (" " * len(opening) if start else opening) + "".join(items[start : start + on_a_line]), label
        )


def _site(position_ecef: Triple) -> Iterator[str]:
    yield _record("".join(f"{axis:14.4f}" for axis in position_ecef), "APPROX POSITION XYZ")
    yield _record(f"{0:14.4f}" * 3, "ANTENNA: DELTA H/E/N")


def _observation_header(body: _Body, position_ecef: Triple) -> Iterator[str]:
    for label in ("MARKER NAME", "OBSERVER / AGENCY", "REC # / TYPE / VERS", "ANT # / TYPE"):
        yield _record("", label)
    yield from _site(position_ecef)
    for system, places in sorted(body.places.items()):
        types = [f" {kind}{band}{attribute:c}" for band, attribute in places for kind in QUANTITIES]
        yield from _continued(f"{LETTERS[system]}{len(types):5d}", types, 13, "SYS / # / OBS TYPES")
    yield _record("DBHZ", "SIGNAL STRENGTH UNIT")
    if body.first_time is not None:
        minute, second = _minute_and_second(body.first_time)
        date = "".join(f"{part:6d}" for part in minute.timetuple()[:5])
        yield _record(f"{date}{second:13.7f}     GPS", "TIME OF FIRST OBS")
    slots = [f"R{slot:02d}{channel:3d} " for slot, channel in sorted(body.channels.items())]
    yield from _continued(f"{len(slots):3d} ", slots, 8, "GLONASS SLOT / FRQ #")
    yield _record("", "END OF HEADER")
