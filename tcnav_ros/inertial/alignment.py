"""Levelling, and setting the heading. Here yaw is the body's x axis, anticlockwise from east."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array, Matrix3, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.frames.earth import enu_axes, geodetic_of
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import ATTITUDE, POSITION, VELOCITY, block
from tcnav_ros.numerics.vectors import dot, triple, turn_in_world, vector


def local_axes(state: State) -> Matrix3:
    """Rows east, north and up at the state's position."""
    return enu_axes(geodetic_of(triple(state.x, POSITION)))


def level(state: State, up_body: Triple, sigma: float) -> None:
    """Set roll and pitch from a specific force that points up. Heading stays unknown."""
    up = np.array(up_body) / math.hypot(*up_body)
    seed = np.array([1.0, 0.0, 0.0] if abs(up[0]) < 0.9 else [0.0, 0.0, 1.0])
    east = seed - up * (seed @ up)
    east /= math.hypot(*east)
    state.rot_ecef_body = local_axes(state).T @ np.array([east, np.cross(up, east), up])
    state.restart(block(ATTITUDE), 0.0, sigma)
    set_yaw(state, yaw_of(state), 0.0)
    state.heading_unknown = True


def yaw_of(state: State) -> float:
    return _yaw(state.x, state.rot_ecef_body)


def yaw_sigma(state: State) -> float:
    return _yaw_sigma(state.x, state.covariance)


def forward_speed(state: State) -> float:
    """The velocity along the body's x axis."""
    return body_velocity(state.x, state.rot_ecef_body)[0]


@kernel
def body_velocity(x: Array, rot_ecef_body: Matrix3) -> Triple:
    """Forward, left and up."""
    return triple(rot_ecef_body.T @ vector(x, VELOCITY), 0)


@kernel
def _yaw(x: Array, rot_ecef_body: Matrix3) -> float:
    east, north, _ = enu_axes(geodetic_of(triple(x, POSITION))) @ rot_ecef_body[0:3, 0]
    return math.atan2(north, east)


@kernel
def _yaw_sigma(x: Array, covariance: Array) -> float:
    up, variance = triple(enu_axes(geodetic_of(triple(x, POSITION)))[2], 0), 0.0
    for i in range(3):
        variance += up[i] * dot(triple(covariance[ATTITUDE + i], ATTITUDE), up)
    return math.sqrt(max(variance, 0.0))


def set_yaw(state: State, yaw: float, sigma: float) -> None:
    """Turn the body about the vertical. What is known of its tilt turns with it."""
    up = local_axes(state)[2]
    turn = np.eye(3)
    x, y, z = (up * (yaw - yaw_of(state))).tolist()
    turn_in_world(turn, (x, y, z))
    state.rot_ecef_body = turn @ state.rot_ecef_body
    tilt = np.zeros((3, len(state.x)))
    tilt[:, block(ATTITUDE)] = turn - np.outer(up, up)
    state.derive(block(ATTITUDE), tilt)
    state.add_noise(block(ATTITUDE), sigma**2 * np.outer(up, up))
    state.heading_unknown = False
