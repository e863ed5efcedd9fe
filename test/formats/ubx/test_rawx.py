import math

import numpy as np
import pytest
from support.receivers import RAWX, SFRBX, TOW, WEEK, frame, rawx

from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.ubx.decoder import UbxDecoder
from tcnav_ros.formats.ubx.frames import FrameParser
from tcnav_ros.signals import Lock, satellite_name


def decode(*frames, log=None):
    log = ReadLog() if log is None else log
    decoder = UbxDecoder(log.skip)
    return [item for one in FrameParser(log.skip).feed(b"".join(frames)) for item in decoder.decode(one)]


def only_signal(**fields):
    ((signal,),) = (epoch.signals for epoch in decode(rawx(fields)))
    return signal


def test_sigmas_and_lock_time_are_scaled_and_reserved_bits_ignored():
    signal = only_signal(pr_stdev=0xF5, do_stdev=0xF7, cp_stdev=0xF3, locktime=1500)
    sigmas = [signal[name] for name in ("pseudorange_sigma", "doppler_sigma", "phase_sigma", "lock_time")]
    assert sigmas == pytest.approx([0.32, 0.256, 0.012, 1.5])


@pytest.mark.parametrize(
    ("gnss_id", "sv_id", "sig_id", "name"),
    [
        (0, 32, 7, "G32 5Q"),
        (1, 133, 0, "S33 1C"),
        (2, 36, 8, "E36 6B"),
        (3, 63, 1, "C63 2I"),
        (3, 20, 5, "C20 1P"),
        (3, 2, 10, "C02 6I"),
        (5, 2, 5, "J02 2L"),
        (5, 4, 12, "J04 1E"),
        (6, 24, 2, "R24 2C"),
        (7, 9, 0, "I09 5A"),
    ],
)
def test_signals_get_their_rinex_names(gnss_id, sv_id, sig_id, name):
    s = only_signal(gnss_id=gnss_id, sv_id=sv_id, sig_id=sig_id)
    assert f"{satellite_name(s['constellation'], s['prn'])} {s['band']}{chr(s['attribute'])}" == name


def test_version_0_has_no_signal_identifier():
    (epoch,) = decode(rawx({"sig_id": 3}, version=0))
    assert epoch.signals["band"].tolist() == [1]


@pytest.mark.parametrize(
    ("fields", "unknown"),
    [
        ({"trk_stat": 6}, "pseudorange"),
        ({"pr_mes": math.inf}, "pseudorange"),
        ({"trk_stat": 5}, "phase"),
        ({"cp_stdev": 15}, "phase"),
        ({"cp_mes": -0.5}, "phase"),
        ({"do_mes": -math.inf}, "doppler"),
    ],
)
def test_what_the_receiver_calls_invalid_is_unknown(fields, unknown):
    signal = only_signal(**fields)
    assert [name for name in ("pseudorange", "phase", "doppler") if np.isnan(signal[name])] == [unknown]


@pytest.mark.parametrize(
    ("later", "slips"),
    [
        ([(1, {"locktime": 11_000})], [False]),
        ([(0.05, {"locktime": 9_990})], [True]),
        ([(30, {"locktime": 20_000})], [True]),  # the timer grew, but by less than the gap
        ([(60, {"locktime": 64_500}), (61, {"locktime": 64_500})], [False, False]),
        ([(100, {"locktime": 64_500})], [True]),
        (
            [(1, {"locktime": 11_000, "trk_stat": 15}), (2, {"locktime": 12_000, "trk_stat": 15})],
            [True, False],
        ),
        ([(1, {"locktime": 0, "trk_stat": 1}), (2, {"locktime": 900})], [False, True]),
        ([(-5, {"locktime": 64_500})], [True]),
    ],
)
def test_a_slip_is_flagged_on_the_next_valid_phase(later, slips):
    epochs = decode(rawx({"locktime": 10_000}), *(rawx(fields, tow=TOW + delay) for delay, fields in later))
    assert [bool(epoch.signals["lock"][0] & Lock.SLIP.value) for epoch in epochs] == [True, *slips]


def test_an_unresolved_half_cycle_is_flagged():
    assert only_signal(trk_stat=3)["lock"] == Lock.SLIP | Lock.HALF_CYCLE_UNRESOLVED


def test_what_cannot_be_used_is_counted_by_cause():
    log = ReadLog()
    epochs = decode(
        rawx({}, week=0),
        rawx({}, tow=math.nan),
        rawx(),
        frame(RAWX, rawx({})[6:-3]),
        frame(SFRBX, bytes([0, 1, 0, 0, 10, 0, 2, 0])),
        rawx({}, {"gnss_id": 4}, {"sig_id": 200}, {"sv_id": 0}, {"gnss_id": 6, "sv_id": 255}),
        log=log,
    )
    assert [(epoch.time, len(epoch.signals)) for epoch in epochs] == [(WEEK * 604_800 + TOW, 1)]
    assert log.skipped == {
        "epochs measured before the receiver knew the time": 2,
        "RXM-RAWX messages of the wrong length": 1,
        "RXM-SFRBX messages of the wrong length": 1,
        "measurements of an unknown satellite or signal": 3,
    }
