"""Keeping a sensor's rows in order of time, without holding the file in memory."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.tables.rows import Rows

MAX_DISORDER = 2.0  # s by which a row may be out of place
_LONGEST_BURST = 0.6  # s
_HELD_ROWS = 16  # at least this many wait for the next block
_NEIGHBOURS = 4  # on each side, against which a row's time is judged


def in_order(path: Path, blocks: Iterable[Rows], log: ReadLog, bursts: bool = False) -> Iterator[Rows]:
    """The same rows by time, less those with a wild one. A time repeats only where `bursts` share a stamp."""
    held: Rows | None = None
    latest = -math.inf
    for rows in blocks:
        if held is not None:
            rows = _joined(held, rows)
        # The last rows have too few neighbours to be judged yet.
        ready, waiting = _take(rows, slice(None, -_HELD_ROWS)), _take(rows, slice(-_HELD_ROWS, None))
        if np.any(np.diff(rows.values[:, 0], prepend=latest) <= 0):
            tame = ~_wild(rows.values[:, 0])[: len(ready.line)]
            ready = _repair(path, ready, tame, latest, log, bursts)
        time = ready.values[:, 0]
        cut = int(np.searchsorted(time, time[-1] - MAX_DISORDER)) if len(time) else 0
        held = _joined(_take(ready, slice(cut, None)), waiting)
        if cut:
            latest = time[cut - 1]
            yield _take(ready, slice(cut))
    if held is not None:
        yield _repair(path, held, ~_wild(held.values[:, 0], at_end=True), latest, log, bursts)


def _take(rows: Rows, which: slice | Array) -> Rows:
    return Rows(rows.line[which], rows.values[which])


def _joined(*blocks: Rows) -> Rows:
    return Rows(*map(np.concatenate, zip(*blocks, strict=True)))


def _wild(time: Array, at_end: bool = False) -> Array:
    """Rows whose time is far from their neighbours' median, which never holds for times that rise."""
    padded = np.pad(time, _NEIGHBOURS, mode="edge")
    median = np.median(np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEIGHBOURS + 1), axis=1)
    if len(time) > _NEIGHBOURS:
        median[0] = min(time[0], np.median(time[1 : _NEIGHBOURS + 1]))
        if at_end:
            median[-1] = max(time[-1], np.median(time[-_NEIGHBOURS - 1 : -1]))
    step = float(np.median(np.abs(np.diff(time)))) if len(time) > 1 else 0.0
    return np.abs(time - median) > MAX_DISORDER + _NEIGHBOURS * step


def _repair(path: Path, rows: Rows, tame: Array, latest: float, log: ReadLog, bursts: bool) -> Rows:
    if not tame.all():
        log.warn(f"{path}, line {rows.line[~tame][0]}: its time is far from its neighbours'; it is left out")
        log.skip(f"{path.name}: rows with a wild time", int(np.sum(~tame)))
        rows = _take(rows, tame)
    time = rows.values[:, 0]
    behind = np.maximum.accumulate(np.maximum(time, latest)) - time
    if np.any(behind > MAX_DISORDER):
        first = int(np.argmax(behind > MAX_DISORDER))
        raise InputError(
            f"{path}, line {rows.line[first]}: the time is {behind[first]:.3f} s before an earlier row's. "
            "Sort the table by time, or split it where its clock steps back"
        )
    rows = _take(rows, np.argsort(time, kind="stable"))
    fresh = np.diff(rows.values[:, 0], prepend=latest) > 0
    differing = ~fresh[1:] & np.any(np.diff(rows.values, axis=0) != 0, axis=1)
    steps = np.diff(rows.values[fresh, 0])
    if np.sum(differing) > max(10, 0.2 * len(fresh)) and len(steps) and np.median(steps) < _LONGEST_BURST:
        fresh[1:] |= differing & bursts & (rows.values[1:, 0] > latest)
    elif np.sum(differing) > max(10, 0.6 * len(fresh)):
        raise InputError(
            f"{path}, line {rows.line[1:][differing][0]}: most rows share their time with the row before. If "
            "another column has the fraction of the second, name it under `columns` as millisec, microsec "
            "or nanosec. Otherwise the time has lost its last digits"
        )
    if not fresh.all():
        log.skip(f"{path.name}: rows that repeat a time", int(np.sum(~fresh)))
    return _take(rows, fresh)
