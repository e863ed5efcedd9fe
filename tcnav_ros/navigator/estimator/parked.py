"""The pose of a vehicle that stands, which outlasts a restart of the filter."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from tcnav_ros.aiding.antenna import STILL, antenna_of
from tcnav_ros.compiler.arrays import Triple
from tcnav_ros.gnss.receiver import Fix
from tcnav_ros.inertial import alignment
from tcnav_ros.inertial.state import State
from tcnav_ros.navigator.estimates import FilterStatus
from tcnav_ros.navigator.jumps import level_distance
from tcnav_ros.numerics.vectors import level_variance

_SIGMAS = 4.0  # of two positions together, within which the antenna has not moved
_PLAY = 0.1  # m by which a dock, or an RTK fix of another day, may shift it
_FAR = 1e3  # m in 3D; the other side of the Earth is straight below
_STILL = 0.3  # m/s: three sigmas of a Doppler velocity


class Parked(NamedTuple):
    """Where a vehicle stands, and which way it points."""

    antenna: Triple  # ECEF
    variance: float  # m^2: east and north together
    yaw: float  # rad, anticlockwise from east
    yaw_sigma: float

    @staticmethod
    def of(state: State, status: FilterStatus, settings: Mapping[str, Any]) -> Parked | None:
        """None unless the vehicle is at rest, with a valid heading."""
        if not (status.at_rest and status.heading_valid):
            return None
        antenna = antenna_of(state, STILL, settings["gnss.antenna_offset"], 0.0).position
        variance = level_variance(state.covariance, antenna)
        return Parked(antenna, variance, alignment.yaw_of(state), alignment.yaw_sigma(state))

    def is_near(self, antenna: Triple, variance: float) -> bool:
        distance = level_distance(self.antenna, antenna)
        reach = _PLAY + _SIGMAS * math.sqrt(self.variance + variance)
        return distance < reach and math.dist(self.antenna, antenna) < _FAR

    def still_holds(self, fix: Fix) -> bool:
        """Whether the vehicle stands where it stood."""
        is_there = self.is_near(
            fix.position.vector, level_variance(fix.position.covariance, fix.position.vector)
        )
        return is_there and not (fix.velocity and math.hypot(*fix.velocity.vector) > _STILL)
