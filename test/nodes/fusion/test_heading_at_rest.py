"""The node's heading before the vehicle moves. Every drive is synthetic."""

import math
import signal
from dataclasses import replace

import numpy as np
import pytest
from support.fusion import ENCODER, Rig, rotation
from support.ros import KEEP_ALL
from support.two_antennas import FIRST, SECOND, twin_car
from support.vehicles import robot

# isort: split
from geometry_msgs.msg import PoseWithCovarianceStamped

from tcnav_ros.errors import InputError
from tcnav_ros.frames import geodesy
from tcnav_ros.measurements import ImuSample
from tcnav_ros.navigator import Navigator
from tcnav_ros.nodes.fusion.datum import MapMaker
from tcnav_ros.nodes.fusion.initial_pose import stated_heading
from tcnav_ros.nodes.qos import LATCHED

TFMessage = pytest.importorskip("tf2_msgs.msg").TFMessage

TRUE_YAW = 90 - 28.0  # deg from east, at the start of a synthetic drive


def arrow(yaw_deg, frame="map", variance=0.06853891909122467, x=0.0):
    """As RViz's 2D Pose Estimate sends it."""
    message = PoseWithCovarianceStamped()
    message.header.frame_id, message.pose.pose.position.x = frame, x
    turn, half = message.pose.pose.orientation, math.radians(yaw_deg) / 2
    turn.z, turn.w = math.sin(half), math.cos(half)
    message.pose.covariance[[0, 7, 35]] = 0.25, 0.25, variance
    return message


def yaw_of_last_pose(rig):
    return rotation(rig.heard["odometry/global"][-1].pose.pose.orientation).as_euler("ZYX", degrees=True)[0]


@pytest.mark.slow
def test_an_initial_pose_gives_a_heading_that_outlasts_a_power_cut(tmp_path):
    trip = robot(duration=30, parked_time=20, imu_rate=25)
    parameters = {"platform": "differential", FIRST: list(trip.settings[FIRST])}
    opening, parked = trip.until(4).measurements, trip.until(9).measurements
    saved = tmp_path / "ros/tcnav_ros/calibration/fusion_node.pose.json"
    with Rig(tmp_path) as rig:
        rig.publishers["initialpose"] = rig.node.create_publisher(
            PoseWithCovarianceStamped, "initialpose", KEEP_ALL
        )
        rig.start_fusion(parameters).play([*opening, ("initialpose", arrow(0, frame="odom"))])
        rig.until(lambda: "must be in map" in rig.said(), "for the refusal")
        assert not rig.status().heading_valid and not saved.exists()
        rig.play([("initialpose", arrow(TRUE_YAW + 3))]).play(parked[len(opening) :])
        assert rig.status().heading_valid and yaw_of_last_pose(rig) == pytest.approx(TRUE_YAW + 3, abs=1)
        rig.until(saved.exists, "for the pose to be saved")
        rig.fusion.stop(signal.SIGKILL)

        rig.start_fusion(parameters).play(opening)
        assert rig.status().heading_valid and yaw_of_last_pose(rig) == pytest.approx(TRUE_YAW + 3, abs=1.5)
        rig.play(trip.until(25).measurements[len(opening) :])
        rig.until(lambda: not saved.exists(), "for the pose to be removed")


@pytest.mark.slow
@pytest.mark.parametrize("has_imu", [True, False])
def test_a_second_receiver_placed_by_tf_gives_the_heading(tmp_path, has_imu):
    trip = twin_car(parked_time=50, duration=12)
    trip = trip if has_imu else trip.without(ImuSample)
    with Rig(tmp_path) as rig:
        rig.publishers["/tf_static"] = rig.node.create_publisher(TFMessage, "/tf_static", LATCHED)
        rig.start_fusion().play(
            [("/tf_static", ENCODER.mounts(trip.settings[FIRST], None, trip.settings[SECOND]))]
        )
        for second in range(1, 9):  # DDS keeps no order between topics
            rig.play(
                trip.until(second).measurements[len(trip.until(second - 1).measurements) * (second > 1) :]
            )
        assert rig.status().heading_valid and yaw_of_last_pose(rig) == pytest.approx(TRUE_YAW, abs=1)
        assert "antenna" not in rig.said()


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (arrow(0, frame="odom"), "must be in map"),
        (arrow(math.nan), "not a unit quaternion"),
        (arrow(0, variance=1e6), "variance of its yaw"),
        (arrow(0, variance=-1.0), "variance of its yaw"),
        (arrow(0, variance=math.nan), "variance of its yaw"),
    ],
)
def test_a_bad_pose_is_refused_with_its_cause(message, cause):
    with pytest.raises(InputError, match=cause):
        stated_heading(message, "map", None, None)


def test_a_grids_yaw_is_turned_to_true_north_and_a_far_click_is_named():
    trip = robot(duration=20).until(2)
    navigator = Navigator(trip.settings)
    latest = [each for item in trip.measurements for each in navigator.add(item)][-1]
    place = (math.radians(60), math.radians(17.5), 0.0)  # 2.5 deg east of its UTM zone's meridian
    latest = replace(latest, geodetic=place, position_ecef=geodesy.to_ecef(place))
    pytest.importorskip("pyproj")
    datum = MapMaker({"map.projection": "utm", "map.origin": "datum", "map.geoid": ""}).at(place)
    stated = stated_heading(arrow(90), "map", datum, latest)
    assert np.degrees(stated.heading) == pytest.approx(2.5 * math.sin(place[0]), abs=0.01)
    assert (
        stated.notice is None
        and "200 m" in stated_heading(arrow(90, x=200.0), "map", datum, latest).notice.message
    )
