import sys
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.receivers import frame, rawx

from tcnav_ros.formats.ubx import commands
from tcnav_ros.formats.ubx.frames import MAX_PAYLOAD, FrameParser

NMEA = b"$GNGGA,173040.00,4005.1,N,10508.9,W,1,12,0.5,1580.0,M,-21.0,M,,*4C\r\n"
RTCM = bytes.fromhex("d300133ed7d30202980edeef34b4bd62ac0941986f33360b98")  # the standard's example of 1005
FRAMES = [rawx({}, tow=float(second)) for second in range(4)]
PAYLOADS = [one[6:-2] for one in FRAMES]
DAMAGED = "UBX frames that are damaged or cut short"
STRAY = "bytes outside any whole UBX, NMEA or RTCM message"


def parse(data, size=1 << 20):
    skipped = Counter()
    parser = FrameParser(lambda what, count: skipped.update({what: count}))
    frames = [found for i in range(0, len(data), size) for found in parser.feed(data[i : i + size])]
    return [found.payload for found in frames + parser.finish()], dict(skipped)


@pytest.mark.parametrize("size", [1, 2, 7, 1000])
def test_nmea_and_rtcm_between_frames_are_not_damage_however_the_bytes_arrive(size):
    assert parse((NMEA + RTCM).join(FRAMES) + NMEA, size) == (PAYLOADS, {})


@pytest.mark.parametrize("index", range(2, len(FRAMES[1])))
def test_a_wrong_bit_costs_only_its_frame(index):
    damaged = bytearray(FRAMES[1])
    damaged[index] ^= 0x10
    payloads, skipped = parse(FRAMES[0] + damaged + FRAMES[2] + FRAMES[3], 16)
    assert payloads == [PAYLOADS[0], *PAYLOADS[2:]]
    assert skipped == {DAMAGED: 1, STRAY: len(damaged)}


def test_a_stream_that_starts_and_ends_inside_frames_keeps_those_between():
    assert parse(b"".join(FRAMES)[10:-10]) == (PAYLOADS[1:3], {DAMAGED: 1, STRAY: 2 * len(FRAMES[0]) - 20})


def test_a_frame_inside_a_payload_is_not_a_frame():
    assert parse(frame(b"\x04\x04", FRAMES[0])) == ([FRAMES[0]], {})


def test_a_false_length_holds_frames_back_by_at_most_the_largest_frame():
    parser = FrameParser(lambda what, count: None)
    assert len(parser.feed(b"\xb5\x62\x02\x15\xff\xff" + FRAMES[0])) == 1
    count = MAX_PAYLOAD // len(FRAMES[0]) + 1
    assert len(parser.feed(b"\xb5\x62\x02\x15\xff\x1f" + FRAMES[0] * count)) == count


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(
    st.lists(st.one_of(st.binary(max_size=9), st.sampled_from([b"\xb5\x62", b"\xd3\x00", b"$G", b"\r"]))),
    st.integers(1, 80),
)
def test_junk_between_frames_loses_none_and_is_counted_alike_in_any_pieces(junk, size):
    data = b"".join(junk).join([b"", *FRAMES, b""])
    assert parse(data)[0] == PAYLOADS
    assert parse(data, size) == parse(data)


@pytest.mark.parametrize("port", commands.RECEIVER_PORTS)
def test_the_commands_are_those_that_pyubx2_builds(port):
    pyubx2 = pytest.importorskip("pyubx2")
    names = ("CFG_{}OUTPROT_UBX", "CFG_MSGOUT_UBX_RXM_RAWX_{}", "CFG_MSGOUT_UBX_RXM_SFRBX_{}")
    items = [(name.format(port.upper()), 1) for name in names]
    assert (
        commands.enable_on(port) == pyubx2.UBXMessage.config_set(pyubx2.SET_LAYER_RAM, 0, items).serialize()
    )


def test_the_older_command_sets_both_rates_to_one():
    assert commands.enable_on_this_port() == frame(b"\6\1", b"\2\x15\1") + frame(b"\6\1", b"\2\x13\1")


@pytest.mark.parametrize(
    "false_start", [b"\xb5b\x02\x15\x00\x20", b"\xd3\x03", b"$@\x01\x02\xbb\x0f\x00\x40"]
)
def test_false_starts_cost_no_python_step_for_each_byte_that_they_claim(false_start):
    """Counted in steps of the interpreter, and in calls of `sum`, so that no clock is needed."""
    parse(b"".join(FRAMES) + RTCM)  # the kernels are loaded at their first use
    starts, steps = 3000, Counter()

    def count(frame, event, argument):
        steps["sum" if argument is sum else "other"] += 1
        return count

    sys.settrace(count), sys.setprofile(count)
    try:
        payloads, _ = parse(false_start * starts + b"".join(FRAMES), 1024)
    finally:
        sys.settrace(None), sys.setprofile(None)
    assert payloads == PAYLOADS
    assert steps["other"] < 150 * starts and steps["sum"] < starts / 10
