"""Satellites' attitude, and the wind-up that it gives to circularly polarised phase."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Matrix3, Vector3
from tcnav_ros.compiler.compiled import kernel

# Within this angle of the line through the Sun and the Earth, yaw steering asks for a quicker turn than a
# satellite can make. Each block has a law of its own there.
_TURNING_COSINE = math.cos(math.radians(8.0))
_SHADOW_COSINE = math.cos(math.radians(14.0))


@kernel
def body_axes(position: Vector3, sun: Vector3) -> tuple[Vector3, Vector3, Vector3]:
    """The IGS's x, y and z under yaw steering: z points at the Earth, and x to the Sun's side."""
    z = -position / np.linalg.norm(position)
    along_panels = np.cross(z, sun - position)
    y = along_panels / np.linalg.norm(along_panels)
    return np.cross(y, z), y, z


@kernel
def may_be_turning(position: Vector3, sun: Vector3) -> bool:
    """Whether a satellite is near the noon of its orbit or in the Earth's shadow, where its yaw is unsure."""
    cosine = np.dot(position, sun) / (np.linalg.norm(position) * np.linalg.norm(sun))
    return bool(cosine > _TURNING_COSINE or cosine < -_SHADOW_COSINE)


@kernel
def wind_up(x: Vector3, y: Vector3, to_satellite: Vector3, rot_enu_ecef: Matrix3, before: float) -> float:
    """Cycles added to the phase (Wu and others, 1993), for a level antenna that points north.

    `x` and `y` are the satellite's axes. The whole cycles are those that keep it nearest to `before`.
    """
    travel = -to_satellite
    north, west = rot_enu_ecef[1], -rot_enu_ecef[0]
    sending = x - travel * np.dot(travel, x) - np.cross(travel, y)
    receiving = north - travel * np.dot(travel, north) + np.cross(travel, west)
    cycles = math.atan2(np.dot(travel, np.cross(sending, receiving)), np.dot(sending, receiving)) / math.tau
    return cycles + round(before - cycles)
