"""The IMU's checks of itself, on made-up series."""

import numpy as np
import pytest

from tcnav_ros.inertial import screening
from tcnav_ros.inertial.matching import Match

DT = 0.01
LEVEL = np.array([0.1, -0.2, 9.8, 0.003, -0.002, 0.001])
NOISE = np.repeat([0.05, 0.002], 3)


def screened(rows, is_moving=True):
    """The bits of every fault that was found, and the noise at each assessment."""
    axes, noise, faults, noises = screening.new_axes(), np.zeros(6), 0, []
    for count, row in enumerate(rows):
        assert screening.take(axes, row, DT, False)
        if count % 10 == 9:
            faults |= screening.assess(axes, noise, np.zeros(6), 1.0, is_moving)
            noises.append(noise.copy())
    return faults, np.array(noises)


def noisy(seconds, seed=0):
    return LEVEL + NOISE * np.random.default_rng(seed).normal(size=(round(seconds / DT), 6))


def test_white_noise_is_measured_at_its_density_and_smooth_motion_adds_none():
    rows = noisy(60)
    rows += 20 * NOISE * np.sin(np.arange(len(rows)) * DT * 2 * np.pi)[:, None]
    faults, noises = screened(rows)
    assert not faults
    assert noises[20:].mean(axis=0) == pytest.approx(NOISE**2 * DT, rel=0.1)


@pytest.mark.parametrize("resolution", [0.1, 0.25, 0.5, 1, 2, 4, 10])
def test_a_coarse_imu_at_rest_has_no_fault(resolution):
    step = NOISE * resolution
    assert not screened(np.round(noisy(60) / step) * step, is_moving=False)[0]


def test_nor_has_one_with_no_noise_or_one_whose_driver_repeats_each_sample():
    steps = LEVEL + np.repeat([0, 1, 0, -1, 0, 1, 0], 300)[:, None] * [1, 0, 0, 0, 0, 0.3]
    assert not screened(steps)[0]
    assert not screened(np.repeat(noisy(3), 10, axis=0))[0]


@pytest.mark.parametrize("axis", range(6))
@pytest.mark.parametrize("start", [0, 200])
def test_a_stuck_axis_is_told_from_the_others(axis, start):
    rows = noisy(4)
    rows[start:, axis] = rows[start, axis]
    assert screened(rows)[0] == 1 << (screening.STUCK + axis)


def test_so_is_one_that_sticks_while_it_changes_by_more_than_its_noise():
    rows = noisy(4)
    rows[100:, 5] += 1.5 - np.arange(300) * DT
    rows[200:, 5] = rows[200, 5]
    assert screened(rows)[0] == 1 << (screening.STUCK + 5)


def test_a_gyro_that_zeroes_itself_at_rest_is_stuck_only_in_motion():
    rows = noisy(4)
    rows[200:, 3:] = 0
    assert not screened(rows, is_moving=False)[0]
    assert screening.named(screened(rows)[0]) == "gyro x, y, z"


def test_the_match_finds_the_angle_through_reversing_and_none_in_noise():
    rng, turned, unrelated = np.random.default_rng(0), Match(), Match()
    for second in range(600):
        implied, noise = complex(*rng.normal(0, 1, 2)), complex(*rng.normal(0, 0.2, 2))
        turned.add(1.0, implied * (-1 if second % 5 == 0 else 1), implied * np.exp(1j) + noise + 0.5)
        unrelated.add(1.0, implied, 5 * noise)
        assert unrelated.sigma > np.radians(12)
    assert turned.angle == pytest.approx(1.0, abs=3 * turned.sigma) and turned.sigma < 0.1
