import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tcnav_ros.errors import InputError
from tcnav_ros.frames import geodesy
from tcnav_ros.nodes.fusion.datum import Datum, from_degrees
from tcnav_ros.nodes.fusion.vehicle import quaternion_wxyz, vehicle_state
from tcnav_ros.solution import Mode, Solution

PLACE = from_degrees(48.0, 11.0, 500.0)
ROTATION = Rotation.from_euler("xyz", [4, -7, 130], degrees=True).as_matrix()
VELOCITY, RATE, ARM = np.array([-9.0, 11.0, 0.5]), np.array([0.1, -0.05, 0.4]), np.array([-1.5, 0.4, -0.8])


def solution(covariance, rotation=ROTATION, heading_valid=True):
    return Solution(
        0.0, 0.0, Mode.FUSED, geodesy.to_ecef(PLACE), PLACE, VELOCITY, covariance, 5.0, 9,
        rot_enu_body=rotation, heading_valid=heading_valid, angular_rate=None if rotation is None else RATE,
    )  # fmt: skip


def sampled_errors(errors):
    """The errors of the vehicle's pose and velocity, with no linearisation."""
    rotations = Rotation.from_rotvec(errors[:, 6:]) * Rotation.from_matrix(ROTATION)
    position = errors[:, :3] + rotations.apply(ARM) - ROTATION @ ARM
    velocity = rotations.inv().apply(VELOCITY + errors[:, 3:6]) - ROTATION.T @ VELOCITY
    return np.hstack([position, errors[:, 6:]]), velocity


def test_the_state_is_of_the_point_at_the_end_of_the_arm():
    state = vehicle_state(solution(np.eye(9)), ARM, np.eye(3), 0.0)
    expected = geodesy.to_ecef(PLACE) + geodesy.rot_enu_ecef(PLACE).T @ ROTATION @ ARM
    assert np.abs(state.position_ecef - expected).max() < 1e-8
    assert np.abs(geodesy.to_ecef(state.geodetic) - expected).max() < 1e-5
    np.testing.assert_allclose(state.velocity, ROTATION.T @ VELOCITY + np.cross(RATE, ARM), atol=1e-12)


def test_quaternions_match_scipys_up_to_half_turns():
    half_turns = Rotation.from_rotvec(math.pi * np.array([*np.eye(3), [0.6, 0, -0.8]]))
    for rotation in (*Rotation.random(200, random_state=0), *half_turns):
        w, x, y, z = quaternion_wxyz(rotation.as_matrix())
        assert w >= 0 and abs(rotation.as_quat() @ (x, y, z, w)) == pytest.approx(1, abs=1e-12)


def test_covariances_match_sampled_errors_with_their_correlations():
    random = np.random.default_rng(0)
    root = random.normal(size=(9, 9)) * np.repeat([0.01, 0.05, 0.005], 3)[:, None]
    state = vehicle_state(solution(root @ root.T), ARM, np.eye(3), 0.0)
    pose, velocity = sampled_errors(random.normal(size=(40_000, 9)) @ root.T)
    for sampled, stated in ((pose, state.pose_covariance), (velocity, state.twist_covariance[:3, :3])):
        scale = np.sqrt(np.outer(stated.diagonal(), stated.diagonal()))
        assert np.abs((np.cov(sampled.T) - stated) / scale).max() < 0.03


def test_an_unknown_heading_leaves_no_direction_of_the_twist_confident():
    covariance = np.diag([1e-4] * 8 + [math.pi**2 / 3])
    state = vehicle_state(solution(covariance, heading_valid=False), ARM, np.eye(3), 0.0)
    errors = np.zeros((360, 9))
    errors[:, 8] = np.radians(np.arange(-180, 180))
    pose, velocity = sampled_errors(errors)
    for sampled, stated in ((pose, state.pose_covariance), (velocity, state.twist_covariance)):
        assert np.all(np.mean(sampled[:, :2] ** 2, axis=0) < 1.05 * stated.diagonal()[:2])


def test_a_solution_with_no_attitude_says_that_attitude_and_turn_rate_are_unknown():
    state = vehicle_state(solution(np.eye(9) * 0.01, None, heading_valid=False), np.zeros(3), ROTATION, 0.0)
    assert state.is_finite()
    assert (
        state.pose_covariance.diagonal()[3:].min() > 3 and state.twist_covariance.diagonal()[3:].min() > 1e3
    )
    np.testing.assert_allclose(state.rot_enu_base @ state.velocity, VELOCITY)


@pytest.mark.parametrize("index", range(9))
def test_a_nan_anywhere_in_the_covariance_is_noticed(index):
    covariance = np.eye(9)
    covariance[index, index] = np.nan
    assert not vehicle_state(solution(covariance), ARM, np.eye(3), 0.0).is_finite()


def test_500_km_from_the_datum_pose_and_covariance_turn_with_the_earth():
    # Along a meridian, the two verticals differ by exactly the difference in latitude.
    apart = math.radians(4.5)
    datum = Datum((PLACE[0] - apart, PLACE[1], 0.0))
    covariance = np.diag([1.0, 4.0, 100.0, 1, 1, 1, 1e-6, 4e-6, 1e-2])
    state = vehicle_state(solution(covariance), np.zeros(3), np.eye(3), 0.0)
    pose, stated = state.in_map(datum.place(state.position_ecef, state.geodetic, state.rot_enu_ecef))
    tilt = Rotation.from_euler("x", -apart).as_matrix()
    np.testing.assert_allclose(pose.rotation, tilt @ ROTATION, atol=1e-12)
    np.testing.assert_allclose(stated[:3, :3], tilt @ covariance[:3, :3] @ tilt.T, atol=1e-10)
    np.testing.assert_allclose(stated[3:, 3:], tilt @ covariance[6:, 6:] @ tilt.T, atol=1e-14)
    assert pose.translation[1] == pytest.approx(500e3, rel=0.002)
    assert (
        np.abs(geodesy.to_ecef(datum.from_map(tuple(pose.translation))) - geodesy.to_ecef(PLACE)).max() < 1e-4
    )


def test_on_the_equator_the_map_is_a_tangent_to_a_circle():
    angle, radius = math.radians(4.5), geodesy.SEMI_MAJOR_AXIS
    point = Datum(from_degrees(0.0, 178.0, 0.0)).to_map(from_degrees(0.0, -177.5, 0.0))
    np.testing.assert_allclose(
        point, [radius * math.sin(angle), 0, radius * (math.cos(angle) - 1)], atol=1e-6
    )


@pytest.mark.parametrize(
    "place", [(139.7, 35.6, 0.0), (math.nan, 0.0, 0.0), (0.0, 400.0, 0.0), (0, 0, math.inf)]
)
def test_a_place_that_does_not_exist_is_refused(place):
    with pytest.raises(InputError, match="latitude from -90 to 90"):
        from_degrees(*place)
