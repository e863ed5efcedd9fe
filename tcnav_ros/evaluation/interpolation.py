"""The pose at an instant between two solutions.

Position follows the cubic Hermite curve through the two solutions, and velocity and attitude change evenly
from one to the other. The IMU then adds what happened in between: the amount by which its own integrated path
departs from the same curves through that path's ends. Gravity and the sensors' biases are steady, so they
cancel.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.formats.trajectories.trajectory import to_attitude
from tcnav_ros.frames import geodesy
from tcnav_ros.inertial.samples import ACCEL, GYRO, TIME

# An IMU that ends further than this from the next solution is faulty, or its samples are of another time.
_LARGEST_RATE_MISFIT = 0.2  # rad/s, as a mean over the interval
_LARGEST_ACCEL_MISFIT = 5.0  # m/s^2; a filter's correction of its velocity counts towards it too
_LONGEST_SAMPLE_GAP = 0.1  # s


class Departure(NamedTuple):
    """By how much the motion at an instant differs from the smooth curve between two solutions."""

    position_enu: Array
    velocity_enu: Array
    turn_body: Array  # a rotation vector


def rotation_of(attitude: Array) -> Rotation:
    """From forward-left-up to east-north-up, given roll, pitch and heading. Unknown angles count as zero."""
    roll, pitch, heading = np.nan_to_num(attitude)
    return Rotation.from_euler("ZYX", [math.pi / 2 - heading, -pitch, roll])


def hermite(move: Array, start_velocity: Array, end_velocity: Array, span: float, share: float) -> Array:
    """The displacement after a `share` of a `move` that takes `span` seconds."""
    s = share
    return (3 - 2 * s) * s**2 * move + span * s * (1 - s) * ((1 - s) * start_velocity - s * end_velocity)


def imu_departure(
    before: Array, after: Array, time: float, samples: Array, offset: Array
) -> Departure | None:
    """What IMU samples on GPS time add at `time`, between two ROW records. None if they cannot tell.

    `offset` (m) is from the IMU to the point that the records describe.
    """
    start, end, sampled = before["time"], after["time"], samples[:, TIME]
    inner = sampled[(sampled > start) & (sampled < end)]
    if not len(inner) or np.diff([start, *inner, end]).max() > _LONGEST_SAMPLE_GAP:
        return None
    if np.isnan([before["attitude"][:2], after["attitude"][:2]]).any():
        return None
    times = np.unique([start, *inner, time, end])
    span, share, index = end - start, (times - start) / (end - start), int(np.searchsorted(times, time))
    accel, gyro = (
        np.column_stack([np.interp(times, sampled, samples[:, first + axis]) for axis in range(3)])
        for first in (ACCEL, GYRO)
    )
    first_rot, last_rot = _end_rotations(before, after)
    whole_turn, turned = (first_rot.inv() * last_rot).as_rotvec(), _integral(gyro, times)
    has_heading = np.isfinite([before["attitude"][2], after["attitude"][2]]).all()
    if has_heading and np.linalg.norm(turned[-1] - whole_turn) > _LARGEST_RATE_MISFIT * span:
        return None
    turn_departure = turned - np.outer(share, turned[-1])
    rot_enu_body = first_rot * Rotation.from_rotvec(np.outer(share, whole_turn) + turn_departure)

    imu_velocity = _integral(rot_enu_body.apply(accel) - [0.0, 0.0, geodesy.STANDARD_GRAVITY], times)
    position = _integral(imu_velocity, times) + rot_enu_body.apply(offset)
    velocity = imu_velocity + rot_enu_body.apply(np.cross(gyro, offset))
    known = np.array([has_heading, has_heading, True])  # with no heading, the IMU tells only of height
    misfit = (velocity[-1] - velocity[0]) - (after["velocity_enu"] - before["velocity_enu"])
    if not np.linalg.norm(misfit[known]) <= _LARGEST_ACCEL_MISFIT * span:
        return None
    smooth = hermite(position[-1] - position[0], velocity[0], velocity[-1], span, share[index])
    return Departure(
        known * (position[index] - position[0] - smooth),
        known * (velocity[index] - velocity[0] - share[index] * (velocity[-1] - velocity[0])),
        turn_departure[index],
    )


def between(before: Array, after: Array, time: float, departure: Departure | None) -> Array:
    """The ROW record at `time`. Its uncertainty is the larger of the two, and its labels are the nearer's."""
    span = after["time"] - before["time"]
    share = (time - before["time"]) / span
    row = (before if share <= 0.5 else after).copy()
    move = geodesy.rot_enu_ecef(before["geodetic"]) @ (
        geodesy.to_ecef(after["geodetic"]) - geodesy.to_ecef(before["geodetic"])
    )
    velocities = np.array([before["velocity_enu"], after["velocity_enu"]])
    is_known = np.isfinite(velocities).all(axis=0)
    start_velocity, end_velocity = np.where(is_known, velocities, move / span)
    displacement = hermite(move, start_velocity, end_velocity, span, share)
    # Not the curve's derivative, as a filter's correction of the position is no motion.
    velocity = start_velocity + share * (end_velocity - start_velocity)
    first_rot, last_rot = _end_rotations(before, after)
    turn = share * (first_rot.inv() * last_rot).as_rotvec()
    if departure:
        displacement, velocity = displacement + departure.position_enu, velocity + departure.velocity_enu
        turn = turn + departure.turn_body
    attitude = to_attitude((first_rot * Rotation.from_rotvec(turn)).as_matrix()[None])[0]

    row["time"], row["geodetic"] = time, shifted(before["geodetic"], displacement)
    row["velocity_enu"] = np.where(is_known, velocity, np.nan)
    row["attitude"] = np.where(np.isfinite(before["attitude"] + after["attitude"]), attitude, np.nan)
    row["sigma_enu"] = np.maximum(before["sigma_enu"], after["sigma_enu"])
    row["protection_level"] = np.maximum(before["protection_level"], after["protection_level"])
    row["carrier"] = min(before["carrier"], after["carrier"])
    return row


def unseen_sigma(rows: Array, start: float, end: float, time: float) -> Array:
    """East, north and up: the sigma (m) of the motion at `time` that two solutions and no IMU leave unseen.

    The acceleration is taken for white noise, as strong as the ROW records around the interval show it to be.
    Given the position and velocity at both ends, that leaves a variance of q a^3 b^3 / (3 (a + b)^3), where
    a and b are the times to the ends. Given the positions alone, it leaves q a^2 b^2 / (3 (a + b)).
    """
    a, b, steps = time - start, end - time, np.diff(rows["time"])[:, None]
    if np.isfinite(rows["velocity_enu"]).all():
        squares = np.diff(rows["velocity_enu"], axis=0) ** 2 / steps
        density = squares.sum(axis=0) / max(len(squares) - 2, 1)  # as Student's t, for so few samples
        return np.sqrt(density * a**3 * b**3 / (3 * (a + b) ** 3))
    places = geodesy.to_ecef(rows["geodetic"]) @ geodesy.rot_enu_ecef(rows["geodetic"][0]).T
    velocities = np.diff(places, axis=0) / steps
    changes = np.diff(velocities, axis=0) if len(rows) > 2 else velocities
    return np.sqrt(np.mean(changes**2, axis=0) / steps.mean() * a**2 * b**2 / (3 * (a + b)))


def shifted(geodetic: Array, move_enu: Array) -> Array:
    return geodesy.to_geodetic(geodesy.to_ecef(geodetic) + geodesy.rot_enu_ecef(geodetic).T @ move_enu)


def _end_rotations(before: Array, after: Array) -> tuple[Rotation, Rotation]:
    known = np.isfinite(before["attitude"] + after["attitude"])
    return rotation_of(known * before["attitude"]), rotation_of(known * after["attitude"])


def _integral(values: Array, times: Array) -> Array:
    """By the trapezoidal rule, from the first time to each."""
    areas = (values[1:] + values[:-1]) / 2 * np.diff(times)[:, None]
    return np.vstack([np.zeros(3), np.cumsum(areas, axis=0)])
