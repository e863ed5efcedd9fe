import numpy as np
import pytest
from support.drives import flawless
from support.states import imu_rows, true_state

from tcnav_ros.inertial import alignment
from tcnav_ros.inertial.samples import window
from tcnav_ros.layout import ATTITUDE, block


@pytest.mark.parametrize("mount", [(0, 0, 0), (10, -20, 130), (180, 0, 0), (0, 80, 0)])
def test_levelling_at_rest_and_then_a_heading_give_the_true_attitude(mount):
    drive = flawless(duration=2, mount=mount)
    state, truth = true_state(drive, drive.start_time), drive.truth(drive.start_time)
    state.rot_ecef_body = np.eye(3)
    alignment.level(state, window(imu_rows(drive), state.time, state.time + 1).accel, 0.05)
    assert state.heading_unknown
    alignment.set_yaw(state, np.pi / 2 - truth.attitude[0, 2], 0.2)
    assert not state.heading_unknown
    assert state.rot_ecef_body == pytest.approx(truth.rot_ecef_body[0], abs=1e-5)
    axes = truth.rot_enu_body[0] @ truth.rot_ecef_body[0].T
    local = axes @ state.covariance[block(ATTITUDE), block(ATTITUDE)] @ axes.T
    assert local == pytest.approx(np.diag([0.05, 0.05, 0.2]) ** 2, abs=1e-9)


def test_a_window_has_the_mean_and_spread_of_its_samples():
    rows = np.column_stack([np.arange(20.0), np.random.default_rng(0).normal(3, 1, (20, 6))])
    found, inside = window(rows, 4.0, 12.0), rows[5:13, 1:]
    assert [*found.accel, *found.gyro] == pytest.approx(inside.mean(axis=0))
    assert found[2:] == pytest.approx(np.sqrt(inside.var(axis=0).reshape(2, 3).sum(axis=1)))
    assert window(rows, 4.2, 4.8).accel == pytest.approx(rows[4, 1:4])
