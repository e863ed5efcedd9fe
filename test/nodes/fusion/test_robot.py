"""What a robot plugs into the node, and what it gets back. Every drive is synthetic."""

import math
import signal

import pytest
from support.fusion import ENCODER, Rig, rotation, stamp_of
from support.ros import KEEP_ALL
from support.streams import between, drive

# isort: split
from geometry_msgs.msg import QuaternionStamped, TwistStamped
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python
from std_msgs.msg import Bool, String
from tcnav_ros.msg import Integrity

from tcnav_ros.measurements import Heading, ImuSample, WheelSpeed
from tcnav_ros.nodes.fusion.trust import RECOVERING
from tcnav_ros.nodes.message_types import installed
from tcnav_ros.nodes.qos import LATCHED

TFMessage = pytest.importorskip("tf2_msgs.msg").TFMessage
Bond = pytest.importorskip("bond.msg").Status
pytestmark = pytest.mark.slow

ALERT_LIMIT = 12.0


def as_drivers_publish(measurement):
    if isinstance(measurement, Heading):  # as nmea_navsat_driver
        message = QuaternionStamped(header=ENCODER.header(measurement.time, "gps"))
        message.quaternion.w, message.quaternion.z = (
            f(measurement.heading / 2) for f in (math.cos, math.sin)
        )
        return "heading", message
    if isinstance(measurement, WheelSpeed):
        message = TwistStamped(header=ENCODER.header(measurement.time, "base_link"))
        message.twist.linear.x = measurement.speed
        return "wheel/twist", message
    return measurement


@pytest.fixture(scope="module")
def driven(tmp_path_factory):
    """Parked for 8 s with a compass, then driving into an outage."""
    simulated, measurements = drive(parked_time=8.0, compass_rate=2.0, wheel_rate=5.0, outages=((20, 45),))
    with Rig(tmp_path_factory.mktemp("robot")) as rig:
        rig.publishers["heading"] = rig.node.create_publisher(QuaternionStamped, "gps/heading", KEEP_ALL)
        rig.publishers["wheel/twist"] = rig.node.create_publisher(TwistStamped, "speed", KEEP_ALL)
        del rig.publishers["odometry/in"]
        rig.node.create_publisher(String, "slam", 1)
        for kind, topic in ((Integrity, "integrity"), (Bool, "stop"), (Bond, "bond")):
            rig.listen(kind, topic)
        remaps = (
            "heading:=gps/heading",
            "wheel/twist:=speed",
            "odometry/in:=slam",
            "gnss/fix_velocity:=typo",
        )
        parameters = {"ephemeris_cache": "none", "alert_limit": ALERT_LIMIT, "status.rate": 10}
        rig.start_fusion(parameters, *(word for remap in remaps for word in ("-r", remap)))
        rig.play(map(as_drivers_publish, between(measurements, 0, 25)))
        rig.until(lambda: any(stamp_of(each) == stamp_of(rig.status()) for each in rig.heard["integrity"]))
        yield rig, simulated


def test_a_compass_in_its_drivers_type_gives_heading_at_rest(driven):
    rig, simulated = driven
    parked = [each for each in rig.heard["status"] if each.mode and stamp_of(each) < simulated.start_time + 8]
    pose = next(each for each in rig.heard["odometry/global"] if each.header.stamp == parked[-1].header.stamp)
    assert parked[-1].heading_valid
    yaw = rotation(pose.pose.pose.orientation).as_euler("xyz", degrees=True)[2]
    assert yaw == pytest.approx(90 - simulated.scenario.heading, abs=3)


def test_the_wheels_are_heard_in_their_own_type(driven):
    rig, _ = driven
    assert "wheel_scale" in rig.status().estimate_names


def test_a_topic_of_the_wrong_type_or_with_no_publisher_is_named(driven):
    rig, _ = driven
    rig.until(lambda: "/slam carries std_msgs/msg/string, and must be nav_msgs/msg/odometry" in rig.said())
    rig.until(lambda: "nothing publishes /typo" in rig.said())
    assert "rtcm" not in rig.said()


def test_the_position_is_trusted_just_while_it_is_bounded_and_has_heading(driven):
    rig, _ = driven
    verdicts = {stamp_of(each): each for each in rig.heard["integrity"]}
    solved = [(each, verdicts[stamp_of(each)]) for each in rig.heard["status"] if each.mode]
    for status, verdict in solved:
        is_sound = status.heading_valid and 0 < status.protection_level <= ALERT_LIMIT
        assert verdict.trusted == is_sound or (is_sound and verdict.reason == RECOVERING)
        assert verdict.trusted != bool(verdict.reason) and verdict.correction_age == -1
    assert {verdict.trusted for _, verdict in solved} == {False, True}
    assert {each.data for each in rig.heard["stop"]} == {False, True}
    rig.until(
        lambda: "no present position" in rig.heard["integrity"][-1].reason and rig.heard["stop"][-1].data
    )


def test_the_node_is_not_taken_for_a_rival_of_its_own_transforms(driven):
    rig, _ = driven
    assert int(rig.values()["received on /tf"]) > 0 and "another node" not in rig.said()


def test_a_dump_of_the_parameters_does_not_pin_the_mounts(driven, tmp_path):
    rig, _ = driven
    names = rig.call(ListParameters, f"{rig.name}/list_parameters").result.names
    values = rig.call(GetParameters, f"{rig.name}/get_parameters", names=names).values
    dump = {name: parameter_value_to_python(value) for name, value in zip(names, values, strict=True)}
    dump = {k: v if isinstance(v, bool | int | float | str) else list(v) for k, v in dump.items()}
    mounts = [
        ENCODER.transform(None, "base_link", "imu_link", (1, 0, 0), (0, 1, 0, 0)),
        ENCODER.transform(None, "base_link", "gnss_link", (0, 0, 2), (1, 0, 0, 0)),
    ]
    with Rig(tmp_path) as again:
        again.node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(TFMessage(transforms=mounts))
        again.start_fusion(dump).until(lambda: again.values()["received on /tf_static"] == "1")
        again.play(between(drive()[1], 0, 1)).next_report()
        assert again.values()["IMU axes"] == "FRD (/tf_static)"
        assert again.values()["antenna offset (m)"] == "-1.000, 0.000, 2.000"
        assert again.get("alert_limit") == ALERT_LIMIT


def test_the_bond_lasts_as_long_as_the_node_is_active_and_a_storm_of_interrupts_ends_it_cleanly(driven):
    rig, _ = driven
    beats = rig.until(lambda: rig.heard["bond"])
    assert {(each.id, each.instance_id, each.active) for each in beats} == {
        ("fusion_node", beats[0].instance_id, True)
    }
    assert rig.transition("deactivate") == "inactive"
    rig.until(lambda: not beats[-1].active)
    rig.transition("activate")
    rig.until(lambda: beats[-1].active and beats[-1].instance_id != beats[0].instance_id)

    def interrupt():
        rig.fusion.popen.send_signal(signal.SIGINT)
        return rig.fusion.popen.poll() is not None

    rig.processes = []  # its end is what is waited for
    rig.until(interrupt)
    assert rig.fusion.wait() == 0 and "Traceback" not in rig.fusion.output


@pytest.mark.parametrize("source", ["NavRELPOSNED9", "the IMU's orientation", "a compass with no IMU"])
def test_a_parked_vehicle_is_trusted_by_each_source_of_heading(tmp_path, source):
    simulated, measurements = drive(parked_time=8.0, compass_rate=2.0, wheel_rate=5.0, outages=((20, 45),))
    yaw = math.radians(90 - simulated.scenario.heading)
    if source == "NavRELPOSNED9" and not (relposned := installed(["ublox_msgs/msg/NavRELPOSNED9"])):
        pytest.skip("this ublox_msgs has no NavRELPOSNED9")

    def published(each):
        if isinstance(each, Heading) and source == "NavRELPOSNED9":
            angle = round(math.degrees(each.heading) * 1e5)
            return "heading", relposned(rel_pos_heading=angle, acc_heading=50_000, flags=0b1_0011_0111)
        if source == "the IMU's orientation" and isinstance(each, ImuSample):
            message = ENCODER.encode(each)
            message.orientation = ENCODER.quaternion((math.cos(yaw / 2), 0.0, 0.0, math.sin(yaw / 2)))
            message.orientation_covariance[0] = 0.0
            return "imu/data", message
        left_out = Heading if source == "the IMU's orientation" else ImuSample if "no IMU" in source else ()
        return None if isinstance(each, left_out) else each

    with Rig(tmp_path) as rig:
        if source == "NavRELPOSNED9":
            rig.publishers["heading"] = rig.node.create_publisher(relposned, "navrelposned", KEEP_ALL)
        remaps = ("-r", "heading:=navrelposned") if source == "NavRELPOSNED9" else ()
        rig.listen(Integrity, "integrity")
        rig.start_fusion({"alert_limit": 50, "imu.absolute_heading": "orientation" in source}, *remaps)
        rig.play(filter(None, map(published, between(measurements, 0, 7))))
        rig.until(lambda: any(each.trusted for each in rig.heard["integrity"]), "to be trusted")
        pose = rig.heard["odometry/global"][-1].pose.pose
        assert rotation(pose.orientation).as_euler("xyz")[2] == pytest.approx(yaw, abs=0.05)


def test_what_was_calibrated_is_saved_at_the_end_and_known_from_the_next_start(tmp_path):
    _, measurements = drive(wheel_rate=5.0, wheel_scale=1.04)
    path = tmp_path / "new folder" / "robot.json"
    with Rig(tmp_path) as rig:
        rig.start_fusion({"calibration": str(path)}).play(measurements)
        assert rig.fusion.stop() == 0
        rig.start_fusion({"calibration": str(path)}).play(between(measurements, 0, 20))
        assert rig.values()["calibration"] == f"loaded from {path}"
        first = next(each for each in rig.heard["status"] if "wheel_scale" in each.estimate_names)
        scale = first.estimate_values[first.estimate_names.index("wheel_scale")]
        assert scale == pytest.approx(1.04, abs=0.015)
