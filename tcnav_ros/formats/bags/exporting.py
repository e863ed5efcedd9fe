"""A trajectory as a bag of the topics that the fusion node would have published."""

from __future__ import annotations

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.formats.bags.bag import Topic
from tcnav_ros.formats.bags.tracks import rot_enu_body
from tcnav_ros.formats.bags.writer import BagWriter, bag_writer
from tcnav_ros.formats.io.guard import CAREFUL, Guard
from tcnav_ros.formats.ros import messages
from tcnav_ros.formats.trajectories.trajectory import CARRIERS, MODES
from tcnav_ros.frames import geodesy, gpstime
from tcnav_ros.measurements import PositionFix
from tcnav_ros.signals import Carrier

UNKNOWN_VARIANCE = 1e6

_FIX = Topic("/fix", messages.FIX)
_ODOMETRY = Topic("/odometry/global", "nav_msgs/msg/Odometry")
_STATUS = Topic("/status", "tcnav_ros/msg/NavigationStatus")
_INTEGRITY = Topic("/integrity", "tcnav_ros/msg/Integrity")
_TF = Topic("/tf", messages.TRANSFORMS)
_MAP = "map"


def write_track_bag(
    path: Path | str,
    blocks: Iterable[Array],
    datum: Array,
    storage: str | None = None,
    *,
    guard: Guard = CAREFUL,
) -> None:
    """Write blocks of `trajectory.ROW` records, with the map frame's origin at `datum` (geodetic)."""
    origin, rot_map_ecef = geodesy.to_ecef(datum), geodesy.rot_enu_ecef(datum)
    with bag_writer(path, storage, guard) as bag:
        for rows in blocks:
            positions = (geodesy.to_ecef(rows["geodetic"]) - origin) @ rot_map_ecef.T
            rotations = rot_map_ecef @ geodesy.rot_enu_ecef(rows["geodetic"]).transpose(0, 2, 1)
            for row, position, rot_map_enu in zip(rows, positions, rotations, strict=True):
                time = float(row["time"])
                is_ours = row["mode"] < len(MODES)
                carrier = Carrier(CARRIERS[row["carrier"]]) if is_ours or row["carrier"] else None
                fix = PositionFix(time, row["geodetic"], _covariance(row), carrier=carrier)
                bag.write(_FIX, time, bag.encoder.fix(fix, messages.BASE_FRAME))
                _write_pose(bag, row, position, rot_map_enu)
                if is_ours:
                    bag.write(_STATUS, time, _status(bag.encoder, row, datum))
                    bag.write(_INTEGRITY, time, _integrity(bag.encoder, row))


def _covariance(row: Any) -> Array | None:
    covariance = np.diag(row["sigma_enu"] ** 2)
    covariance[0, 1] = covariance[1, 0] = np.nan_to_num(row["cov_east_north"])
    return covariance if np.isfinite(covariance).all() else None


def _write_pose(bag: BagWriter, row: Any, position: Array, rot_map_enu: Array) -> None:
    from transforms3d.quaternions import mat2quat

    encoder, time = bag.encoder, float(row["time"])
    known = np.isfinite(row["attitude"])
    rotation = rot_enu_body(np.where(known, row["attitude"], (0, 0, np.pi / 2)))
    quat_wxyz = mat2quat(rot_map_enu @ rotation)
    message = encoder.make(
        _ODOMETRY.type_name, header=encoder.header(time, _MAP), child_frame_id=messages.BASE_FRAME
    )
    message.pose.pose.position = encoder.vector(position, "geometry_msgs/msg/Point")
    message.pose.pose.orientation = encoder.quaternion(quat_wxyz)
    pose_covariance = message.pose.covariance.reshape(6, 6)
    if (covariance := _covariance(row)) is not None:
        pose_covariance[:3, :3] = rot_map_enu @ covariance @ rot_map_enu.T
    pose_covariance[3:, 3:] = np.diag(np.where(known, 0, UNKNOWN_VARIANCE))
    has_velocity = np.isfinite(row["velocity_enu"]).all()
    message.twist.twist.linear = encoder.vector(row["velocity_enu"] @ rotation if has_velocity else (0, 0, 0))
    # A trajectory has no angular rate.
    message.twist.covariance[::7] = [0 if has_velocity else UNKNOWN_VARIANCE] * 3 + [UNKNOWN_VARIANCE] * 3
    bag.write(_ODOMETRY, time, message)
    transform = encoder.transform(time, _MAP, messages.BASE_FRAME, position, quat_wxyz)
    bag.write(_TF, time, encoder.make(_TF.type_name, transforms=[transform]))


def _integrity(encoder: messages.Encoder, row: Any) -> Any:
    message = encoder.make(
        _INTEGRITY.type_name,
        header=encoder.header(float(row["time"]), messages.BASE_FRAME),
        reason="an export has no alert limit",
        protection_level=np.nan_to_num(row["protection_level"]),
        heading_valid=math.isfinite(row["attitude"][2]),
        correction_age=np.nan_to_num(row["correction_age"], nan=-1),
    )
    message.carrier = getattr(message, f"CARRIER_{CARRIERS[row['carrier']].upper()}")
    return message


def _status(encoder: messages.Encoder, row: Any, datum: Array) -> Any:
    week, tow = gpstime.to_week(float(row["time"]))
    east, north, up = np.nan_to_num(row["sigma_enu"])
    message = encoder.make(
        _STATUS.type_name,
        header=encoder.header(float(row["time"]), messages.BASE_FRAME),
        gps_week=week,
        gps_tow=tow,
        heading_valid=math.isfinite(row["attitude"][2]),
        horizontal_sigma=math.hypot(east, north),
        vertical_sigma=up,
        protection_level=np.nan_to_num(row["protection_level"]),
        datum_set=True,
        datum_latitude=math.degrees(datum[0]),
        datum_longitude=math.degrees(datum[1]),
        datum_altitude=datum[2],
        satellites=min(int(row["satellites"]), 255),
    )
    message.mode = getattr(message, f"MODE_{MODES[row['mode']].upper()}")
    return message
