from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.rinex import read_navigation
from tcnav_ros.gnss.ephemerides import PRNS, EphemerisStore
from tcnav_ros.gnss.group_delays import BANDS, CODES
from tcnav_ros.gnss.orbits import satellite_state
from tcnav_ros.measurements import IonosphereTerms
from tcnav_ros.signals import Constellation
from tcnav_ros.simulation import Scenario, simulate
from tcnav_ros.solution import Use

GPS, GLONASS, GALILEO, BEIDOU, QZSS = list(Constellation)[:5]


@pytest.fixture(scope="module")
def sample():
    """A synthetic ephemeris of each constellation."""
    drive = simulate(Scenario(duration=1, constellations="GRECJ", atmosphere=False))
    return {each.constellation: each for each in drive.navigation_data()}


def store_of(*records):
    store = EphemerisStore()
    assert all(store.add(each) for each in records)
    return store


def use_of(store, ephemeris, time):
    store.prepare(time)
    return store.status[ephemeris.constellation * PRNS + ephemeris.prn]


def test_the_nearest_ephemeris_is_chosen_whatever_the_order_of_arrival(sample):
    early = sample[GPS]
    late = replace(early, toe=early.toe + 7200, toc=early.toc + 7200)
    for store in (store_of(early, late), store_of(late, early)):
        assert store.select(GPS, early.prn, early.toe + 3500) is early
        assert store.select(GPS, early.prn, early.toe + 3700) is late
        assert store.select(GALILEO, early.prn, early.toe) is None


@pytest.mark.parametrize(
    ("system", "hours"), [(GPS, 3.5), (QZSS, 2.5), (GLONASS, 0.5), (GALILEO, 4.5), (BEIDOU, 3.5)]
)
def test_an_ephemeris_serves_until_it_is_too_old_and_again_when_time_goes_back(sample, system, hours):
    ephemeris, store = sample[system], store_of(sample[system])
    ages = hours * 3600 + np.array([-60, 120, -60])
    uses = [use_of(store, ephemeris, ephemeris.toe + age) for age in ages]
    assert uses == [Use.USED, Use.NO_EPHEMERIS, Use.USED]


def test_an_aging_ephemeris_loses_weight_and_is_called_outdated(sample):
    ephemeris, store = sample[BEIDOU], store_of(sample[BEIDOU])
    tracked = np.array([(BEIDOU, ephemeris.prn), (GPS, 1), (9, 99)], [("constellation", "u1"), ("prn", "u1")])
    spreads, shares = [], []
    for hours in (0, 1.9, 2.3, 3, 5):
        store.prepare(ephemeris.toe + 3600 * hours)
        spreads.append(store.spreads[BEIDOU * PRNS + ephemeris.prn])
        shares.append(store.share_outdated(tracked))
    assert 1 == spreads[0] == spreads[1] < spreads[2] < 1.5 and spreads[3] > 5
    assert shares == [0, 0, 0, 1, 1]


@pytest.mark.slow
def test_the_spread_of_real_ephemerides_covers_how_they_age(shared):
    """Each is held against the others of its satellite, at their own toe, where they are at their best."""
    path = next((shared / "formats/esbc-rinex305-crx").glob("*MN.rnx.gz"))
    records = [
        each for each in read_navigation(path, ReadLog()) if getattr(each, "message", "FNAV") != "FNAV"
    ]
    records = [each for each in records if not each.health and each.toe % 1800 < 60]
    ratios = defaultdict(list)
    for ephemeris in records[::3]:
        store, index = store_of(ephemeris), ephemeris.constellation * PRNS + ephemeris.prn
        for other in records:
            same = (other.constellation, other.prn) == (ephemeris.constellation, ephemeris.prn)
            if same and use_of(store, ephemeris, other.toe) == Use.USED and store.spreads[index] > 1.5:
                (ours, _, clock, _), (true, _, true_clock, _) = (
                    satellite_state(each, other.toe) for each in (ephemeris, other)
                )
                radial = np.linalg.norm(ours) - np.linalg.norm(true) - 3e8 * (clock - true_clock)
                error = np.hypot(radial, np.linalg.norm(np.subtract(ours, true)) / 7)
                ratios[ephemeris.constellation].append(error / (0.7 * store.spreads[index]))
    for system in (GALILEO, BEIDOU):
        assert len(ratios[system]) > 50
        assert 0.5 < np.percentile(ratios[system], 95) < 2


@pytest.mark.parametrize(
    ("system", "change", "use"),
    [
        *[(system, {"health": 1}, Use.UNHEALTHY) for system in (GPS, GLONASS, GALILEO, BEIDOU)],
        (GALILEO, {"accuracy": -1.0}, Use.UNHEALTHY),
        (GPS, {"accuracy": 6144.0}, Use.UNHEALTHY),
        (QZSS, {"health": 1}, Use.USED),
        (QZSS, {"health": 63}, Use.UNHEALTHY),
    ],
)
def test_news_of_a_satellites_health_takes_effect_at_once(sample, system, change, use):
    ephemeris, store = sample[system], store_of(sample[system])
    assert use_of(store, ephemeris, ephemeris.toe) == Use.USED
    store.add(replace(ephemeris, **change))
    assert use_of(store, ephemeris, ephemeris.toe) == use


@pytest.mark.parametrize(
    ("health", "use"), [(0b001, Use.USED), (0b010, Use.UNHEALTHY), (0b101, Use.UNHEALTHY)]
)
def test_cnavs_bit_for_l5_alone_leaves_a_gps_satellite_in_use(sample, health, use):
    ephemeris = replace(sample[GPS], message="CNAV", health=health)
    assert use_of(store_of(ephemeris), ephemeris, ephemeris.toe) == use


@pytest.mark.parametrize(
    ("system", "change"),
    [
        (GPS, {"sqrt_a": 0.0}),
        (GPS, {"eccentricity": 1.0}),
        (GPS, {"prn": 0}),
        (GPS, {"prn": 200}),
        (GALILEO, {"m0": np.nan}),
        (GALILEO, {"toe": np.inf}),
        (BEIDOU, {"tgd1": np.nan}),
        (GPS, {"isc": (("5Q", np.nan),)}),
        (GLONASS, {"position": (1e4, 1e4, 2e4)}),
        (GLONASS, {"clock_bias": np.nan}),
    ],
)
def test_an_impossible_ephemeris_is_refused_and_the_good_one_stays(sample, system, change):
    good, store = sample[system], store_of(sample[system])
    assert not store.add(replace(good, **change))
    assert store.select(system, good.prn, good.toe) is good


def test_the_choice_is_that_of_a_plain_search_as_records_come_and_time_moves_either_way(sample):
    rng, store, known, time = np.random.default_rng(0), EphemerisStore(), [], 1.3e9 + 5
    index, outcomes = GALILEO * PRNS + sample[GALILEO].prn, set()
    for _ in range(3000):
        time += 30 * rng.integers(-4, 25)  # choices are made for the middle of each half minute
        if rng.random() < 0.025:
            toe, message = time + rng.uniform(-2e4, 4e4), str(rng.choice(["INAV", "FNAV"]))
            known.append(replace(sample[GALILEO], toe=toe, message=message))
            store.add(known[-1])
        middle = (time // 30 + 0.5) * 30
        ranks = {
            each: (
                max(each.toe - middle - 1200, middle - each.toe - 10_800, 0),
                each.message != "INAV",
                abs(each.toe - middle),
            )
            for each in known
            if abs(each.toe - time) < 2e4
        }
        best = min((each for each in ranks if ranks[each][0] <= 5400), key=ranks.get, default=None)
        store.prepare(time)
        assert (store.orbits["toe"][index] if store.status[index] == Use.USED else None) == (
            best and best.toe
        )
        outcomes.add(best and best.message)
    assert outcomes == {None, "INAV", "FNAV"}


def test_the_first_to_have_come_makes_way_when_a_satellite_has_thousands(sample):
    records = [replace(sample[GPS], toe=1.3e9 + 20_000 * count) for count in range(2001)]
    store = store_of(*records)
    assert [store.select(GPS, each.prn, each.toe) for each in records[:2]] == [None, records[1]]


def test_galileos_inav_comes_before_its_fnav(sample):
    inav = replace(sample[GALILEO], message="INAV")
    fnav = replace(inav, message="FNAV", toe=inav.toe + 600)
    assert store_of(fnav, inav).select(GALILEO, inav.prn, fnav.toe) is inav


def test_a_fresh_second_choice_comes_before_an_aging_first(sample):
    legacy = sample[BEIDOU]
    civil = replace(legacy, message="CNV2", toe=legacy.toe + 10_000)
    assert store_of(legacy, civil).select(BEIDOU, legacy.prn, civil.toe) is civil


def test_a_message_that_comes_later_brings_its_delays_to_the_orbit_in_use(sample):
    legacy, store = sample[GPS], store_of(sample[GPS])
    l5 = (GPS * PRNS + legacy.prn) * BANDS + 5, ord("Q") % CODES
    for age, known in ((30 * 86_400, False), (86_400, True)):
        store.add(replace(legacy, message="CNAV", toe=legacy.toe - age, isc=(("5Q", 7e-9),)))
        store.prepare(legacy.toe)
        assert (store.group_delays[l5] == legacy.tgd1 - 7e-9) == (store.delay_sigmas[l5] == 0) == known


def test_ionosphere_terms_of_gps_win_and_empty_or_impossible_ones_change_nothing():
    def terms(system, first):
        return IonosphereTerms(system, (first, 0, 0, 0), (9e4, 0, 0, 0))

    assert store_of(terms(BEIDOU, 3e-8)).klobuchar_from == BEIDOU
    assert store_of(terms(BEIDOU, 3e-8), terms(QZSS, 2e-8), terms(BEIDOU, 3e-8)).klobuchar[0] == 2e-8
    store = store_of(terms(QZSS, 2e-8), terms(GPS, 1e-8), terms(QZSS, 2e-8), terms(GPS, 0))
    assert not store.add(terms(GPS, np.nan))
    assert store.klobuchar[0] == 1e-8
