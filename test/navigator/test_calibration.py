"""What one run of a synthetic robot learns, the next starts from; and a wrong calibration does no harm."""

import math

import numpy as np
import pytest
from support.vehicles import robot

from tcnav_ros.calibration import Calibration, Learnt
from tcnav_ros.formats.recordings.calibration_file import load_calibration, save_calibration
from tcnav_ros.measurements import PositionFix
from tcnav_ros.navigator import Navigator


def test_there_is_none_before_anything_is_learnt():
    assert Navigator().calibration() is None


def test_the_next_run_starts_from_it(tmp_path):
    trip = robot(wheel_scale=1.06)
    save_calibration(tmp_path / "file", trip.run().navigator.calibration(), trip.settings, 0.0)
    blind = trip.changed(PositionFix, lambda _: None, 6.5)
    warm, cold = blind.run(calibration=load_calibration(tmp_path / "file", trip.settings, 0.0)), blind.run()
    assert warm.at(2).estimates["wheel_scale"] == pytest.approx(1.06, abs=0.005)
    assert cold.at(2).estimates["wheel_scale"] == pytest.approx(1.0, abs=0.005)
    assert warm.at(0.7).gyro_bias == pytest.approx(cold.at(5).gyro_bias, abs=1e-3)


def test_a_lever_arm_that_was_never_measured_is_found_and_told():
    result = robot(antenna_offset=(0.6, -0.3, 0.0)).run({"gnss.antenna_offset": (0, 0, 0)})
    assert [result.estimates[f"antenna_{axis}"] for axis in ("forward", "left")] == pytest.approx(
        [0.6, -0.3], abs=0.05
    )
    assert "gnss.antenna_offset to about [0." in result.faults["antenna_offset"] and result.worst(40) < 0.1


@pytest.mark.parametrize("size", [1, 100])
def test_another_robots_calibration_is_unlearnt(size):
    sure = {
        "gyro_bias": (0.02, -0.02, 0.03),
        "accel_bias": (0.4, -0.4, 0.3),
        "mount_yaw": (0.1,),
        "wheel_scale": (0.95,),
        "antenna_forward": (0.4,),
        "wheel_delay": (0.1, 0.2),
        "axle_distance": (math.nan,),
        "time_offset": (5.0,),
    }
    blocks = {
        name: Learnt(tuple(np.multiply(each, size)), (1e-6,) * len(each), True) for name, each in sure.items()
    }
    result = robot().run(calibration=Calibration(blocks))
    assert not result.faults and result.counters["starts"] == 1
    assert result.worst(30) < 0.1 and result.worst_heading(30) < 5


def test_so_is_its_mounting():
    result = robot().run(calibration=Calibration({}, math.pi / 2))
    assert "imu_turned" in result.faults and result.estimates.get("imu_yaw", 0.0) == pytest.approx(
        0.0, abs=0.1
    )
