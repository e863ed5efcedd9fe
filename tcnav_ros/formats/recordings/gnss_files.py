"""The GNSS files of one receiver, of any kind and in any order, as one stream.

The decoders of logs are imported when a file needs them, which keeps the start short for RINEX.
"""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TypeAlias, TypeVar

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.receiver.framing import Protocol
from tcnav_ros.formats.recordings.kinds import LOG_KINDS, Kind, kind_of, observation_protocols
from tcnav_ros.formats.recordings.merging import SAME_EPOCH, in_time_order
from tcnav_ros.formats.rinex import read_navigation, read_observations
from tcnav_ros.formats.rtcm.context import Context
from tcnav_ros.measurements import BaseEpoch, GnssEpoch, KeplerEphemeris, Measurement, NavigationData

OBSERVATION_KINDS = (Kind.OBSERVATION, *LOG_KINDS, Kind.ANDROID)
NAVIGATION_KINDS = (Kind.NAVIGATION, *LOG_KINDS)

_Epoch = TypeVar("_Epoch", GnssEpoch, BaseEpoch)
_Reader: TypeAlias = Callable[[Path, ReadLog, float], Iterator[_Epoch]]  # takes the time to start from


def require_kind(path: Path, kinds: Sequence[Kind]) -> Kind:
    """The file's kind. Raises InputError, saying what the file is, if that is none of `kinds`."""
    kind = kind_of(path)
    if kind not in kinds:
        *most, last = (each.value for each in kinds)
        raise InputError(f"{path}: this is {kind.value}, and {', '.join(most)} or {last} is needed here")
    return kind


def aside(log: ReadLog) -> ReadLog:
    """A log that adds to the warnings and counts of `log`, and leaves its progress and events alone."""
    return ReadLog(log.warnings, log.skipped)


def with_navigation(paths: Iterable[Path]) -> list[Path]:
    """Those of a receiver's files that may hold ephemerides too."""
    return [path for path in paths if kind_of(path) in LOG_KINDS]


def rtcm_context(
    observations: Sequence[Path], navigation: Sequence[Path], date: datetime.date | None = None
) -> Context | None:
    """What the RTCM among a recording's files needs from the others. None if there is no RTCM.

    `navigation` lists every file that may hold ephemerides, a base's among them. Raises InputError if the
    week cannot be told.
    """
    kinds = {path: kind_of(path) for path in (*observations, *navigation)}
    logs = [path for path, kind in kinds.items() if kind in LOG_KINDS]
    if not any(kinds[path] is Kind.RTCM or Protocol.RTCM in observation_protocols(path) for path in logs):
        return None
    from tcnav_ros.formats.recordings.rtcm_week import start_of

    context, toes = Context(), []
    for item in navigation_data(navigation, ReadLog(), Context()):
        context.note(item)
        if isinstance(item, KeplerEphemeris):
            toes.append(item.toe)
    dated = [path for path in observations if kinds[path] is not Kind.RTCM]
    context.known = first_time(dated[0]) if dated else start_of(observations[0], date, toes)
    return context


def navigation_data(
    paths: Iterable[Path], log: ReadLog, context: Context | None = None
) -> Iterator[NavigationData]:
    """All that RINEX navigation files and receivers' logs hold."""
    for path in paths:
        kind = require_kind(path, NAVIGATION_KINDS)
        if kind is Kind.NAVIGATION:
            yield from read_navigation(path, aside(log))
        elif kind is Kind.UBX:
            from tcnav_ros.formats.ubx import read_ubx_navigation

            yield from read_ubx_navigation(path, ReadLog())
        else:
            from tcnav_ros.formats.receiver.log import read_navigation_data

            yield from read_navigation_data(path, LOG_KINDS[kind], context or Context())


def epochs(
    paths: Sequence[Path], log: ReadLog, start: float = -math.inf, context: Context | None = None
) -> Iterator[GnssEpoch]:
    """The epochs from `start` on, in order of time. RTCM with no `context` must hold ephemerides."""
    return joined(paths, log, start, partial(stored_epochs, context=context))


def joined(paths: Sequence[Path], log: ReadLog, start: float, read: _Reader[_Epoch]) -> Iterator[_Epoch]:
    """What `read` gives of each file. Where files overlap, the one that began first is used."""
    if len(paths) > 1:
        paths = sorted(paths, key=partial(_first_time, read))
    own, last = ReadLog(log.warnings, log.skipped, events=log.events), -math.inf
    for index, path in enumerate(paths):
        for epoch in in_time_order(path, read(path, own, start), log):
            log.fraction = (index + own.fraction) / len(paths)
            if epoch.time > last + SAME_EPOCH:
                last = epoch.time
                yield epoch
            else:
                log.skip(f"{path.name}: epochs at times that another file covers")


def first_time(path: Path, context: Context | None = None) -> float:
    """The GPS time of a file's first epoch."""
    return _first_time(partial(stored_epochs, context=context), path)


def _first_time(read: _Reader[_Epoch], path: Path) -> float:
    return next(in_time_order(path, read(path, ReadLog(), -math.inf), ReadLog())).time


def stored_epochs(path: Path, log: ReadLog, start: float, context: Context | None) -> Iterator[GnssEpoch]:
    """One file's epochs from `start` on, in the order in which it holds them."""
    kind = require_kind(path, OBSERVATION_KINDS)
    items: Iterator[Measurement]
    if kind is Kind.OBSERVATION:
        return read_observations(path, log, start)
    if kind is Kind.ANDROID:
        from tcnav_ros.formats.android import read_android_epochs

        items = read_android_epochs(path, log)
    elif kind is Kind.UBX:
        from tcnav_ros.formats.ubx import read_ubx

        items = read_ubx(path, log)
    else:
        from tcnav_ros.formats.receiver.log import read_epochs

        if kind is Kind.RTCM and context is None:
            context = rtcm_context([path], [path])
        items = read_epochs(path, log, LOG_KINDS[kind], context or Context())
    return (item for item in items if isinstance(item, GnssEpoch) and item.time >= start)
