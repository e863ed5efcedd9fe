"""The topic `initialpose`: a heading that a user or a docking station states in the map frame."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from transforms3d.quaternions import quat2mat

from tcnav_ros.errors import InputError
from tcnav_ros.frames.earth import enu_axes
from tcnav_ros.nodes.fusion.datum import Datum
from tcnav_ros.nodes.fusion.vehicle import yaw_of
from tcnav_ros.solution import Level, Notice, Solution

# RViz states 15 degrees for every arrow, with which a heading would never be valid. A drawn one is better.
_RVIZ_SIGMA = math.radians(15.1)
_DRAWN_SIGMA = math.radians(8)
_LEAST_SIGMA = math.radians(1)  # whatever is stated: a dock has play
_LARGEST_SIGMA = math.radians(45)  # beyond this, the filter's small angles do not hold
_UNIT_TOLERANCE = 0.1  # of a quaternion's length, which may have been typed with two digits
_LEAST_UPRIGHT = 0.7  # the cosine of the pose's tilt: 45 degrees
_CLICK_TOLERANCE = 10.0  # m beyond the protection level, by which a click may miss the vehicle
_YAW_VARIANCE = 35  # its index in the covariance


class StatedHeading(NamedTuple):
    heading: float  # rad, clockwise from north
    sigma: float
    notice: Notice | None = None


def stated_heading(message: Any, frame: str, datum: Datum | None, latest: Solution | None) -> StatedHeading:
    """Of a PoseWithCovarianceStamped. Raises InputError, with the cause, if it states none."""
    if (named := message.header.frame_id.lstrip("/")) not in ("", frame):
        raise InputError(f"it is in the frame {named!r:.60}, and must be in {frame}; set RViz's fixed frame")
    point, turn = message.pose.pose.position, message.pose.pose.orientation
    quat_wxyz, variance = (turn.w, turn.x, turn.y, turn.z), float(message.pose.covariance[_YAW_VARIANCE])
    if not abs(math.hypot(*quat_wxyz) - 1) < _UNIT_TOLERANCE:
        raise InputError("its orientation is not a unit quaternion")
    if (rot_map_base := quat2mat(quat_wxyz))[2, 2] < _LEAST_UPRIGHT:
        raise InputError("its orientation is not upright; the map's z and the vehicle's both point up")
    if not 0 <= variance <= _LARGEST_SIGMA**2:
        raise InputError(
            f"the variance of its yaw is {variance:.3g}; valid: 0 to {_LARGEST_SIGMA**2:.2f} rad^2"
        )
    sigma = math.sqrt(variance) or _DRAWN_SIGMA
    sigma = max(min(sigma, _DRAWN_SIGMA) if sigma < _RVIZ_SIGMA else sigma, _LEAST_SIGMA)
    if datum is None or latest is None:  # a grid's north is within 3 degrees of true north
        return StatedHeading(math.pi / 2 - yaw_of(rot_map_base), sigma)

    placed = datum.place(latest.position_ecef, latest.geodetic, enu_axes(latest.geodetic))
    heading = math.pi / 2 - yaw_of(placed.rot_map_enu.T @ rot_map_base)
    distance = math.hypot(point.x - placed.point[0], point.y - placed.point[1])
    if distance > _CLICK_TOLERANCE + latest.protection_level:
        text = f"The initial pose is {distance:,.0f} m from the GNSS position. Only its heading is used."
        return StatedHeading(heading, sigma, Notice("initial_pose_far", Level.WARN, text))
    return StatedHeading(heading, sigma)
