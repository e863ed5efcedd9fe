"""What streams do that the standard does not foresee, on built frames."""

import numpy as np
import pytest
from support.rtcm import MILLISECOND, NOW, POSITION, TOW, legacy, msm, position

from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.rtcm import msm as msm_reader
from tcnav_ros.formats.rtcm.topic import RtcmTopic
from tcnav_ros.formats.sbf import meas_epoch
from tcnav_ros.formats.ubx import rawx
from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import GlonassEphemeris, GnssEpoch
from tcnav_ros.signals import Constellation, Lock, blank_signals

ELSEWHERE = (POSITION[0] + 500, *POSITION[1:])


def base_topic(log=None, time=NOW):
    topic, signals = RtcmTopic(log or ReadLog()), blank_signals(1)
    signals["band"] = 1
    topic.note(GnssEpoch(time, signals))
    return topic


def epochs(*frames, log=None):
    return base_topic(log).feed(b"".join(frames))


def shape(found):
    return [
        (epoch.time - NOW, "".join("GRECJSI"[c] for c in epoch.signals["constellation"])) for epoch in found
    ]


def slips(found):
    return [int(epoch.signals["lock"][0] & Lock.SLIP) for epoch in found]


@pytest.mark.parametrize("level", [4, 5, 6, 7])
def test_each_level_gives_the_same_range_and_phase(level):
    (_, epoch) = epochs(msm(1070 + level), msm(1070 + level, 1))
    rough = (70 + np.array([3, 9]) / 1024) * MILLISECOND
    assert epoch.signals["pseudorange"] == pytest.approx(rough + 10 * 2**-24 * MILLISECOND, abs=1e-6)
    assert epoch.signals["phase"] == pytest.approx((rough / MILLISECOND + 160 * 2**-29) * 1575420, abs=1e-6)
    assert np.isnan(epoch.signals["doppler"]).all() == (level in (4, 6))
    assert epoch.signals["cn0"].tolist() == [45, 45]


@pytest.mark.parametrize("sign", [1, -1])
def test_doppler_is_negative_for_a_receding_satellite_whichever_way_the_stream_counts(sign):
    found = epochs(*(msm(1077, second, rate_sign=sign) for second in range(3)))
    expected = -np.array([3, 9]) * 1575420 / 1024
    assert [epoch.signals["doppler"] for epoch in found] == [pytest.approx(expected, abs=3)] * 3


@pytest.mark.parametrize("size", [1, 5, 10_000])
def test_an_epoch_comes_whole_with_its_last_message_however_the_bytes_are_cut(size):
    data = b"$GNGGA,,*00\r\n".join(msm(number, more=number != 1124) for number in (1074, 1084, 1094, 1124))
    topic = base_topic()
    found = [epoch for i in range(0, len(data), size) for epoch in topic.feed(data[i : i + size])]
    assert shape(found) == [(0, "GGRREECC")]


def test_a_damaged_frame_costs_only_itself(log):
    damaged = bytearray(msm(1094))
    damaged[20] ^= 1
    found = epochs(msm(1074, more=True), damaged, msm(1074, 1, more=True), msm(1094, 1), log=log)
    assert shape(found) == [(0, "GG"), (1, "GGEE")]
    assert log.skipped["RTCM frames that are damaged or cut short"] == 1


@pytest.mark.parametrize("more", [True, False], ids=["none marked last", "all marked last"])
def test_a_stream_that_marks_its_epochs_wrongly_soon_gives_them_whole_and_at_once(more):
    topic = base_topic()
    given = [topic.feed(msm(1074, second, more=more) + msm(1094, second, more=more)) for second in range(9)]
    assert shape(given[-1]) == [(8, "GGEE")]
    assert [epoch.time - NOW for found in given for epoch in found] == list(range(9))


def test_time_runs_on_through_the_end_of_a_week_and_beidous_negative_times():
    end = gpstime.WEEK - TOW
    topic = base_topic(time=NOW + end - 5)
    data = b"".join(
        msm(1074, more=True, time=second * 1000 % 604_800_000)
        + msm(1084, end + second, more=True)
        + msm(1124, time=(second - 14) * 1000 % (2**30 if second >= 0 else 604_800_000))
        for second in (-1, 0, 13, 14)
    )
    assert shape(topic.feed(data)) == [(end + second, "GGRRCC") for second in (-1, 0, 13, 14)]


def test_a_misdated_constellation_is_left_out_and_an_outage_is_not_taken_for_one(log):
    frames = [msm(1074, s, more=True) + msm(1104, s - 100_000) for s in (0, 1)]
    assert shape(epochs(*frames, log=log)) == [(0, "GG"), (1, "GG")]
    assert log.skipped == {"RTCM 1104 messages that are dated far from their epoch": 2}
    cut = [msm(1074, more=True), msm(1124), msm(1074, 1, more=True), msm(1124, 15)]
    assert shape(epochs(*cut)) == [(0, "GGCC"), (1, "GG"), (15, "CC")]


def test_a_slip_is_a_lock_time_that_falls_or_does_not_span_the_gap():
    # MSM4's indicator i stands for at least 2**(i + 4) ms.
    steps = [(0, 15), (1, 15), (2, 9), (3, 9), (60, 10), (70, 10), (71, 0), (72, 0)]
    assert slips(epochs(*(msm(1074, second, lock=lock) for second, lock in steps))) == [
        1,
        0,
        1,
        0,
        1,
        0,
        1,
        1,
    ]


def test_resolving_a_half_cycle_is_a_slip():
    found = epochs(msm(1074, half=1), msm(1074, 1, half=1), msm(1074, 2), msm(1074, 3))
    assert [int(epoch.signals["lock"][0]) for epoch in found] == [3, 2, 1, 0]


def test_msm_displaces_legacy_messages_and_a_change_between_them_is_a_slip():
    frames = [legacy(0), legacy(1), legacy(2, more=True), msm(1074, 2), legacy(3), msm(1074, 4), legacy(40)]
    found = epochs(*frames)
    assert shape(found) == [(0, "G"), (1, "G"), (2, "GG"), (4, "GG"), (40, "G")]
    assert slips(found) == [1, 0, 1, 0, 1]


def test_a_legacy_phase_runs_on_through_its_rollover():
    cycle = MILLISECOND / 1575420 / 0.0005
    first, second = epochs(legacy(0, phase=round(749 * cycle)), legacy(1, phase=round(-749 * cycle)))
    assert second.signals["phase"] - first.signals["phase"] == pytest.approx(2, abs=0.01)


def test_glonass_in_msm4_has_phase_once_the_rover_knows_the_channel():
    topic = base_topic()
    topic.note(GlonassEphemeris(3, NOW, *[(0.0, 0.0, 0.0)] * 3, 0.0, 0.0, channel=-4))
    (epoch,) = topic.feed(msm(1084))
    assert (epoch.signals["constellation"] == Constellation.GLONASS).all()
    assert epoch.signals["phase"][0] == pytest.approx((70 + 160 * 2**-29) * (1602000 - 4 * 562.5), abs=1e-6)
    assert np.isnan(epoch.signals["phase"][1]) and np.isfinite(epoch.signals["pseudorange"]).all()


def test_a_new_station_never_has_the_old_ones_position_or_arcs():
    new = [msm(1074, 2, station=8), position(ELSEWHERE, 8), msm(1074, 3, station=8)]
    found = epochs(position((0, 0, 0)), msm(1074), position(), msm(1074, 1), *new)
    assert [epoch.station for epoch in found] == [7, 7, 8, 8]
    places = [None, pytest.approx(POSITION, abs=1e-6), None, pytest.approx(ELSEWHERE, abs=1e-6)]
    assert [epoch.position_ecef for epoch in found] == places
    assert slips(found) == [1, 0, 1, 0]


def test_an_unfinished_epoch_keeps_the_position_of_its_own_time():
    old, new = epochs(position(), msm(1074, more=True), position(ELSEWHERE), msm(1074, 20))
    assert (old.position_ecef[0], new.position_ecef[0]) == pytest.approx(
        (POSITION[0], ELSEWHERE[0]), abs=1e-6
    )


@pytest.mark.parametrize("virtual", [False, True])
def test_only_a_virtual_station_must_state_its_position_again_after_a_gap(virtual):
    _, later = epochs(position(virtual=virtual), msm(1074), msm(1074, 20))
    assert (later.position_ecef is None) == virtual


def test_of_two_stations_on_one_channel_one_is_kept_until_it_falls_silent():
    both = [msm(1074, second, station=station) for second in range(4) for station in (7, 8)]
    found = epochs(*both, *(msm(1074, second) for second in range(4, 11)))
    assert [(e.time - NOW, e.station) for e in found] == [
        (0, 7),
        *((s, 8) for s in range(4)),
        (9, 7),
        (10, 7),
    ]


def test_a_rovers_week_is_that_of_its_arrival_and_a_base_waits_for_the_rovers():
    (epoch,) = RtcmTopic(ReadLog(), base=False).feed(msm(1074), arrival=NOW + 9000)
    assert (epoch.time, epoch.stamp) == (NOW, NOW + 9000)
    assert not RtcmTopic(ReadLog()).feed(msm(1074), arrival=NOW)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"\x02\x00\x93" * 1000, "not RTCM 3"),
        (position(), "lacks observations (none has come)"),
        (msm(1073), "MSM1 to MSM3"),
        (msm(1074), "1005 or 1006"),
        (position() + msm(1094), "no constellation and band in common"),
        (position() + msm(1074), ""),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_it_says_what_a_stream_lacks(data, words):
    topic = base_topic()
    topic.feed(data)
    assert [words in each for each in topic.lacks()] == [True] * bool(words)


def test_qzss_l1cb_is_read_on_l1():
    (_, epoch) = epochs(msm(1117, signal=5), msm(1117, 1, signal=5))
    (_, plain) = epochs(msm(1117), msm(1117, 1))
    assert (
        epoch.signals[["constellation", "band", "attribute"]].tolist()
        == [(Constellation.QZSS, 1, ord("E"))] * 2
    )
    assert (
        epoch.signals[["pseudorange", "phase"]].tolist() == plain.signals[["pseudorange", "phase"]].tolist()
    )


def test_every_signal_that_ubx_or_sbf_gives_is_read_from_msm_too():
    theirs = {
        each.letter + code
        for gnss, each in rawx.CONSTELLATIONS.items()
        for code in rawx._CODES[gnss].values()
    }
    ours = {each.letter + code for each, codes in msm_reader._CODES.items() for code in codes.values()}
    assert theirs | set(meas_epoch._SIGNALS.values()) <= ours
