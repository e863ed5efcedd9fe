"""A solution, which is of the IMU, as the state of the vehicle's own frame."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import ZERO3, Array, Matrix3, Triple, Vector3
from tcnav_ros.formats.ros.transforms import Transform
from tcnav_ros.frames import geodesy
from tcnav_ros.frames.earth import enu_axes
from tcnav_ros.nodes.fusion.datum import Placement
from tcnav_ros.solution import Solution

# Blocks of Solution.covariance, and of a ROS pose or twist covariance.
POSITION, VELOCITY, ATTITUDE = slice(0, 3), slice(3, 6), slice(6, 9)
LINEAR, ANGULAR = slice(0, 3), slice(3, 6)

UNKNOWN_ANGLE_VARIANCE = math.pi**2 / 3  # of an angle spread evenly round the circle
UNKNOWN_RATE_VARIANCE = 1e6
_EYE = np.eye(3)
_POSE, _SPEED = slice(0, 6), slice(6, 9)
_TO_POSE_AND_SPEED = np.eye(9)[np.r_[POSITION, ATTITUDE, VELOCITY]]
_HORIZONTAL = np.array([1.0, 1.0, 0.0])


def skew(vector: Vector3) -> Matrix3:
    x, y, z = vector.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def rot_about(vector: Vector3, limit: float = math.inf) -> Matrix3:
    """The rotation about a vector by its length, or by `limit` if that is less (Rodrigues' formula)."""
    x, y, z = vector.tolist()
    if not (length := math.hypot(x, y, z)) > 1e-12:
        return _EYE
    x, y, z, angle = x / length, y / length, z / length, min(length, limit)
    c, s, t = math.cos(angle), math.sin(angle), 1 - math.cos(angle)
    return np.array(
        [
            [t * x * x + c, t * x * y - s * z, t * x * z + s * y],
            [t * x * y + s * z, t * y * y + c, t * y * z - s * x],
            [t * x * z - s * y, t * y * z + s * x, t * z * z + c],
        ]
    )


def rot_about_z(yaw: float) -> Matrix3:
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def yaw_of(rotation: Matrix3) -> float:
    return math.atan2(rotation[1, 0], rotation[0, 0])


def quaternion_wxyz(rotation: Matrix3) -> tuple[float, float, float, float]:
    """With w >= 0. It is many times quicker than the libraries' ways, which also mend a bad matrix."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = rotation.tolist()
    # Each row is the quaternion times one of its own parts. The row of the largest part is the most exact.
    rows = (
        (1 + xx + yy + zz, zy - yz, xz - zx, yx - xy),
        (zy - yz, 1 + xx - yy - zz, xy + yx, xz + zx),
        (xz - zx, xy + yx, 1 - xx + yy - zz, yz + zy),
        (yx - xy, xz + zx, yz + zy, 1 - xx - yy + zz),
    )
    sizes = (xx + yy + zz, xx, yy, zz)
    w, x, y, z = rows[sizes.index(max(sizes))]
    length = math.copysign(math.hypot(w, x, y, z), w)
    return w / length, x / length, y / length, z / length


def gyro_variances(settings: Mapping[str, Any]) -> tuple[float, float]:
    """The gyro's noise density squared (rad^2/s) and its in-run bias variance (rad^2/s^2)."""
    noise, bias = settings["imu.gyro_noise"], settings["imu.gyro_instability"] / 3600
    return math.radians(noise) ** 2, math.radians(bias) ** 2


class Twist(NamedTuple):
    """In the vehicle's axes."""

    velocity: Vector3
    angular_rate: Vector3
    covariance: Array  # (6, 6)

    def scaled(self, scale: float) -> Twist:
        """In a map's metres, so that it integrates to the pose there."""
        if scale == 1.0:
            return self
        factors = np.array([scale, scale, 1.0, 1.0, 1.0, 1.0])
        covariance = self.covariance * np.outer(factors, factors)
        return Twist(self.velocity * factors[LINEAR], self.angular_rate, covariance)


@dataclass(slots=True, eq=False)
class VehicleState:
    """The vehicle's frame at a solution's instant. ENU is east-north-up where the vehicle is."""

    position_ecef: Vector3
    geodetic: Triple
    rot_enu_ecef: Matrix3
    rot_enu_base: Matrix3
    pose_covariance: Array  # (6, 6) of position and rotation, in ENU
    velocity: Vector3  # in the vehicle's axes, like the next two
    angular_rate: Vector3
    twist_covariance: Array  # (6, 6)

    @property
    def twist(self) -> Twist:
        return Twist(self.velocity, self.angular_rate, self.twist_covariance)

    def in_map(self, placement: Placement) -> tuple[Transform, Array]:
        """The pose in the map frame, and its covariance."""
        point, rot_map_enu, scale = placement
        jacobian = np.zeros((6, 6))
        jacobian[LINEAR, LINEAR] = jacobian[ANGULAR, ANGULAR] = rot_map_enu
        jacobian[:2] *= scale
        pose = Transform(rot_map_enu @ self.rot_enu_base, point)
        return pose, jacobian @ self.pose_covariance @ jacobian.T

    def is_finite(self) -> bool:
        parts = (self.position_ecef, self.rot_enu_base, self.velocity, self.angular_rate)
        total = np.concatenate((*parts, self.pose_covariance, self.twist_covariance), axis=None).sum()
        return math.isfinite(total + sum(self.geodetic))


def vehicle_state(
    solution: Solution, arm: Vector3, rot_if_unknown: Matrix3, rate_variance: float
) -> VehicleState:
    """The state of the point at `arm` from the solution's own, in the vehicle's axes.

    A solution with no attitude is given `rot_if_unknown`, with a variance that says it is unknown.
    """
    rot, covariance = solution.rot_enu_body, solution.covariance
    if rot is None:
        rot, covariance = rot_if_unknown, covariance.copy()
        covariance[ATTITUDE, :] = covariance[:, ATTITUDE] = 0.0
        covariance[ATTITUDE, ATTITUDE] = UNKNOWN_ANGLE_VARIANCE * _EYE
    velocity_enu = ZERO3 if solution.velocity_enu is None else solution.velocity_enu
    rate = solution.angular_rate
    rot_enu_ecef = enu_axes(solution.geodetic)
    arm_enu = rot @ arm

    # With true = exp([e]x) estimate, a turn e moves the arm's end by e x arm, and the velocity by v x e.
    jacobian = _TO_POSE_AND_SPEED.copy()
    jacobian[LINEAR, ATTITUDE] = skew(arm_enu).T
    jacobian[_SPEED, VELOCITY] = rot.T
    jacobian[_SPEED, ATTITUDE] = rot.T @ skew(velocity_enu)
    both = jacobian @ covariance @ jacobian.T
    pose_covariance, twist_covariance = both[_POSE, _POSE], np.zeros((6, 6))
    twist_covariance[LINEAR, LINEAR] = both[_SPEED, _SPEED]
    velocity = velocity_enu @ rot
    if rate is None:
        twist_covariance[ANGULAR, ANGULAR] = UNKNOWN_RATE_VARIANCE * _EYE
    else:
        by_rate = np.concatenate((skew(arm).T, _EYE))
        twist_covariance += rate_variance * (by_rate @ by_rate.T)
        velocity += by_rate[LINEAR] @ rate

    if not solution.heading_valid:
        # A large heading error also shortens a vector along itself, by 1 - cos, which the Jacobian misses.
        shortening = min(0.75 * covariance[ATTITUDE, ATTITUDE][2, 2] ** 2, 1.5)
        level_arm, level_velocity = arm_enu * _HORIZONTAL, (velocity_enu * _HORIZONTAL) @ rot
        pose_covariance[LINEAR, LINEAR] += shortening * np.outer(level_arm, level_arm)
        twist_covariance[LINEAR, LINEAR] += shortening * np.outer(level_velocity, level_velocity)

    return VehicleState(
        solution.position_ecef + arm_enu @ rot_enu_ecef,
        _moved(solution.geodetic, arm_enu),
        rot_enu_ecef,
        rot,
        pose_covariance,
        velocity,
        ZERO3 if rate is None else rate,
        twist_covariance,
    )


def _moved(geodetic: Triple, step_enu: Vector3) -> Triple:
    """Geodetic coordinates after a step as short as a vehicle."""
    latitude, longitude, height = geodetic
    east, north, up = step_enu.tolist()
    squash = 1 - geodesy.ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
    normal = geodesy.SEMI_MAJOR_AXIS / math.sqrt(squash)
    meridian = normal * (1 - geodesy.ECCENTRICITY_SQUARED) / squash
    longitude += east / ((normal + height) * math.cos(latitude))
    return latitude + north / (meridian + height), math.remainder(longitude, math.tau), height + up
