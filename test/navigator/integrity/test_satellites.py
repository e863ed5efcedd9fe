"""Several satellites at fault at once, on a synthetic drive with a small sky."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from support.vehicles import car

from tcnav_ros.gnss.ephemerides import EphemerisStore
from tcnav_ros.gnss.receiver import Receiver
from tcnav_ros.measurements import GnssEpoch, ImuSample
from tcnav_ros.navigator.integrity.fault_sets import FaultSets
from tcnav_ros.navigator.integrity.separation import Sky
from tcnav_ros.settings import Settings
from tcnav_ros.signals import satellite_name
from tcnav_ros.solution import Use


def trip():
    return car(constellations="GE").without(ImuSample)


def strongest(count, seed):
    """Some of the ten strongest satellites, which are those that a filter trusts most."""
    signals = np.sort(trip().first(GnssEpoch, 0).signals, order="cn0")[-10:]
    return np.random.default_rng(seed).permutation(signals)[["constellation", "prn"]][:count].tolist()


def with_biases(biases, start=0, end=np.inf):
    def change(epoch):
        signals = epoch.signals.copy()
        for (system, prn), metres in biases.items():
            signals["pseudorange"][(signals["constellation"] == system) & (signals["prn"] == prn)] += metres
        return replace(epoch, signals=signals)

    return trip().changed(GnssEpoch, change, start, end)


def left_out(solution):
    rows = solution.signals[solution.signals["pseudorange_weight"] == 0]
    return set(rows[["constellation", "prn"]].tolist())


@pytest.mark.parametrize("start", [0, 20])
@pytest.mark.parametrize("metres", [(-40, -40), (-80, -25, -40), (60, -40, 30)], ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_faulty_satellites_are_excluded_together_and_taken_back(metres, start, seed):
    biases = dict(zip(strongest(len(metres), seed), metres, strict=True))
    result = with_biases(biases, start, 50).run()
    assert left_out(result.at(45)) == set(biases) and not left_out(result.at(65)) & set(biases)
    assert result.worst(10) < 5
    assert all(
        error < each.protection_level
        for error, each in zip(result.horizontal[1:], result.solutions[1:], strict=True)
    )
    named = set(re.findall(r"Satellite (\w+)", result.faults.get("satellite_fault", "")))
    assert named <= {satellite_name(*each) for each in biases}
    assert named or max(metres) > 0  # among long ones, half a minute may yet be the street's doing


def test_a_few_seconds_of_multipath_blame_no_satellite():
    result = with_biases({strongest(1, 0)[0]: -40}, 20, 23).run()
    assert left_out(result.at(22)) and not result.faults
    assert not (result.solutions[-1].signals["use"] == Use.FAULTY).any()


def test_a_fault_that_is_not_yet_proved_is_covered_by_the_separation():
    drive, store = trip().drive, EphemerisStore()
    for record in drive.navigation_data():
        store.add(record)
    first = trip().first(GnssEpoch, 0)
    epoch = Receiver(store, Settings(), None, None).correct(first.time, first.signals)
    variance, sets = np.full(len(epoch.ranges), 3.0**2), FaultSets(Settings())
    sound = Sky(epoch.ranges, variance, epoch.place)
    assert sets.weigh(sound, frozenset())[::2] == (frozenset(), 0.0)

    truth = sound.fit((), sets.table)
    index = int(truth.slope.argmax())
    epoch.ranges["pseudorange"][index] -= truth.bias[index] + 4 * truth.sigma[index]
    sky, satellite = Sky(epoch.ranges, variance, epoch.place), sound.satellites[index]
    looks = [sets.weigh(sky, frozenset()) for _ in range(10)]
    assert not looks[0].faulty and looks[-1].faulty == {satellite}
    doubtful = [each for each in looks if not each.faulty][-1]
    assert doubtful.separation >= math.dist(doubtful.fit.shift, looks[-1].fit.shift) - 1e-6 > 1
