"""What ./demo runs: the player and the fusion node in processes of their own, and a listener."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest
from support.drives import short_campaign
from support.pressures import add_to_campaign, pressures
from support.ros import Network

from tcnav_ros.cli.main import main
from tcnav_ros.formats.bags import write_bag
from tcnav_ros.formats.recordings.inputs import open_recording
from tcnav_ros.formats.trajectories.tracks import read_track
from tcnav_ros.frames import geodesy
from tcnav_ros.measurements import ImuSample
from tcnav_ros.simulation import SCENARIOS, simulate

pytestmark = pytest.mark.slow
ROBOT = {"wheel_rate": 10, "compass_rate": 2, "odometry_rate": 5, "imu_rate": 50}


def demo(folder, *arguments):
    with Network(folder) as network:
        process = network.run(sys.executable, "-m", "tcnav_ros.nodes.demo", *arguments)
        return process.wait(), process.output


def upside_down_with_a_nan(measurements):
    for count, each in enumerate(measurements):
        if isinstance(each, ImuSample):
            accel, gyro = (tuple(np.multiply(vector, (1, -1, -1))) for vector in (each.accel, each.gyro))
            each = ImuSample(each.time, (np.nan,) * 3 if 600 <= count < 603 else accel, gyro)
        yield each


def test_a_users_bag_gives_the_track_and_the_warning_that_run_gives(tmp_path):
    clean = open_recording(short_campaign(tmp_path / "drive"))
    turned = replace(clean, measurements=lambda log: upside_down_with_a_nan(clean.measurements(log)))
    write_bag(turned, bag := tmp_path / "a bag")
    settings = ["--set", "imu.axes=FRD", "imu.rotation=[0, 0, 1]", "filter=ukf"]
    status, output = demo(tmp_path, bag, "--out", "live", *settings)
    assert status == 0, output
    assert main(["run", str(bag), "--out", str(tmp_path / "desk"), "--no-report", *settings]) == 0

    live, desk = (read_track(tmp_path / name / "trajectory.csv") for name in ("live", "desk"))
    assert 150 < len(desk.time) - 2 <= len(live.time) <= len(desk.time)
    apart = geodesy.to_ecef(live.geodetic) - geodesy.to_ecef(desk.geodetic[: len(live.time)])
    assert np.percentile(np.linalg.norm(apart, axis=1), 95) < 0.1
    np.testing.assert_allclose(live.attitude[-1], desk.attitude[len(live.time) - 1], atol=0.01)

    figures, expected = (json.loads((tmp_path / n / "metrics.json").read_text()) for n in ("live", "desk"))
    assert f"p90 {figures['accuracy']['horizontal_m']['p90']:.2f}" in output
    # The node's last status has no solution if it came after the recording's end.
    assert figures["estimates"]["time_offset"] == pytest.approx(
        expected["estimates"]["time_offset"], abs=0.01
    )
    assert len(figures["warnings"]) == 1 and figures["warnings"][0] in expected["warnings"]
    assert "synthetic" in (tmp_path / "live" / "report.html").read_text(encoding="utf-8")


def test_a_missing_recording_is_named_and_nothing_is_written(tmp_path):
    status, output = demo(tmp_path, "absent.mcap")
    assert (status, "absent.mcap" in output, "Traceback" in output) == (2, True, False)
    assert not (tmp_path / "out").exists()


def test_the_demo_would_rather_stop_than_play_into_a_domain_that_is_in_use(tmp_path):
    drive = short_campaign(tmp_path / "drive")
    with Network(tmp_path) as robot, Network(tmp_path) as desk:
        code = (
            "from tcnav_ros.cli import demo; from tcnav_ros.nodes import private_domain; "
            f"private_domain.DOMAINS = [{robot.environment['ROS_DOMAIN_ID']}]; raise SystemExit(demo.main())"
        )
        process = desk.run(sys.executable, "-c", code, drive)
        assert process.wait() == 1
    assert "is in use on this machine" in process.output and "Traceback" not in process.output


def test_the_player_gives_the_node_a_base_and_a_robots_readings_and_the_fix_comes_back(tmp_path):
    simulated = simulate(replace(SCENARIOS["rtk"], duration=15, **ROBOT))
    drive = simulated.write(tmp_path / "drive")
    add_to_campaign(drive, pressures(simulated, rate=2))
    status, output = demo(tmp_path, drive, "--out", "live")
    assert status == 0, output
    assert main(["run", str(drive), "--out", str(tmp_path / "desk"), "--no-report"]) == 0
    live, desk = (json.loads((tmp_path / name / "metrics.json").read_text()) for name in ("live", "desk"))
    for name in ("base_epochs", "wheel_speeds", "headings", "odometry_poses", "pressures"):
        assert live["counters"][name] >= desk["counters"][name] - 2 > 10  # the last status precedes the end
    assert live["accuracy"]["fixed"] == pytest.approx(desk["accuracy"]["fixed"], abs=0.1)
    assert live["accuracy"]["fixed"] > 0 and "of solutions fixed" in output
    assert "Sky plot" in (tmp_path / "live" / "report.html").read_text(encoding="utf-8")
