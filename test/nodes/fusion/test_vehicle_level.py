"""The protection level that the node publishes is of the vehicle's frame, not of its IMU."""

import pytest
from support.fusion import Rig
from support.streams import between, drive


def test_with_no_heading_it_covers_every_side_of_the_imu(tmp_path):
    _, measurements = drive(duration=20)
    with Rig(tmp_path) as rig:
        rig.start_fusion({"imu.offset": [30.0, 40.0, 1.0], "status.rate": 10})
        rig.play(between(measurements, 0, 6))
        status = rig.status()
    assert not status.heading_valid
    assert status.protection_level == pytest.approx(2 * 50 + 10, abs=10)
