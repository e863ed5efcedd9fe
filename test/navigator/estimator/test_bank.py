"""Competing hypotheses: evidence settles each doubt, and the level covers it. The drives are synthetic."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal
from support.rtk import Run, rtk_drive, without_imu
from support.vehicles import car, robot

from tcnav_ros.filters import Observation
from tcnav_ros.filters.ekf import kalman
from tcnav_ros.measurements import ImuSample, PositionFix, WheelSpeed, WheelYawRate
from tcnav_ros.navigator.estimates import INTEGRITY_RISK
from tcnav_ros.navigator.protection import share_of_level
from tcnav_ros.signals import Carrier
from tcnav_ros.solution import Mode

_EARTH_RADIUS = 6.37e6


def moved_north(metres):
    return lambda fix: replace(fix, geodetic=(fix.geodetic[0] + metres / _EARTH_RADIUS, *fix.geodetic[1:]))


def test_the_evidence_of_two_priors_differs_as_their_marginal_likelihoods_do():
    rng = np.random.default_rng(0)
    jacobian, residual, variance = rng.normal(size=(5, 3)), rng.normal(size=5) * 3, rng.uniform(0.5, 2, 5)
    ours, exact = [], []
    for sigma in (0.1, 10.0):
        prior = sigma**2 * np.eye(3)
        exact.append(
            multivariate_normal(cov=jacobian @ prior @ jacobian.T + np.diag(variance)).logpdf(residual)
        )
        ours.append(kalman(prior, [Observation(residual, jacobian, variance)]).evidence)
    assert ours[1] - ours[0] == pytest.approx(exact[1] - exact[0])


def test_a_rival_needs_its_whole_level_when_certain_and_none_at_the_risk():
    assert share_of_level(1.0) == pytest.approx(1.0) and share_of_level(INTEGRITY_RISK) == 0.0


def test_a_sound_drive_starts_no_rival_that_wins():
    result = car().run()
    assert not result.faults and "rivals_won" not in result.counters


@pytest.mark.parametrize("metres", [1.0, 300.0, 3e6])
def test_fixes_that_jump_and_come_back_are_named_and_not_followed(metres):
    result = robot().changed(PositionFix, moved_north(metres), 30, 33).run()
    assert set(result.faults) == {"gnss_jumped"} and result.counters["starts"] == 1
    assert result.worst(25) < (0.2 if metres < 1e3 else 1.0) and result.beyond_level == 0
    assert result.at(32).protection_level > 0.9 * metres and result.at(32).carrier is not Carrier.FIXED


def test_a_jump_that_lasts_is_followed_and_the_level_covers_both_places_for_half_a_minute():
    result = robot().changed(PositionFix, moved_north(2.0), 20).run()
    assert result.worst(20, 25) < 0.3 and result.horizontal[-1] == pytest.approx(2.0, abs=0.1)
    assert result.at(45).protection_level > 2.0 > 0.3 > result.solutions[-1].protection_level
    assert set(result.faults) == {"position_reset"}


def test_an_imu_that_aliases_counts_for_little_and_is_taken_back():
    def alias(rows, seconds):
        rows[:, 1:4] += ((seconds > 25) & (seconds < 45))[:, None] * np.sin(seconds * 1.3)[:, None]

    result = robot().with_imu(alias).run()
    assert "imu_distrusted" in result.faults and "imu_distrusted" not in result.notices
    assert result.worst(25) < 0.6 and result.beyond_level < 0.005 and result.worst_heading(55) < 5
    single = robot().with_imu(alias).run({"recovery.enabled": False})
    assert single.beyond_level > 0.05


@pytest.mark.parametrize("settings", [{}, {"filter": "wls"}])
def test_with_no_imu_a_solution_is_still_of_the_imu_and_its_level_covers_the_arm(settings):
    arm = (0.8, -0.6, 1.5)
    drive, measurements = rtk_drive(antenna_offset=arm)
    run = Run(drive, without_imu(measurements), gnss__antenna_offset=arm, **settings)
    assert {each.mode for each in run.solutions} == {Mode.GNSS} and not run.fixed.any()
    assert (run.error <= run.level).all() and run.level.min() > 1.0
    assert abs(np.median(run.error_enu[:, 2])) < (0.6 if settings else 0.05)


def test_heading_outlasts_a_gap_of_the_imu_while_the_vehicle_stands():
    result = car(duration=90).changed(ImuSample, lambda _: None, 82, 86).run()  # it stands from 79 to 89 s
    assert result.counters["starts"] == 2 and result.worst_heading(88, 89) < 5


def test_a_heading_is_not_valid_while_its_reverse_is_as_good():
    result = robot().without(WheelSpeed, WheelYawRate).run()
    assert math.isnan(result.worst_heading(0, 5)) and np.nanmax(result.heading) < 20
