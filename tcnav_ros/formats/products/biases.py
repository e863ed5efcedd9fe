"""Bias-SINEX 1.00: satellites' code biases, observable-specific or differential."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from pathlib import Path

from tcnav_ros.corrections import CLOCK_BANDS, CodeBias, PreciseBiases, Satellite
from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.files import line_blocks
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.products.series import satellite_of
from tcnav_ros.frames import gpstime
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.signals import BAND_FREQUENCY

# The kind, the PRN, no station, one or two codes, the span, and the value in nanoseconds.
_RECORD = re.compile(
    rb"^ (OSB|DSB)  .{4} (\w\d\d) {11}C(\d[A-Z])  (?:C(\d[A-Z])|   )  "
    rb"(\d{2,4}:\d{3}:\d{5}) +(\d{2,4}:\d{3}:\d{5}) +ns +(\S+)",
    re.MULTILINE,
)
_MOST_RECORDS = 500_000  # a day has about 1,000
_LARGEST_BIAS = 300.0  # m
_CLOCK_CODES = "WPICQLX"  # the tracking codes of which clocks are made, in order of preference

_Differences = dict[tuple[str, str], float]  # m by which the first code is longer than the second


def read_biases(path: str | Path, log: ReadLog) -> PreciseBiases:
    """Phase biases and stations' biases are passed over, as ambiguities stay float."""
    biases, count = [], 0
    differences: dict[tuple[Satellite, float, float], _Differences] = defaultdict(dict)
    for block in line_blocks(path, log):
        for kind, name, code, other, start, end, value in _RECORD.findall(block):
            if (count := count + 1) > _MOST_RECORDS:
                raise InputError(f"{path}: more records than the limit of {_MOST_RECORDS:,}")
            try:
                span = _time(start, -math.inf), _time(end, math.inf)
                delay = float(value) * 1e-9 * SPEED_OF_LIGHT
            except ValueError:
                delay = math.nan
            if not abs(delay) < _LARGEST_BIAS:
                log.skip(f"{Path(path).name}: records that are damaged")
            elif (satellite := satellite_of(name)) and kind == b"OSB":
                biases.append(CodeBias(satellite, code.decode(), -delay, *span))
            elif satellite and other:
                differences[(satellite, *span)][code.decode(), other.decode()] = delay
    for (satellite, start, end), known in differences.items():
        delays = _against_clock(satellite, known)
        biases += [CodeBias(satellite, code, -delay, start, end) for code, delay in delays.items()]
    if not biases:
        raise InputError(f"{path}: it holds no code bias of a satellite")
    return PreciseBiases(tuple(biases))


def _time(text: bytes, unset: float) -> float:
    year, day, second = map(int, text.split(b":"))
    if not year and not day:
        return unset
    return gpstime.from_calendar(year + 2000 * (year < 100), 1, 1) + (day - 1) * 86_400 + second


def _against_clock(satellite: Satellite, differences: _Differences) -> dict[str, float]:
    """Each code's own delay, such that the clock's ionosphere-free combination has none."""
    codes = {code for pair in differences for code in pair}
    bands = CLOCK_BANDS.get(satellite[0], (0, 0))
    first, second = (
        next((code for letter in _CLOCK_CODES if (code := f"{band}{letter}") in codes), "") for band in bands
    )
    delays = {first: 0.0}
    for _ in codes:
        for (longer, shorter), difference in differences.items():
            if longer in delays:
                delays.setdefault(shorter, delays[longer] - difference)
            elif shorter in delays:
                delays[longer] = delays[shorter] + difference
    if not first or second not in delays:
        return {}
    ratio = (BAND_FREQUENCY[satellite[0], bands[0]] / BAND_FREQUENCY[satellite[0], bands[1]]) ** 2
    of_clock = float(-delays[second] / (ratio - 1))
    return {code: delay - of_clock for code, delay in delays.items()}
