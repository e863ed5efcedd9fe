"""The rough fix by which time tags and bands are checked, on a synthetic sky."""

import math

import numpy as np
import pytest
from support.drives import flawless

from tcnav_ros.gnss.ephemerides import EphemerisStore
from tcnav_ros.gnss.ranges import Ranger
from tcnav_ros.navigator.intake.coarse import coarse_fix
from tcnav_ros.settings import Settings

DRIVE = flawless(duration=1, constellations="GE")


def ranges_tagged(late):
    store, first = EphemerisStore(), next(DRIVE.gnss_epochs())
    for record in DRIVE.navigation_data():
        store.add(record)
    return Ranger(store, Settings()).locate(first.time + late, first.signals)[0]


def test_it_finds_the_place_and_a_wrong_tag_despite_a_range_that_is_far_off():
    ranges = ranges_tagged(late=2.0)
    ranges["pseudorange"][0] += 3000
    fix = coarse_fix(ranges, with_time=True)
    assert fix.time_error == pytest.approx(-2.0, abs=0.05) and fix.scatter < 20
    assert math.dist(fix.position, DRIVE.truth(np.array([DRIVE.start_time])).position_ecef[0]) < 50


@pytest.mark.parametrize("with_time", [False, True])
def test_pseudoranges_at_random_fit_no_position_and_raise_nothing(with_time):
    ranges, rng = ranges_tagged(late=0.0)[:9], np.random.default_rng(0)
    for _ in range(100):
        ranges["pseudorange"] = rng.uniform(2e7, 2.6e7, len(ranges))
        assert not coarse_fix(ranges, with_time=with_time).scatter < 1000
