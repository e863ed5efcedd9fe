"""Poses and twists laid flat, for costmaps that keep obstacles only between two heights of a fixed frame."""

from __future__ import annotations

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.formats.ros.transforms import Transform
from tcnav_ros.nodes.fusion.vehicle import Twist, rot_about_z, yaw_of

_KEPT = np.array([1.0, 1.0, 0.0, 0.0, 0.0, 1.0])  # x, y and yaw
_MASK = np.outer(_KEPT, _KEPT)
_HELD = np.diag(1e-9 * (1 - _KEPT))  # not zero, so that the matrix can be inverted


def flatten_pose(pose: Transform) -> Transform:
    return Transform(rot_about_z(yaw_of(pose.rotation)), pose.translation * _KEPT[:3])


def flatten(pose: Transform, covariance: Array, twist: Twist) -> tuple[Transform, Array, Twist]:
    """With z, roll and pitch at zero. The twist is over level ground, so that it integrates to the pose."""
    level = flatten_pose(pose)
    tilt = level.rotation.T @ pose.rotation
    flat = Twist(
        tilt @ twist.velocity * _KEPT[:3],
        tilt @ twist.angular_rate * _KEPT[3:],
        twist.covariance * _MASK + _HELD,
    )
    return level, covariance * _MASK + _HELD, flat
