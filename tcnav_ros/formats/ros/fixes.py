"""A receiver's finished fixes, to and from sensor_msgs/NavSatFix and a twist in east-north-up."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array, Matrix3, Triple
from tcnav_ros.formats.ros.fields import ANTENNA_FRAME, Builder, time_of
from tcnav_ros.formats.ros.motion import TWIST
from tcnav_ros.measurements import PositionFix
from tcnav_ros.signals import Carrier

FIX = "sensor_msgs/msg/NavSatFix"

_NO_FIX, _PLAIN, _SBAS, _GBAS = -1, 0, 1, 2
STATUS_OF = {Carrier.NONE: _PLAIN, Carrier.FLOAT: _SBAS, Carrier.FIXED: _GBAS}
_COVARIANCE_UNKNOWN, _COVARIANCE_APPROXIMATED, _COVARIANCE_KNOWN = 0, 1, 3
# m east, north and up: the best that a fix from code does. A driver that approximates the covariance
# multiplies the DOP by a guess, and nmea_navsat_driver's guess for differential code is 0.1 m.
_LEAST_CODE_SIGMA = np.array([1.0, 1.0, 2.0])
_SERVICE_GPS = 1
# The status cannot say all four of these, so our own messages add them in the top two bits of `service`.
_STATED = (None, Carrier.NONE, Carrier.FLOAT, Carrier.FIXED)
_STATED_SHIFT = 14
# The largest sigma (m) at which each status means fixed. GBAS is also float to nmea_navsat_driver and to
# Septentrio's driver, and ublox_dgnss says SBAS of every solution with corrections.
_FIXED_SIGMA = {_GBAS: 0.05, _SBAS: 0.02}
SAME_INSTANT = 0.04  # s between the stamps of a fix and of its velocity: under half a period at 10 Hz


def decode_fix(message: Any, arrival: float | None = None) -> PositionFix | None:
    """A sensor_msgs/NavSatFix, or None if it says that there is no fix."""
    # Drivers that leave the status alone send -2 (unknown) from Jazzy on, so only -1 means no fix.
    if message.status.status == _NO_FIX:
        return None
    covariance = None
    if message.position_covariance_type != _COVARIANCE_UNKNOWN:
        covariance = np.array(message.position_covariance, dtype=float).reshape(3, 3)
        if message.position_covariance_type == _COVARIANCE_APPROXIMATED and message.status.status != _GBAS:
            np.fill_diagonal(covariance, _raised(covariance.diagonal(), _LEAST_CODE_SIGMA**2))
    geodetic = math.radians(message.latitude), math.radians(message.longitude), message.altitude
    carrier = _carrier(message.status, covariance)
    return PositionFix(time_of(message, arrival), geodetic, covariance, carrier=carrier)


def _raised(variances: Array, least: Array) -> Array:
    """What is not positive is left as it is, to be taken as unknown or named as impossible."""
    return np.where(variances > 0, np.maximum(variances, least), variances)


def _carrier(status: Any, covariance: Matrix3 | None) -> Carrier | None:
    if (stated := _STATED[status.service >> _STATED_SHIFT]) is not None:
        return stated
    variance = 0.0 if covariance is None else max(covariance[0, 0], covariance[1, 1])
    if 0 < variance <= _FIXED_SIGMA.get(status.status, 0.0) ** 2:
        return Carrier.FIXED
    return Carrier.FLOAT if status.status == _GBAS else None


def encode_fix(build: Builder, fix: PositionFix, frame: str = ANTENNA_FRAME) -> Any:
    known = fix.covariance_enu is not None
    status = build.make(
        "sensor_msgs/msg/NavSatStatus",
        status=STATUS_OF[fix.carrier or Carrier.NONE],
        service=_SERVICE_GPS | _STATED.index(fix.carrier) << _STATED_SHIFT,
    )
    return build.make(
        FIX,
        header=build.header(fix.time, frame),
        status=status,
        latitude=math.degrees(fix.geodetic[0]),
        longitude=math.degrees(fix.geodetic[1]),
        altitude=float(fix.geodetic[2]),
        position_covariance=np.array(fix.covariance_enu, dtype=float).ravel() if known else np.zeros(9),
        position_covariance_type=_COVARIANCE_KNOWN if known else _COVARIANCE_UNKNOWN,
    )


class Velocity(NamedTuple):
    time: float
    enu: Triple
    covariance: Matrix3 | None


def decode_velocity(message: Any, arrival: float | None = None) -> Velocity:
    """A TwistWithCovarianceStamped or a TwistStamped whose linear part is east, north and up."""
    linear = getattr(message.twist, "twist", message.twist).linear
    covariance = None
    if hasattr(message.twist, "covariance"):
        block = np.array(message.twist.covariance, dtype=float).reshape(6, 6)[:3, :3]
        covariance = block.copy() if block[0, 0] > 0 else None
    # NMEA has no vertical speed, and its driver leaves the field at zero.
    up = math.nan if linear.z == 0 and not hasattr(message.twist, "covariance") else linear.z
    return Velocity(time_of(message, arrival), (linear.x, linear.y, up), covariance)


def encode_velocity(build: Builder, fix: PositionFix) -> Any:
    message = build.make(TWIST, header=build.header(fix.time, ANTENNA_FRAME))
    message.twist.twist.linear = build.vector(fix.velocity_enu)
    if fix.velocity_covariance_enu is not None:
        message.twist.covariance.reshape(6, 6)[:3, :3] = fix.velocity_covariance_enu
    return message


class FixJoiner:
    """Gives each fix the velocity of its instant, which comes in a message of its own, before it or after.

    A fix waits for its velocity only if the last fix had one, and no longer than until the next fix.
    """

    def __init__(self) -> None:
        self._velocity: Velocity | None = None
        self._held: PositionFix | None = None
        self._fix_time = math.nan

    def add_fix(self, fix: PositionFix) -> list[PositionFix]:
        expects_velocity = self._is_at(self._fix_time)
        ready, self._fix_time = self.finish(), fix.time
        if expects_velocity and not self._is_at(fix.time):
            self._held = fix
            return ready
        return [*ready, self._joined(fix)]

    def add_velocity(self, velocity: Velocity) -> list[PositionFix]:
        self._velocity = velocity
        return self.finish()

    def finish(self) -> list[PositionFix]:
        """The fix that waits, if any."""
        held, self._held = self._held, None
        return [] if held is None else [self._joined(held)]

    def _is_at(self, time: float) -> bool:
        return self._velocity is not None and abs(self._velocity.time - time) < SAME_INSTANT

    def _joined(self, fix: PositionFix) -> PositionFix:
        velocity = self._velocity
        if velocity is None or not self._is_at(fix.time) or not math.isfinite(sum(velocity.enu[:2])):
            return fix
        return replace(fix, velocity_enu=velocity.enu, velocity_covariance_enu=velocity.covariance)
