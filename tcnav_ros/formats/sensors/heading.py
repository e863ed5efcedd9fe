"""An absolute heading, in tables and in the messages that the drivers of compasses and two antennas publish.

| Type | Published by | Its angle |
| Imu | ublox_gps (navheading), and IMUs with a compass | Yaw from east (REP-103) |
| PoseWithCovarianceStamped | septentrio_gnss_driver (pose) | The same |
| QuaternionStamped | nmea_navsat_driver (heading) | The compass's angle, put in as a yaw with no tilt |
| QuaternionStamped with tilt | IMUs | Yaw from east |
| Float64, Float32 | mavros (compass_hdg) | Degrees clockwise from north |
| UBXNavRelPosNED | ublox_dgnss | Of the line from a moving base's antenna to the rover's |
| NavRELPOSNED9 | ublox_gps (navrelposned) | The same |
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from tcnav_ros.aiding.compass import HEADING
from tcnav_ros.compiler.arrays import Matrix3
from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.ros.fields import Builder, time_of
from tcnav_ros.formats.ros.motion import IMU, POSE, YAW
from tcnav_ros.formats.ros.mounts import Mounts
from tcnav_ros.formats.sensors.declaration import Decode, SensorFormat, TopicSearch
from tcnav_ros.formats.tables import names, units
from tcnav_ros.formats.tables.sensors import TimedTable, si_blocks
from tcnav_ros.measurements import Heading
from tcnav_ros.numerics.vectors import rotation_matrix

HEADING_TYPES = (
    POSE,
    IMU,
    "geometry_msgs/msg/QuaternionStamped",
    "std_msgs/msg/Float64",
    "std_msgs/msg/Float32",
    "ublox_ubx_msgs/msg/UBXNavRelPosNED",
    "ublox_msgs/msg/NavRELPOSNED9",
)
_USELESS = 1.0  # rad^2; ublox_gps gives 1000 while its heading is not valid
_UBX_ANGLE = math.radians(1e-5)
_CARRIER_FIXED = 2
# Of UBX-NAV-RELPOSNED's flags: the two bits of carrSoln, isMoving and relPosHeadingValid.
_CARRIER_SHIFT, _IS_MOVING, _HEADING_VALID = 3, 1 << 5, 1 << 8
_UBLOX_GPS_TILT_VARIANCE = 1000.0
_OLD_UBLOX_GPS_UNIT = 1e-4  # what it takes UBX's unit of accuracy for
_SD = "(sd|std|stddev|sigma|acc|accuracy)"
_HEADING_SIGMA = names.Role(
    "sd_heading_deg", (f"{_SD}(heading|hdg)|(heading|hdg){_SD}", "sd|sigma"), units.ANGLE, False
)


def _make_decoder(mounts: Mounts) -> Decode:
    def decode(message: Any, arrival: float | None) -> list[Heading]:
        frame = message.header.frame_id if hasattr(message, "header") else ""
        heading = decode_heading(message, arrival, mounts.heading_convention, mounts.rotation_of(frame))
        return [] if heading is None else [heading]

    return decode


def decode_heading(
    message: Any, arrival: float | None = None, convention: str = "auto", mount: Matrix3 | None = None
) -> Heading | None:
    """None if the message says that it has no heading.

    `convention` is the parameter `heading.convention`. `mount` takes the sensor's axes to the vehicle's.
    """
    if (found := _attitude(message, convention)) is None:
        return None
    rot_enu_sensor, sigma = found
    east, north, _ = rot_enu_sensor[:, 0] if mount is None else rot_enu_sensor @ mount[0]
    return Heading(time_of(message, arrival), math.atan2(east, north) % math.tau, sigma)


def _attitude(message: Any, convention: str) -> tuple[Matrix3, float] | None:
    if hasattr(message, "rel_pos_heading"):
        if not _is_fixed_on_moving_base(message):
            return None
        return _level(message.rel_pos_heading * _UBX_ANGLE), message.acc_heading * _UBX_ANGLE
    if hasattr(message, "data"):
        if not abs(message.data) <= 360:  # MAVLink's "unknown" is 655.35, which mavros turns into NaN
            return None
        angle = math.radians(message.data)
        return _level(math.pi / 2 - angle if convention == "enu" else angle), 0.0
    is_compass = convention == "compass"
    if hasattr(message, "quaternion"):
        turn, variance = message.quaternion, 0.0
        is_compass = is_compass or (convention == "auto" and turn.x == turn.y == 0)
    elif hasattr(message, "pose"):
        turn, variance = message.pose.pose.orientation, message.pose.covariance[YAW]
    elif message.orientation_covariance[0] == -1:
        raise InputError("its driver gives no orientation (orientation_covariance starts with -1)")
    else:
        turn, variance = message.orientation, message.orientation_covariance[8]
        if (sigma := _old_ublox_gps_sigma(message)) is not None:
            return (_level(2 * math.atan2(turn.z, turn.w) + math.pi / 2), sigma) if sigma else None
    # The identity with no variance is what a driver sends that never fills the field in.
    is_blank = turn.x == turn.y == turn.z == variance == 0
    if is_blank or not (
        0 <= variance < _USELESS and abs(math.hypot(turn.w, turn.x, turn.y, turn.z) - 1) < 0.1
    ):
        return None
    from transforms3d.quaternions import quat2mat  # slow to import, and only messages need it

    rotation = quat2mat((turn.w, turn.x, turn.y, turn.z))
    return _level(math.atan2(rotation[1, 0], rotation[0, 0])) if is_compass else rotation, math.sqrt(variance)


def _is_fixed_on_moving_base(message: Any) -> bool:
    """Whether the angle is a heading.

    From a base that stands still it is the bearing to the vehicle, and with float ambiguities it can be tens
    of degrees off.
    """
    if hasattr(message, "flags"):
        is_valid = message.flags & _HEADING_VALID and message.flags & _IS_MOVING
        carrier = message.flags >> _CARRIER_SHIFT & 3
    else:
        is_valid, carrier = message.rel_pos_heading_valid and message.is_moving, message.carr_soln.status
    return bool(is_valid and carrier == _CARRIER_FIXED)


def _old_ublox_gps_sigma(message: Any) -> float | None:
    """The heading's true sigma if ublox_gps 2.3.0 sent this Imu, and else None.

    That release's yaw is the compass's heading less 90 degrees, where later ones send 90 degrees less the
    heading. Its sigma gives it away: it is the receiver's whole number, in a wrong unit.
    """
    covariance = message.orientation_covariance
    is_ublox_gps = covariance[0] == _UBLOX_GPS_TILT_VARIANCE and message.angular_velocity_covariance[0] == -1
    if not (is_ublox_gps and 0 <= covariance[8] < math.inf):
        return None
    count = math.sqrt(covariance[8]) / _OLD_UBLOX_GPS_UNIT
    return round(count) * _UBX_ANGLE if abs(count - round(count)) <= 1e-13 * count else None


def _level(heading: float) -> Matrix3:
    return rotation_matrix(np.array([0.0, 0.0, math.pi / 2 - heading]))


def encode_heading(build: Builder, heading: Heading) -> Any:
    message = build.make(POSE, header=build.header(heading.time, "heading_link"))
    half = (math.pi / 2 - heading.heading) / 2 if math.isfinite(heading.heading) else math.nan
    # Due east must not look like a field that was never filled in.
    message.pose.pose.orientation = build.quaternion((math.cos(half), 0.0, 0.0, math.sin(half) or 1e-17))
    message.pose.covariance[YAW] = heading.sigma**2
    return message


@dataclass(frozen=True)
class HeadingTable(TimedTable):
    """A campaign's `heading`, clockwise from north."""

    ROLES: ClassVar = {"heading_unit": (names.HEADING, _HEADING_SIGMA)}
    heading_unit: str | None = None


def read_headings(table: HeadingTable, near: float, log: ReadLog) -> Iterator[Heading]:
    """The headings in order of time. `near` is the first GNSS time."""
    for block in si_blocks(table, near, log):
        for time, heading, *sigma in block.tolist():
            yield Heading(time, heading % math.tau, sigma[0] if sigma and sigma[0] > 0 else 0.0)


FORMAT = SensorFormat(
    HEADING,
    topic="heading",
    message_types=HEADING_TYPES,
    make_decoder=_make_decoder,
    encode=encode_heading,
    # These types serve many other ends, so only a name can tell.
    search=TopicSearch(names=r"/(heading|navheading|compass_hdg)$"),
    table=HeadingTable,
    read_table=read_headings,
    blank_notice=(
        "The messages on heading hold no valid heading. Two antennas need fixed ambiguities for one."
    ),
)
