"""Synthetic drives through all that could break the odom frame, in a real node."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.fusion import Rig, rotation, stamp_of, xyz
from support.random_drives import random_drive
from support.streams import between, delayed, drive, elapsed

# isort: split
from geometry_msgs.msg import PoseWithCovarianceStamped, TwistWithCovarianceStamped
from sensor_msgs.msg import Imu
from std_srvs.srv import Trigger

from tcnav_ros.frames.projection import projection_named
from tcnav_ros.measurements import GnssEpoch, ImuSample
from tcnav_ros.nodes.fusion.local_odometry import MAX_ACCELERATION

TFMessage = pytest.importorskip("tf2_msgs.msg").TFMessage
pytestmark = pytest.mark.slow

PERIOD = 0.1  # s between steps of odom, and between wheel speeds
FIRST_FIX, RESET, END = 10.0, 24.0, 72.0  # s
IMU_STUCK, IMU_SILENT = (32.0, 43.0), (62.0, 67.0)  # the car turns a corner from 36 s to 41 s
MOUNTING = np.array([1.0, -1.0, -1.0])  # forward-right-down


def spoilt(measurements):
    for each in delayed(measurements, lambda _: 0.03):
        time = elapsed(each)
        if isinstance(each, ImuSample):
            gyro = (*each.gyro[:2], 0.01) if IMU_STUCK[0] < time < IMU_STUCK[1] else each.gyro
            if not IMU_SILENT[0] < time < IMU_SILENT[1]:
                yield each._replace(accel=tuple(MOUNTING * each.accel), gyro=tuple(MOUNTING * gyro))
        elif time >= FIRST_FIX or not isinstance(each, GnssEpoch):
            yield each


@pytest.fixture(scope="module")
def driven(tmp_path_factory):
    simulated, measurements = drive(
        duration=END, imu_rate=50.0, gnss_rate=1.0, wheel_rate=10.0, gyro_bias=1.0
    )
    measurements = list(spoilt(measurements))
    with Rig(tmp_path_factory.mktemp("odom")) as rig:
        rig.listen(TFMessage, "/tf")
        rig.listen(Imu, "imu/corrected")
        rig.listen(PoseWithCovarianceStamped, "odometry/pose")
        rig.listen(TwistWithCovarianceStamped, "odometry/twist")
        rig.start_fusion(
            {
                "imu.axes": "FRD",
                "map.projection": "utm",
                "status.rate": 10,
                "alert_limit": 50,
                "hysteresis": "soon",
            }
        )
        rig.play(between(measurements, 0, RESET))
        assert rig.call(Trigger, f"{rig.name}/reset").success
        rig.play(between(measurements, RESET, END))
        rig.until(lambda: len(links(rig, "base_link")[0]) == len(rig.heard["odometry/local"]))
        yield rig, simulated


def links(rig, child):
    """Their stamps, translations and rotations."""
    found = [link for each in rig.heard["/tf"] for link in each.transforms if link.child_frame_id == child]
    translations = np.array([xyz(link.transform.translation) for link in found])
    rotations = Rotation.concatenate([rotation(link.transform.rotation) for link in found])
    return np.array([stamp_of(link) for link in found]), translations, rotations


def increments(positions, rotations):
    """Each step's motion and turn about z, in the vehicle's axes."""
    back = rotations[:-1].inv()
    return back.apply(np.diff(positions, axis=0)), (back * rotations[1:]).as_rotvec(degrees=True)[:, 2]


def test_the_drive_has_the_events_that_it_is_meant_to(driven):
    rig, simulated = driven
    modes = {
        int(stamp_of(each) - simulated.start_time): each.mode for each in rig.heard["status"] if each.mode
    }
    gnss, fused = rig.status().MODE_GNSS, rig.status().MODE_FUSED
    assert [modes[second] for second in (23, 38, 61, 65)] == [fused, gnss, fused, gnss]
    assert min(modes) >= FIRST_FIX - 1 and "last imu_gaps" in rig.values()


def test_odom_never_pauses_or_goes_back(driven):
    rig, simulated = driven
    times = links(rig, "base_link")[0] - simulated.start_time
    assert times[0] < PERIOD and times[-1] > END - 2 * PERIOD
    assert np.diff(times).min() > 0 and np.diff(times).max() < 3.1 * PERIOD
    assert (np.diff(times) > 1.5 * PERIOD).sum() <= 1  # where the wheels take over from the IMU


def test_each_step_of_odom_is_the_vehicles_own_motion(driven):
    rig, simulated = driven
    times, *poses = links(rig, "base_link")
    truth = simulated.truth(times)
    moved, turned = increments(*poses)
    truly_moved, truly_turned = increments(truth.position_ecef, Rotation.from_matrix(truth.rot_ecef_body))
    assert np.linalg.norm(moved - truly_moved, axis=1).max() < 0.08
    # With no gyro it follows the course, a second behind the corner and no faster than the car turns.
    assert np.abs(turned).max() < 1.2 * np.abs(truly_turned).max()
    drift = np.cumsum(turned - truly_turned)
    # The gyro's bias of 2 deg/s is known from the start's rest and through the reset. After the gyro has
    # stuck, it must be found again on the move.
    assert np.abs(drift[times[1:] < simulated.start_time + IMU_STUCK[0]]).max() < 2
    assert np.abs(drift).max() < 35 and abs(drift[-1]) < 12


def test_map_to_odom_keeps_pace_and_holds_still_through_a_reset(driven):
    rig, simulated = driven
    times, _, rotations = links(rig, "odom")
    steps = links(rig, "base_link")[0]
    assert times[0] - simulated.start_time < FIRST_FIX + 1.5
    np.testing.assert_array_equal(times, steps[steps >= times[0]])
    around = np.flatnonzero(np.abs(times - simulated.start_time - RESET - 3) < 4)
    assert np.degrees((rotations[around[0]].inv() * rotations[around]).magnitude()).max() < 10


def test_the_pose_for_another_filter_is_on_the_grid_and_only_ever_has_a_heading(driven):
    rig, simulated = driven
    poses = rig.heard["odometry/pose"]
    truth = simulated.truth([stamp_of(each) for each in poses])
    utm = projection_named("utm", tuple(truth.geodetic[0]))
    errors = [xyz(each.pose.pose.position) for each in poses] - utm.forward(truth.geodetic)
    assert len(poses) > 100 and np.linalg.norm(errors, axis=1).max() < 8 and rig.values()["map"] == utm.name
    attitudes = Rotation.concatenate([rotation(each.pose.pose.orientation) for each in poses])
    yaws = (attitudes * Rotation.from_matrix(truth.rot_enu_body).inv()).as_rotvec()[:, 2]
    sigmas = np.sqrt([each.pose.covariance[35] for each in poses])
    before_the_fault = truth.time < simulated.start_time + IMU_STUCK[0]
    assert (np.abs(yaws - utm.convergence(truth.geodetic)) < 4 * sigmas)[before_the_fault].all()
    assert sigmas.max() < 0.4
    twist, local = rig.heard["odometry/twist"][-1], rig.heard["odometry/local"][-1]
    assert twist.header.frame_id == "base_link"
    scale = twist.twist.twist.linear.x / local.twist.twist.linear.x
    assert scale == pytest.approx(utm.scale(truth.geodetic[-1]), abs=1e-5)


def test_the_corrected_imu_has_lost_its_bias_and_gained_an_orientation_in_its_own_axes(driven):
    rig, simulated = driven
    samples = [each for each in rig.heard["imu/corrected"] if 18 < stamp_of(each) - simulated.start_time < 23]
    truth = simulated.truth([stamp_of(each) for each in samples])
    assert len(samples) >= 249 and samples[0].header.frame_id == "imu_link"
    true = Rotation.from_matrix(truth.rot_enu_body * MOUNTING)
    stated = Rotation.concatenate([rotation(each.orientation) for each in samples])
    assert np.degrees((stated * true.inv()).magnitude()).max() < 4
    true_rate = (true[:-1].inv() * true[1:]).as_rotvec().mean(axis=0) * 50
    rate = np.mean([xyz(each.angular_velocity) for each in samples], axis=0)
    assert np.abs(rate - true_rate).max() < 0.15 * np.abs(xyz(rig.status().gyro_bias)).max()
    assert np.mean([each.linear_acceleration.z for each in samples]) == pytest.approx(-9.8, abs=0.1)


def test_a_bad_parameter_with_a_cautious_default_is_named_and_the_node_goes_on(driven):
    assert "hysteresis cannot be 'soon'" in driven[0].said()


@pytest.mark.parametrize("seed", [20, 57])
def test_it_holds_on_random_drives_whose_imu_fails(tmp_path, seed):
    """A long gap with wheels, and an IMU that repeats itself with none. Each drive is also reset."""
    chosen = random_drive(seed)
    simulated, measurements = replace(chosen, scenario=replace(chosen.scenario, duration=60.0)).build()
    with Rig(tmp_path, outputs=("odometry/local",)) as rig:
        rig.start_fusion({**chosen.settings, "gnss.antenna_offset": list(simulated.scenario.antenna_offset)})
        rig.play(measurements[: len(measurements) // 3])
        assert rig.call(Trigger, f"{rig.name}/reset").success
        rig.play(measurements[len(measurements) // 3 :])
        poses = rig.heard["odometry/local"]
        rig.until(lambda: stamp_of(poses[-1]) > simulated.start_time + 59.7)
    intervals = np.diff([stamp_of(each) for each in poses])
    assert intervals.min() > 0 and intervals.max() < 3.1 * PERIOD, str(chosen)
    velocities = np.diff([xyz(each.pose.pose.position) for each in poses], axis=0) / intervals[:, None]
    accelerations = np.linalg.norm(np.diff(velocities, axis=0), axis=1) * 2 / (intervals[1:] + intervals[:-1])
    assert accelerations.max() < 2 * MAX_ACCELERATION, str(chosen)
    rig.assert_local_odometry_is_continuous(top_speed=1.5 * simulated.scenario.speed)
