"""Sensor mountings written as three letters: where the sensor's x, y and z point on the vehicle."""

from __future__ import annotations

from itertools import permutations

import numpy as np

from tcnav_ros.compiler.arrays import Matrix3
from tcnav_ros.errors import InputError

_DIRECTIONS = {
    "F": (1, 0, 0),
    "B": (-1, 0, 0),
    "L": (0, 1, 0),
    "R": (0, -1, 0),
    "U": (0, 0, 1),
    "D": (0, 0, -1),
}


def _columns(letters: str) -> Matrix3:
    return np.array([_DIRECTIONS[letter] for letter in letters], dtype=float).T


def _handedness(letters: str) -> int:
    """1 for right-handed axes, -1 for left-handed ones, 0 if two share a line."""
    (a, b, c), (d, e, f), (g, h, i) = (_DIRECTIONS[letter] for letter in letters)
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)


# The 24 right-handed mountings.
MOUNTINGS = tuple(code for code in map("".join, permutations(_DIRECTIONS, 3)) if _handedness(code) == 1)


def rot_body_sensor(axes: str) -> Matrix3:
    """Rotation that takes a vector in the sensor's axes, such as "RFU", to forward-left-up."""
    letters = str(axes).strip().upper()
    if letters in MOUNTINGS:
        return _columns(letters)
    if len(letters) != 3 or not set(letters) <= set(_DIRECTIONS):
        cause = "is not three of the letters F B L R U D (forward, back, left, right, up, down)"
    elif _handedness(letters) == 0:
        cause = "puts two axes on one line"
    else:
        third = next(code[2] for code in MOUNTINGS if code[:2] == letters[:2])
        cause = f"is left-handed: with this x and y, the axes are {letters[:2]}{third}"
    raise InputError(f"axes: {axes!r} {cause}")


def nearest_mounting(rotation: Matrix3) -> str:
    """The letters of the mounting that is closest to a sensor-to-body rotation."""
    return max(MOUNTINGS, key=lambda letters: float(np.sum(_columns(letters) * rotation)))
