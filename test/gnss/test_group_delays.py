from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.rinex import read_navigation
from tcnav_ros.formats.ubx import read_ubx
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.gnss.group_delays import CODES, group_delays
from tcnav_ros.gnss.orbits import satellite_state
from tcnav_ros.measurements import GnssEpoch, KeplerEphemeris
from tcnav_ros.signals import Constellation

GPS, _, GALILEO, BEIDOU = list(Constellation)[:4]


def ephemeris(system, message, tgd1=0.0, tgd2=0.0, isc=()):
    """The delays are in nanoseconds."""
    isc = tuple((code, 1e-9 * value) for code, value in isc)
    return KeplerEphemeris(system, 20, *[0.0] * 20, 1e-9 * tgd1, 1e-9 * tgd2, message=message, isc=isc)


def nanoseconds(codes, *messages):
    delays = group_delays(messages[0], messages[1:]).delay
    return [1e9 * delays[int(code[0]), ord(code[1]) % CODES] for code in codes.split()]


@pytest.mark.parametrize(
    ("system", "message", "code", "megahertz"),
    [(GPS, "LNAV", "2W", 1227.6), (GALILEO, "FNAV", "5Q", 1176.45), (GALILEO, "INAV", "7Q", 1207.14)],
)
def test_they_cancel_in_the_combination_that_the_clock_is_for(system, message, code, megahertz):
    first, second = nanoseconds(f"1C {code}", ephemeris(system, message, 4, 5))
    assert first == pytest.approx(5 if message == "INAV" else 4)
    assert 1575.42**2 * first == pytest.approx(megahertz**2 * second)


def test_gps_civil_codes_are_tgd_less_their_correction_and_the_p_code_is_not():
    civil = ephemeris(GPS, "CNAV", 4, isc=(("1C", -1), ("2L", -2), ("5I", 6), ("5Q", 7), ("9?", 1)))
    delays = nanoseconds("1C 1W 2S 2W 5I 5Q", ephemeris(GPS, "LNAV", 4), civil)
    assert delays == pytest.approx([5, 4, 6, 4 * (77 / 60) ** 2, -2, -3])


def test_each_beidou_signal_takes_its_delay_from_the_message_that_has_it():
    legacy, b2b = ephemeris(BEIDOU, "D1", -30, -30), ephemeris(BEIDOU, "CNV3", 0, 2)
    civil = ephemeris(BEIDOU, "CNV2", -27, -1, (("5D", -3),))
    for messages in ((legacy, civil, b2b), (b2b, civil, legacy)):
        assert nanoseconds("6I 2I 1P 5P 5D 7D", *messages) == pytest.approx([0, -30, -27, -1, -4, 2])
    assert group_delays(legacy).sigma[[6, 2, 5, 7], 0].tolist() == [0, 0, 3, 3]
    assert nanoseconds("7I", replace(legacy, tgd2=5e-9)) == pytest.approx([5])


@pytest.fixture(scope="module")
def walk(shared):
    """The ephemerides of a real three-band log by satellite, and all its strong signals."""
    items = list(read_ubx(shared / "campaigns/boulder-walk/rover.ubx", ReadLog()))
    signals = np.concatenate([each.signals for each in items if isinstance(each, GnssEpoch)])
    messages = defaultdict(dict)
    for each in items:
        if isinstance(each, KeplerEphemeris):
            messages[each.constellation, each.prn][each.message] = each
    epochs = np.repeat(
        *zip(*((e.time, len(e.signals)) for e in items if isinstance(e, GnssEpoch)), strict=True)
    )
    return messages, signals[signals["cn0"] > 35], epochs[signals["cn0"] > 35]


@pytest.mark.parametrize(("system", "bands"), [(GPS, (2, 5)), (BEIDOU, (6, 5))])
def test_they_explain_how_a_real_receivers_bands_differ(walk, system, bands):
    """The two bands are so close that the ionosphere is nearly the same on both."""
    messages, signals, times = walk
    raw, corrected = [], []
    for (constellation, prn), known in messages.items():
        own = (signals["constellation"] == system) & (signals["prn"] == prn)
        first, second = (np.flatnonzero(own & (signals["band"] == band)) for band in bands)
        _, left, right = np.intersect1d(times[first], times[second], return_indices=True)
        if constellation == system and len(left) > 50 and {"CNAV", "CNV1", "CNV2"} & set(known):
            one, other = signals[first[left]], signals[second[right]]
            chosen, *others = known.values()
            delay = group_delays(chosen, others).delay[
                bands, [one["attribute"][0] % CODES, other["attribute"][0] % CODES]
            ]
            raw.append(np.nanmedian(other["pseudorange"] - one["pseudorange"]))
            corrected.append(raw[-1] - SPEED_OF_LIGHT * (delay[1] - delay[0]))
    assert len(raw) >= 4
    assert np.std(corrected) < 0.7 < np.std(raw)


def test_rinex_4s_civil_records_agree_with_the_legacy_ones_and_with_a_receivers_log(shared, walk):
    records = list(read_navigation(shared / "formats/rinex402-nav/233h_rnx.nav", ReadLog()))
    legacy = {
        (each.constellation, each.prn, each.toe): each
        for each in records
        if getattr(each, "message", "") == "LNAV"
    }
    orbits = delays = 0
    for each in (each for each in records if getattr(each, "message", "").startswith("CN")):
        if twin := legacy.get((each.constellation, each.prn, each.toe + 1800 * (each.constellation == GPS))):
            (here, _, clock, _), (there, _, its_clock, _) = (
                satellite_state(e, each.toe) for e in (each, twin)
            )
            assert np.linalg.norm(np.subtract(here, there)) < 3 and abs(clock - its_clock) < 5e-9
            orbits += 1
        if twin := walk[0].get((each.constellation, each.prn), {}).get(each.message):
            assert group_delays(each).delay == pytest.approx(group_delays(twin).delay, abs=1e-9)
            delays += 1
    assert orbits > 15 and delays > 3
