"""Streams of measurements, each in order of time, as one."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.sample_runs import batches
from tcnav_ros.measurements import ImuSamples

SAME_EPOCH = 1e-4  # s; receivers measure at 100 Hz at most
_Epoch = TypeVar("_Epoch")
_AHEAD = 64  # epochs against which each is judged, so a run of half as many may be wild
_FEW = 10  # epochs
_FAR = 12 * 3600.0  # s; the first epoch tells the other sensors their week
_TIME = attrgetter("time")


def in_time_order(path: Path, stored: Iterable[_Epoch], log: ReadLog) -> Iterator[_Epoch]:
    """A file's epochs with rising times. Each waits for some more, so wild dates cost only themselves."""
    source = iter(stored)
    ahead = deque(islice(source, _AHEAD))
    times = deque(map(_TIME, ahead))
    first, given, taken, before_start = math.inf, -math.inf, 0, 0
    uneven = len(ahead)  # epochs to come before all that wait are known to be in order
    while ahead:
        epoch, time = ahead.popleft(), times.popleft()
        for later in islice(source, 1):
            ahead.append(later)
            times.append(_TIME(later))
            uneven = uneven - 1 if times[-1] >= times[-2] else len(ahead)
        far = _is_far(time, times, given, taken)
        if time > given + SAME_EPOCH and not far and not (uneven >= 0 and _is_early(time, times, given)):
            first, given, taken, before_start = min(first, time), time, taken + 1, 0
            yield epoch
            continue
        cause = (
            "are dated far from the others"
            if far or time < given - _FAR
            else "repeat a time or are out of order"
        )
        log.skip(f"{path.name}: epochs that {cause}")
        before_start += time < first < math.inf
        if before_start > (_AHEAD if ahead else _FEW):
            raise InputError(
                f"{path}: its time goes back to before its first epoch; if it was joined from several "
                "files, list those files in the campaign instead"
            )


def _is_far(time: float, later: deque[float], given: float, taken: int) -> bool:
    """Whether an epoch is one of a few that lie half a day or more from the rest."""
    if not taken:
        run = 1 + sum(abs(each - time) < _FAR for each in later)
        return run <= len(later) - run and (run <= _FEW or later[-1] < time)
    if time < given + _FAR:
        return False
    return len(later) + 1 < min(_FEW, taken) or any(given < each < time - _FAR / 2 for each in later)


def _is_early(time: float, later: deque[float], given: float) -> bool:
    """Whether to take an epoch, and the run that follows it, would shut out as many that come after."""
    if min(later, default=time) >= time:
        return False
    shut_out = [index for index, each in enumerate(later) if given + SAME_EPOCH < each < time - SAME_EPOCH]
    if given == -math.inf:  # what goes back after a long first run is another file, or wild
        shut_out = [index for index in shut_out if later[index] > time - _FAR and shut_out[0] < _FEW / 2]
    if not shut_out:
        return False
    return len(shut_out) > shut_out[0] or time - given > _AHEAD * (later[shut_out[0]] - given)


class Stream:
    """One sensor's measurements, read `block` at a time, and the span of those read so far."""

    def __init__(self, measurements: Iterable[Any], block: int) -> None:
        self.first, self.last = math.inf, -math.inf
        self.ended = False
        self._source, self._block = iter(measurements), block
        self._held: list[Any] = []

    def read_on(self) -> None:
        block = list(islice(self._source, self._block))
        self.ended = len(block) < self._block
        if block:
            self.first, self.last = min(self.first, block[0].time), block[-1].time
            self._held += block

    def take_before(self, time: float) -> list[Any]:
        count = bisect_left(self._held, time, key=_TIME)
        taken = self._held[:count]
        del self._held[:count]
        return taken


class SampleStream(Stream):
    """An IMU's samples, which come in runs and stay in arrays."""

    def __init__(self, runs: Iterable[ImuSamples], block: int) -> None:
        super().__init__(runs, block)
        self._rows = np.empty((0, 7))

    def read_on(self) -> None:
        blocks = [run.rows for run in next(batches(self._source, self._block), [])]
        self.ended = sum(map(len, blocks)) < self._block
        if any(map(len, blocks)):
            self._rows = np.concatenate([self._rows, *blocks])
            self.first, self.last = min(self.first, self._rows.item(0, 0)), self._rows.item(-1, 0)

    def among(self, others: list[Any], before: float) -> list[Any]:
        """Take the samples before a time, and put them in runs between other measurements before it."""
        rows, merged, start = self._rows, list[Any](), 0
        *ends, last = rows[:, 0].searchsorted([*map(_TIME, others), before]).tolist()
        for end, other in zip(ends, others, strict=True):
            if end > start:
                merged.append(ImuSamples(rows[start:end]))
                start = end
            merged.append(other)
        self._rows = rows[last:]
        return [*merged, ImuSamples(rows[start:last])] if last > start else merged


def merged_blocks(streams: Sequence[Stream], imu: SampleStream | None = None) -> Iterator[list[Any]]:
    """Blocks in order of time, some empty. At equal times the earlier stream is first, and the IMU last."""
    horizon = -math.inf
    while horizon < math.inf:
        if unread := [stream for stream in (*streams, imu) if stream and not stream.ended]:
            min(unread, key=attrgetter("last")).read_on()
        horizon = min((stream.last for stream in unread if not stream.ended), default=math.inf)
        block = []
        for stream in streams:
            block += stream.take_before(horizon)
        block.sort(key=_TIME)  # stable, and quick on runs that are already in order
        yield imu.among(block, horizon) if imu else block
