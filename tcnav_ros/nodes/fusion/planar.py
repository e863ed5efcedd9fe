"""Poses and twists laid flat, for costmaps that keep obstacles only between two heights of a fixed frame."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.formats.ros.transforms import Transform
from tcnav_ros.nodes.fusion.vehicle import Twist

_KEPT = np.array([1.0, 1.0, 0.0, 0.0, 0.0, 1.0])  # x, y and yaw
_MASK = np.outer(_KEPT, _KEPT)
_HELD = np.diag(1e-9 * (1 - _KEPT))  # not zero, so that the matrix can be inverted


def flatten(pose: Transform, covariance: Array, twist: Twist) -> tuple[Transform, Array, Twist]:
    """With z, roll and pitch at zero. The twist is over level ground, so that it integrates to the pose."""
    yaw = math.atan2(pose.rotation[1, 0], pose.rotation[0, 0])
    cos, sin = math.cos(yaw), math.sin(yaw)
    level = np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])
    tilt = level.T @ pose.rotation
    flat = Twist(
        tilt @ twist.velocity * _KEPT[:3],
        tilt @ twist.angular_rate * _KEPT[3:],
        twist.covariance * _MASK + _HELD,
    )
    return Transform(level, pose.translation * _KEPT[:3]), covariance * _MASK + _HELD, flat
