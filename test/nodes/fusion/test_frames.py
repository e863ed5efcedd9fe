"""tf, mounts and the datum, in real nodes. Every drive is synthetic."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.fusion import ENCODER, Rig, rotation, stamp_of, xyz
from support.ros import KEEP_ALL
from support.streams import SETTLED, between, drive, with_imu

# isort: split
from geometry_msgs.msg import Point
from tcnav_ros.srv import FromMap, SetDatum, ToMap

from tcnav_ros.frames import geodesy
from tcnav_ros.measurements import ImuSample
from tcnav_ros.nodes.qos import LATCHED

TFMessage = pytest.importorskip("tf2_msgs.msg").TFMessage
pytestmark = pytest.mark.slow

GOOD = 5.0  # m
LEVEL = (1, 0, 0, 0)
FAR = (49.5, 8.5, 120.0)  # deg, deg, m: about 500 km from the drive


def matrix(position, orientation):
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = rotation(orientation).as_matrix(), xyz(position)
    return pose


def odometry(rig, topic):
    return {stamp_of(m): matrix(m.pose.pose.position, m.pose.pose.orientation) for m in rig.heard[topic]}


def links(rig, parent, child):
    return {
        stamp_of(link): matrix(link.transform.translation, link.transform.rotation)
        for message in rig.heard["/tf"]
        for link in message.transforms
        if (link.header.frame_id, link.child_frame_id) == (parent, child)
    }


def in_map(place_ecef, datum):
    geodetic = (*np.radians(datum[:2]), datum[2])
    return (place_ecef - geodesy.to_ecef(geodetic)) @ geodesy.rot_enu_ecef(geodetic).T


def assert_follows(rig, simulated, datum, arm):
    """odometry/global is the true pose, in the datum's frame, of the point at `arm` from the IMU."""
    poses = {
        time: pose
        for time, pose in odometry(rig, "odometry/global").items()
        if time > simulated.start_time + SETTLED
    }
    truth, matrices = simulated.truth(list(poses)), np.array(list(poses.values()))
    expected = in_map(truth.position_ecef + truth.rot_ecef_body @ arm, datum)
    assert np.linalg.norm(matrices[:, :3, 3] - expected, axis=1).max() < GOOD
    attitude = geodesy.rot_enu_ecef((*np.radians(datum[:2]), 0)) @ truth.rot_ecef_body
    turns = Rotation.from_matrix(matrices[:, :3, :3] @ attitude.transpose(0, 2, 1)).as_rotvec(degrees=True)
    assert np.abs(turns[:, :2]).max() < 2 and np.abs(turns[:, 2]).max() < 6


@pytest.fixture(scope="module")
def mounted(tmp_path_factory):
    """A long vehicle with its IMU z-down, known only from /tf_static, far from a datum that a service set."""
    simulated, measurements = drive(antenna_offset=(-8.0, 1.0, 2.0))
    with Rig(tmp_path_factory.mktemp("mounted")) as rig:
        rig.listen(TFMessage, "/tf")
        mounts = [
            ENCODER.transform(None, "base_link", "imu_link", (12, 0, 1), (0, 1, 0, 0)),
            ENCODER.transform(None, "base_link", "gnss_link", (4, 1, 3), LEVEL),
        ]
        rig.node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(TFMessage(transforms=mounts))
        rig.start_fusion()
        rig.early = rig.call(ToMap, f"{rig.name}/to_map", latitude=45.0, longitude=7.0)
        rig.early_services = dict(rig.node.get_service_names_and_types())
        latitude, longitude, altitude = FAR
        assert rig.call(
            SetDatum, f"{rig.name}/set_datum", latitude=latitude, longitude=longitude, altitude=altitude
        ).success
        rig.play(with_imu(measurements, lambda a: a * [1, -1, -1], lambda w: w * [1, -1, -1]))
        yield rig, simulated


def test_mounts_come_from_tf_static_and_the_pose_is_right_500_km_from_the_datum(mounted):
    rig, simulated = mounted
    assert_follows(rig, simulated, FAR, np.array([-12.0, 0.0, -1.0]))
    assert rig.values()["IMU axes"] == "FRD (/tf_static)"
    assert rig.values()["antenna offset (m)"] == "-8.000, 1.000, 2.000"


def test_the_two_transforms_compose_to_the_global_odometry(mounted):
    rig, _ = mounted
    to_odom, to_base, local = (
        links(rig, "map", "odom"),
        links(rig, "odom", "base_link"),
        odometry(rig, "odometry/local"),
    )
    poses = odometry(rig, "odometry/global")
    assert len(poses) > 400
    for time, pose in poses.items():
        np.testing.assert_allclose(to_odom[time] @ to_base[time], pose, atol=1e-6)
        np.testing.assert_allclose(to_base[time], local[time], atol=1e-9)
    rig.assert_local_odometry_is_continuous()


def test_nothing_is_converted_before_there_is_a_datum(mounted):
    rig, _ = mounted
    assert not rig.early.success and "no datum" in rig.early.message
    assert "/fromLL" not in rig.early_services


def test_the_services_convert_between_the_fix_and_the_odometry(mounted):
    rig, _ = mounted
    fix, position = rig.heard["fix"][-1], rig.heard["odometry/global"][-1].pose.pose.position
    answer = rig.call(
        ToMap, f"{rig.name}/to_map", latitude=fix.latitude, longitude=fix.longitude, altitude=fix.altitude
    )
    assert answer.success and np.abs(xyz(answer.point) - xyz(position)).max() < 1e-3
    answer = rig.call(FromMap, f"{rig.name}/from_map", point=position)
    assert (answer.latitude, answer.longitude) == pytest.approx((fix.latitude, fix.longitude), abs=1e-8)
    assert answer.altitude == pytest.approx(fix.altitude, abs=1e-3)
    assert not rig.call(FromMap, f"{rig.name}/from_map", point=Point(x=math.nan)).success
    assert not rig.call(SetDatum, f"{rig.name}/set_datum", latitude=139.0, longitude=35.0).success


def test_nav2s_waypoint_with_no_altitude_lands_where_the_vehicle_would_be(mounted):
    services = pytest.importorskip("robot_localization.srv")
    rig, _ = mounted
    fix, position = rig.heard["fix"][-1], rig.heard["odometry/global"][-1].pose.pose.position
    waypoint = services.FromLL.Request().ll_point
    waypoint.latitude, waypoint.longitude = fix.latitude, fix.longitude
    assert (
        np.abs(xyz(rig.call(services.FromLL, "/fromLL", ll_point=waypoint).map_point) - xyz(position)).max()
        < 1e-3
    )
    place = rig.call(services.ToLL, "/toLL", map_point=position).ll_point
    assert (place.latitude, place.longitude) == pytest.approx((fix.latitude, fix.longitude), abs=1e-8)


def test_map_to_odom_corrects_another_sources_odometry(tmp_path):
    simulated, measurements = drive()
    datum = (45.06, 7.66, 280.0)

    def wheels(time):
        """An odometry whose frame is turned and shifted from the map's."""
        truth = simulated.truth(time)
        frame = Rotation.from_euler("z", 1.0)
        x, y, z, w = (frame * Rotation.from_matrix(truth.rot_enu_body[0])).as_quat()
        position = frame.apply(in_map(truth.position_ecef[0], datum)) + [50, -20, 0]
        return ENCODER.transform(time, "odom", "base_footprint", position, (w, x, y, z))

    def with_wheels(items):
        for each in items:
            yield each
            if isinstance(each, ImuSample):
                yield "/tf", TFMessage(transforms=[wheels(each.time - 0.07)])

    with Rig(tmp_path) as rig:
        rig.listen(TFMessage, "/tf")
        footprint = ENCODER.transform(None, "base_footprint", "base_link", (0, 0, 0), LEVEL)
        rig.node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(TFMessage(transforms=[footprint]))
        publisher = rig.node.create_publisher(TFMessage, "/tf", KEEP_ALL)
        rig.start_fusion({"tf.mode": "map_to_odom", "tf.time_offset": 0.25, "datum": list(datum)})
        rig.play(between(measurements, 0, 5))
        assert "Waiting for odom to base_link" in rig.next_report().message and not rig.heard["/tf"]

        rig.publishers["/tf"] = publisher
        rig.send(with_wheels(between(measurements, 5, 45)), paced=True)
        rig.until(lambda: stamp_of(rig.heard["fix"][-1]) > simulated.start_time + 44.8)
        assert "odom" not in rig.next_report().message
        corrections = links(rig, "map", "odom")
        assert not links(rig, "odom", "base_link")
        assert max(corrections) == pytest.approx(stamp_of(rig.heard["fix"][-1]) + 0.25, abs=1e-6)
        for time, pose in list(odometry(rig, "odometry/global").items())[-150:]:
            other = wheels(time).transform
            correction = corrections[min(corrections, key=lambda stamp: abs(stamp - 0.25 - time))]
            composed = correction @ matrix(other.translation, other.rotation)
            assert np.linalg.norm(composed[:3, 3] - pose[:3, 3]) < 0.7
        first = rig.heard["odometry/global"][0]  # the datum is in force from the very first fix
        true_first = in_map(simulated.truth(stamp_of(first)).position_ecef[0], datum)
        assert np.linalg.norm(xyz(first.pose.pose.position) - true_first) < 3 * GOOD


def test_a_second_publisher_of_odom_to_base_link_is_named(tmp_path):
    with Rig(tmp_path) as rig:
        rival = rig.node.create_publisher(TFMessage, "/tf", KEEP_ALL)
        rig.start_fusion()
        rival.publish(TFMessage(transforms=[ENCODER.transform(None, "odom", "base_link", (0, 0, 0), LEVEL)]))
        rig.until(lambda: "another node publishes odom to base_link" in rig.said(), patience=30)


@pytest.mark.parametrize(("mode", "without"), [("none", ()), ("both", ("tf2_msgs", "robot_localization"))])
def test_with_no_tf_the_mounts_and_units_come_from_parameters(tmp_path, mode, without):
    simulated, measurements = drive(antenna_offset=(-8.0, 1.0, 2.0))
    parameters = {
        "tf.mode": mode,
        "datum": [45, 7, 300],
        "frames.base": "chassis",
        "gnss.antenna_offset": [-8, 1, 2],
        "imu": {"axes": "RFU", "offset": [12, 0, 1], "accel_unit": "g", "gyro_unit": "deg/s"},
    }
    to_sensor = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])
    with Rig(tmp_path) as rig:
        rig.start_fusion(parameters, without=without)
        rig.play(
            with_imu(measurements, lambda a: to_sensor @ a / 9.80665, lambda w: np.degrees(to_sensor @ w))
        )
        assert_follows(rig, simulated, (45, 7, 300), np.array([-12.0, 0.0, -1.0]))
        assert rig.heard["odometry/global"][-1].child_frame_id == "chassis"
        assert rig.node.count_publishers("/tf") == 0
        assert ("install the tf2_msgs package" in rig.said()) == bool(without)
