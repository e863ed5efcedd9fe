"""Heading for solutions from GNSS alone, where there is no gyro to fuse a sensor's word with."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tcnav_ros.aiding.reversing import log_odds_against_reversing
from tcnav_ros.compiler.arrays import Array, Matrix3, Vector3
from tcnav_ros.measurements import Heading
from tcnav_ros.settings.presets import WHEELED
from tcnav_ros.solution import Level, Notice

VALID_SIGMA = math.radians(12)  # as for a fused heading
MAX_AGE = 1.5  # s between a reading and a solution; a receiver may give both at 1 Hz
_KEPT = 3.0  # s of readings
_RATE_SPAN = 0.3  # s between the readings that give a rate of turn; over less, their noise would swamp it
_RATE_SIGMA = 0.3  # rad/s, where that is unknown
_TURN_ACCEL_SIGMA = 0.3  # rad/s^2, by which it changes
_COURSE_SPEED, _COURSE_SIGMAS = 1.0, 8.0  # m/s, and sigmas of the velocity, above which a course is telling
_FASTEST_REVERSE = 10.0  # m/s
_ODDS_AGAINST_REVERSE = 5.0  # a natural logarithm, beyond which a vehicle is not taken to be reversing
_DISAGREEMENT = math.radians(30)  # more than side slip, or an antenna's swing in a turn, explains
_PATIENCE = 2.0  # s of disagreement after which the sensor is left out, and of agreement to take it back
_COMPLAINT = Notice(
    "heading_disagrees",
    Level.WARN,
    "The heading sensor disagrees with the vehicle's motion, so with no IMU there is no heading. Check "
    "heading.offset, that it counts clockwise from north, its antennas' view, and for iron nearby.",
)


class Yaw(NamedTuple):
    angle: float  # rad, anticlockwise from east
    sigma: float

    def rot_enu_body(self) -> Matrix3:
        cos, sin = math.cos(self.angle), math.sin(self.angle)
        return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


class SensedHeading:
    """Recent headings, by their stamps. At rest nothing can check them, and they are taken as declared."""

    def __init__(self) -> None:
        self._stamps: list[float] = []
        self._yaws: list[Yaw] = []
        self._disagreed_for, self._checked_at = 0.0, -math.inf
        self._is_doubted = self._is_needed = False
        self._against_reverse = 0.0  # the log odds against the present stretch in reverse

    def configure(self, settings: Mapping[str, Any]) -> None:
        self._settings = settings

    def add_reading(self, reading: Heading) -> None:
        """A heading sensor's, to which the `heading.*` settings apply."""
        settings = self._settings
        if settings["heading.enabled"]:
            own = reading.sigma if reading.sigma > 0 else math.radians(settings["heading.sigma"])
            sigma = math.hypot(own, math.radians(settings["heading.offset_sigma"]))
            self.take(
                Heading(reading.time, reading.heading - math.radians(settings["heading.offset"]), sigma)
            )

    def take(self, heading: Heading) -> None:
        """The heading of the vehicle's own forward axis, with all of its error in `sigma`."""
        stamp, stamps = heading.time, self._stamps
        if not (math.isfinite(stamp) and abs(heading.heading) < 2 * math.tau and heading.sigma < VALID_SIGMA):
            return
        if stamps and stamp < stamps[-1] - _KEPT:  # the clock has stepped back, or that was a stray
            del self._yaws[bisect_left(stamps, stamp) :], stamps[bisect_left(stamps, stamp) :]
        place = bisect_left(stamps, stamp)
        stamps.insert(place, stamp)
        self._yaws.insert(place, Yaw(math.pi / 2 - heading.heading, heading.sigma))
        if not self._settings["smooth"]:  # which asks again for every solution
            old = bisect_left(stamps, stamp - _KEPT)
            del self._yaws[:old], stamps[:old]

    def at(self, stamp: float, velocity_enu: Vector3 | None, covariance: Array) -> Yaw | None:
        """The yaw at a solution's stamp, if it is valid. On wheels, the solution's course checks it."""
        self._is_needed = True
        if (yaw := self._carried_to(stamp)) is None:
            return None
        if velocity_enu is not None and self._settings["platform"] in WHEELED:
            east, north, _ = velocity_enu.tolist()
            speed, speed_sigma = math.hypot(east, north), math.sqrt(max(covariance[3, 3], covariance[4, 4]))
            if speed > max(_COURSE_SPEED, _COURSE_SIGMAS * speed_sigma):
                difference = yaw.angle - math.atan2(north, east)
                # It may be reversing, but that cannot clear a sensor that is in doubt.
                is_ambiguous = self._may_reverse(stamp, speed, difference) and not self._is_doubted
                self._compare(stamp, math.remainder(difference, math.pi if is_ambiguous else math.tau))
        return yaw if yaw.sigma < VALID_SIGMA and not self._is_doubted else None

    def check(self, stamp: float, rot_enu_body: Matrix3) -> None:
        """Against a valid fused heading, so that a sensor known to be wrong is not believed later."""
        self._is_needed = False
        if self._stamps and (yaw := self._carried_to(stamp)) is not None:
            fused = math.atan2(rot_enu_body[1, 0], rot_enu_body[0, 0])
            self._compare(stamp, math.remainder(yaw.angle - fused, math.tau))

    @property
    def complaint(self) -> Notice | None:
        return _COMPLAINT if self._is_doubted and self._is_needed else None

    def _may_reverse(self, stamp: float, speed: float, heading_to_course: float) -> bool:
        """No vehicle keeps reversing. One that seems to has its sensor back to front."""
        span = min(abs(stamp - self._checked_at), 1.0)
        odds = log_odds_against_reversing(speed, span, self._settings["platform"])
        self._against_reverse = self._against_reverse + odds if math.cos(heading_to_course) < 0 else 0.0
        return speed < _FASTEST_REVERSE and self._against_reverse < _ODDS_AGAINST_REVERSE

    def _compare(self, stamp: float, difference: float) -> None:
        span, self._checked_at = min(abs(stamp - self._checked_at), 1.0), stamp
        disagreed_for = self._disagreed_for + (span if abs(difference) > _DISAGREEMENT else -span)
        self._disagreed_for = min(max(disagreed_for, 0.0), _PATIENCE)
        if self._disagreed_for in (0.0, _PATIENCE):
            self._is_doubted = self._disagreed_for > 0

    def _carried_to(self, stamp: float) -> Yaw | None:
        """The nearest reading, carried on at the rate at which the readings were turning."""
        stamps = self._stamps
        after = bisect_left(stamps, stamp)
        near = [index for index in (after - 1, after) if 0 <= index < len(stamps)]
        if not near:
            return None
        index = min(near, key=lambda index: abs(stamps[index] - stamp))
        age, yaw = stamp - stamps[index], self._yaws[index]
        if not abs(age) < MAX_AGE:
            return None
        rate, rate_sigma = 0.0, _RATE_SIGMA
        before = bisect_left(stamps, stamps[index] - _RATE_SPAN) - 1
        if before >= 0 and (span := stamps[index] - stamps[before]) < MAX_AGE:
            rate = math.remainder(yaw.angle - self._yaws[before].angle, math.tau) / span
            rate_sigma = _TURN_ACCEL_SIGMA * (span + abs(age)) / 4
        return Yaw(yaw.angle + rate * age, math.hypot(yaw.sigma, rate_sigma * age))
