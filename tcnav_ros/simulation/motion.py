"""The vehicle's true motion over the ellipsoid, and what a perfect IMU on it would read.

The motion is a smooth course, which moves the IMU sideways only in a skid or off a turn's centre, and a
rocking about that course from ruts and waves, which swings an IMU that is mounted high.
Bodies are forward-left-up, the local frame east-north-up.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.errors import InputError
from tcnav_ros.frames.geodesy import (
    EARTH_RATE,
    ECCENTRICITY_SQUARED,
    FLATTENING,
    SEMI_MAJOR_AXIS,
    STANDARD_GRAVITY,
    rot_enu_ecef,
    to_ecef,
)
from tcnav_ros.simulation.processes import within
from tcnav_ros.simulation.rocking import Rocking
from tcnav_ros.simulation.route import MARGIN, Route
from tcnav_ros.simulation.scenario import Scenario

_HILLS = ((5.0, 310.0), (0.6, 47.0))  # amplitude (m), and metres of road for each radian
_BENDS = (0.04, 70.0)  # rad, m
_CAMBER = (0.015, 33.0)  # rad, m
_SLIDE = 0.4  # sideways speed over forward speed, at the height of a skid
_STEP = 1e-3  # s, of central differences
_SWAY_STEP = 1e-4  # s, of the one that gives the sway's velocity, which changes faster
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)


class Pose(NamedTuple):
    """The vehicle in its local frame, at n instants."""

    speed: Array  # m/s along its forward axis
    distance: Array  # m of road
    height: Array
    velocity_enu: Array  # (n, 3)
    angles: Array  # (n, 3) rad about forward, left and up; all zero when level and facing east


class Motion:
    """Every time is in seconds from the start."""

    def __init__(self, scenario: Scenario) -> None:
        self._route, self._turn_centre, self._skids = Route(scenario), scenario.turn_centre, scenario.skids
        _, distance, turn = self._route.at(np.zeros(1))
        self._first_distance = float(distance[0])
        self._first_yaw = math.pi / 2 - math.radians(scenario.heading) + float(turn[0])
        self._first_height, self._imu_height = scenario.height, scenario.imu_height
        self._rocking, self._crab = Rocking(scenario), math.radians(scenario.crab)
        self._held_yaw = math.pi / 2 - math.radians(scenario.heading) if scenario.multirotor else None
        self._keeps_to_course = not (
            any(scenario.ruts) or any(scenario.swell) or self._imu_height or self._crab or scenario.multirotor
        )
        self._rot_car_imu = _rotation(np.radians([scenario.mount]))[0]
        self._knots = np.arange(-MARGIN, math.ceil(scenario.duration) + MARGIN + 1.0)
        self._places = self._integrate(np.radians([scenario.latitude, scenario.longitude]))
        if np.abs(self._places[:, 0]).max() > math.radians(88):
            raise InputError("the route runs into a pole; change latitude, heading or duration")

    def pose(self, elapsed: Array) -> Pose:
        """The vehicle's pose. It is cheaper than its position."""
        course = self._course(elapsed)
        if self._keeps_to_course:
            return course
        angles, sway = self._sway(elapsed, course)
        before, after = (
            self._sway(at, self._course(at))[1] for at in (elapsed - _SWAY_STEP, elapsed + _SWAY_STEP)
        )
        velocity = course.velocity_enu + (after - before) / (2 * _SWAY_STEP)
        return course._replace(height=course.height + sway[:, 2], velocity_enu=velocity, angles=angles)

    def _sway(self, elapsed: Array, course: Pose) -> tuple[Array, Array]:
        """The vehicle's angles (n, 3), and how far (n, 3) east, north and up the IMU is from the course."""
        if self._held_yaw is None:
            angles = course.angles - [0.0, 0.0, self._crab]
        else:
            angles = self._leaning(elapsed, course, self._held_yaw - self._crab)
        heave, tilt = self._rocking.at(elapsed, course.distance)
        angles[:, :2] += tilt
        sway = self._imu_height * _rotation(angles)[:, :, 2]
        sway[:, 2] += heave - self._imu_height
        return angles, sway

    def _leaning(self, elapsed: Array, course: Pose, yaw: float) -> Array:
        """A multirotor's angles (n, 3): its thrust points along its acceleration plus gravity."""
        along, leftward = self._route.acceleration(elapsed), -course.speed * self._route.turn_rate(elapsed)
        bearing = course.angles[:, 2] - yaw
        ahead = along * np.cos(bearing) - leftward * np.sin(bearing)
        left = along * np.sin(bearing) + leftward * np.cos(bearing)
        roll = -np.arctan2(left, np.hypot(ahead, STANDARD_GRAVITY))
        return np.column_stack([roll, np.arctan2(ahead, STANDARD_GRAVITY), np.full_like(roll, yaw)])

    def _course(self, elapsed: Array) -> Pose:
        """The pose on a smooth road, pointing along it."""
        speed, distance, turn = self._route.at(elapsed)
        distance = distance - self._first_distance
        height = self._first_height + sum(size * np.sin(distance / length) for size, length in _HILLS)
        slope = np.asarray(sum(size / length * np.cos(distance / length) for size, length in _HILLS))
        yaw = self._first_yaw - turn + _BENDS[0] * np.sin(distance / _BENDS[1])
        roll = _CAMBER[0] * np.sin(distance / _CAMBER[1] + 1)
        velocity = speed[:, None] * np.column_stack([np.cos(yaw), np.sin(yaw), slope])
        if self._turn_centre or self._skids:
            leftward = _SLIDE * speed * self.skidding(elapsed) - self._turn_centre * self._route.turn_rate(
                elapsed
            )
            velocity[:, :2] += leftward[:, None] * np.column_stack([-np.sin(yaw), np.cos(yaw)])
        angles = np.column_stack([roll, -np.arctan(slope), yaw])
        return Pose(speed * np.hypot(1, slope), distance, np.asarray(height), velocity, angles)

    def skidding(self, elapsed: Array) -> Array:
        """How hard it skids, rising smoothly from 0 to 1 in the middle of each skid."""
        share = np.zeros_like(elapsed)
        for start, end in self._skids:
            share += (
                within(elapsed, [(start, end)]) * np.sin(math.pi * (elapsed - start) / (end - start)) ** 4
            )
        return share

    def yaw_rate(self, elapsed: Array) -> Array:
        """About the vehicle's own up axis, anticlockwise (rad/s)."""
        before, pose, after = (self.pose(elapsed + shift) for shift in (-_STEP, 0.0, _STEP))
        return _body_rate(pose.angles, (after.angles - before.angles) / (2 * _STEP))[:, 2]

    def geodetic(self, elapsed: Array) -> Array:
        """Latitude, longitude and height (n, 3) of the IMU."""
        index = np.clip(np.floor(elapsed).astype(int) + MARGIN, 0, len(self._knots) - 1)
        travel, mean_height = self._travel(self._knots[index], elapsed)
        place = self._places[index]
        halfway = place[:, 0] + _angular_step(travel, place[:, 0], mean_height)[:, 0] / 2
        place = place + _angular_step(travel, halfway, mean_height)
        course = self._course(elapsed)
        height = course.height
        if not self._keeps_to_course:
            _, sway = self._sway(elapsed, course)
            place, height = place + _angular_step(sway, place[:, 0], height), height + sway[:, 2]
        longitude = (place[:, 1] + math.pi) % math.tau - math.pi
        return np.column_stack([place[:, 0], longitude, height])

    def rot_enu_imu(self, pose: Pose) -> Array:
        """The IMU's attitude (n, 3, 3)."""
        return _rotation(pose.angles) @ self._rot_car_imu

    def point_ecef(self, elapsed: Array, offset_imu: Array) -> Array:
        """ECEF position (n, 3) of a point that is fixed to the IMU."""
        geodetic = self.geodetic(elapsed)
        offset_enu = self.rot_enu_imu(self.pose(elapsed)) @ offset_imu
        return to_ecef(geodetic) + np.einsum("nji,nj->ni", rot_enu_ecef(geodetic), offset_enu)

    def inertial(self, elapsed: Array) -> tuple[Array, Array]:
        """Specific force and angular rate (n, 3) in the IMU's axes, from the local-level equations."""
        before, pose, after = (self.pose(elapsed + shift) for shift in (-_STEP, 0.0, _STEP))
        latitude = np.interp(elapsed, self._knots, self._places[:, 0])
        meridian, normal = _radii(latitude)
        east, north = pose.velocity_enu[:, 0] / (normal + pose.height), pose.velocity_enu[:, 1]
        transport = np.column_stack([-north / (meridian + pose.height), east, east * np.tan(latitude)])
        earth = EARTH_RATE * np.column_stack([np.zeros_like(latitude), np.cos(latitude), np.sin(latitude)])

        force_enu = (after.velocity_enu - before.velocity_enu) / (2 * _STEP)
        force_enu += np.cross(2 * earth + transport, pose.velocity_enu)
        force_enu[:, 2] += _normal_gravity(latitude, pose.height)
        turning = _body_rate(pose.angles, (after.angles - before.angles) / (2 * _STEP)) @ self._rot_car_imu
        rot = self.rot_enu_imu(pose)
        return np.einsum("nji,nj->ni", rot, force_enu), turning + np.einsum(
            "nji,nj->ni", rot, earth + transport
        )

    def _travel(self, start: Array, end: Array) -> tuple[Array, Array]:
        """Metres east and north (n, 2) and the mean height over spans of up to a second."""
        half = (end - start)[:, None] / 2
        pose = self._course((start[:, None] + half * (1 + _NODES)).ravel())
        velocity = pose.velocity_enu[:, :2].reshape(-1, len(_NODES), 2)
        mean_height = pose.height.reshape(-1, len(_NODES)) @ _WEIGHTS / 2
        return half * np.einsum("k,nki->ni", _WEIGHTS, velocity), mean_height

    def _integrate(self, first: Array) -> Array:
        """Latitude and longitude at each knot. The radii depend on the result, so it is iterated."""
        travel, height = self._travel(self._knots[:-1], self._knots[1:])
        places = np.tile(first, (len(self._knots), 1))
        for _ in range(6):
            steps = _angular_step(travel, (places[:-1, 0] + places[1:, 0]) / 2, height)
            total = np.vstack([np.zeros(2), np.cumsum(steps, axis=0)])
            places = first + (total - total[MARGIN])
        return places


def _radii(latitude: Array) -> tuple[Array, Array]:
    """Radii of curvature along the meridian and across it."""
    squeeze = 1 - ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    normal = SEMI_MAJOR_AXIS / np.sqrt(squeeze)
    return normal * (1 - ECCENTRICITY_SQUARED) / squeeze, normal


def _angular_step(travel: Array, latitude: Array, height: Array) -> Array:
    meridian, normal = _radii(latitude)
    across = (normal + height) * np.cos(latitude)
    return np.column_stack([travel[:, 1] / (meridian + height), travel[:, 0] / across])


def _normal_gravity(latitude: Array, height: Array) -> Array:
    """WGS 84 normal gravity: Somigliana's formula, and its series in height."""
    sine_squared, relative = np.sin(latitude) ** 2, height / SEMI_MAJOR_AXIS
    surface = 9.7803253359 * (1 + 0.00193185265241 * sine_squared)
    surface /= np.sqrt(1 - ECCENTRICITY_SQUARED * sine_squared)
    falloff = 2 * (1 + FLATTENING + 0.00344978650684 - 2 * FLATTENING * sine_squared)
    return surface * (1 - falloff * relative + 3 * relative**2)


def _rotation(angles: Array) -> Array:
    """Rz(yaw) Ry(pitch) Rx(roll), (n, 3, 3)."""
    (cos_r, cos_p, cos_y), (sin_r, sin_p, sin_y) = np.cos(angles.T), np.sin(angles.T)
    rows = [
        [cos_y * cos_p, cos_y * sin_p * sin_r - sin_y * cos_r, cos_y * sin_p * cos_r + sin_y * sin_r],
        [sin_y * cos_p, sin_y * sin_p * sin_r + cos_y * cos_r, sin_y * sin_p * cos_r - cos_y * sin_r],
        [-sin_p, cos_p * sin_r, cos_p * cos_r],
    ]
    return np.moveaxis(np.array(rows), -1, 0)


def _body_rate(angles: Array, rates: Array) -> Array:
    (roll, pitch, _), (roll_rate, pitch_rate, yaw_rate) = angles.T, rates.T
    level_rate = yaw_rate * np.cos(pitch)
    return np.column_stack(
        [
            roll_rate - yaw_rate * np.sin(pitch),
            pitch_rate * np.cos(roll) + level_rate * np.sin(roll),
            level_rate * np.cos(roll) - pitch_rate * np.sin(roll),
        ]
    )
