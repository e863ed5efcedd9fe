"""A synthetic differential robot on level ground. It does as it is told, and has the usual drivers."""

import math

import numpy as np
from support.fusion import ENCODER

# isort: split
from nav_msgs.msg import Odometry

from tcnav_ros.frames import geodesy
from tcnav_ros.measurements import ImuSample, PositionFix

START = 1.4e9  # GPS seconds
DATUM = (45.06, 7.66, 280.0)  # deg, deg, m
STEP = 0.02  # s between IMU samples
_ORIGIN = (*np.radians(DATUM[:2]), DATUM[2])
_EARTH = geodesy.EARTH_RATE * geodesy.rot_enu_ecef(_ORIGIN)[:, 2]


def place_of(east, north, up=0.0):
    """Latitude and longitude (rad) and height of a point near the datum."""
    return tuple(
        geodesy.to_geodetic(geodesy.to_ecef(_ORIGIN) + [east, north, up] @ geodesy.rot_enu_ecef(_ORIGIN))
    )


class Robot:
    """Its gyro and accelerometer are biased, and its wheels read 2% fast and turn 10% too much."""

    def __init__(self, yaw, antenna_ahead=0.0):
        self._antenna_ahead = antenna_ahead
        self.position, self.yaw, self.speed, self.rate, self.steps = np.zeros(2), yaw, 0.0, 0.0, 0
        self._random = np.random.default_rng(1)

    @property
    def time(self):
        return START + STEP * self.steps

    def drive(self, speed, rate, duration, *, sees_sky=True):
        """Follow a command, and yield what is published meanwhile."""
        noise = self._random.normal
        for _ in range(round(duration / STEP)):
            self.steps += 1
            push = float(np.clip((speed - self.speed) / 0.3, -1, 1))
            twist = float(np.clip((rate - self.rate) / 0.2, -2, 2))
            middle = self.yaw + STEP / 2 * self.rate
            self.position += (
                STEP * (self.speed + STEP / 2 * push) * np.array([math.cos(middle), math.sin(middle)])
            )
            self.yaw += STEP * (self.rate + STEP / 2 * twist)
            self.speed, self.rate = self.speed + STEP * push, self.rate + STEP * twist
            cos, sin = math.cos(self.yaw), math.sin(self.yaw)
            earth = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]) @ _EARTH
            is_moving = abs(self.speed) + abs(self.rate) > 1e-3
            accel = np.array([push + 0.05, self.speed * self.rate - 0.04, 9.806])
            gyro = earth + [0.004, -0.003, self.rate + 0.006]
            yield ImuSample(
                self.time,
                tuple(accel + noise(0, 0.02 + 0.05 * is_moving, 3)),
                tuple(gyro + noise(0, 0.0015, 3)),
            )
            if self.steps % 5 == 0:
                wheels = Odometry(header=ENCODER.header(self.time, "odom"), child_frame_id="base_link")
                wheels.twist.twist.linear.x = is_moving * (1.02 * self.speed + noise(0, 0.01))
                wheels.twist.twist.angular.z = is_moving * (1.1 * self.rate + noise(0, 0.01))
                yield "wheel/twist", wheels
            if self.steps % 10 == 0 and sees_sky:
                antenna = self.position + self._antenna_ahead * np.array([cos, sin])
                place = place_of(*(antenna + noise(0, 0.014, 2)), noise(0, 0.02))
                fix = ENCODER.encode(PositionFix(self.time, place, np.diag([0.014, 0.014, 0.02]) ** 2))
                fix.status.status = fix.status.STATUS_GBAS_FIX
                yield "gnss/fix", fix
