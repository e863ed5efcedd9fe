"""Epochs read from their bytes, against those decoded from rclpy's messages."""

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not sourced; ./check sets it up")

from rclpy.serialization import deserialize_message, serialize_message
from tcnav_ros.msg import GnssObservations, GnssSignal

from tcnav_ros.formats.io import limits
from tcnav_ros.formats.ros.messages import decode_base, decode_epoch
from tcnav_ros.nodes.fusion.epoch_bytes import read_observations
from tcnav_ros.signals import MAX_PRN

VALUES = [name for name, kind in GnssSignal.get_fields_and_field_types().items() if kind == "double"]


def observations(count, frame="station_7"):
    random = np.random.default_rng(count)
    message = GnssObservations(gps_week=2300, gps_tow=1234.5, station_position=[4e6, 6e5, 4.4e6])
    message.header.stamp.sec, message.header.stamp.nanosec, message.header.frame_id = -5, 999_999_999, frame
    message.signals = [
        GnssSignal(
            constellation=(i + 1) % 7,
            prn=1 + i % MAX_PRN,
            code=f"{1 + i % 9}{chr(ord('A') + i % 26)}",
            glonass_channel=i // 7 % 20 - 10,
            lock=i % 4,
            **dict(zip(VALUES, [*random.normal(size=7).tolist(), float("nan")], strict=True)),
        )
        for i in range(count)
    ]
    return message


@pytest.mark.parametrize("count", [0, 1, 2, 150])
@pytest.mark.parametrize("frame", [*("station_12"[:size] for size in range(11)), "châssis"])
def test_the_bytes_read_as_the_message_with_every_padding(frame, count):
    message = observations(count, frame)
    head, rows = read_observations(serialize_message(message))
    base, epoch = decode_base(message), decode_epoch(message)
    assert rows.dtype == epoch.signals.dtype
    np.testing.assert_equal(rows.tolist(), epoch.signals.tolist())
    assert head.header.frame_id == frame
    assert (decode_epoch(head).time, decode_epoch(head).stamp) == (epoch.time, epoch.stamp)
    assert (decode_base(head).position_ecef, decode_base(head).station) == (base.position_ecef, base.station)


@pytest.mark.parametrize("place", [0, 2])
@pytest.mark.parametrize(
    ("field", "value"),
    [("constellation", 7), ("prn", 0), ("prn", MAX_PRN + 1)]
    + [("code", code) for code in ("", "1", "0C", "1c", "L1C", "é")],
)
def test_a_message_with_an_unusual_signal_is_left_to_rclpy(field, value, place):
    message = observations(3)
    setattr(message.signals[place], field, value)
    whole, rows = read_observations(serialize_message(message))
    assert rows is None and getattr(whole.signals[place], field) == value


def test_so_is_one_with_too_many_signals():
    assert read_observations(serialize_message(observations(limits.SIGNALS_IN_EPOCH + 1)))[1] is None


def test_so_is_a_big_endian_one():
    data = b"\0\0\0\0" + bytes([0, 0, 0, 9, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 8, 252]) + bytes(36)
    whole, rows = read_observations(data)
    assert rows is None and whole == deserialize_message(data, GnssObservations)
    assert (whole.header.stamp.sec, whole.gps_week) == (9, 2300)
