"""The launch files under the real `ros2 launch`. Other packages are stand-ins."""

import base64
import os
import shutil
import signal
import socket
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import yaml

pytest.importorskip("launch_ros", reason="launch_ros is not among the ROS wheels; a ROS distribution has it")
if not shutil.which("ros2"):
    pytest.skip("the ros2 command is not installed", allow_module_level=True)

from support.fusion import Rig, rotation, stamp_of, xyz
from support.receiver_links import Terminal
from support.receivers import rawx
from support.ros import KEEP_ALL, PATIENCE
from support.streams import between, drive
from support.two_antennas import FIRST, SECOND, twin_car

# isort: split
from geometry_msgs.msg import PoseWithCovarianceStamped, TwistWithCovarianceStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters
from sensor_msgs.msg import Imu

from tcnav_ros.frames import gpstime
from tcnav_ros.frames.projection import projection_named

pytestmark = pytest.mark.slow

LAUNCH = Path(__file__).parents[2] / "launch"
TELLS_ITS_ARGUMENTS = f"""#!{sys.executable}
import signal, sys
files = [open(each).read() for each in sys.argv[1:] if "launch_params" in each]
print(*sys.argv[1:], files, "done", flush=True)
signal.signal(signal.SIGINT, signal.SIG_DFL)
signal.pause()
"""


def launch(rig, name, **arguments):
    return rig.run("ros2", "launch", LAUNCH / name, *(f"{key}:={value}" for key, value in arguments.items()))


def is_alone(process):
    """Whether a launch that has ended left no node behind in its process group."""
    try:
        os.killpg(process.popen.pid, 0)
    except ProcessLookupError:
        return True
    os.killpg(process.popen.pid, signal.SIGKILL)
    return False


def stand_in(rig, package, path, text):
    """Put a package with one file ahead of the installed ones."""
    prefix = rig.folder / "stand_ins"
    for file, content in {f"share/ament_index/resource_index/packages/{package}": "", path: text}.items():
        (prefix / file).parent.mkdir(parents=True, exist_ok=True)
        (prefix / file).write_text(content)
        (prefix / file).chmod(0o755)
    rig.environment["AMENT_PREFIX_PATH"] = f"{prefix}{os.pathsep}{os.environ['AMENT_PREFIX_PATH']}"


def test_replay_plays_a_campaign_with_its_own_settings_and_ends(tmp_path):
    simulated, _ = drive(antenna_offset=(-8.0, 1.0, 2.0))
    campaign = simulated.write(tmp_path / "a drive")
    with Rig(tmp_path, namespace="rover") as rig:
        process = launch(rig, "replay.launch.py", input=campaign, rate=15, filter="ukf", namespace="rover")
        rig.until(lambda: process.popen.poll() is not None)
        assert process.wait() == 0 and "Traceback" not in process.output and "died" not in process.output
        errors = rig.errors(simulated)
        assert errors.worst() < 5 and errors.elapsed[-1] > 44
        assert rig.heard["status"][-1].filter == "ukf"


def test_replay_takes_a_navigation_file_for_a_recording_that_has_none(tmp_path):
    simulated, _ = drive()
    campaign = simulated.write(tmp_path / "drive")
    declared = yaml.safe_load(campaign.read_text())
    (name,) = np.atleast_1d(declared["gnss"].pop("navigation"))
    campaign.write_text(yaml.safe_dump(declared))
    orbits = (campaign.parent / name).rename(tmp_path / name)
    with Rig(tmp_path) as rig:
        process = launch(rig, "replay.launch.py", input=campaign, rate=15, navigation_file=orbits)
        rig.until(lambda: process.popen.poll() is not None)
        assert process.wait() == 0 and rig.errors(simulated).worst() < 5


def test_fusion_reads_a_receivers_port_and_layers_its_parameters(tmp_path, shared):
    config = tmp_path / "vehicle.yaml"
    config.write_text("imu: {gyro_bias: 2, offset: [1, 0, 0.5]}\nnoise: cn0\nfilter: ekf\n")
    receiver, port = os.openpty()
    with Rig(tmp_path) as rig:
        arguments = {"imu": "MPU-9250", "config": config, "filter": "wls", "set": "seed=7 frames.map=site"}
        process = launch(rig, "fusion.launch.py", port=os.ttyname(port), **arguments)
        rig.await_active()
        rig.until(lambda: rig.node.count_publishers("gnss/observations") == 2, "for the UBX node")
        rig.next_report()
        values = [rig.get(key) for key in ("imu.accel_bias", "imu.gyro_bias", "noise", "filter", "seed")]
        assert values == [80.0, 2.0, "cn0", "wls", 7]
        with open(receiver, "wb", closefd=False) as line:
            line.write((shared / "campaigns" / "boulder-walk" / "rover.ubx").read_bytes())
        rig.until(lambda: len(rig.heard["fix"]) > 20 and rig.heard["odometry/global"])
        assert rig.heard["fix"][-1].latitude == pytest.approx(40.1, abs=0.2)
        assert rig.heard["odometry/global"][-1].header.frame_id == "site"
        assert process.stop() == 0 and "Traceback" not in process.output
    os.close(receiver)
    os.close(port)


@pytest.mark.parametrize(
    ("receiver", "topic"), [("ublox", "/driver/ubx_rxm_rawx"), ("septentrio", "/driver/measepoch")]
)
def test_fusion_starts_the_adapter_for_a_driver(tmp_path, receiver, topic):
    with Rig(tmp_path) as rig:
        topics = {"driver_namespace": "/driver", "imu_topic": "/xsens/imu", "fix_topic": "/fix"}
        launch(rig, "fusion.launch.py", receiver=receiver, **topics)
        rig.until(lambda: rig.node.count_publishers("/fused/fix"))
        rig.until(lambda: rig.node.count_subscribers(topic) and rig.node.count_subscribers("/xsens/imu"))
        assert rig.get("output.rate") == 50.0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"port": "/dev/null", "second_port": "/dev/null"}, "each needs its own"),
        ({"receiver": "ubx"}, "needs a port"),
        ({"imu": "best"}, "mpu9250"),
        ({"filter": "best"}, "upf-split"),
    ],
)
def test_a_bad_argument_ends_the_launch_with_the_cause(tmp_path, arguments, message):
    with Rig(tmp_path) as rig:
        process = launch(rig, "fusion.launch.py", **arguments)
        assert process.wait() == 1 and is_alone(process)
        assert message in process.output and "Traceback" not in process.output


@pytest.mark.parametrize(
    ("name", "arguments", "package"),
    [
        ("nav2.launch.py", {}, "nav2_bringup"),
        ("robot_localization.launch.py", {}, "robot_localization"),
        ("fusion.launch.py", {"rviz": "true"}, "rviz2"),
    ],
)
def test_a_missing_package_is_named_before_any_node_starts(tmp_path, name, arguments, package):
    with Rig(tmp_path) as rig:
        prefixes = rig.environment["AMENT_PREFIX_PATH"].split(os.pathsep)
        kept = [each for each in prefixes if not Path(each, "share", package).exists()]
        if not any(Path(each, "share", "rclpy").exists() for each in kept):
            pytest.skip(f"{package} cannot be hidden, being installed beside rclpy")
        rig.environment["AMENT_PREFIX_PATH"] = os.pathsep.join(kept)
        process = launch(rig, name, **arguments)
        assert process.wait() == 1 and is_alone(process)
        assert f"{package} is not installed" in process.output and "process started" not in process.output


def test_another_nodes_section_of_the_config_file_reaches_it(tmp_path):
    config = tmp_path / "vehicle.yaml"
    config.write_text("/**: {ros__parameters: {seed: 3}}\nubx_node: {ros__parameters: {configure: false}}\n")
    receiver, port = os.openpty()
    with Rig(tmp_path) as rig:
        launch(rig, "fusion.launch.py", port=os.ttyname(port), config=config)
        assert rig.get("seed") == 3
        (value,) = rig.call(GetParameters, "/ubx_node/get_parameters", names=["configure"]).values
        assert (value.type, value.bool_value) == (1, False)
    os.close(receiver)
    os.close(port)


def test_corrections_reach_their_node_with_the_password_in_no_parameter_or_log(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as caster, Rig(tmp_path) as rig:
        caster.settimeout(PATIENCE)
        address = f"127.0.0.1:{caster.getsockname()[1]}/MOUNT"
        process = launch(
            rig, "fusion.launch.py", corrections=f"ntrip://me:sesame@{address}", rtcm_topic="base"
        )
        with caster.accept()[0] as connection:
            assert base64.b64encode(b"me:sesame") in connection.recv(4096)
        (url,) = rig.call(GetParameters, "/corrections_node/get_parameters", names=["url"]).values
        assert url.string_value == f"ntrip://me@{address}"
        assert process.stop() == 0 and "sesame" not in process.output
        assert not [each for each in tmp_path.rglob("*.log") if b"sesame" in each.read_bytes()]


def test_the_robot_localization_example_leaves_odom_to_the_ekf(tmp_path):
    with Rig(tmp_path) as rig:
        stand_in(rig, "robot_localization", "lib/robot_localization/ekf_node", TELLS_ITS_ARGUMENTS)
        process = launch(rig, "robot_localization.launch.py", imu_topic="/xsens/imu", set="frames.base=hull")
        assert rig.get("tf.mode") == "map_to_odom"
        rig.until(lambda: "done" in process.output)
        assert "base_link_frame: hull" in process.output and "odom_frame" not in process.output
        assert "robot_localization.yaml" in process.output and "imu/data:=/xsens/imu" in process.output


@pytest.mark.parametrize(("distribution", "stamped"), [("jazzy", "false"), ("kilted", "true")])
def test_the_nav2_example_gives_nav2_a_rolling_costmap_our_odometry_and_a_lock(
    tmp_path, distribution, stamped
):
    _, measurements = drive()
    theirs = {"global_costmap": {"global_costmap": {"ros__parameters": {"width": 3, "robot_radius": 0.2}}}}
    with Rig(tmp_path) as rig:
        script = (
            "import shutil, launch\n"
            "def keep(context): shutil.copy(context.launch_configurations['params_file'], 'given.yaml')\n"
            "def generate_launch_description():\n"
            "    return launch.LaunchDescription([launch.actions.OpaqueFunction(function=keep)])\n"
        )
        stand_in(rig, "nav2_bringup", "share/nav2_bringup/params/nav2_params.yaml", yaml.safe_dump(theirs))
        stand_in(rig, "nav2_bringup", "share/nav2_bringup/launch/navigation_launch.py", script)
        stand_in(rig, "twist_mux", "lib/twist_mux/twist_mux", TELLS_ITS_ARGUMENTS)
        rig.environment["ROS_DISTRO"] = distribution
        process = launch(rig, "nav2.launch.py", set="frames.base=hull", base_topic="base/cmd_vel")
        rig.await_active()
        rig.play(between(measurements, 0, 5))
        given = yaml.safe_load((tmp_path / "given.yaml").read_text())
        costmap = given["global_costmap"]["global_costmap"]["ros__parameters"]
        assert (costmap["rolling_window"], costmap["width"], costmap["robot_radius"]) == (True, 200, 0.2)
        assert given["collision_monitor"]["ros__parameters"]["base_frame_id"] == "hull" and rig.get("planar")
        assert rig.heard[given["controller_server"]["ros__parameters"]["odom_topic"]]
        assert rig.get("alert_limit") == 1.0
        rig.until(lambda: "done" in process.output)
        assert f"use_stamped: {stamped}" in process.output and "cmd_vel_out:=base/cmd_vel" in process.output


def test_autoware_is_given_poses_and_twists_in_its_own_map(tmp_path):
    simulated, measurements = drive()
    grid = projection_named("mgrs", tuple(simulated.truth(simulated.start_time).geodetic[0]))
    info = {"projector_type": "MGRS", "vertical_datum": "EGM2008", "mgrs_grid": grid.name.partition(":")[2]}
    (tmp_path / "map_projector_info.yaml").write_text(yaml.safe_dump(info))
    pose, twist = (f"/localization/{each}_estimator/{each}_with_covariance" for each in ("pose", "twist"))
    with Rig(tmp_path) as rig:
        stand_in(rig, "topic_tools", "lib/topic_tools/relay", TELLS_ITS_ARGUMENTS)
        rig.publishers["imu/data"] = rig.node.create_publisher(Imu, "/sensing/imu/imu_data", KEEP_ALL)
        del rig.publishers["wheel/twist"]
        rig.listen(PoseWithCovarianceStamped, pose)
        rig.listen(TwistWithCovarianceStamped, twist)
        changes = "map.geoid=48 alert_limit=50 shedding.lag=0 diagnostics.rate=10"
        process = launch(rig, "autoware.launch.py", map_path=tmp_path, set=changes)
        rig.await_active()
        rig.play(between(measurements, 0, 30))
        rig.until(lambda: "/sensing/gnss/pose_with_covariance" in process.output, "for the relay")
        last = rig.heard[pose][-1]
        truth = simulated.truth(stamp_of(last))
        assert xyz(last.pose.pose.position) == pytest.approx(
            grid.forward(truth.geodetic[0]) - [0, 0, 48], abs=5
        )
        speed = rig.heard[twist][-1].twist.twist.linear.x
        assert speed == pytest.approx(np.linalg.norm(truth.velocity_enu), abs=0.5)
        assert last.header.frame_id == "map" and not rig.node.count_publishers("/tf")


def test_a_map_that_cannot_be_made_is_named_and_all_else_goes_on(tmp_path):
    with Rig(tmp_path, outputs=("fix", "odometry/local", "status")) as rig:
        rig.listen(Odometry, "odometry/global")
        launch(rig, "fusion.launch.py", set="map.projection=EPSG:4326 shedding.lag=0 diagnostics.rate=10")
        rig.await_active()
        rig.play(between(drive()[1], 0, 3))
        assert rig.heard["fix"] and not rig.heard["odometry/global"]
        assert (
            "has no eastings and northings" in rig.values()["no_map"] and rig.values()["trusted"] == "False"
        )


def as_rawx(epoch):
    """A synthetic epoch of GPS and Galileo, as a u-blox sends it."""
    identities = {(0, 1): (0, 0), (0, 2): (0, 3), (2, 1): (2, 0), (2, 7): (2, 6)}
    blocks = [
        dict(zip(("gnss_id", "sig_id"), identities[each["constellation"], each["band"]], strict=True))
        | {"sv_id": each["prn"], "cno": round(each["cn0"])}
        | {"pr_mes": each["pseudorange"], "cp_mes": each["phase"], "do_mes": each["doppler"]}
        for each in epoch.signals
    ]
    week, tow = gpstime.to_week(epoch.time)
    return rawx(*blocks, week=week, tow=tow)


def test_two_ports_give_a_heading_with_no_imu_and_no_base(tmp_path):
    trip = twin_car(parked_time=50, duration=12)
    offsets = " ".join(f"{key}={','.join(map(str, trip.settings[key]))}" for key in (FIRST, SECOND))
    first, second = Terminal(tmp_path / "front"), Terminal(tmp_path / "rear")
    with closing(first), closing(second), Rig(tmp_path) as rig:
        process = launch(rig, "fusion.launch.py", port=first.path, second_port=second.path, set=offsets)
        rig.await_active()
        # Each node has opened its port once it asks for raw measurements.
        rig.until(lambda: first.has_received(b"\xb5\x62") and second.has_received(b"\xb5\x62"))
        rig.play(trip.drive.navigation_data())
        for pair in zip(trip.drive.gnss_epochs(), trip.drive.second_epochs(), strict=True):
            for terminal, epoch in zip((first, second), pair, strict=True):
                terminal.write(as_rawx(epoch))
            rig.expect(["gnss/observations", "gnss/second_observations"])
            rig.play([])
        turn = rotation(rig.heard["odometry/global"][-1].pose.pose.orientation)
        assert turn.as_euler("ZYX", degrees=True)[0] == pytest.approx(90 - 28, abs=1)
        assert rig.status().heading_valid
        rig.until(lambda: "second_ubx_node" in rig.node.get_node_names(), "for the second node's name")
        assert process.stop() == 0 and "Traceback" not in process.output


def test_a_second_driver_gets_an_adapter_of_its_own(tmp_path):
    with Rig(tmp_path) as rig:
        namespaces = {"driver_namespace": "/front", "second_driver_namespace": "/rear"}
        launch(rig, "fusion.launch.py", receiver="ublox", **namespaces)
        rig.until(
            lambda: all(rig.node.count_subscribers(f"{each}/ubx_rxm_rawx") for each in namespaces.values())
        )
        topics = ("/gnss/observations", "/gnss/second_observations")
        # DDS discovers each adapter in its own time. The rig has a publisher of each topic too.
        rig.until(lambda: all(rig.node.count_publishers(each) >= 2 for each in topics))
        assert [rig.node.count_publishers(each) for each in topics] == [2, 2]


def test_replay_plays_a_second_receiver(tmp_path):
    campaign = twin_car(parked_time=50, duration=12).drive.write(tmp_path / "drive")
    with Rig(tmp_path) as rig:
        process = launch(rig, "replay.launch.py", input=campaign, rate=3)
        rig.until(lambda: process.popen.poll() is not None)
        assert process.wait() == 0 and rig.status().heading_valid
