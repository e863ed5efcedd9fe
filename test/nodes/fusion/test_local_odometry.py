import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tcnav_ros.frames import geodesy
from tcnav_ros.measurements import OdometryPose, WheelSpeed, WheelYawRate
from tcnav_ros.nodes.fusion.local_odometry import MAX_ACCELERATION, LocalOdometry
from tcnav_ros.nodes.fusion.planar import flatten
from tcnav_ros.nodes.fusion.vehicle import vehicle_state
from tcnav_ros.settings import Settings
from tcnav_ros.solution import Level, Mode, Notice, Solution

PLACE = (0.8, 0.2, 100.0)
SPEED, TURN_RATE, BIAS = 10.0, 0.2, np.array([0.01, -0.02, 0.03])
UP = (0.0, 0.0, 9.8)
SETTINGS = Settings()
TIMES = np.arange(200) / 10


def circle(odometry, times, *, heading_error=0.0, roll_error=0.0, wheel=None, change=lambda each: each):
    """Drive round a circle, and return the local states."""
    results = []
    for time in times:
        true = Rotation.from_euler("z", 1.0 + TURN_RATE * time)
        earth = true.inv().apply(geodesy.EARTH_RATE * geodesy.rot_enu_ecef(PLACE)[:, 2])
        for error in (0.5, -0.5, math.nan, 1e9, 30.0, 0.0, 0.0):  # vibration, nonsense and a spike
            odometry.sensors.add_imu(UP, tuple(np.array([0, 0, TURN_RATE + error]) + BIAS + earth))
        if wheel is not None:
            odometry.sensors.add(WheelSpeed(time, wheel))
        believed = Rotation.from_euler("z", heading_error) * true * Rotation.from_euler("x", roll_error)
        solution = change(Solution(
            time, time, Mode.FUSED, geodesy.to_ecef(PLACE), PLACE, believed.apply([SPEED, 0, 0]),
            np.eye(9) * 1e-4, 5.0, 9, believed.as_matrix(), True, np.zeros(3), np.zeros(3), BIAS,
        ))  # fmt: skip
        if solution is not None:
            odometry.note(solution, vehicle_state(solution, np.zeros(3), np.eye(3), 0.0), SETTINGS)
        results.append(odometry.step(time, SETTINGS))
    return results


def track(results):
    return np.array([each.pose.translation for each in results])


def yaw(result):
    return math.atan2(result.pose.rotation[1, 0], result.pose.rotation[0, 0])


def assert_is_the_circle(results, tolerance, angle_tolerance=1e-4):
    angles, radius = TURN_RATE * TIMES, SPEED / TURN_RATE
    expected = radius * np.stack([np.sin(angles), 1 - np.cos(angles), 0 * angles], axis=-1)
    assert np.abs(track(results) - expected).max() < tolerance
    assert abs(math.remainder(yaw(results[-1]) - angles[-1], math.tau)) < angle_tolerance


def test_it_follows_a_circle_through_jumps_of_position_and_heading():
    def shifted(each):
        return replace(each, position_ecef=each.position_ecef + 700.0)

    odometry = LocalOdometry(70.0)
    results = circle(odometry, TIMES[:100]) + circle(odometry, TIMES[100:], heading_error=2.0, change=shifted)
    assert_is_the_circle(results, 0.02)


@pytest.mark.parametrize(
    ("has_gyro", "period", "tolerance"),
    [(True, 1, 0.02), (False, 1, 0.02), (True, 10, 0.02), (False, 10, 14)],
)
def test_it_follows_the_circle_smoothly_by_gnss_alone(has_gyro, period, tolerance):
    """With no gyro, solutions at 1 Hz leave it a second behind the turn, and no more."""

    def gnss(each):
        alone = replace(each, mode=Mode.GNSS, rot_enu_body=None, angular_rate=None, heading_valid=False)
        return None if round(10 * each.time) % period else alone

    odometry = LocalOdometry(70.0)
    results = circle(odometry, TIMES[:50])
    odometry.sensors.heed([] if has_gyro else [Notice("imu_distrusted", Level.ERROR, "")])
    results += circle(odometry, TIMES[50:], change=gnss)
    assert_is_the_circle(results, 3 * tolerance, tolerance / 20)
    assert np.abs(np.diff(np.unwrap([yaw(each) for each in results]))).max() < 0.1 * 2.1 * TURN_RATE


@pytest.mark.parametrize(("speed", "sigma"), [(400.0, 0.01), (50.0, 20.0)], ids=["impossible", "unsure"])
def test_a_filter_that_runs_away_leaves_it_behind(speed, sigma):
    def away(each):
        return replace(each, velocity_enu=np.array([speed, 0, 0]), covariance=np.eye(9) * sigma**2)

    odometry = LocalOdometry(70.0)
    circle(odometry, TIMES[:10])
    assert np.linalg.norm(track(circle(odometry, np.arange(10, 600) / 10, change=away))[-1]) < 7 * SPEED


def test_the_wheels_overrule_a_filter_that_is_confidently_too_fast():
    def fast(each):
        return replace(each, velocity_enu=each.velocity_enu * 4)

    odometry = LocalOdometry(70.0)
    results = circle(odometry, TIMES[:50], wheel=SPEED) + circle(
        odometry, TIMES[50:], wheel=SPEED, change=fast
    )
    assert_is_the_circle(results, 0.02)


@pytest.mark.parametrize(("wheel", "codes"), [(3.6 * SPEED, []), (math.nan, []), (0.0, ["wheel_stuck"])])
def test_a_faulty_wheel_does_not_overrule_the_filter(wheel, codes):
    odometry = LocalOdometry(70.0)
    odometry.sensors.heed([Notice(code, Level.WARN, "") for code in codes])
    assert_is_the_circle(circle(odometry, TIMES, wheel=wheel), 0.02)


def test_the_gyro_turns_it_as_soon_as_it_is_fused_again_though_its_notice_still_stands():
    odometry = LocalOdometry(70.0)
    odometry.sensors.heed([Notice("imu_stuck", Level.ERROR, "")])
    assert_is_the_circle(circle(odometry, TIMES), 0.02)


def test_whatever_the_velocity_its_own_changes_no_faster_than_a_vehicles():
    random = np.random.default_rng(0)
    results = circle(
        LocalOdometry(70.0), TIMES, change=lambda each: replace(each, velocity_enu=random.normal(0, 30, 3))
    )
    changes = np.linalg.norm(np.diff([each.twist.velocity for each in results], axis=0), axis=1)
    assert changes.max() == pytest.approx(0.1 * MAX_ACCELERATION)


def test_a_jump_of_tilt_is_followed_gradually():
    odometry = LocalOdometry(70.0)
    results = circle(odometry, [0.0, 0.1]) + circle(odometry, np.arange(2, 50) / 10, roll_error=0.1)
    rolls = [Rotation.from_matrix(each.pose.rotation).as_euler("xyz")[0] for each in results]
    assert np.abs(np.diff(rolls)).max() < math.radians(0.51)
    assert rolls[-1] == pytest.approx(0.1, abs=1e-3)


@pytest.mark.parametrize(("time", "at_rest"), [(-500.0, False), (3600.0, False), (1.0, True)])
def test_it_stays_put_when_time_jumps_and_at_rest(time, at_rest):
    odometry = LocalOdometry(70.0)
    before = circle(odometry, TIMES[:10])[-1].pose
    after = circle(odometry, [time], change=lambda each: replace(each, at_rest=at_rest))[0].pose
    np.testing.assert_array_equal(after.translation, before.translation)
    np.testing.assert_allclose(after.rotation, before.rotation, atol=1e-6)


@pytest.mark.parametrize("field", ["time", "stamp"])
@pytest.mark.parametrize("shift", [-2.0, 2.0, 3600.0])
def test_a_step_of_either_clock_neither_adds_motion_nor_loses_any(field, shift):
    def stepped(each):
        return replace(each, **{field: each.time + shift})

    odometry = LocalOdometry(70.0)
    assert_is_the_circle(circle(odometry, TIMES[:100]) + circle(odometry, TIMES[100:], change=stepped), 0.02)


def test_its_covariance_is_positive_and_grows():
    covariances = np.array([each.covariance for each in circle(LocalOdometry(70.0), TIMES[:100])])
    assert np.linalg.eigvalsh(covariances).min() > 0
    assert np.diff(covariances[:, 0, 0] + covariances[:, 1, 1]).min() > 0
    assert np.diff(covariances[:, 5, 5]).min() > 0


@pytest.mark.parametrize("source", ["speed", "speed and rate", "odometry", "wheels with a faulty IMU"])
def test_with_no_solution_it_reckons_the_way_out_of_a_shed(source):
    """A rest, 3 m ahead, a quarter turn on the spot and 2 m in reverse, with a gyro that is 1.7 deg/s off."""
    odometry, place, heading, time = LocalOdometry(70.0), np.zeros(3), 0.0, 0.0
    if "faulty" in source:
        odometry.sensors.heed([Notice("imu_gyro_unit", Level.ERROR, "")])
    for steps, speed, rate in ((50, 0, 0), (100, 0.3, 0), (50, 0, math.pi / 10), (40, -0.5, 0), (50, 0, 0)):
        for _ in range(steps):
            time, heading = time + 0.1, heading + 0.1 * rate
            place = place + 0.1 * speed * np.array([math.cos(heading), math.sin(heading), 0.0])
            odometry.sensors.add_imu(UP, tuple((BIAS + [0, 0, rate]) * (57.3 if "faulty" in source else 1)))
            if source == "odometry":
                quaternion = tuple(Rotation.from_euler("z", heading).as_quat())
                odometry.sensors.add(OdometryPose(time, tuple(place + 500.0 * (time > 8)), quaternion))
            else:
                odometry.sensors.add(WheelSpeed(time, speed))
            if source not in ("speed", "odometry"):
                odometry.sensors.add(WheelYawRate(time, rate))
            result = odometry.step(time, SETTINGS)
    np.testing.assert_allclose(result.pose.translation, [3, -2, 0], atol=0.05)
    assert yaw(result) == pytest.approx(math.pi / 2, abs=0.01)


def test_a_bias_learnt_from_a_faulty_imu_is_not_reckoned_with():
    odometry = LocalOdometry(70.0)
    circle(odometry, TIMES[:5], change=lambda each: replace(each, gyro_bias=np.array([0.0, 0.0, 0.9])))
    results = []
    for time in TIMES[5:30]:
        odometry.sensors.heed([Notice("imu_gyro_unit", Level.ERROR, "")] * bool(time < 1))
        odometry.sensors.add_imu(UP, tuple(BIAS))
        results.append(odometry.step(time, SETTINGS))
    assert abs(yaw(results[-1]) - yaw(results[0])) < 0.1


def test_laid_flat_a_climb_keeps_its_heading_and_its_speed_over_the_ground():
    climbing = circle(LocalOdometry(70.0), TIMES[:2])[-1]
    attitude = Rotation.from_euler("ZYX", [0.7, -0.2, 0.1]).as_matrix()
    pose = climbing.pose._replace(rotation=attitude, translation=np.array([1.0, 2.0, 3.0]))
    pose, covariance, twist = flatten(pose, climbing.covariance, climbing.twist)
    np.testing.assert_allclose(Rotation.from_matrix(pose.rotation).as_rotvec(), [0, 0, 0.7])
    np.testing.assert_allclose(twist.velocity, [SPEED * math.cos(0.2), 0, 0], atol=1e-9)
    assert pose.translation.tolist() == [1, 2, 0] and np.linalg.eigvalsh(covariance).min() > 0
