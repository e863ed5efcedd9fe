"""Judges an IMU's units and axes from statistics of its readings.

The Navigator gathers those statistics each second, and `tcnav check` over a whole recording. Both come here
for the verdict.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Matrix3, Vector3
from tcnav_ros.frames.geodesy import STANDARD_GRAVITY

ACCEL_UNITS = {"m/s^2": 1.0, "g": STANDARD_GRAVITY, "mg": STANDARD_GRAVITY / 1000, "ft/s^2": 0.3048}
_GRAVITY_TOLERANCE = 1.2  # as a ratio: allows for scale errors and motion. Units differ by 3 or more
_USUAL_GYRO_BIAS = 0.1  # rad/s that a cheap gyro's bias mostly stays within
_LARGEST_GYRO_BIAS = 0.6  # rad/s; datasheets allow up to 30 deg/s
_LEAST_SINE = 0.5  # of the angle between up and forward; if it is less, one of them is wrong


class AccelConvention(NamedTuple):
    unit: str  # a key of ACCEL_UNITS
    increments: bool  # each sample is a change of velocity, and not an acceleration


SI = AccelConvention("m/s^2", False)


def fitting_unit(sizes: Mapping[str, float], declared: str, gain: float, tolerance: float) -> str | None:
    """The unit that is `gain` times the declared one, within the ratio `tolerance`; None if there is none."""
    if not 0 < gain < math.inf:
        return None
    misfits = {name: abs(math.log(size / sizes[declared] / gain)) for name, size in sizes.items()}
    best = min(misfits, key=misfits.__getitem__)
    return next((name for name in (declared, best) if misfits[name] < math.log(tolerance)), None)


def accel_convention(gravity: float, period: float, declared: AccelConvention = SI) -> AccelConvention | None:
    """The convention under which an accelerometer reads 1 g, or None if no known one does.

    `gravity` is the steady size of its reading under the declared convention, and `period` (s) is the time
    between samples.
    """
    if not gravity > 0:
        return None
    gain = STANDARD_GRAVITY / gravity
    switched = gain / period if declared.increments else gain * period
    for each, increments in ((gain, declared.increments), (switched, not declared.increments)):
        if unit := fitting_unit(ACCEL_UNITS, declared.unit, each, _GRAVITY_TOLERANCE):
            return AccelConvention(unit, increments)
    return None


def is_beyond_gyro_bias(unexplained_rate: float, is_noisy: bool) -> bool:
    """Whether a rate (rad/s) that no motion explains shows a gyro in deg/s, and not merely a large bias.

    The wrong unit magnifies the noise along with the bias, so less is allowed of a gyro that `is_noisy`.
    """
    return unexplained_rate > (_USUAL_GYRO_BIAS if is_noisy else _LARGEST_GYRO_BIAS)


def rot_vehicle_sensor(up: Vector3, forward_hints: Sequence[Vector3] = ()) -> Matrix3 | None:
    """The rotation from a sensor's axes to forward-left-up, given those directions as unit vectors.

    With no hint, forward is taken to be along x, or along z if x points up or down. Returns None if the hints
    are nearly vertical.
    """
    assumed = np.eye(3)[0 if abs(up[0]) < math.sqrt(0.5) else 2]
    left = np.cross(up, np.sum(forward_hints, axis=0) if len(forward_hints) else assumed)
    if np.linalg.norm(left) < _LEAST_SINE:
        return None
    left /= np.linalg.norm(left)
    return np.array([np.cross(left, up), left, up])
