from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.drives import flawless

from tcnav_ros.frames.geodesy import rot_enu_ecef, to_ecef
from tcnav_ros.measurements import Heading, ImuSample, OdometryPose, PositionFix, WheelSpeed, WheelYawRate
from tcnav_ros.signals import Carrier
from tcnav_ros.simulation import SCENARIOS, simulate

YARD = {"route": "yard", "speed": 1, "parked_time": 2}


def velocity_body(truth):
    return np.einsum("nji,nj->ni", truth.rot_enu_body, truth.velocity_enu)


def test_the_robot_turns_on_the_spot_creeps_reverses_and_skids():
    drive = simulate("robot")
    time, wheels = np.array(list(drive.wheel_speeds())).T
    turning = np.array([each.rate for each in drive.wheel_yaw_rates()])
    forward, left, _ = velocity_body(drive.truth(time)).T
    seconds = lambda chosen: chosen.sum() / drive.scenario.wheel_rate  # noqa: E731
    assert seconds((np.abs(forward) < 0.01) & (np.abs(turning) > 0.5)) > 10
    assert seconds(np.abs(forward - 0.3) < 0.01) > 20 and seconds(forward < -0.49) > 20
    skid = np.argmax(wheels - forward)
    assert wheels[skid] > 1.4 * forward[skid] > 1 and left[skid] > 0.3


def test_the_wheels_yaw_rate_is_the_gyros_scaled_and_zero_at_rest():
    drive = flawless(duration=40, imu_rate=10, wheel_rate=10, wheel_turn_scale=1.2, **YARD)
    rates = np.array([each.rate for each in drive.wheel_yaw_rates()])
    assert rates == pytest.approx([1.2 * each.gyro[2] for each in drive.imu_samples()], abs=1e-4)
    assert np.abs(rates).max() > 1 and not rates[:20].any()


def test_the_compass_reads_the_heading_with_its_offset_and_errors():
    faults = {"compass_offset": 90, "compass_errors": ((30, 35, -20),)}
    drive = flawless(duration=40, compass_rate=20, **faults, **YARD)
    time, heading, sigma = np.array(list(drive.headings())).T
    error = (np.degrees(heading - drive.truth(time).attitude[:, 2]) - 90 + 180) % 360 - 180
    assert error[600:700].mean() == pytest.approx(-20, abs=0.2)
    assert [error[:600].mean(), error[:600].std(), np.degrees(sigma[0])] == pytest.approx(
        [0, 0.5, 0.5], abs=0.07
    )


def test_odometry_follows_its_body_through_a_jump_and_a_reset():
    faults = {"odometry_jumps": ((20, 3, 0, 0),), "odometry_resets": ((35,),), "odometry_drift": (0, 0)}
    drive = flawless(
        duration=70, odometry_rate=2, odometry_offset=(0.5, 0, 1), mount=(3, 0, 20), **faults, **YARD
    )
    time, position, quat = map(np.array, zip(*drive.odometry_poses(), strict=True))
    truth = drive.truth(time)
    body = truth.position_ecef + truth.rot_ecef_body @ [0.5, 0, 1]
    for rows, origin, jump in ((slice(40), 0, 0), (slice(40, 70), 0, 3), (slice(70, None), 70, 0)):
        frame = truth.rot_ecef_body[origin]
        assert position[rows] - [jump, 0, 0] == pytest.approx((body[rows] - body[origin]) @ frame, abs=1e-6)
        rots = Rotation.from_quat(quat[rows]).as_matrix()
        assert rots == pytest.approx(frame.T @ truth.rot_ecef_body[rows], abs=1e-9)


def test_odometry_drifts_with_the_root_of_distance():
    def steps(drift):
        drive = flawless(duration=60, start="driving", odometry_rate=10, odometry_drift=(drift, 0))
        return np.diff([each.position for each in drive.odometry_poses()], axis=0)

    true = steps(0)
    moving = np.linalg.norm(true, axis=1) > 0.01
    errors = (steps(0.02) - true)[moving] / np.sqrt(np.linalg.norm(true[moving], axis=1))[:, None]
    assert errors.std() == pytest.approx(0.02, rel=0.1)


def test_fixes_state_their_status_and_true_covariances():
    spans = {"sectors": ((10, 20, "canyon"),), "base_outages": ((30, 40),), "outages": ((50, 60),)}
    drive = flawless(duration=3000, fixes="rtk", antenna_offset=(0, 0, 1), **spans, **YARD)
    fixes = {round(each.time - drive.start_time): each for each in drive.fixes()}
    expected = {5: "fixed", 15: "float", 22: "float", 27: "fixed", 35: "none", 61: "float", 70: "fixed"}
    assert {second: fixes[second].carrier for second in expected} == {
        k: Carrier(v) for k, v in expected.items()
    }
    assert 55 not in fixes
    truth = drive.truth([each.time for each in fixes.values()])
    error = (
        to_ecef([each.geodetic for each in fixes.values()])
        - truth.position_ecef
        - truth.rot_ecef_body[:, :, 2]
    )
    error = np.einsum("nij,nj->ni", rot_enu_ecef(truth.geodetic), error)
    speed_error = np.array([each.velocity_enu for each in fixes.values()]) - truth.velocity_enu
    for errors, name in ((error, "covariance_enu"), (speed_error, "velocity_covariance_enu")):
        sigma = np.sqrt([np.diag(getattr(each, name)) for each in fixes.values()])
        assert (errors / sigma).std(axis=0) == pytest.approx(1, abs=0.2)


def test_every_sensor_is_in_the_stream_in_order_of_time():
    drive = simulate(replace(SCENARIOS["robot"], duration=3, fixes="single", compass_rate=3, odometry_rate=7))
    measurements = list(drive.measurements())
    kinds = {ImuSample, WheelSpeed, WheelYawRate, Heading, OdometryPose, PositionFix}
    assert {type(each) for each in measurements} == kinds
    assert np.diff([each.time for each in measurements]).min() >= 0
    assert drive.recording().sensors == {"imu", "wheel", "heading", "odometry", "fix"}
