"""RINEX clock files, versions 2 and 3: the satellites' records."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from tcnav_ros.corrections import PreciseClocks
from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.files import line_blocks
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.products.series import MOST_CELLS, numbers, read_time, tabulate, to_gps_time

# A satellite, a time, the count of values, and the first value. Version 3.04 moved the columns.
_RECORD = re.compile(rb"\nAS (\w\d\d) {1,9}(\d.{25}) {1,3}\d {1,6}(\S{4,24}[EeD][-+]\d\d)")
_SCALE = re.compile(rb"\n {3}(\w{3}) {50,60}TIME SYSTEM ID")
_LARGEST_BIAS = 0.1  # s


def read_clocks(path: str | Path, log: ReadLog) -> PreciseClocks:
    """Damaged records are left out, and counted in `log`."""
    times, names, biases = [np.zeros(0)], [np.zeros(0, "S3")], [np.zeros(0)]
    to_gps, count = to_gps_time("", path), 0
    for block in line_blocks(path, log):
        block = b"\n" + block
        if not count and (scale := _SCALE.search(block)):
            to_gps = to_gps_time(scale[1].decode(), path)
        records = _RECORD.findall(block)
        if damaged := block.count(b"\nAS ") - len(records):
            log.skip(f"{Path(path).name}: records that are damaged", damaged)
        if (count := count + len(records)) > MOST_CELLS:
            raise InputError(f"{path}: more records than the limit of {MOST_CELLS:,}")
        if records:
            satellites, dates, values = zip(*records, strict=True)
            time_of = {date: _time(date, to_gps) for date in set(dates)}
            times.append(np.array([time_of[date] for date in dates]))
            names.append(np.array(satellites))
            biases.append(numbers(np.array(values)))
    bias = np.concatenate(biases)
    bias[~(np.abs(bias) < _LARGEST_BIAS)] = np.nan
    return PreciseClocks(*tabulate(np.concatenate(times), np.concatenate(names), bias, path))


def _time(date: bytes, to_gps: Callable[[float], float]) -> float:
    try:
        return to_gps(read_time(date))
    except ValueError:
        return math.nan
