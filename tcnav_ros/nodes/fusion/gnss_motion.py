"""What solutions from GNSS alone say of the vehicle's own motion, from one of them to the next."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import ZERO3, Matrix3, Vector3
from tcnav_ros.nodes.fusion.vehicle import rot_about_z, yaw_of
from tcnav_ros.solution import Solution

LIFETIME = 1.5  # s for which a solution's velocity holds; receivers may be as slow as 1 Hz
COURSE_SPEED = 1.0  # m/s from which the course shows where a wheeled vehicle points
MAX_TURN_RATE = 0.8  # rad/s at which odom's heading follows, so that one wild course turns it little
STILL_SIGMAS = 2.0  # a speed within so many sigmas of zero is noise


class GnssMotion:
    """One solution's velocity and heading. `on_wheels` says that the vehicle goes where it points."""

    def __init__(self, solution: Solution, period: float, on_wheels: bool) -> None:
        self.stamp = solution.stamp
        self.time_left = LIFETIME
        self.variance = float(solution.covariance.diagonal()[3:5].max())
        self._period, self._on_wheels = min(period, LIFETIME), on_wheels
        self._velocity_enu = ZERO3 if solution.velocity_enu is None else solution.velocity_enu
        east, north, _ = self._velocity_enu.tolist()
        self.speed = math.hypot(east, north)
        # The vehicle's yaw from east, and the angle to which that is ambiguous: it may be in reverse.
        self.yaw: float | None = None
        self._ambiguity = math.tau
        if solution.heading_valid and solution.rot_enu_body is not None:
            self.yaw = yaw_of(solution.rot_enu_body)
        elif on_wheels and self.speed > COURSE_SPEED:
            self.yaw, self._ambiguity = math.atan2(north, east), math.pi
        self._turn_owed = self._turn_rate = 0.0

    def aim_from(self, yaw_enu: float) -> None:
        """Plan the turn from odom's idea of the vehicle's yaw to this solution's, over one period."""
        if self.yaw is not None:
            self._turn_owed = math.remainder(self.yaw - yaw_enu, self._ambiguity)
            self._turn_rate = min(abs(self._turn_owed) / self._period, MAX_TURN_RATE)

    def turn(self, step: float) -> float:
        """The part (rad) of that turn which falls in the next `step` seconds."""
        angle = math.copysign(min(self._turn_rate * step, abs(self._turn_owed)), self._turn_owed)
        self._turn_owed -= angle
        return angle

    def velocity(self, rot_odom_base: Matrix3, yaw_enu_odom: float | None, before: Vector3) -> Vector3:
        """In the vehicle's axes. Where nothing shows whether it reverses, it goes on as `before`."""
        if self.speed < STILL_SIGMAS * math.sqrt(self.variance) and self.speed < COURSE_SPEED:
            return ZERO3
        in_base = self._velocity_enu @ rot_about_z(yaw_enu_odom or 0.0) @ rot_odom_base
        if not self._on_wheels:
            return in_base
        is_reversing = (before if yaw_enu_odom is None else in_base)[0] < 0
        return np.array([-self.speed if is_reversing else self.speed, 0.0, 0.0])
