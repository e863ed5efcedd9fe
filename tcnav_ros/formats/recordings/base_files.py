"""A base station's files as one stream of epochs, each with the station's position."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from tcnav_ros.compiler.arrays import Triple
from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.receiver.framing import Protocol
from tcnav_ros.formats.recordings import gnss_files
from tcnav_ros.formats.recordings.base_site import warn_of_rough_position
from tcnav_ros.formats.recordings.kinds import Kind, kind_of, observation_protocols
from tcnav_ros.formats.recordings.sites import base_site
from tcnav_ros.formats.rinex import read_base_observations
from tcnav_ros.formats.rtcm.context import Context
from tcnav_ros.measurements import BaseEpoch, GnssEpoch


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
    site = base_site(paths[0])
    first_position, first_station = site.antenna_ecef, site.station
    if position_ecef is None and first_position is None:
        raise InputError(
            f"{paths[0].parent}: base.position_ecef is missing, and {paths[0].name} states no position "
            "(in a RINEX header, or RTCM 1005 or 1006). Give it, or base.position, which may be `average`"
        )
    if position_ecef is None and site.is_header:
        warn_of_rough_position(paths[0], log)
    for epoch in gnss_files.joined(paths, log, start, partial(_stored, context=context)):
        if epoch.position_ecef not in (None, first_position):
            yield epoch
        elif epoch.position_ecef or first_station is None or epoch.station in (None, first_station):
            yield BaseEpoch(epoch.time, epoch.signals, position_ecef or first_position, epoch.station)
        else:
            log.skip(f"{paths[0].name}: epochs of a further station, before it stated its position")


def stated_position(path: Path) -> Triple | None:
    """Where a file first says that its antenna is."""
    return base_site(path).antenna_ecef


def own_epochs(paths: Sequence[Path], context: Context) -> Iterator[GnssEpoch]:
    """The epochs of the base's first site, as if it were a rover."""
    first = stated_position(paths[0])
    for epoch in gnss_files.joined(paths, ReadLog(), -math.inf, partial(_stored, context=context)):
        if epoch.position_ecef in (None, first):
            yield GnssEpoch(epoch.time, epoch.signals)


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
