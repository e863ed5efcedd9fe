"""The models of the robot's sensors and of the lever arm: nil at the truth, with the numerical Jacobian."""

from types import SimpleNamespace

import numpy as np
import pytest
from support.drives import flawless
from support.states import imu_rows, moved, numerical_jacobian, true_state

from tcnav_ros.aiding import Motion, antenna
from tcnav_ros.aiding.compass import Compass
from tcnav_ros.aiding.odometry import RelativeOdometry
from tcnav_ros.aiding.wheel_turning import WheelTurning
from tcnav_ros.inertial import alignment
from tcnav_ros.inertial.samples import window
from tcnav_ros.layout import POSITION, block
from tcnav_ros.settings import Settings

ARM = (1.0, -0.5, 1.5)
SETTINGS = Settings({"odometry.offset": ARM, "gnss.antenna_offset": ARM, "heading.offset": 40})
AIDS = (Compass, RelativeOdometry, WheelTurning)


@pytest.fixture(scope="module")
def scene():
    drive = flawless(
        duration=3, start="turning", compass_rate=10, compass_noise=0, compass_offset=40, odometry_rate=10,
        odometry_offset=ARM, odometry_drift=(0, 0), wheel_rate=20, wheel_turn_scale=1,
    )  # fmt: skip
    rows, time, readings = imu_rows(drive), drive.start_time + 2.05, {}
    for each in (*drive.headings(), *drive.odometry_poses(), *drive.wheel_yaw_rates()):
        if time - 0.3 < each.time <= time:
            readings.setdefault(type(each), []).append(each)
    motion = Motion(0.2, window(rows, time - 0.2, time), readings=readings, samples=rows)
    state = true_state(drive, time, SETTINGS)
    state.add("doppler_delay", 0.1)
    antenna.estimate_arm(state, SETTINGS)
    for aid in AIDS:
        aid(SETTINGS).prepare(state, motion)
    assert abs(motion.imu.gyro[2]) > 0.1
    return state, motion


def assert_numerical(model, state):
    state = moved(state, np.random.default_rng(0).normal(0, 0.01, len(state.x)))
    numerical, ours = -numerical_jacobian(lambda each: model(each).residual, state), model(state).jacobian
    wrong = np.flatnonzero(np.abs(ours - numerical).max(axis=0) > 0.02 * np.abs(numerical).max(axis=0) + 1e-3)
    assert not len(wrong), (wrong, ours[:, wrong], numerical[:, wrong], state.blocks)


@pytest.mark.parametrize("aid", AIDS)
def test_a_sensors_model(scene, aid):
    state, motion = scene
    assert np.abs(aid(SETTINGS).observe(state, motion).residual).max() < 0.01
    assert_numerical(lambda each: aid(SETTINGS).observe(each, motion), state)


def test_the_antenna_with_an_estimated_arm_and_late_doppler(scene):
    def model(state):
        placed = antenna.antenna_of(state, scene[1].imu, ARM, 0.0)
        return SimpleNamespace(residual=-np.r_[placed.position, placed.velocity], jacobian=placed.jacobian)

    late = scene[0].copy()
    late.x[late.blocks["doppler_delay"]] = 0.4
    assert_numerical(model, late)


def test_the_antenna_stays_as_it_is_known_while_heading_is_set_and_in_the_summary(scene):
    def placed(state, offset=ARM):
        found = antenna.antenna_of(state, scene[1].imu, offset, 0.0)
        return np.array(found.position), found.jacobian[:3] @ state.covariance @ found.jacobian[:3].T

    state = scene[0].copy()
    state.covariance[block(POSITION), block(POSITION)] += 1e-4 * np.eye(3)
    assert state.sigma(POSITION) > 0.29
    assert antenna.summary(state).covariance[:3, :3] == pytest.approx(1e-4 * np.eye(3), abs=1e-9)
    before, imu_before = placed(state), state.x[:3].copy()
    with antenna.held(state, SETTINGS):
        alignment.set_yaw(state, alignment.yaw_of(state) + 2, 0.3)
    assert np.linalg.norm(state.x[:3] - imu_before) > 1.5
    for now, then in zip(placed(state), before, strict=True):
        assert now == pytest.approx(then, abs=1e-6, rel=0)
