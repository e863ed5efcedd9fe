"""IMU samples that follow each other, as one array. An object for each costs more than its navigation."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby, islice
from typing import Any, TypeAlias, TypeVar

import numpy as np

from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.measurements import ImuSample, ImuSamples, Measurement

Arrival: TypeAlias = Measurement | ImuSamples
_Item = TypeVar("_Item", bound=Arrival)
_LONGEST_RUN = 1024  # samples that are gathered into one


class ReadInRuns:
    """A recording's `measurements`, from a reader that has the IMU's samples in arrays."""

    def __init__(self, runs: Callable[[ReadLog], Iterator[Arrival]]) -> None:
        self.runs = runs

    def __call__(self, log: ReadLog) -> Iterator[Measurement]:
        return singly(self.runs(log))


def singly(arrivals: Iterable[Arrival]) -> Iterator[Any]:
    """The same measurements, with an ImuSample for each row of a run."""
    for item in arrivals:
        if isinstance(item, ImuSamples):
            for time, ax, ay, az, gx, gy, gz in item.rows.tolist():
                yield ImuSample(time, (ax, ay, az), (gx, gy, gz))
        else:
            yield item


def in_runs(measurements: Iterable[Any]) -> Iterator[Any]:
    """The same measurements, with ImuSamples in place of each run of ImuSample."""
    for kind, group in groupby(measurements, type):
        if kind is ImuSample:
            while rows := [(time, *accel, *gyro) for time, accel, gyro in islice(group, _LONGEST_RUN)]:
                yield ImuSamples(np.array(rows, float))
        else:
            yield from group


def batches(arrivals: Iterable[_Item], size: int) -> Iterator[list[_Item]]:
    """Lists that end once they hold `size` measurements. Each sample of a run counts."""
    batch, count = [], 0
    for item in arrivals:
        batch.append(item)
        count += len(item.rows) if isinstance(item, ImuSamples) else 1
        if count >= size:
            yield batch
            batch, count = [], 0
    if batch:
        yield batch
