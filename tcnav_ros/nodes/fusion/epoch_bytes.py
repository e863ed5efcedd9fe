"""A GnssObservations read straight from its bytes. rclpy's object for each signal would hold up the IMU."""

from __future__ import annotations

import re
import struct
from types import SimpleNamespace
from typing import Any

import numpy as np
from rclpy.serialization import deserialize_message

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.formats.io import limits
from tcnav_ros.msg import GnssObservations
from tcnav_ros.nodes.fusion.wire import HEADER, LITTLE_ENDIAN_CDR, aligned
from tcnav_ros.signals import MAX_PRN, SIGNAL, UNKNOWN_CHANNEL, Constellation

_WEEK = struct.Struct("<H")
_BODY = struct.Struct("<4dI")  # the time of week, the station's position, and the count of signals
# A GnssSignal whose code has two characters, with the fields of SIGNAL.
_IDENTITY_SIZE, _ROW_SIZE = 16, 80
_ROW = np.dtype(
    {
        "names": SIGNAL.names or (),
        "formats": ["u1", "u1", "u1", "u1", "i1", "u1", *["<f8"] * 8],
        "offsets": [0, 1, 8, 9, 11, 12, *range(_IDENTITY_SIZE, _ROW_SIZE, 8)],
    }
)
_SOUND_ROWS = re.compile(
    rb"(?s)(?:[\x00-\x%02x][\x01-\x%02x]..\x03\0\0\0[1-9][A-Z]\0.{69})*" % (max(Constellation), MAX_PRN)
)


def read_observations(data: bytes) -> tuple[Any, Array | None]:
    """The message without its signals, and their SIGNAL rows. An unusual one comes whole, with None."""
    if data[:2] == LITTLE_ENDIAN_CDR:
        sec, nanosec, size = HEADER.unpack_from(data)
        week_at = aligned(HEADER.size + size, 2)
        body_at = aligned(week_at + _WEEK.size, 8)
        tow, *station, count = _BODY.unpack_from(data, body_at)
        if (rows := _signals(data[body_at + _BODY.size :], count)) is not None:
            frame = data[HEADER.size : HEADER.size + size - 1].decode()
            header = SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=nanosec), frame_id=frame)
            (week,) = _WEEK.unpack_from(data, week_at)
            fields = {"gps_week": week, "gps_tow": tow, "station_position": station}
            return SimpleNamespace(header=header, signals=(), **fields), rows
    return deserialize_message(data, GnssObservations), None


def _signals(data: bytes, count: int) -> Array | None:
    # The first signal follows the count, and so has four more bytes of padding before its doubles.
    data = data[:_IDENTITY_SIZE] + data[_IDENTITY_SIZE + 4 : count * _ROW_SIZE + 4]
    if count > limits.SIGNALS_IN_EPOCH or len(data) != count * _ROW_SIZE or not _SOUND_ROWS.fullmatch(data):
        return None
    rows = np.zeros(count, SIGNAL)
    rows[:] = np.frombuffer(data, _ROW)
    rows["band"] -= ord("0")
    channel = rows["channel"]
    channel[(rows["constellation"] != Constellation.GLONASS.value) | (channel < -7) | (channel > 6)] = (
        UNKNOWN_CHANNEL
    )
    return rows
