"""Outputs, parameters, services and lifecycle of real nodes. Every drive is synthetic."""

import math
import signal
import time

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.fusion import LOAD_NOTICES, Rig, rotation, stamp_of, xyz
from support.streams import SETTLED, between, drive, elapsed

# isort: split
from rcl_interfaces.srv import DescribeParameters
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import Imu
from std_msgs.msg import String
from std_srvs.srv import Trigger
from tcnav_ros.msg import GnssEphemeris
from visualization_msgs.msg import MarkerArray

from tcnav_ros.errors import InputError
from tcnav_ros.frames import geodesy
from tcnav_ros.measurements import GnssEpoch, ImuSample
from tcnav_ros.nodes.fusion_node import FusionNode
from tcnav_ros.settings import CATALOGUE, Settings
from tcnav_ros.settings.node_catalogue import NODE_CATALOGUE

pytestmark = pytest.mark.slow

GOOD = 5.0  # m


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("interface"), namespace="rover") as rig:
        parameters = {"ephemeris_cache": "none", "output.rate": 10, "particles.count": 200, "plugin.gain": 2}
        yield rig.start_fusion(parameters, "-r", "__ns:=/rover")
        assert rig.fusion.stop(signal.SIGTERM) == 0
        assert "Traceback" not in rig.fusion.output


@pytest.fixture
def rig(running):
    return running.renew()


def test_odometry_fix_and_status_describe_the_drive(rig):
    simulated, measurements = drive()
    rig.play(measurements)
    poses, fixes, status = rig.heard["odometry/global"], rig.heard["fix"], rig.status()
    assert {(m.header.frame_id, m.child_frame_id) for m in poses} == {("map", "base_link")}
    assert {(m.header.frame_id, m.child_frame_id) for m in rig.heard["odometry/local"]} == {
        ("odom", "base_link")
    }
    assert [m.header.stamp for m in poses] == [m.header.stamp for m in fixes]
    assert not xyz(poses[0].pose.pose.position).round(3).any()  # the first fix is the datum

    settled = [m for m in poses if stamp_of(m) > simulated.start_time + SETTLED]
    assert len(settled) == pytest.approx(200, abs=2)
    assert {stamp_of(m) for m in settled} <= {
        each.time for each in measurements if isinstance(each, ImuSample)
    }
    truth = simulated.truth([stamp_of(m) for m in settled])
    datum = math.radians(status.datum_latitude), math.radians(status.datum_longitude), status.datum_altitude
    true_positions = (truth.position_ecef - geodesy.to_ecef(datum)) @ geodesy.rot_enu_ecef(datum).T
    for m, position, attitude, velocity in zip(
        settled, true_positions, truth.rot_enu_body, truth.velocity_enu, strict=True
    ):
        turn = (rotation(m.pose.pose.orientation).inv() * Rotation.from_matrix(attitude)).magnitude()
        pose_sigma, twist_sigma = np.sqrt(m.pose.covariance[::7]), np.sqrt(m.twist.covariance[::7])
        assert np.all(np.abs(xyz(m.pose.pose.position) - position) < 5 * pose_sigma[:3])
        assert np.all(np.abs(xyz(m.twist.twist.linear) - velocity @ attitude) < 5 * twist_sigma[:3])
        assert turn < 0.1 and pose_sigma[:2].max() < GOOD and twist_sigma.max() < 1
        assert np.linalg.eigvalsh(m.pose.covariance.reshape(6, 6)).min() > 0

    assert (status.mode, status.filter) == (status.MODE_FUSED, "ekf")
    assert set(status.notice_codes) <= LOAD_NOTICES and bool(status.level) == bool(status.notice_codes)
    assert status.satellites == len({(s.constellation, s.prn) for s in status.signals if s.use == s.USED}) > 8
    assert status.protection_level > status.horizontal_sigma > 0 < status.protection_risk
    assert fixes[-1].status.service == fixes[-1].status.SERVICE_GPS | fixes[-1].status.SERVICE_GALILEO

    local = np.array([xyz(m.pose.pose.position) for m in rig.heard["odometry/local"][-len(settled) :]])
    travelled = np.linalg.norm(true_positions[-1] - true_positions[0])
    assert np.linalg.norm(local[-1] - local[0]) == pytest.approx(travelled, rel=0.03)


def test_markers_show_the_track_the_ellipse_and_each_satellite(rig):
    subscription = rig.listen(MarkerArray, "/rover/markers")
    _, measurements = drive()
    rig.play(between(measurements, 0, 20)).next_report()
    rig.play(between(measurements, 20, 30)).next_report()
    markers = rig.until(lambda: rig.heard["/rover/markers"])[-1].markers
    rig.node.destroy_subscription(subscription)
    pose, status = rig.heard["odometry/global"][-1].pose, rig.status()
    lines = {marker.ns: np.array([xyz(point) for point in marker.points]) for marker in markers}
    centre = xyz(pose.pose.position)
    assert len(lines["track"]) > 50 and np.allclose(lines["track"][-1], centre)
    offsets = (lines["ellipse"] - centre)[:, :2]
    distances = np.einsum(
        "ni,ij,nj->n", offsets, np.linalg.inv(pose.covariance.reshape(6, 6)[:2, :2]), offsets
    )
    np.testing.assert_allclose(distances, 5.991, rtol=0.01)
    labels = {marker.text: xyz(marker.pose.position) - centre for marker in markers if marker.text}
    gps = next(s for s in status.signals if s.constellation == 0 and s.use == s.USED)
    east, north, _ = labels[f"G{gps.prn:02d}"]
    assert math.remainder(math.atan2(east, north) - gps.azimuth, math.tau) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("name", ["wls", "ekf", "ukf", "pf", "upf", "upf-split"])
def test_each_filter_runs_in_the_node(running, name):
    simulated, measurements = drive()
    rig = running.renew(filter=name)
    rig.play(measurements)
    assert rig.errors(simulated).worst() < 2 * GOOD
    assert rig.status().filter == name


def test_filter_and_noise_are_switched_with_no_break_in_the_output(rig):
    simulated, measurements = drive()
    noise = rig.get("noise")
    rig.play(between(measurements, 0, 27))
    assert rig.set({"filter": "upf", "noise": "iae"}).successful
    rig.play(between(measurements, 27, 36))
    assert (rig.status().filter, rig.status().noise) == ("upf", "iae")
    assert rig.set({"filter": "ukf", "noise": noise}).successful
    errors = rig.play(between(measurements, 36, 45)).errors(simulated)
    assert errors.worst() < 2 * GOOD and np.diff(errors.elapsed[errors.elapsed > SETTLED]).max() < 0.15
    assert all(
        s.heading_valid
        for s in rig.heard["status"]
        if s.mode and s.gps_tow > simulated.scenario.start_tow + SETTLED
    )


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"filter": "kalman"}, "upf-split"),
        ({"noise": "cn0", "output.rate": -1}, "from 1 to 1000"),
        ({"gnss.antenna_offset": [1.0, 2.0]}, "3 numbers"),
        ({"smooth": True}, "tcnav run"),
        ({"frames.map": "world"}, "read-only"),
    ],
)
def test_a_bad_change_is_refused_whole_with_the_valid_values(running, change, reason):
    noise = running.get("noise")
    result = running.set(change)
    assert not result.successful and reason in result.reason
    assert running.get("noise") == noise


def test_every_setting_is_a_parameter_with_its_help_and_range(running):
    settings = {**CATALOGUE, **NODE_CATALOGUE}
    descriptors = running.call(
        DescribeParameters, f"{running.name}/describe_parameters", names=list(settings)
    )
    by_name = {descriptor.name: descriptor for descriptor in descriptors.descriptors}
    assert all(
        s.help in by_name[key].description and s.unit in by_name[key].description
        for key, s in settings.items()
    )
    assert by_name["output.rate"].floating_point_range[0].to_value == CATALOGUE["output.rate"].high
    assert running.get("output.rate") == 10.0 and running.get("plugin.gain") == 2


def test_a_preset_moves_the_settings_that_were_not_given_and_no_others(running):
    expected = Settings({"preset": "thesis"})
    assert running.get("wheel.enabled") != expected["wheel.enabled"]
    assert running.set({"base.enabled": True, "preset": "thesis"}).successful
    running.until(lambda: running.get("wheel.enabled") == expected["wheel.enabled"], patience=30)
    assert running.get("base.enabled") and not expected["base.enabled"]
    assert running.set({"preset": "default"}).successful
    running.until(lambda: running.get("wheel.enabled") != expected["wheel.enabled"], patience=30)


def test_reset_starts_the_filter_again_and_moves_neither_frame(rig):
    simulated, measurements = drive()
    rig.play(between(measurements, 0, 20))
    before = rig.status()
    assert rig.call(Trigger, f"{rig.name}/reset").success
    rig.play(between(measurements, 20, 45))
    after = [s for s in rig.heard["status"] if s.gps_tow > before.gps_tow]
    assert before.heading_valid and not after[0].heading_valid and after[-1].heading_valid
    assert after[-1].datum_latitude == before.datum_latitude
    assert rig.errors(simulated).worst(35) < GOOD
    rig.assert_local_odometry_is_continuous()


def test_a_managed_node_waits_to_be_started_and_says_what_each_input_lacks(tmp_path):
    _, measurements = drive()
    with Rig(tmp_path) as rig:
        remaps = ("-r", "imu/data:=imu", "-r", "gnss/observations:=chatter")
        rig.start_fusion({"autostart": False, "preset": "thesis"}, *remaps)
        assert "lifecycle set /fusion_node configure" in rig.next_report().message
        assert rig.get("noise") == "cn0" and not rig.call(Trigger, f"{rig.name}/reset").success
        assert rig.transition("configure") == "inactive"
        assert not rig.publishers["gnss/ephemeris"].get_subscription_count()

        rig.node.create_publisher(String, "chatter", 1)
        assert rig.transition("activate") == "active"
        rig.until(lambda: "nothing publishes /imu: remap imu/data to /imu/data" in rig.said(), patience=30)
        rig.until(lambda: "/chatter carries std_msgs/msg/string" in rig.said(), patience=30)
        assert not {"no_imu", "no_gnss"} & set(rig.values())
        rig.publishers["imu/data"] = rig.node.create_publisher(Imu, "imu", 1000)
        rig.until(lambda: "/imu has a publisher that has sent nothing" in rig.said(), patience=30)
        rig.play(each for each in between(measurements, 0, 1) if isinstance(each, ImuSample))
        rig.until(lambda: "nothing has come on /imu for" in rig.said(), patience=30)

        assert rig.transition("deactivate") == "inactive"
        rig.until(lambda: not rig.publishers["imu/data"].get_subscription_count())
        assert rig.transition("shutdown") == "finalized"


def test_best_effort_sensors_and_an_ephemeris_latched_earlier_are_heard_with_no_clock(tmp_path):
    simulated, measurements = drive()
    with Rig(tmp_path, qos=qos_profile_sensor_data) as rig:
        latched = QoSProfile(depth=500, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        rig.publishers["gnss/ephemeris"] = rig.node.create_publisher(GnssEphemeris, "gnss/ephemeris", latched)
        ephemerides = [each for each in measurements if elapsed(each) < 0]
        rig.send(ephemerides)
        rig.start_fusion({"use_sim_time": True})
        for each in measurements[len(ephemerides) :]:
            rig.send([each])
            if isinstance(each, GnssEpoch):  # best effort has no flow control, so give the node a moment
                rig.until(iter([False, True]).__next__)
        rig.until(lambda: rig.heard["fix"] and stamp_of(rig.heard["fix"][-1]) > simulated.start_time + 40)
        assert rig.errors(simulated).worst() < GOOD
        rig.next_report()
        assert rig.values()["received on gnss/ephemeris"] == str(len(ephemerides))
        assert "/clock" in rig.said()
        assert rig.fusion.stop() == 0 and not list(tmp_path.glob("ros/tcnav_ros/*"))


def test_a_node_that_is_killed_starts_again_from_its_cache(tmp_path):
    simulated, measurements = drive()
    with Rig(tmp_path) as rig:
        rig.start_fusion().play(between(measurements, 0, 15))
        rig.until(lambda: list(tmp_path.glob("ros/tcnav_ros/*.json")), "for the cache")
        rig.fusion.stop(signal.SIGKILL)
        rig.start_fusion().play(between(measurements, 18, 45))
        errors = rig.errors(simulated)
        errors.assert_none_is_confidently_wrong()
        assert rig.values()["received on gnss/ephemeris"] == "0"
        assert errors.elapsed[0] < 20 and errors.worst(35) < GOOD and rig.status().heading_valid


def test_a_flood_is_shed_and_reported_and_the_node_recovers(tmp_path):
    simulated, measurements = drive()
    with Rig(tmp_path) as rig:
        rig.start_fusion({"shedding.lag": 0.005, "shedding.queue": 100})
        rig.play(between(measurements, 0, 0.1))
        rig.fusion.popen.send_signal(signal.SIGSTOP)  # the backlog then arrives all at once
        rig.send(between(measurements, 0.1, 30))
        rig.fusion.popen.send_signal(signal.SIGCONT)
        rig.play([])
        assert "sheds work: no markers and a quarter of the particles" in rig.said()
        assert "has dropped" in rig.said() and int(rig.values()["dropped on imu/data"]) > 0
        for each in between(measurements, 30, 38):
            rig.send([each])
            time.sleep(0.005)
        errors = rig.play([]).errors(simulated)
        errors.assert_none_is_confidently_wrong()
        assert errors.elapsed[-1] > 35 and max(status.shed_level for status in rig.heard["status"]) > 0


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("particles.count:=5", "from 100 to"),
        ("tf.mode:=all", "valid: both, map_to_odom"),
        ("imu.axes:=FRU", "left-handed"),
        ("datum:=[139.7,35.6,40.0]", "latitude from -90 to 90"),
        ("imu.gyro_nois:=0.1", "did you mean imu.gyro_noise"),
        ("gnss/fix:=fix", "its own output"),
    ],
)
def test_a_bad_parameter_is_refused_with_the_valid_values(running, argument, message):
    arguments = ["--ros-args", "-r", "__node:=refused", "-r" if "/" in argument else "-p", argument]
    with pytest.raises(InputError, match=message):
        FusionNode(context=running.node.context, cli_args=arguments)


@pytest.mark.parametrize(
    ("argument", "message"), [("filter:=kalman", "upf-split"), ("datum:=[45,7.5,300]", "same type")]
)
def test_a_bad_parameter_ends_the_process_with_no_traceback(running, argument, message):
    process = running.start("fusion_node", None, "-r", "__node:=refused", "-p", argument)
    assert process.wait() == 2
    assert message in process.output and "Traceback" not in process.output
