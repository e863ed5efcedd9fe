"""A base station's files as one stream of epochs, each with the station's position."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from tcnav_ros.compiler.arrays import Triple
from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.receiver.framing import Protocol
from tcnav_ros.formats.recordings import gnss_files
from tcnav_ros.formats.recordings.kinds import LOG_KINDS, Kind, kind_of, observation_protocols
from tcnav_ros.formats.rinex import read_base_observations, read_header
from tcnav_ros.formats.rtcm.context import Context
from tcnav_ros.measurements import BaseEpoch


def base_epochs(
    paths: Sequence[Path],
    log: ReadLog,
    start: float,
    context: Context | None = None,
    position_ecef: Triple | None = None,
) -> Iterator[BaseEpoch]:
    """The epochs from `start` on, in order of time.

    `position_ecef` replaces the first position that the files state. It does not apply once the base moves.
    """
    context = context or Context(start)
    stated = _first_site(paths[0])
    if position_ecef is None:
        if stated is None:
            raise InputError(
                f"{paths[0].parent}: base.position_ecef is missing, and {paths[0].name} states no position "
                "(in a RINEX header, or RTCM 1005 or 1006)"
            )
        if kind_of(paths[0]) is Kind.OBSERVATION:
            log.warn(
                f"{paths[0]}: the base's position is taken from this header, which may be metres out and "
                "would shift the whole track; give base.position_ecef in the campaign"
            )
    first_position, first_station = stated or (None, None)
    for epoch in gnss_files.joined(paths, log, start, partial(_stored, context=context)):
        if epoch.position_ecef not in (None, first_position):
            yield epoch
        elif epoch.position_ecef or first_station is None or epoch.station in (None, first_station):
            yield BaseEpoch(epoch.time, epoch.signals, position_ecef or first_position, epoch.station)
        else:
            log.skip(f"{paths[0].name}: epochs of a further station, before it stated its position")


def stated_position(path: Path) -> Triple | None:
    """Where a file first says that its antenna is."""
    site = _first_site(path)
    return site and site[0]


def _first_site(path: Path) -> tuple[Triple, int | None] | None:
    """The position, and RTCM's number for the station."""
    kind = kind_of(path)
    if kind is Kind.OBSERVATION and (position := read_header(path).antenna_ecef()):
        return position, None
    if kind in LOG_KINDS:
        from tcnav_ros.formats.receiver.log import read_messages
        from tcnav_ros.formats.rtcm.observations import Malformed
        from tcnav_ros.formats.rtcm.station import POSITIONS, Station, station_id

        station = Station()
        for protocol, number, payload in read_messages(path):
            if protocol is Protocol.RTCM and number in POSITIONS:
                with suppress(Malformed):
                    station.read(number, payload)
                if station.position_ecef:
                    return station.position_ecef, station_id(payload)
    return None


def _stored(path: Path, log: ReadLog, start: float, context: Context) -> Iterator[BaseEpoch]:
    kind = kind_of(path)
    if kind is Kind.OBSERVATION:
        yield from read_base_observations(path, log, start)
        return
    # RTCM is what the rover would have had, and it names the station.
    if Protocol.RTCM in observation_protocols(path):
        from tcnav_ros.formats.receiver.log import read_epochs

        epochs = read_epochs(path, log, Protocol.RTCM, context, base=True)
        yield from (epoch for epoch in epochs if isinstance(epoch, BaseEpoch) and epoch.time >= start)
    else:
        for epoch in gnss_files.stored_epochs(path, log, start, context):
            yield BaseEpoch(epoch.time, epoch.signals)
