"""Seeded damage. Payloads are damaged past their checksums, which would otherwise shield the decoders."""

import math
import pickle
import random
from collections import defaultdict

import numpy as np
import pytest
from support import receivers, rtcm

from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.receiver.decoder import ReceiverDecoder, holds_navigation, holds_observations
from tcnav_ros.formats.receiver.framing import MAX_SBF_BLOCK, Framer, Protocol
from tcnav_ros.formats.receiver.log import read_messages
from tcnav_ros.formats.rtcm.context import Context
from tcnav_ros.formats.rtcm.decoder import RtcmDecoder
from tcnav_ros.formats.rtcm.station import DESCRIPTIONS
from tcnav_ros.signals import BAND_FREQUENCY, MAX_PRN

pytestmark = pytest.mark.filterwarnings("error")

BUILT = [rtcm.position(), rtcm.legacy(), rtcm.msm(1077), rtcm.msm(1084), receivers.sbf_meas_epoch([[{}, {}]])]
REAL = {
    "rtcm": ["rtcm-all-ephemerides/20221213-010900.rtcm", "rtcm-legacy/testglo.rtcm3"],
    "sbf": ["sbf/log_0000.sbf"],
}


def ignore(what, count):
    pass


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([0, 1, 1, 3, 20])):
        start = rng.randrange(min(len(data), rng.choice([24, 9999])))
        data[start : start + 1] = rng.choice([rng.randbytes(1), b"\0", b"\xff"])
    return bytes(data[: rng.randrange(len(data))] if rng.random() < 0.15 else data)


def assert_survives(messages, rounds, seed=0):
    rng, log, epochs = random.Random(seed), ReadLog(), 0
    decoder = ReceiverDecoder(log.skip, Context(), messages[0].protocol)
    for _ in range(rounds):
        message = rng.choice(messages)
        for item in decoder.decode(message._replace(payload=damaged(message.payload, rng)), rtcm.NOW):
            if (signals := getattr(item, "signals", None)) is not None:
                epochs += 1
                assert math.isfinite(item.time) and 0 < len(signals) <= 4000
                assert (signals["prn"] >= 1).all() and (signals["prn"] <= MAX_PRN).all()
                assert np.isfinite(BAND_FREQUENCY[signals["constellation"], signals["band"]]).all()
    assert epochs > 10 and 0 < len(log.skipped) < 100


def real_messages(shared, protocol):
    by_number = defaultdict(list)
    for name in REAL[protocol]:
        for each in read_messages(shared / "formats" / name):
            if holds_observations(each) or holds_navigation(each) or each.number in DESCRIPTIONS:
                by_number[each.number].append(each)
    return [each for alike in by_number.values() for each in alike[:5]]


@pytest.mark.parametrize("protocol", [Protocol.RTCM, Protocol.SBF])
def test_damaged_built_messages_give_only_possible_signals(protocol):
    assert_survives([each for each in Framer(ignore).feed(b"".join(BUILT)) if each.protocol is protocol], 800)


@pytest.mark.parametrize("protocol", REAL)
def test_damaged_real_messages_give_only_possible_signals(shared, protocol):
    assert_survives(real_messages(shared, protocol), 3000)


def test_junk_between_messages_loses_none_and_is_never_held_without_bound():
    rng, framer, found = random.Random(0), Framer(ignore), 0
    starts = [
        b"$@",
        b"$@\0\0\0\0\xfc\x3f",
        b"\xd3\x03\xff",
        b"\xd3\x00",
        b"\xb5\x62\1\1\xff\x1f",
        b"$",
        b"$G",
    ]
    for _ in range(500):
        found += len(framer.feed(rng.choice(starts) + rng.randbytes(rng.randrange(3, 300)) + b"\x80"))
        found += len(framer.feed(rng.choice(BUILT)))
        assert len(pickle.dumps(framer)) < MAX_SBF_BLOCK + 1000
    framer.finish()
    assert framer.counts[Protocol.RTCM] + framer.counts[Protocol.SBF] == 500 and found > 400


@pytest.mark.parametrize("prompt", [True, False])
def test_a_stream_that_is_stuck_at_one_time_does_not_grow(prompt):
    decoder, sizes = RtcmDecoder(ignore, Context(rtcm.NOW), prompt=prompt), []
    payload = rtcm.msm(1074, more=True)[3:-3]
    for _ in range(2):
        for _ in range(300):
            decoder.decode(1074, payload)
        sizes.append(len(pickle.dumps(decoder)))
    assert sizes[1] <= sizes[0] + 10
