import re

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation
from support.bags import START

from tcnav_ros.formats.bags import read_bag_track, write_track_bag
from tcnav_ros.formats.trajectories.trajectory import CARRIERS, MODES, ROW

DATUM = np.array([0.0, 0.5, 10.0])
EQUATOR = 6_378_137.0 + 10


@pytest.fixture
def rows():
    rows = np.zeros(2, dtype=ROW)
    rows["time"], rows["sigma_enu"], rows["cov_east_north"] = [START, START + 1], [1, 2, 3], 0.5
    rows["geodetic"] = [DATUM, DATUM + (0, 0.01, 0)]
    rows["velocity_enu"] = [[0, 5, 0], [np.nan] * 3]
    rows["attitude"] = [[0, 0.1, 0], [np.nan] * 3]  # north and nose up; unknown
    rows["mode"], rows["protection_level"] = [MODES.index("fused"), MODES.index("gnss")], [7.5, np.nan]
    return rows


def topics_of(rows, path):
    write_track_bag(path, [rows], DATUM)
    topics = {}
    with AnyReader([path]) as reader:
        for connection, _, data in reader.messages():
            topics.setdefault(connection.topic, []).append(reader.deserialize(data, connection.msgtype))
    return topics


def test_odometry_is_in_the_map_frame_with_its_twist_in_the_body(rows, tmp_path):
    near, far = topics_of(rows, tmp_path / "bag")["/odometry/global"]
    turn = near.pose.pose.orientation
    forward = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).apply([1, 0, 0])
    assert forward == pytest.approx([0, np.cos(0.1), np.sin(0.1)])
    assert near.twist.twist.linear.x == pytest.approx(5 * np.cos(0.1))
    assert near.pose.covariance[[0, 1, 7, 14]] == pytest.approx([1, 0.5, 4, 9])
    place = far.pose.pose.position
    assert (place.x, place.z) == pytest.approx((EQUATOR * np.sin(0.01), EQUATOR * (np.cos(0.01) - 1)))


def test_what_is_unknown_has_a_large_variance_and_is_never_nan(rows, tmp_path):
    topics = topics_of(rows, tmp_path / "bag")
    assert not re.search(r"\bnan\b", repr(topics))
    unknown = topics["/odometry/global"][1]
    assert min(unknown.pose.covariance[35], unknown.twist.covariance[0]) > 100
    assert [(s.mode, s.heading_valid, s.protection_level) for s in topics["/status"]] == [
        (3, True, 7.5),
        (1, False, 0),
    ]


def test_a_fixed_solution_says_so_in_the_fix_and_on_the_integrity_topic(rows, tmp_path):
    rows["carrier"], rows["correction_age"] = [CARRIERS.index("fixed"), 0], [1.5, np.nan]
    topics = topics_of(rows, tmp_path / "bag")
    assert [fix.status.status for fix in topics["/fix"]] == [2, 0]
    assert [(each.carrier, each.correction_age) for each in topics["/integrity"]] == [(2, 1.5), (0, -1)]


def test_the_fixes_read_back_as_the_trajectory(rows, tmp_path):
    write_track_bag(tmp_path / "bag", [rows[:1], rows[1:]], DATUM)
    track = read_bag_track(tmp_path / "bag")
    assert np.array_equal(track.time, rows["time"])
    assert track.geodetic == pytest.approx(rows["geodetic"], abs=1e-14)
