"""Reading observation files."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.rinex.framing import RawEpoch, raw_epochs
from tcnav_ros.formats.rinex.header import ObservationHeader, take_header
from tcnav_ros.formats.rinex.lines import open_lines
from tcnav_ros.formats.rinex.records import RecordDecoder
from tcnav_ros.measurements import BaseEpoch, GnssEpoch

_BATCH_FIELDS = 30_000  # enough to spread numpy's cost for each call, and few enough to stay in the cache


def read_header(path: str | Path) -> ObservationHeader:
    """The header at the start of an observation file."""
    with open_lines(path, ReadLog()) as lines:
        return take_header(lines)


def read_observations(path: str | Path, log: ReadLog, start: float = -math.inf) -> Iterator[GnssEpoch]:
    """The file's epochs in its own order, in GPS time. Those before `start` are passed over cheaply."""
    return (epoch for _, epochs in _batches(path, log, start) for epoch in epochs)


def read_base_observations(path: str | Path, log: ReadLog, start: float = -math.inf) -> Iterator[BaseEpoch]:
    """A base station's epochs. Their position is None at the file's first site, and the stated one elsewhere.

    A site begins with a new-site event or another marker's name. A header that only restates its rough
    position, as those of hourly files do, moves nothing.
    """
    previous = read_header(path)
    first, position = previous.antenna_ecef(), None
    for header, epochs in _batches(path, log, start):
        if header.occupation > previous.occupation or header.marker != previous.marker:
            stated = header.antenna_ecef()
            position = None if stated == first else stated
        previous = header
        yield from (BaseEpoch(epoch.time, epoch.signals, position) for epoch in epochs)


def _batches(
    path: str | Path, log: ReadLog, start: float
) -> Iterator[tuple[ObservationHeader, list[GnssEpoch]]]:
    """Runs of epochs under one header. A header that holds only before `start` comes with none."""
    earlier_warnings = len(log.warnings)
    found, passed = False, None
    with open_lines(path, log) as lines:
        decoder = RecordDecoder(lines)
        batch: list[RawEpoch] = []
        room = 0
        for epoch in raw_epochs(lines):
            if epoch.time < start:
                found = True
                if epoch.header is not passed:
                    yield (passed := epoch.header), []
                continue
            if batch and (room <= 0 or epoch.header is not batch[0].header):
                decoded = decoder.decode(batch)
                found = found or any(len(each.signals) for each in decoded)
                yield batch[0].header, decoded
                batch = []
            if not batch:
                room = _BATCH_FIELDS // max(4, *map(len, epoch.header.types.values()))
            batch.append(epoch)
            room -= epoch.satellites + 1
        decoded = decoder.decode(batch) if batch else []
    if not found and not any(len(each.signals) for each in decoded):
        reasons = [warning for warning in log.warnings[earlier_warnings:] if warning.startswith(str(path))]
        raise InputError(
            f"{path}: no observations follow the header" + "".join(f"; {r}" for r in reasons[:2])
        )
    if batch:
        yield batch[0].header, decoded
