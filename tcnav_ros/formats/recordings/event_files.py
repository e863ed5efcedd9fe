"""A campaign's `events`: a file of any kind that holds events."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tcnav_ros.errors import InputError
from tcnav_ros.formats.events.dji import is_mrk, read_mrk
from tcnav_ros.formats.events.event import Event
from tcnav_ros.formats.events.table import read_times
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings import gnss_files
from tcnav_ros.formats.recordings.kinds import Kind, kind_of
from tcnav_ros.formats.tables.clock import TimeDeclaration
from tcnav_ros.formats.tables.layout import ColumnMap
from tcnav_ros.formats.tables.rows import text_blocks
from tcnav_ros.formats.tables.table import declared_columns

_SAME_EVENT = 1e-4  # s within which two sources tell of one event; no shutter repeats so fast


@dataclass(frozen=True)
class EventFile:
    """The fields are the keys of a campaign's `events`. All but `time_offset` are for tables alone."""

    path: Path
    time: str | None = None
    time_unit: str | None = None
    time_offset: float = 0.0  # s, added to every time, as for a shutter's delay
    columns: ColumnMap = field(default_factory=dict)

    def __post_init__(self) -> None:
        TimeDeclaration.checked(self.time, self.time_unit, self.time_offset)
        declared_columns(self.columns, ())

    def read(self, near: float, log: ReadLog) -> list[Event]:
        """`near` is a GPS time during the drive. Raises InputError if the file holds no event."""
        path, kind = self.path, kind_of(self.path)
        declared = TimeDeclaration.checked(self.time, self.time_unit, self.time_offset)
        if kind in (Kind.OBSERVATION, Kind.UBX, Kind.SBF):
            events = _logged_events(path, kind, log)
        elif kind not in (Kind.TABLE, Kind.TEXT):
            raise InputError(
                f"{path}: this is {kind.value}; events come from a table of times, a DJI .MRK file, "
                "a RINEX observation file, or a UBX or SBF log"
            )
        elif is_mrk(lines := "".join(text_blocks(path, log)).split("\n")):
            events = read_mrk(path, lines, log)
        else:
            times = TimeDeclaration(
                declared.scale, declared.unit, near=near - declared.offset if near else None
            )
            events = read_times(path, lines, declared_columns(self.columns, ()), times, log)
        if not events:
            raise InputError(f"{path}: it holds no event with a time")
        return [event._replace(time=event.time + declared.offset) for event in events]


def merged_events(listed: Iterable[Event], logged: Iterable[Event]) -> list[Event]:
    """In order of time: every listed event, and those in the receiver's own files that repeat no other."""
    events = sorted(listed, key=lambda event: event.time)
    times = np.array([-np.inf, *(event.time for event in events), np.inf])
    previous = -np.inf
    for event in sorted(logged, key=lambda event: event.time):
        after = np.searchsorted(times, event.time)
        if min(event.time - previous, event.time - times[after - 1], times[after] - event.time) > _SAME_EVENT:
            events.append(event)
        previous = event.time
    return sorted(events, key=lambda event: event.time)


def _logged_events(path: Path, kind: Kind, log: ReadLog) -> list[Event]:
    """Those of a receiver's file. A log need hold no observations."""
    own = gnss_files.aside(log)
    if kind is Kind.OBSERVATION:
        deque(gnss_files.stored_epochs(path, own, np.inf, None), maxlen=0)
    else:
        from tcnav_ros.formats.receiver.log import noting_events, read_messages

        deque(noting_events(path, read_messages(path), own), maxlen=0)
    return own.events
