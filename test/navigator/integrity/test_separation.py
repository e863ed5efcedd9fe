"""Solution separation against least squares worked out with numpy, on a synthetic sky."""

import math
from itertools import combinations

import numpy as np
import pytest
from support.drives import flawless

from tcnav_ros.filters.likelihoods import GAUSSIAN
from tcnav_ros.gnss.ephemerides import EphemerisStore
from tcnav_ros.gnss.ranges import sight
from tcnav_ros.gnss.receiver import Receiver
from tcnav_ros.navigator.integrity.separation import Sky
from tcnav_ros.settings import Settings


def first_epoch(**fields):
    drive, store = flawless(duration=1, **fields), EphemerisStore()
    for record in drive.navigation_data():
        store.add(record)
    first = next(drive.gnss_epochs())
    return Receiver(store, Settings(), None, None).correct(first.time, first.signals)


@pytest.mark.parametrize("seed", range(3))
def test_the_worst_three_are_those_that_fitting_without_every_three_finds(seed):
    epoch, rng = first_epoch(constellations="GE"), np.random.default_rng(seed)
    epoch.ranges["pseudorange"] += rng.normal(0, 10, len(epoch.ranges))
    sky = Sky(epoch.ranges, rng.uniform(1, 4, len(epoch.ranges)), epoch.place)
    best = min(combinations(sky.satellites, 3), key=lambda each: sky.fit(each, GAUSSIAN.table).cost)
    assert set(sky.worst_three()) == set(best)


@pytest.mark.parametrize("is_excluded", [False, True])
def test_bias_sigma_slope_and_evidence_are_those_of_leaving_the_satellite_out(is_excluded):
    epoch = first_epoch(constellations="G")
    ranges, variance = epoch.ranges, np.linspace(1, 4, len(epoch.ranges))
    ranges["pseudorange"][2] -= 20
    sky, suspect = Sky(ranges, variance, epoch.place), int(ranges["satellite"][2])
    whole, without = sky.fit((), GAUSSIAN.table), sky.fit({suspect}, GAUSSIAN.table)
    found = without if is_excluded else whole

    seen = [sight(each, epoch.place, (0.0, 0.0, 0.0)) for each in ranges]
    design = np.array([[*np.negative(direction), 1] for direction, _, _ in seen])
    misclosure = ranges["pseudorange"] - [distance for _, distance, _ in seen]

    def fit(weight):
        cofactor = np.linalg.inv(design.T * weight @ design)
        gain = cofactor @ design.T * weight
        residual = misclosure - design @ gain @ misclosure
        return cofactor, gain, residual, weight @ residual**2 / 2

    _, gain, _, cost = fit(1 / variance)
    cofactor, gain_without, residual, less = fit(1 / variance * (np.arange(len(ranges)) != 2))
    assert found.bias[2] == pytest.approx(residual[2], abs=0.01) and abs(residual[2] + 20) < 1
    assert found.sigma[2] == pytest.approx(np.sqrt(variance[2] + design[2] @ cofactor @ design[2]), rel=1e-3)
    assert whole.cost - without.cost == pytest.approx(cost - less, rel=1e-3)
    up = np.array(epoch.place) / np.linalg.norm(epoch.place)
    slope = np.linalg.norm(np.cross(gain[:3, 2], up))
    assert found.slope[2] == pytest.approx(0 if is_excluded else slope, rel=1e-3)
    separation = np.linalg.norm(np.cross((gain - gain_without)[:3] @ misclosure, up))
    assert math.dist(whole.shift, without.shift) == pytest.approx(separation, abs=0.01)
