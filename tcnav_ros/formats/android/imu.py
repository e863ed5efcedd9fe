"""A phone's accelerometer and gyro, which are sampled apart, as IMU samples in GPS time."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Triple
from tcnav_ros.errors import InputError
from tcnav_ros.formats.android.raw import raw_epochs
from tcnav_ros.formats.android.rows import rows, skip, text_blocks
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.tables import ImuTable
from tcnav_ros.formats.tables.order import in_order
from tcnav_ros.formats.tables.rows import Rows
from tcnav_ros.frames import gpstime
from tcnav_ros.frames.axes import rot_body_sensor
from tcnav_ros.measurements import ImuSample

# For each sensor: its unit as the columns spell it, and the name of the phone's estimate of its bias.
_SENSORS = {"Accel": ("Mps2", "Bias"), "Gyro": ("RadPerSec", "Drift")}
_TABLE_KEYS = ("time", "time_unit", "accel_unit", "gyro_unit", "columns", "increments")
_BLOCK = 4096
_LARGEST = 1e3  # m/s^2 or rad/s, far beyond any phone's range
_LONGEST_GAP = 0.5  # s across which acceleration is interpolated
_TIES = 5  # epochs whose median relates the clocks
_SLEW = 5e-4  # s/s; phones' clocks are within 50 ppm
_WALL_CLOCK_DOUBT = 60.0  # s


class _Tie(NamedTuple):
    """An epoch, on the clock that stamps the sensors and on GPS time."""

    since_boot: float
    ahead: float  # GPS time minus `since_boot`


def has_imu(path: Path) -> bool:
    """Whether the log has rows of both an accelerometer and a gyro."""
    return all(_kind_of_row(path, sensor) for sensor in _SENSORS)


def read_android_imu(table: ImuTable, log: ReadLog) -> Iterator[ImuSample]:
    """A sample at each gyro reading. Of the table's keys, the axes, signs and `time_offset` apply."""
    path = table.path
    if needless := [key for key in _TABLE_KEYS if getattr(table, key)]:
        log.warn(f"{path}: a GnssLogger log has fixed times and units, so imu.{needless[0]} is ignored")
    first_rows = [values for _, values in islice(_values(path, "Gyro", ReadLog()), _TIES)]
    unix, since_boot = (median(row[place] for row in first_rows) if first_rows else 0.0 for place in (0, 1))
    by_boot = since_boot > 0
    accels = _readings(table, "Accel", table.accel_sign, by_boot, log)
    gyros = _readings(table, "Gyro", table.gyro_sign, by_boot, log)
    samples = _paired(path, accels, gyros, log)
    ties = _ties(path)
    first_ties = list(islice(ties, _TIES))
    if by_boot and first_ties and _is_the_sensors_clock(first_ties, since_boot, gpstime.from_unix(unix)):
        yield from _on_gps_time(samples, first_ties, ties, table.time_offset)
        return
    log.warn(
        f"{path}: nothing ties its sensors' clock to GPS time, so the phone's date was used, which may be "
        "a second out; imu.time_offset corrects that"
    )
    shift = table.time_offset + gpstime.from_unix(unix) - (since_boot if by_boot else unix)
    yield from (ImuSample(time + shift, accel, gyro) for time, accel, gyro in samples)


def _kind_of_row(path: Path, sensor: str) -> str | None:
    """Uncalibrated readings are preferred, as the others step whenever the phone revises its biases."""
    for block in text_blocks(path, ReadLog()):
        for kind in (f"Uncal{sensor}", sensor):
            if f"\n{kind.lower()},".encode() in b"\n" + block:
                return kind
    return None


def _values(path: Path, sensor: str, log: ReadLog) -> Iterator[tuple[int, Sequence[float]]]:
    """Each row's line, with its Unix time, its time since boot (0 if not given), x, y and z."""
    kind = _kind_of_row(path, sensor)
    if kind is None:
        raise InputError(
            f"{path}: it has no {sensor} or Uncal{sensor} rows. Switch on Sensors in GnssLogger, or leave "
            "`imu` out of the campaign"
        )
    unit, bias_name = _SENSORS[sensor]
    axes, biases = ([f"{name}{axis}{unit}" for axis in "XYZ"] for name in (kind, bias_name))
    columns = ["utcTimeMillis", "elapsedRealtimeNanos", *axes, *biases]
    usual = columns if kind.startswith("Uncal") else columns[:5]
    bias = None
    for line, fields in rows(path, log, kind, usual, columns, ["utcTimeMillis", *axes]):
        try:
            if fields is None:
                raise ValueError
            unix, since_boot = float(fields[0]) / 1e3, float(fields[1] or 0) / 1e9
            # The phone's first estimate is taken off throughout, and the filter finds the rest.
            first = bias or [float(field or 0) for field in fields[5:]]
            x, y, z = float(fields[2]) - first[0], float(fields[3]) - first[1], float(fields[4]) - first[2]
            if not (0 < unix < 1e10 and 0 <= since_boot < 1e10 and abs(x) + abs(y) + abs(z) < _LARGEST):
                raise ValueError
        except ValueError:
            skip(path, log, f"{kind} rows that are damaged or cut short", line)
        else:
            bias = first
            yield line, (unix, since_boot, x, y, z)


def _readings(
    table: ImuTable, sensor: str, sign: int, by_boot: bool, log: ReadLog
) -> Iterator[tuple[float, Triple]]:
    """A sensor's stamps and forward-left-up readings, in order of time."""

    def blocks() -> Iterator[Rows]:
        values = _values(table.path, sensor, log)
        while block := list(islice(values, _BLOCK)):
            lines, numbers = zip(*block, strict=True)
            yield Rows(np.array(lines), np.array(numbers)[:, [int(by_boot), 2, 3, 4]])

    rotation = sign * rot_body_sensor(table.axes)
    for block in in_order(table.path, blocks(), log):
        x, y, z = (rotation @ block.values[:, 1:].T).tolist()
        yield from zip(block.values[:, 0].tolist(), zip(x, y, z, strict=True), strict=True)


def _paired(
    path: Path, accels: Iterator[tuple[float, Triple]], gyros: Iterator[tuple[float, Triple]], log: ReadLog
) -> Iterator[ImuSample]:
    start = end = -math.inf
    before = after = (0.0, 0.0, 0.0)
    for time, gyro in gyros:
        while end < time:
            start, before = end, after
            end, after = next(accels, (math.inf, after))
        if end == time:
            yield ImuSample(time, after, gyro)
        elif end - start < _LONGEST_GAP:
            share = (time - start) / (end - start)
            x, y, z = (a + share * (b - a) for a, b in zip(before, after, strict=True))
            yield ImuSample(time, (x, y, z), gyro)
        else:
            log.skip(f"{path.name}: gyro rows with no accelerometer row on each side")


def _ties(path: Path) -> Iterator[_Tie]:
    for clock, _ in raw_epochs(path, ReadLog(), signals=False):
        if 0 < clock.since_boot < 1e10:
            yield _Tie(clock.since_boot, (clock.hardware - clock.full_bias) / 1e9 - clock.since_boot)


def _is_the_sensors_clock(ties: list[_Tie], since_boot: float, by_date: float) -> bool:
    """A chipset may count from its own start, or the date be wrong. What begins with the epochs is right."""
    ahead = median(tie.ahead for tie in ties)
    by_tie, first_epoch = since_boot + ahead, median(tie.since_boot for tie in ties) + ahead
    return abs(by_tie - by_date) < _WALL_CLOCK_DOUBT or abs(by_tie - first_epoch) < abs(by_date - first_epoch)


def _on_gps_time(
    samples: Iterator[ImuSample], first_ties: list[_Tie], ties: Iterator[_Tie], offset: float
) -> Iterator[ImuSample]:
    """The sensors' clock drifts, so its offset follows the latest epochs, too slowly to bend a time step."""
    latest = deque((tie.ahead for tie in first_ties), _TIES)
    ahead = target = median(latest)
    upcoming, previous = next(ties, None), None
    for time, accel, gyro in samples:
        # A tie that is far ahead of the rest is damaged, and must not hold them up.
        while upcoming and (upcoming.since_boot <= time or abs(upcoming.ahead - target) > 1):
            latest.append(upcoming.ahead)
            target, upcoming = median(latest), next(ties, None)
        most = 0.0 if previous is None else _SLEW * (time - previous)
        ahead, previous = ahead + max(-most, min(most, target - ahead)), time
        yield ImuSample(time + ahead + offset, accel, gyro)
