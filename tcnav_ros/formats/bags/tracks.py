"""A NavSatFix topic as a track."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.errors import InputError
from tcnav_ros.formats.bags.bag import Bag, Topic, absolute
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.recording import Track
from tcnav_ros.formats.ros import messages
from tcnav_ros.formats.trajectories.trajectory import CARRIERS, to_attitude
from tcnav_ros.measurements import PositionFix

REFERENCE = Topic("/reference/fix", messages.FIX)
# Forward-left-up in east-north-up, stamped like the fixes.
REFERENCE_ATTITUDE = Topic("/reference/attitude", "geometry_msgs/msg/QuaternionStamped")


def read_bag_track(path: Path | str, topic: str | None = None) -> Track:
    """The fixes on a topic, which need not be named if the bag has only one."""
    bag = Bag(path)
    fitting = bag.topics([messages.FIX])
    chosen = [each for each in fitting if topic is None or each.name == absolute(topic)]
    if len(chosen) == 1:
        return track_of(bag, chosen[0])
    if not fitting:
        raise InputError(f"{path}: the bag has no sensor_msgs/NavSatFix topic; it holds {bag.contents()}")
    cause = "several topics hold fixes" if topic is None else f"{topic!r:.80} holds no fixes"
    raise InputError(f"{path}: {cause}; name one of the topics {', '.join(each.name for each in fitting)}")


def track_of(bag: Bag, topic: Topic) -> Track:
    """The valid fixes of a NavSatFix topic, with their stamps taken as UTC."""
    decoded = (messages.decode_fix(each.message, each.arrival) for each in bag.records([topic], ReadLog()))
    rows = np.array([_as_row(fix) for fix in decoded if fix is not None]).reshape(-1, 14)
    # Drivers send NaN or all zeros before their first fix, and NaN for a height that they do not have.
    rows = rows[(abs(rows[:, 1]) <= np.pi / 2) & (abs(rows[:, 2]) <= 2 * np.pi) & rows[:, 1:3].any(axis=1)]
    if not len(rows):
        raise InputError(f"{bag.path}: no message on {topic.name} has a fix")
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
    has_attitude = topic == REFERENCE and REFERENCE_ATTITUDE in bag.counts
    attitude = _attitude(bag, rows[:, 0]) if has_attitude else None
    return Track(rows[:, 0], rows[:, 1:4], attitude, rows[:, 4:13].reshape(-1, 3, 3), carrier=rows[:, 13])


def _as_row(fix: PositionFix) -> Array:
    covariance = np.full(9, np.nan) if fix.covariance_enu is None else fix.covariance_enu.ravel()
    carrier = np.nan if fix.carrier is None else CARRIERS.index(fix.carrier)
    return np.array([fix.time, *fix.geodetic, *covariance, carrier])


def _attitude(bag: Bag, times: Array) -> Array:
    from transforms3d.quaternions import quat2mat

    rotations = {}
    for record in bag.records([REFERENCE_ATTITUDE], ReadLog()):
        turn = record.message.quaternion
        rotations[messages.stamp_of(record.message)] = quat2mat((turn.w, turn.x, turn.y, turn.z))
    unknown = np.full((3, 3), np.nan)
    return to_attitude(np.array([rotations.get(time, unknown) for time in times.tolist()]))


def rot_enu_body(attitude: Array) -> Array:
    """The rotation from forward-left-up to east-north-up of one roll, pitch and heading."""
    from transforms3d.euler import euler2mat

    roll, pitch, heading = attitude
    return euler2mat(roll, -pitch, np.pi / 2 - heading)
