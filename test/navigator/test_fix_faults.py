"""A receiver's finished fixes: what they give, and their faults. The drives are synthetic."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support.vehicles import car

from tcnav_ros.measurements import ImuSample, PositionFix
from tcnav_ros.signals import Carrier
from tcnav_ros.solution import Mode


def positions(**fields):
    """As NavSatFix gives them."""
    trip = car(**{"fixes": "single", **fields})
    return trip.changed(PositionFix, lambda each: PositionFix(each.time, each.geodetic, each.covariance_enu))


@pytest.fixture(scope="module")
def sound():
    return positions().run()


def test_sound_fixes_raise_no_fault_and_their_velocity_helps(sound):
    whole = car(fixes="single").run()
    assert not sound.faults and not whole.faults and sound.beyond_level == whole.beyond_level == 0
    assert np.isfinite(whole.heading).sum() > np.isfinite(sound.heading).sum() + 10


def test_fixed_status_gives_centimetres_with_no_covariance():
    trip = car(fixes="rtk", gnss_rate=5, duration=40)
    result = trip.changed(
        PositionFix, lambda each: PositionFix(each.time, each.geodetic, carrier=each.carrier)
    ).run()
    assert result.solutions[-1].carrier is Carrier.FIXED and not result.faults
    assert result.worst(25) < 0.1 and result.solutions[-1].protection_level < 0.5


def test_fixes_at_null_island_are_dropped(sound):
    null = lambda each: PositionFix(each.time, (0.0, 0.0, -2.0), np.zeros((3, 3)))  # noqa: E731
    result = positions().changed(PositionFix, null, 0, 3).changed(PositionFix, null, 50, 55).run()
    assert set(result.faults) == {"fix_null"} and result.worst(30) < sound.worst(30) + 3


@pytest.mark.parametrize("start", [3, 45], ids=["parked", "driving"])
def test_frozen_fixes_are_left_out_until_they_change(start):
    trip = positions()
    frozen = trip.first(PositionFix, start)
    result = trip.changed(PositionFix, lambda each: replace(frozen, time=each.time), start, start + 15).run()
    assert set(result.faults) == {"fix_frozen"} and result.beyond_level == 0
    assert result.at(start + 14).mode is Mode.COASTING and result.solutions[-1].mode is Mode.FUSED


def test_frozen_fixes_give_no_solution_with_no_imu():
    trip = positions().without(ImuSample)
    frozen = trip.first(PositionFix, 45)
    result = trip.changed(PositionFix, lambda each: replace(frozen, time=each.time), 45, 60).run()
    assert "fix_frozen" in result.faults and result.beyond_level == 0


def test_a_receiver_that_holds_its_position_at_rest_is_sound():
    trip = positions(parked_time=40)
    held = trip.first(PositionFix, 2)
    result = trip.changed(PositionFix, lambda each: replace(held, time=each.time), 2, 40).run()
    assert not result.faults and result.at(39).mode is Mode.ALIGNING and result.worst(0, 40) < 5


@pytest.mark.parametrize("end", [30, 100])
def test_fixes_with_no_altitude_give_a_horizontal_position_and_say_so(sound, end):
    flat = lambda each: replace(each, geodetic=(*each.geodetic[:2], math.nan))  # noqa: E731
    result = positions().changed(PositionFix, flat, 0, end).run()
    assert set(result.faults) == {"fix_no_altitude"} and result.worst(20) < sound.worst(20) + 1
    sigmas = np.sqrt([each.covariance[2, 2] for each in result.solutions])
    assert np.all(np.abs(result.vertical) < 4 * sigmas) and (sigmas[-1] < 10) == (end == 30)


@pytest.mark.parametrize("factor", [-1.0, math.nan, 1e-4])
def test_a_covariance_that_cannot_be_true_is_replaced(factor):
    rng = np.random.default_rng(0)

    def untrue(each):
        geodetic = tuple((each.geodetic + rng.normal(0, [2e-7, 3e-7, 2])).tolist())
        return replace(each, geodetic=geodetic, covariance_enu=each.covariance_enu * factor)

    result = positions().changed(PositionFix, untrue).run()
    late = result.elapsed > 10
    assert "fix_covariance" in result.notices
    assert np.all(
        result.horizontal[late] < np.array([each.protection_level for each in result.solutions])[late]
    )


@pytest.mark.parametrize("factors", [(0, 0, 0), (3.6, 3.6, 3.6), (-1, 1, 1)])
def test_a_velocity_that_contradicts_the_positions_is_left_out(sound, factors):
    def wrong(each):
        return replace(each, velocity_enu=tuple(np.multiply(each.velocity_enu, factors).tolist()))

    result = car(fixes="rtk", gnss_rate=2).changed(PositionFix, wrong).run()
    assert "fix_velocity" in result.faults and result.worst(45) < 0.5
