"""The Kalman filter on GNSS alone. Every drive is synthetic."""

import numpy as np
import pytest
from scipy.linalg import expm
from support.navigating import errors, navigate, rms
from support.streams import drive

from tcnav_ros.inertial.singer import propagate
from tcnav_ros.layout import Layout
from tcnav_ros.measurements import GnssEpoch, ImuSample
from tcnav_ros.solution import Mode


def without_imu(**changes):
    simulated, measurements = drive(**changes)
    return simulated, [each for each in measurements if not isinstance(each, ImuSample)]


def test_it_gives_a_row_for_each_epoch_honestly_and_better_than_least_squares():
    simulated, measurements = without_imu(surroundings="canyon", duration=90.0)
    solutions, plain = navigate(measurements, {}), navigate(measurements, {"filter": "wls"})
    assert len(solutions) == sum(isinstance(each, GnssEpoch) for each in measurements)
    assert {(each.mode, each.rot_enu_body) for each in solutions} == {(Mode.GNSS, None)}
    error = errors(simulated, solutions)
    assert np.all(np.hypot(*error[:, :2].T) < [each.protection_level for each in solutions])
    plain = [each for each in plain if each.velocity_enu is not None]
    assert rms(error[:, :2]) < 0.7 * rms(errors(simulated, plain)[:, :2])


def test_it_is_smoothed_too():
    simulated, measurements = without_imu()
    forward, smoothed = (navigate(measurements, {}, smooth=each) for each in (False, True))
    assert [each.time for each in smoothed] == pytest.approx([each.time for each in forward], abs=1e-3)
    assert smoothed[0].covariance[0, 0] < 0.7 * forward[0].covariance[0, 0]
    assert rms(errors(simulated, smoothed)[:, :2]) < 1.1 * rms(errors(simulated, forward)[:, :2])


def test_the_smoother_joins_it_to_the_fusion_across_a_long_gap_of_the_imu():
    simulated, measurements = drive(imu_gaps=((20, 28),))
    solutions = navigate(measurements, {}, smooth=True)
    times = np.array([each.time for each in solutions]) - simulated.start_time
    assert times[0] < 0.1 and times[-1] > 44.8 and np.diff(times).min() > 0 and np.diff(times).max() < 1.6
    assert {each.mode for each, time in zip(solutions, times, strict=True) if 22 < time < 28} == {Mode.GNSS}


def test_the_thesis_preset_keeps_least_squares():
    _, measurements = without_imu()
    chosen, plain = (navigate(measurements, {"preset": "thesis", "filter": name}) for name in ("ekf", "wls"))
    assert np.array_equal([each.position_ecef for each in chosen], [each.position_ecef for each in plain])


def test_the_motion_model_is_singers_by_van_loans_method():
    lasts, sigma, span, level = 3.0, 1.2, 0.5, [0, 3, 6]  # x is level at the pole
    x, covariance = np.array([0, 0, 6.4e6, 1, 0, 0, 1, 0, 0.0]), np.eye(9) * 0.01
    decay = np.array([0] * 6 + [1 / lasts] * 3)
    propagate(x, covariance, np.zeros((9, 0)), decay, 2 * sigma**2 * decay, Layout(acceleration=6), span)
    dynamics, noise = (
        np.diag([1.0, 1.0], 1) - np.diag([0, 0, 1 / lasts]),
        np.diag([0, 0, 2 * sigma**2 / lasts]),
    )
    both = expm(np.block([[-dynamics, noise], [np.zeros((3, 3)), dynamics.T]]) * span)
    transition = both[3:, 3:].T
    assert x[level] == pytest.approx(transition @ [0, 1, 1], rel=0.005)
    expected = transition @ both[:3, 3:] + 0.01 * transition @ transition.T
    assert covariance[np.ix_(level, level)] == pytest.approx(expected, rel=0.2)
