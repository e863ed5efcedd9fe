"""IMU samples as rows of an array, in order of time."""

from __future__ import annotations

import math
from typing import NamedTuple

from tcnav_ros.compiler.arrays import Array, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.numerics.vectors import dot, plus, scaled, triple

TIME, ACCEL, GYRO = 0, 1, 4
# Optional: each axis's noise density beyond the settings', and a bit for each axis that is stuck.
ACCEL_NOISE, GYRO_NOISE, STUCK, COLUMNS = 7, 10, 13, 14
LEVELLING = 0.3  # s of samples that a start needs


class Window(NamedTuple):
    """What the IMU read over a span."""

    accel: Triple  # the mean
    gyro: Triple
    accel_spread: float  # the root mean square about the mean
    gyro_spread: float


@kernel
def last_at(samples: Array, time: float) -> int:
    """The index of the last sample at or before `time`; 0 if there is none."""
    low, high = 0, len(samples)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if samples[middle, TIME] <= time else (low, middle)
    return low


@kernel
def reading(samples: Array, index: int, time: float) -> tuple[Triple, Triple]:
    """Specific force and rate at a time, on the line from a sample to the next."""
    here, after = samples[index], samples[min(index + 1, len(samples) - 1)]
    span = after[TIME] - here[TIME]
    share = min(max((time - here[TIME]) / span, 0.0), 1.0) if span > 0 else 0.0
    accel = plus(scaled(triple(here, ACCEL), 1 - share), triple(after, ACCEL), share)
    return accel, plus(scaled(triple(here, GYRO), 1 - share), triple(after, GYRO), share)


@kernel
def window(samples: Array, start: float, end: float) -> Window:
    """Over the samples in (start, end], or the last one before if there is none."""
    last = last_at(samples, end)
    first = min(last_at(samples, start) + 1, last)
    share = 1 / (last + 1 - first)
    accel, gyro, accel_square, gyro_square = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 0.0, 0.0
    for index in range(first, last + 1):
        force, rate = triple(samples[index], ACCEL), triple(samples[index], GYRO)
        accel, gyro = plus(accel, force, share), plus(gyro, rate, share)
        accel_square += dot(force, force) * share
        gyro_square += dot(rate, rate) * share
    accel_spread = math.sqrt(max(accel_square - dot(accel, accel), 0.0))
    return Window(accel, gyro, accel_spread, math.sqrt(max(gyro_square - dot(gyro, gyro), 0.0)))
