"""Real subframes, and synthetic ones for the signals that no public log holds."""

import dataclasses
import random
import struct

import numpy as np
import pytest
from support import receivers
from support.receivers import TOW, WEEK, assert_printed_alike, convbin, rawx, sfrbx, split

from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.subframes import Subframe, SubframeDecoder
from tcnav_ros.formats.ubx import read_ubx
from tcnav_ros.formats.ubx.rawx import CONSTELLATIONS
from tcnav_ros.gnss.orbits import satellite_state
from tcnav_ros.measurements import GlonassEphemeris, IonosphereTerms, KeplerEphemeris
from tcnav_ros.signals import Constellation

NOW = WEEK * 604_800 + TOW
BOULDER_TIME = 2381 * 604_800 + 408_700.0
PYGPS_TIME = 2414 * 604_800 + 138_500.0


def random_words(rng, width, fields):
    """Ten words of random bits, with {(first bit, count): value} written over them."""
    bits = [rng.choice("01") for _ in range(10 * width)]
    for (start, count), value in fields.items():
        bits[start : start + count] = f"{value:0{count}b}"
    return [int("".join(bits[i : i + width]), 2) for i in range(0, len(bits), width)]


def lnav(rng, number, fields):
    """A subframe with parity. Positions leave the parity out."""
    words, previous = [], 0
    for data in random_words(
        rng, 24, {(0, 8): 0x8B, (24, 17): int(TOW) // 6 + number, (43, 3): number, **fields}
    ):
        word = (previous & 3) << 30 | data << 6
        for shift, mask in enumerate(
            (0x8B7A89C0, 0x6BB1F340, 0x5763E680, 0xAEC7CD00, 0x5D8F9A40, 0xBB1F3480)
        ):
            word |= (word & mask).bit_count() % 2 << shift
        words.append(previous := word & 0x3FFFFFFF)
    return words


def lnav_set(seed=0, issue=77, toe=302_400, week=WEEK, tow=TOW):
    rng, count = random.Random(seed), int(tow) // 6
    first = {(24, 17): count, (48, 10): week % 1024, (60, 4): 3, (168, 8): issue, (176, 16): toe // 16}
    return [
        lnav(rng, 1, first),
        lnav(rng, 2, {(48, 8): issue, (184, 13): 6493, (216, 16): toe // 16, (232, 1): 0}),
        lnav(rng, 3, {(216, 8): issue}),
    ]


def bch(data):
    register = 0
    for shift in range(10, -1, -1):
        feedback = (register >> 3 ^ data >> shift) & 1
        register = (register << 1 & 15) ^ 3 * feedback
    return register


def d2_page(rng, page, second, fields):
    """A page of subframe 1. Positions are the ICD's, less one."""
    header = {(0, 11): 0x712, (15, 3): 1, (18, 8): second >> 12, (30, 12): second & 0xFFF, (42, 4): page}
    first, *rest = random_words(rng, 30, {**header, **fields})
    rest = [word & ~0xFF | bch(word >> 19) << 4 | bch(word >> 8 & 0x7FF) for word in rest]
    return [first & ~15 | bch(first >> 4 & 0x7FF), *rest]


def d2_cycle(seed=0, second=int(TOW)):
    rng, toe = random.Random(seed), 298_800 // 8
    fields = {
        1: {(60, 4): 2, (64, 13): WEEK - 1356, (77, 5): toe >> 12, (90, 12): toe & 0xFFF},
        2: {(46, 6): 0, (60, 2): 3, (62, 8): 0xFF, (126, 8): 0x80},
        5: {(124, 4): 0},
        6: {(76, 6): 6493 >> 7},
        7: {(80, 2): toe >> 15, (90, 15): toe & 0x7FFF},
    }
    return [d2_page(rng, page, second + 3 * (page - 1), fields.get(page, {})) for page in range(1, 11)]


def decode(subframes, now=NOW, skipped=None):
    decoder = SubframeDecoder([].append if skipped is None else skipped.append)
    decoder.set_time(now)
    return [item for subframe in subframes for item in decoder.add(subframe)]


def sent_by(constellation, prn, messages):
    return [Subframe(constellation, prn, 0, 0, words) for words in messages]


def recorded(path, gnss_id, sv_id, sig_id):
    payloads = (p for m, p in receivers.raw_payloads(path.read_bytes()) if m == receivers.SFRBX)
    return [
        Subframe(CONSTELLATIONS[gnss_id], sv_id, sig_id, p[3] - 7, struct.unpack_from(f"<{p[4]}I", p, 8))
        for p in payloads
        if tuple(p[:3]) == (gnss_id, sv_id, sig_id)
    ]


@pytest.mark.parametrize(
    ("gnss_id", "sv_id", "messages"), [(5, 3, lnav_set), (3, 2, d2_cycle), (3, 60, d2_cycle)]
)
@pytest.mark.parametrize("seed", range(3))
def test_synthetic_qzss_and_beidou_d2_agree_with_rtklib(tmp_path, gnss_id, sv_id, messages, seed):
    path = tmp_path / "synthetic.ubx"
    signal = {"gnss_id": gnss_id, "sv_id": sv_id}
    subframes = b"".join(sfrbx(gnss_id, sv_id, words) for words in messages(seed))
    path.write_bytes(rawx(signal) + subframes + rawx(signal, tow=TOW + 30))
    ours, theirs = split(read_ubx(path, ReadLog()))[1], convbin(path, "ubx", tmp_path)[1]
    (ours,), (theirs,) = ([e for e in data if isinstance(e, KeplerEphemeris)] for data in (ours, theirs))
    # RTKLIB 2.4.3 reads QZSS's fit flag as GPS's.
    assert_printed_alike(ours, theirs, ignore=["fit_interval"])
    assert ours.fit_interval == (7200 if gnss_id == 5 else 0)


def test_d2_gives_ionosphere_terms_across_word_boundaries():
    terms = decode(sent_by(Constellation.BEIDOU, 1, d2_cycle()))[0]
    assert (terms.alpha[:2], terms.beta[3]) == ((3 * 2**-30, -(2**-27)), -128 * 2**16)


@pytest.mark.parametrize(("constellation", "number"), [(Constellation.GPS, 4), (Constellation.QZSS, 5)])
def test_page_18_gives_the_ionosphere_terms(constellation, number):
    page = lnav(random.Random(0), number, {(50, 6): 56, (56, 64): 0x0102FFFE_0304FDFC})
    alpha, beta = (2**-30, 2**-26, -(2**-24), -(2**-23)), (3 * 2**11, 2**16, -3 * 2**16, -(2**18))
    assert decode(sent_by(constellation, 1, [page, page])) == [IonosphereTerms(constellation, alpha, beta)]


@pytest.mark.parametrize(
    ("week", "tow", "toe", "toe_week"),
    [(1000, 6000, 7200, 1000), (2047, 600_000, 0, 2048), (3072, 30, 597_600, 3071)],
)
def test_the_week_comes_from_the_receivers_time_across_rollovers(week, tow, toe, toe_week):
    subframes = sent_by(Constellation.GPS, 1, lnav_set(week=week, tow=tow, toe=toe))
    (ephemeris,) = decode(subframes, now=week * 604_800.0 + tow)
    assert ephemeris.toe == ephemeris.toc == toe_week * 604_800 + toe


def test_subframes_wait_for_the_receivers_time():
    decoder, subframes = SubframeDecoder([].append), sent_by(Constellation.GPS, 1, lnav_set())
    assert [decoder.add(subframe) for subframe in subframes] == [[], [], []]
    assert decoder.set_time(NOW) == decode(subframes) != []


def test_each_issue_is_given_once_and_issues_are_never_mixed():
    old, new = lnav_set(0, issue=1), lnav_set(1, issue=2)
    found = decode(sent_by(Constellation.GPS, 1, old * 2 + new[::-1] * 2))
    assert found == decode(sent_by(Constellation.GPS, 1, old)) + decode(sent_by(Constellation.GPS, 1, new))


def test_an_issue_number_that_returns_hours_later_does_not_match_old_subframes():
    decoder = SubframeDecoder([].append)
    for hours, subframe in zip((0, 0, 7), sent_by(Constellation.GPS, 1, lnav_set()), strict=True):
        decoder.set_time(NOW + 3600 * hours)
        assert decoder.add(subframe) == []


def test_d2_pages_of_two_cycles_are_not_mixed():
    pages = d2_cycle(0)[:4] + d2_cycle(1, int(TOW) + 30)[4:]
    assert [type(item) for item in decode(sent_by(Constellation.BEIDOU, 1, pages))] == [IonosphereTerms]


# Each message's log, time, (gnssId, svId, sigId) and check.
SOURCES = {
    "LNAV": (receivers.BOULDER, BOULDER_TIME, (0, 10, 0), "parity"),
    "CNAV": (receivers.BOULDER, BOULDER_TIME, (0, 10, 6), "CRC"),
    "INAV": (receivers.BOULDER, BOULDER_TIME, (2, 7, 1), "CRC"),
    "FNAV": (receivers.BOULDER, BOULDER_TIME, (2, 7, 3), "CRC"),
    "D1": (receivers.BOULDER, BOULDER_TIME, (3, 21, 4), "BCH"),
    "CNV1": (receivers.BOULDER, BOULDER_TIME, (3, 21, 6), "CRC"),
    "CNV2": (receivers.BOULDER, BOULDER_TIME, (3, 21, 8), "CRC"),
    "GLONASS": (receivers.PYGPS, PYGPS_TIME, (6, 17, 0), "Hamming"),
}


@pytest.mark.parametrize("message", SOURCES)
def test_one_wrong_bit_fails_the_signals_check(shared, message):
    name, now, source, check = SOURCES[message]
    subframes = [subframe for subframe in recorded(shared / name, *source) if len(subframe.words) > 3]
    assert message in {getattr(item, "message", "GLONASS") for item in decode(subframes, now)}
    for bit in range(11, 30):
        spoilt = [
            s._replace(words=[s.words[0], s.words[1], s.words[2] ^ 1 << bit, *s.words[3:]]) for s in subframes
        ]
        skipped = []
        assert decode(spoilt, now, skipped) == []
        assert sum(check in reason for reason in skipped) == len(subframes)


@pytest.mark.parametrize("message", ["CNAV", "INAV", "FNAV", "CNV2", "GLONASS"])
def test_a_channel_locked_on_to_another_satellite_gives_nothing(shared, message):
    name, now, source, _ = SOURCES[message]
    assert decode([s._replace(prn=s.prn + 1) for s in recorded(shared / name, *source)], now) == []


def test_glonass_strings_of_two_frames_are_not_mixed(shared):
    strings = [s for s in recorded(shared / receivers.PYGPS, 6, 17, 0) if 1 <= s.words[0] >> 27 <= 4]
    assert [type(item) for item in decode(strings[:4], PYGPS_TIME)] == [GlonassEphemeris]
    assert decode(strings[:2] + strings[6:8], PYGPS_TIME) == []


def test_beidou_subframe_2_must_share_a_frame_with_a_neighbour(shared):
    subframes = [s for s in recorded(shared / receivers.BOULDER, 3, 21, 4) if s.words[0] >> 12 & 7 <= 3]
    start = next(i for i, s in enumerate(subframes) if s.words[0] >> 12 & 7 == 1)

    def gives_ephemeris(*indices):
        found = decode([subframes[start + i] for i in indices], BOULDER_TIME)
        return any(isinstance(item, KeplerEphemeris) for item in found)

    assert gives_ephemeris(1, 2, 3)
    assert not gives_ephemeris(1, 3, 5)


@pytest.fixture(scope="module")
def boulder(shared):
    """Each satellite's first ephemeris, by message."""
    by_message = {}
    for item in split(read_ubx(shared / receivers.BOULDER, ReadLog()))[1]:
        if isinstance(item, KeplerEphemeris):
            by_message.setdefault(item.message, {}).setdefault(item.prn, item)
    return by_message


def test_boulder_gives_every_ephemeris_that_its_frames_hold(boulder):
    assert {message: sorted(by_prn) for message, by_prn in boulder.items()} == {
        "LNAV": [10, 23, 27, 32],
        "CNAV": [8, 10, 18, 23, 24, 27, 32],
        "INAV": [7, 8, 13, 14, 26, 29, 33],
        "FNAV": [7, 8, 13, 14, 26, 29, 33],
        "D1": [11, 21, 22, 34, 42, 43, 44, 50],
        "CNV1": [21, 22, 34, 36, 42, 43, 44, 50],
        "CNV2": [21, 22, 34, 36, 42, 43, 44, 45, 50],
    }


def position_and_clock(e, time):
    """IS-GPS-200 table 30-II, with one set of constants, as only differences are taken. Metres."""
    tk, ecc = time - e.toe, e.eccentricity
    mean = e.m0 + (np.sqrt(3.986005e14) / e.sqrt_a**3 + e.delta_n + e.delta_n_dot * tk / 2) * tk
    eccentric = mean
    for _ in range(30):
        eccentric = mean + ecc * np.sin(eccentric)
    phi = np.arctan2(np.sqrt(1 - ecc**2) * np.sin(eccentric), np.cos(eccentric) - ecc) + e.omega
    sin, cos = np.sin(2 * phi), np.cos(2 * phi)
    radius = (e.sqrt_a**2 + e.a_dot * tk) * (1 - ecc * np.cos(eccentric)) + e.crs * sin + e.crc * cos
    in_plane = radius * np.exp(1j * (phi + e.cus * sin + e.cuc * cos))
    tilt = e.i0 + e.idot * tk + e.cis * sin + e.cic * cos
    time_of_week = (time - (14 if e.constellation == Constellation.BEIDOU else 0)) % 604_800
    node = e.omega0 + e.omega_dot * tk - 7.2921151467e-5 * time_of_week
    xy = (in_plane.real + 1j * in_plane.imag * np.cos(tilt)) * np.exp(1j * node)
    clock = np.polyval([e.af2, e.af1, e.af0], time - e.toc)
    # BeiDou's messages share the clock of B3I, and each has the delay of its own signal.
    clock -= {"INAV": e.tgd2, "D1": 0.0, "CNV1": 0.0, "CNV2": 0.0}.get(e.message, e.tgd1)
    return np.array([xy.real, xy.imag, in_plane.imag * np.sin(tilt), 299_792_458 * clock])


@pytest.mark.parametrize(
    ("newer", "older"), [("CNAV", "LNAV"), ("FNAV", "INAV"), ("CNV1", "D1"), ("CNV2", "D1")]
)
def test_newer_messages_put_the_satellite_where_the_older_ones_do(boulder, newer, older):
    both = [prn for prn in boulder[newer].keys() & boulder[older].keys() if not boulder[older][prn].health]
    assert len(both) >= 4
    for prn in both:
        new, old = (position_and_clock(boulder[message][prn], BOULDER_TIME) for message in (newer, older))
        np.testing.assert_allclose(new, old, rtol=0, atol=1.0)
        assert boulder[newer][prn].tgd1 == pytest.approx(boulder[older][prn].tgd1, abs=5e-9)


@pytest.mark.parametrize("message", ["CNAV", "CNV1"])
def test_the_navigators_orbits_use_the_rates_that_newer_messages_add(boulder, message):
    """They move a satellite by metres in two hours, and leave its velocity the derivative of its position."""
    for ephemeris in boulder[message].values():
        time, plain = ephemeris.toe + 7200, dataclasses.replace(ephemeris, a_dot=0.0, delta_n_dot=0.0)
        expected = (position_and_clock(ephemeris, time) - position_and_clock(plain, time))[:3]
        position, velocity, *_ = satellite_state(ephemeris, time)
        moved = np.subtract(position, satellite_state(plain, time)[0])
        np.testing.assert_allclose(moved, expected, atol=0.001)
        after, before = (satellite_state(ephemeris, time + step)[0] for step in (0.5, -0.5))
        np.testing.assert_allclose(np.subtract(after, before), velocity, atol=1e-4, rtol=0)


def test_both_beidou_civil_messages_give_the_same_values(boulder):
    for prn, first in boulder["CNV1"].items():
        assert (
            dataclasses.replace(
                boulder["CNV2"][prn], message="CNV1", transmission_time=first.transmission_time, isc=first.isc
            )
            == first
        )


def test_cnav_gives_the_ionosphere_terms_that_lnav_gives(shared):
    time = 2181 * 604_800 + 41_100.0
    legacy, civil = (decode(recorded(shared / receivers.OXFORD, 0, 9, signal), time) for signal in (0, 4))
    terms = [item for item in legacy + civil if isinstance(item, IonosphereTerms)]
    assert len(terms) == 2
    assert terms[0] == terms[1]
