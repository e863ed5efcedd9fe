import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.bags import ENCODER, START, bits, kepler, one_of_each, signals

from tcnav_ros.errors import InputError
from tcnav_ros.formats.bags.definitions import make, store_with
from tcnav_ros.formats.io import limits
from tcnav_ros.formats.ros import messages
from tcnav_ros.measurements import GnssEpoch, ImuSample, PositionFix
from tcnav_ros.signals import UNKNOWN_CHANNEL, Constellation, Lock
from tcnav_ros.solution import Level, Mode, Use

seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)


def over_the_wire(message):
    store, name = store_with(message.__msgtype__), message.__msgtype__
    return store.deserialize_cdr(store.serialize_cdr(message, name), name)


@pytest.mark.parametrize("measurement", one_of_each(), ids=lambda each: type(each).__name__)
def test_a_measurement_survives_the_round_trip_bit_for_bit(measurement):
    decode = messages.DECODERS[messages.CHANNELS[type(measurement)].role]
    assert bits(decode(over_the_wire(ENCODER.encode(measurement)))) == bits(measurement)


@seeded
@given(st.floats(6e8, 1.83e9))
def test_any_time_from_1999_to_2037_survives(time):
    assert messages.decode_imu(ENCODER.encode(ImuSample(time, (0, 0, 0), (0, 0, 0)))).time == time
    epoch = messages.decode_epoch(ENCODER.encode(GnssEpoch(time, signals())))
    assert (epoch.time, epoch.stamp) == (time, None)


def test_an_epoch_is_stamped_in_utc_and_tagged_in_gps_time():
    message = ENCODER.encode(GnssEpoch(2130 * 604_800 + 354_018.25, signals()))
    assert (message.gps_week, message.gps_tow) == (2130, 354_018.25)
    # 2020-11-05 02:20:00.25 UTC
    assert (message.header.stamp.sec, message.header.stamp.nanosec) == (1_604_542_800, 250_000_000)
    assert [signal.code for signal in message.signals] == ["1C", "2P", "7I"]
    assert (message.signals[0].doppler, message.signals[0].carrier_phase) == (-1234.5, 1.1e8 / 7)


def test_a_zero_stamp_takes_the_time_of_arrival():
    message = ENCODER.encode(GnssEpoch(START, signals()))
    message.header = ENCODER.header(None, "")
    assert messages.decode_epoch(message, START + 37).stamp == START + 37
    assert messages.decode_epoch(message).stamp is None


def test_a_fix_keeps_its_covariance_and_no_fix_gives_nothing():
    covariance = np.array([[4, 1, 0], [1, 9, 0], [0, 0, 25.0]])
    message = over_the_wire(ENCODER.encode(PositionFix(START, (math.pi / 4, -math.pi / 2, 12.5), covariance)))
    assert (message.latitude, message.longitude, message.altitude) == (45, -90, 12.5)
    assert np.array_equal(messages.decode_fix(message).covariance_enu, covariance)
    message.position_covariance_type = message.COVARIANCE_TYPE_UNKNOWN
    assert messages.decode_fix(message).covariance_enu is None
    message.status.status = message.status.STATUS_NO_FIX
    assert messages.decode_fix(message) is None


@pytest.mark.parametrize(
    "fault", [{"constellation": 7}, {"prn": 0}, {"prn": 64}, {"code": ""}, {"code": "L1"}, {"code": "1é"}]
)
def test_a_signal_that_names_nothing_is_left_out_and_an_epoch_of_them_is_refused(fault):
    message = ENCODER.encode(GnssEpoch(START, signals()))
    message.signals[0] = dataclasses.replace(message.signals[0], **fault)
    assert messages.decode_epoch(message).signals["prn"].tolist() == [24, 63]
    del message.signals[1:]
    with pytest.raises(InputError, match="no signal names a satellite"):
        messages.decode_epoch(message)


def test_an_impossible_glonass_channel_is_unknown():
    message = ENCODER.encode(GnssEpoch(START, signals()))
    message.signals[1].glonass_channel = 13
    assert messages.decode_epoch(message).signals["channel"][1] == UNKNOWN_CHANNEL


def test_too_many_signals_are_refused():
    message = ENCODER.encode(GnssEpoch(START, signals()[:1]))
    message.signals *= limits.SIGNALS_IN_EPOCH + 1
    with pytest.raises(InputError, match="the limit is"):
        messages.decode_epoch(message)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"kind": 3}, "unknown kind"),
        ({"constellation": 200}, "constellation 200"),
        ({"prn": 0}, "PRN 0"),
        ({"kind": 1}, "BEIDOU cannot be of kind 1"),
        ({"kind": 2, "ionosphere_model": 1, "ionosphere_terms": np.ones(3)}, "only Klobuchar"),
    ],
)
def test_a_nonsense_ephemeris_is_refused_with_the_cause(fault, cause):
    with pytest.raises(InputError, match=cause):
        messages.decode_navigation(dataclasses.replace(ENCODER.encode(kepler()), **fault))


@seeded
@given(st.floats(), st.integers(-(2**40), 2**40))
def test_any_time_or_count_can_be_sent(time, count):
    assert over_the_wire(ENCODER.encode(GnssEpoch(time, signals()))).signals[0].prn == 5
    assert over_the_wire(ENCODER.encode(kepler(toe=time, iodc=count))).prn == 7


def test_the_constants_in_messages_are_those_of_the_code():
    signal, report = make("tcnav_ros/msg/GnssSignal"), make("tcnav_ros/msg/SignalStatus")
    status = make("tcnav_ros/msg/NavigationStatus")
    for message, prefix, members in (
        (signal, "", Constellation),
        (signal, "LOCK_", Lock),
        (report, "", Use),
        (status, "LEVEL_", Level),
    ):
        assert [getattr(message, prefix + each.name) for each in members] == list(members)
    assert signal.CHANNEL_UNKNOWN == UNKNOWN_CHANNEL
    assert [getattr(status, f"MODE_{mode.name}") for mode in Mode] == [1, 2, 3, 4]
