"""The files in config/. They need no ROS."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from support.streams import Run, drive

from tcnav_ros.formats.recordings.settings_file import read_settings
from tcnav_ros.settings import CATALOGUE, Settings
from tcnav_ros.settings.node_catalogue import NODE_CATALOGUE

CONFIG = Path(__file__).parents[2] / "config"


def test_every_example_in_the_vehicles_file_is_a_valid_parameter(tmp_path):
    lines = (CONFIG / "fusion.yaml").read_text().splitlines()
    examples = [
        line.replace("# ", "", 1) if ":" in "".join(line.split()[1:2]) else line for line in lines[4:-2]
    ]
    (tmp_path / "all.yaml").write_text("\n".join(examples))
    values = read_settings(tmp_path / "all.yaml", for_node=True)
    assert {"datum", "imu.axes", "base.position_ecef"} < set(values)
    for key, value in values.items():
        {**CATALOGUE, **NODE_CATALOGUE}[key].parse(value)


@pytest.mark.parametrize("path", sorted(CONFIG.glob("imu/*.yaml")), ids=lambda path: path.stem)
def test_an_imus_figures_leave_the_filter_honest_on_a_car_that_vibrates(path):
    # A synthetic drive whose IMU has no error but the vibration, so that it is as good as any of these.
    simulated, measurements = drive(
        gyro_noise=0.0, accel_noise=0.0, gyro_instability=0.0, accel_instability=0.0
    )
    settings = Settings(read_settings(path))
    solutions = Run(settings).play(measurements).solutions[250:]
    truth = simulated.truth([each.time for each in solutions])
    errors = truth.velocity_enu - [each.velocity_enu for each in solutions]
    assert np.mean(errors**2 / [each.covariance.diagonal()[3:6] for each in solutions]) < 2
    assert settings["imu.gyro_noise"] >= simulated.scenario.gyro_vibration
    assert settings["imu.accel_noise"] >= simulated.scenario.accel_vibration


def test_a_dump_of_every_parameter_gives_only_what_somebody_chose(tmp_path):
    chosen = {"platform": "handheld", "preset": "default", "filter": "ukf", "imu.offset": (1.0, 0.0, 0.0)}
    every = {
        **{key: each.default for key, each in NODE_CATALOGUE.items()},
        **Settings({"platform": "handheld"}),
    }
    dump = {
        key: list(value) if isinstance(value, tuple) else value for key, value in (every | chosen).items()
    }
    (tmp_path / "dump.yaml").write_text(yaml.safe_dump({"/fusion_node": {"ros__parameters": dump}}))
    assert read_settings(tmp_path / "dump.yaml", for_node=True) == chosen


def test_a_file_for_our_other_nodes_alone_has_nothing_for_the_filter(tmp_path):
    (tmp_path / "vehicle.yaml").write_text("ubx_node: {ros__parameters: {configure: false}}\n")
    assert read_settings(tmp_path / "vehicle.yaml", for_node=True) == {}
