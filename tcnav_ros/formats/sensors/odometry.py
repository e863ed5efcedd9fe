"""The poses of a lidar's or camera's odometry, in messages and in tables."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from tcnav_ros.aiding import odometry
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.ros.fields import Builder, time_of, triple
from tcnav_ros.formats.ros.motion import ODOMETRY, PLAIN_POSE, POSE, X
from tcnav_ros.formats.ros.mounts import Mounts
from tcnav_ros.formats.ros.transforms import Transform
from tcnav_ros.formats.sensors.declaration import Decode, SensorFormat, TopicSearch
from tcnav_ros.formats.tables import units
from tcnav_ros.formats.tables.names import Role
from tcnav_ros.formats.tables.sensors import TimedTable, si_blocks
from tcnav_ros.measurements import OdometryPose

ODOMETRY_FRAME = "odometry_link"
_LOST = 9999.0  # the variance by which RTAB-Map says that it has lost track
_POSITION = tuple(Role(axis, (f"(position|pos|translation|p|t)?{axis}",), units.LENGTH) for axis in "xyz")
_ORIENTATION = tuple(
    Role(f"q{axis}", (f"(q|quat|quaternion|orientation|rotation){axis}",)) for axis in "xyzw"
)


def _make_decoder(mounts: Mounts) -> Decode:
    def decode(message: Any, arrival: float | None) -> list[OdometryPose]:
        body = mounts.odometry_body(getattr(message, "child_frame_id", ""))
        pose = decode_odometry(message, arrival, body)
        return [] if pose is None else [pose]

    return decode


def decode_odometry(
    message: Any, arrival: float | None = None, body: Transform | None = None
) -> OdometryPose | None:
    """The pose of an Odometry, a PoseWithCovarianceStamped or a PoseStamped; None if it has lost track.

    `body` is the frame to give the pose of, in the frame that the message is of.
    """
    pose = getattr(message.pose, "pose", message.pose)
    place, turn = pose.position, pose.orientation
    position, quat_wxyz = (place.x, place.y, place.z), (turn.w, turn.x, turn.y, turn.z)
    if not any(quat_wxyz) or getattr(message.pose, "covariance", [0.0])[X] == _LOST:
        return None
    if body is not None and math.isfinite(sum(quat_wxyz)):
        from transforms3d.quaternions import mat2quat, qmult, quat2mat  # slow to import

        position = triple(np.array(position) + quat2mat(quat_wxyz) @ body.translation)
        quat_wxyz = qmult(quat_wxyz, mat2quat(body.rotation)).tolist()
    w, x, y, z = quat_wxyz
    return OdometryPose(time_of(message, arrival), position, (x, y, z, w))


def encode_odometry(build: Builder, pose: OdometryPose) -> Any:
    header = build.header(pose.time, "odometry_origin")
    message = build.make(ODOMETRY, header=header, child_frame_id=ODOMETRY_FRAME)
    x, y, z, w = pose.quat_xyzw
    message.pose.pose.position = build.vector(pose.position, "geometry_msgs/msg/Point")
    message.pose.pose.orientation = build.quaternion((w, x, y, z))
    return message


@dataclass(frozen=True)
class OdometryTable(TimedTable):
    """A campaign's `odometry`. With no header, the columns are in the order of a TUM file."""

    ROLES: ClassVar = {"position_unit": _POSITION, "": _ORIENTATION}
    position_unit: str | None = None


def read_odometry(table: OdometryTable, near: float, log: ReadLog) -> Iterator[OdometryPose]:
    """The poses in order of time. `near` is the first GNSS time."""
    for block in si_blocks(table, near, log):
        for time, x, y, z, qx, qy, qz, qw in block.tolist():
            if abs((size := math.hypot(qx, qy, qz, qw)) - 1) < odometry.QUATERNION_TOLERANCE:
                yield OdometryPose(time, (x, y, z), (qx / size, qy / size, qz / size, qw / size))
            else:
                log.skip(f"{table.path.name}: rows whose qx, qy, qz and qw are not a unit quaternion")


FORMAT = SensorFormat(
    odometry.ODOMETRY,
    topic="odometry/in",
    message_types=(ODOMETRY, POSE, PLAIN_POSE),
    make_decoder=_make_decoder,
    encode=encode_odometry,
    search=TopicSearch(names=r"/odometry/in$"),  # these types serve many other ends, so only a name can tell
    table=OdometryTable,
    read_table=read_odometry,
    blank_notice="The source of odometry/in says that it has lost track.",
)
