"""What is written as bytes, as rclpy reads it. Names of every length try each padding."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.fusion import rotation, xyz

# isort: split
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import NavSatFix

from tcnav_ros.formats.ros.transforms import Transform
from tcnav_ros.nodes.fusion.vehicle import Twist
from tcnav_ros.nodes.fusion.wire import FixWire, Link, OdometryWire, TfWire, pose_numbers

NAMES = [("m" * length, "bäse"[: 1 + length % 4]) for length in range(1, 10)]
POSE = Transform(Rotation.from_rotvec([0.1, -0.2, 2.0]).as_matrix(), np.array([1.0, -2.0, 3.0]))
SQUARE = np.arange(36.0).reshape(6, 6)


def head(message):
    return message.header.stamp.sec, message.header.stamp.nanosec, message.header.frame_id


def assert_is_the_pose(position, orientation):
    assert xyz(position).tolist() == [1, -2, 3]
    np.testing.assert_allclose(rotation(orientation).as_matrix(), POSE.rotation, atol=1e-12)


@pytest.mark.parametrize(("frame", "child"), NAMES)
def test_odometry(frame, child):
    twist = Twist(np.array([4.0, 5.0, 6.0]), np.array([7.0, 8.0, 9.0]), SQUARE.T)
    message = deserialize_message(OdometryWire(frame, child).pack((-5, 7), POSE, SQUARE, twist), Odometry)
    assert (*head(message), message.child_frame_id) == (-5, 7, frame, child)
    assert_is_the_pose(message.pose.pose.position, message.pose.pose.orientation)
    assert [*xyz(message.twist.twist.linear), *xyz(message.twist.twist.angular)] == [4, 5, 6, 7, 8, 9]
    assert [*message.pose.covariance, *message.twist.covariance] == [*SQUARE.flat, *SQUARE.T.flat]


@pytest.mark.parametrize(("frame", "_"), NAMES)
def test_a_fix(frame, _):
    fix = deserialize_message(
        FixWire(frame).pack((5, 7), 2, 9, (45.0, 7.0, 300.0), SQUARE[:3, :3]), NavSatFix
    )
    assert (*head(fix), fix.status.status, fix.status.service) == (5, 7, frame, 2, 9)
    assert (fix.latitude, fix.longitude, fix.altitude) == (45, 7, 300)
    assert [*fix.position_covariance] == [*SQUARE[:3, :3].flat]
    assert fix.position_covariance_type == fix.COVARIANCE_TYPE_KNOWN


def test_transforms():
    data = TfWire(NAMES).pack([Link((count, 7), pose_numbers(POSE)) for count in range(len(NAMES))])
    links = deserialize_message(data, pytest.importorskip("tf2_msgs.msg").TFMessage).transforms
    assert [(*head(each), each.child_frame_id) for each in links] == [(i, 7, *n) for i, n in enumerate(NAMES)]
    for each in links:
        assert_is_the_pose(each.transform.translation, each.transform.rotation)
