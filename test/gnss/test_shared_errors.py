"""Least squares on errors that signals share, against dense matrix algebra."""

import numpy as np
import pytest
from support.drives import flawless

from tcnav_ros.gnss.atmosphere import pierce_angle
from tcnav_ros.gnss.ephemerides import EphemerisStore
from tcnav_ros.gnss.least_squares import shared_errors, solve_position
from tcnav_ros.gnss.ranges import Ranger, sight
from tcnav_ros.settings import Settings

SETTINGS = Settings()


@pytest.fixture(scope="module")
def sky():
    drive, store = flawless(duration=1, constellations="GE", second_band=True), EphemerisStore()
    for each in drive.navigation_data():
        store.add(each)
    epoch, ranger = next(drive.gnss_epochs()), Ranger(store, SETTINGS)
    place = tuple(drive.truth(epoch.time).position_ecef[0].tolist())
    return ranger.correct(epoch.time, *ranger.locate(epoch.time, epoch.signals), place), place


def solved(ranges, place, exclude=True, guess=None):
    shared = shared_errors(ranges, None, SETTINGS)
    return solve_position(ranges, np.full(len(ranges), 0.25), guess or place, exclude, shared)


def test_it_is_the_textbooks_generalised_least_squares(sky):
    ranges, place = sky[0].copy(), sky[1]
    ranges["pseudorange"] += np.random.default_rng(0).normal(0, 0.3, len(ranges))
    directions, distances, _ = zip(*(sight(each, place, (0.0, 0.0, 0.0)) for each in ranges), strict=True)
    shared = shared_errors(ranges, None, SETTINGS)
    same = ranges["satellite"][:, None] == ranges["satellite"]
    reach = 20 * shared.slope * np.array([pierce_angle(each) for each in ranges["elevation"]])
    plane = shared.ionosphere * [
        reach**0,
        reach * np.sin(ranges["azimuth"]),
        reach * np.cos(ranges["azimuth"]),
    ]
    own = np.array([shared.satellite, shared.ionosphere / 4])
    weight = np.linalg.inv(0.25 * np.eye(len(ranges)) + same * (own.T @ own) + plane.T @ plane)
    design = np.hstack([-np.array(directions), ranges["group"][:, None] == np.unique(ranges["group"])])
    covariance = np.linalg.inv(design.T @ weight @ design)
    step = covariance @ design.T @ weight @ (ranges["pseudorange"] - distances)

    estimate = solved(ranges, place, exclude=False)

    assert estimate.vector == pytest.approx(place + step[:3], abs=0.01)
    assert estimate.covariance == pytest.approx(covariance[:3, :3], abs=0.01)
    assert estimate.redundancy == len(set(ranges["satellite"])) - 5


@pytest.mark.parametrize("size", [-30, 30, 30_000])
def test_a_faulty_satellite_goes_with_both_bands_and_a_faulty_band_goes_alone(sky, size):
    for rows in ([4, 5], [5]):
        ranges = sky[0].copy()
        ranges["pseudorange"][rows] += size
        estimate = solved(ranges, sky[1], guess=(0.0, 0.0, 0.0))
        assert np.flatnonzero(estimate.used == 0).tolist() == rows
        assert estimate.vector == pytest.approx(sky[1], abs=0.3)


@pytest.mark.parametrize("offset", [-2350, 299_792])
@pytest.mark.parametrize("groups", [[1], [2, 27], [21, 27]])
def test_bands_and_constellations_that_are_kilometres_apart_change_nothing(sky, groups, offset):
    ranges = np.concatenate([sky[0][:8], sky[0][-4:]])
    ranges["pseudorange"] += offset * np.isin(ranges["group"], groups)
    estimate = solved(ranges, sky[1])
    assert estimate.used.all() and estimate.vector == pytest.approx(sky[1], abs=0.5)


def test_a_second_band_does_not_check_its_satellite(sky):
    assert [solved(sky[0][:count], sky[1]).redundancy for count in (8, 10)] == [0, 1]
