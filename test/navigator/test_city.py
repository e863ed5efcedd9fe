"""Starts, recovery and aiding at the default settings. Every drive is synthetic."""

import math

import numpy as np
import pytest
from support.navigating import between, errors, horizontal, navigate, with_signals

from tcnav_ros.measurements import WheelSpeed
from tcnav_ros.navigator import Navigator
from tcnav_ros.simulation import Scenario, simulate
from tcnav_ros.solution import Use

SLOW = {"output.rate": 2}


def town(seed=0, **fields):
    return simulate(Scenario(**{"duration": 60, "imu_rate": 25, "start": "driving", **fields}), seed)


def distance(drive, solutions, start=0.0, end=math.inf):
    return horizontal(drive, between(drive, solutions, start, end))


def altered(drive, change):
    """`change(elapsed, signals)` alters a copy of each epoch's signals."""

    def changed(epoch):
        signals = epoch.signals.copy()
        change(epoch.time - drive.start_time, signals)
        return signals

    return with_signals(drive.measurements(), changed)


@pytest.mark.parametrize("platform", ["car", "generic"])
@pytest.mark.parametrize("start", ["parked", "driving", "turning", "reversing"])
def test_heading_is_found_from_any_start_and_is_valid_only_when_right(start, platform):
    drive = town(1, start=start, parked_time=10, gyro_bias=1.0)
    solutions = navigate(drive.measurements(), {**SLOW, "platform": platform})
    valid = [each for each in solutions if each.heading_valid]
    assert solutions[-1].heading_valid and not solutions[1].heading_valid
    assert np.degrees(np.abs(errors(drive, valid)[:, 8])).max() < 25
    assert distance(drive, solutions, 30).max() < 4


def test_a_filter_locked_on_to_a_false_place_lets_go():
    drive = town(surroundings="open", duration=70)
    elsewhere = town(surroundings="open", duration=70, latitude=drive.scenario.latitude + 0.001)
    early = [each for each in elsewhere.measurements() if getattr(each, "time", 0) < drive.start_time + 30]
    later = [each for each in drive.measurements() if getattr(each, "time", 0) >= drive.start_time + 30]
    assert distance(drive, navigate([*early, *later], SLOW), 45).max() < 4
    assert distance(drive, navigate([*early, *later], {**SLOW, "recovery.enabled": False}), 45, 50).min() > 50


def test_a_filter_whose_heading_is_thrown_finds_it_again():
    drive, navigator = town(duration=80), Navigator(SLOW)

    def knocked(each):
        is_knocked = hasattr(each, "gyro") and 30 <= each.time - drive.start_time < 30.5
        return each._replace(gyro=(*each.gyro[:2], each.gyro[2] + 2.5)) if is_knocked else each

    solutions = [solution for each in drive.measurements() for solution in navigator.add(knocked(each))]
    assert navigator.health().counters["rivals_won"] >= 1
    assert distance(drive, solutions, 60).max() < 4 and solutions[-1].heading_valid


@pytest.mark.parametrize("name", ["wls", "ekf", "upf"])
def test_a_reflected_signal_is_named_and_does_no_harm(name):
    drive = town(surroundings="open", duration=30, constellations="GE")
    prn = next(drive.gnss_epochs()).signals["prn"][0]

    def lengthen(elapsed, signals):
        signals["pseudorange"][(signals["prn"] == prn) & (signals["constellation"] == 0)] += 80 * (
            elapsed > 10
        )

    settings = {**SLOW, "filter": name, "gnss.elevation_mask": 0}
    clean, spoilt = navigate(drive.measurements(), settings), navigate(altered(drive, lengthen), settings)
    (told,) = [each for each in spoilt[-1].signals if each["use"] == Use.OUTLIER]
    assert told["prn"] == prn and told["pseudorange_residual"] == pytest.approx(80, abs=8)
    assert math.dist(clean[-1].position_ecef, spoilt[-1].position_ecef) < 2


def test_a_fix_with_no_signal_to_spare_has_no_protection_level():
    def keep(count):
        def change(_, signals):
            signals["pseudorange"][np.argsort(-signals["cn0"])[count:]] = np.nan

        return navigate(altered(town(surroundings="open", duration=2), change), {"filter": "wls"})[-1]

    assert math.isnan(keep(4).protection_level) and keep(5).protection_level > 0


def test_ten_epochs_a_second_claim_little_more_than_one():
    def sigma(rate, **settings):
        last = navigate(town(gnss_rate=rate).measurements(), {**SLOW, **settings})[-1]
        return math.sqrt(last.covariance[:2, :2].trace())

    assert sigma(10) > 0.9 * sigma(1)
    assert sigma(10, preset="thesis") < 0.5 * sigma(1, preset="thesis")


def test_a_clock_that_jumps_by_any_amount_at_every_epoch_is_followed():
    drive, random = town(), np.random.default_rng(0)

    def jump(_, signals):
        signals["pseudorange"] += random.choice([-1, 1]) * random.uniform(60, 250)

    solutions = navigate(altered(drive, jump), SLOW)
    assert distance(drive, solutions, 20).max() < 5
    assert np.median([each.satellites for each in solutions]) >= 6


def test_a_base_takes_out_what_both_receivers_share():
    drive = town(surroundings="open", satellite_error=5.0, base_rate=1)
    alone = distance(drive, navigate(drive.measurements(), {**SLOW, "base.enabled": False}), 30)
    assert distance(drive, navigate(drive.measurements(), SLOW), 30).mean() < 0.3 * alone.mean()


def test_carrier_phase_finds_an_undeclared_lever_arm_with_no_base():
    drive = town(duration=120, surroundings="open", carrier_phase=True, antenna_offset=(0.8, 0.0, 0.0))
    learnt = navigate(drive.measurements(), SLOW)[-1].estimates
    assert [learnt["antenna_forward"], learnt["antenna_left"]] == pytest.approx([0.8, 0.0], abs=0.15)


def test_carrier_phase_sharpens_velocity_despite_slips_that_carry_no_flag():
    drive = town(surroundings="open", carrier_phase=True, hidden_slip_rate=0.02, doppler_noise=(0.01, 100))

    def speed_error(enabled):
        solutions = navigate(drive.measurements(), {**SLOW, "phase.enabled": enabled})
        return np.sqrt(np.mean(errors(drive, solutions[40:])[:, 3:6] ** 2))

    assert speed_error(True) < 0.6 * speed_error(False)


@pytest.mark.parametrize("is_signed", [True, False])
def test_the_wheels_scale_is_learnt_with_or_without_a_sign(is_signed):
    drive = town(start="reversing", wheel_rate=10, wheel_scale=1.04)
    measurements = [
        each._replace(speed=abs(each.speed)) if isinstance(each, WheelSpeed) and not is_signed else each
        for each in drive.measurements()
    ]
    solutions = navigate(measurements, SLOW)
    assert solutions[-1].estimates["wheel_scale"] == pytest.approx(1.04, abs=0.005)
    assert distance(drive, solutions, 15).max() < 4


def test_stops_are_seen_without_gnss_and_cruising_is_not_taken_for_one():
    drive = town(start="parked", duration=200, outages=((60, 200),))
    solutions = [each for each in navigate(drive.measurements(), SLOW) if each.time > drive.start_time + 62]
    speed = np.linalg.norm(drive.truth([each.time - 1.1 for each in solutions]).velocity_enu, axis=1)
    at_rest = np.array([each.at_rest for each in solutions])
    assert (speed < 0.01).sum() > 10 and at_rest[speed < 0.01].mean() > 0.6
    assert speed[at_rest].max() < 0.5


def test_a_robots_crawl_is_not_taken_for_a_stop():
    drive = town(start="parked", parked_time=10, duration=80, speed=0.3)
    solutions = navigate(drive.measurements(), SLOW)
    rested = drive.truth([each.time - 1.1 for each in solutions if each.at_rest])
    speed = np.linalg.norm(rested.velocity_enu, axis=1)
    assert len(speed) > 5 and speed.max() < 0.2
    assert solutions[-1].heading_valid and distance(drive, solutions, 10).max() < 3


def test_pre_processing_lets_the_filter_return_after_an_outage():
    drive = town(surroundings="open", duration=130, outages=((20, 110),))
    solutions = navigate(drive.measurements(), {**SLOW, "preset": "thesis", "preprocessing.enabled": True})
    assert distance(drive, solutions, 105, 109).min() > 50
    assert distance(drive, solutions, 115).max() < 8
