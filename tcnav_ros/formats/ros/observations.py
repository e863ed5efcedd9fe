"""Epochs of a vehicle's receiver and of a base station, to and from tcnav_ros/GnssObservations."""

from __future__ import annotations

import re
from operator import attrgetter
from string import ascii_uppercase
from typing import Any

import numpy as np

from tcnav_ros.compiler.arrays import Array, Triple
from tcnav_ros.errors import InputError
from tcnav_ros.formats.io import limits
from tcnav_ros.formats.ros.fields import (
    ANTENNA_FRAME,
    SECOND_ANTENNA_FRAME,
    Builder,
    stamp_of,
    triple,
    week_and_tow,
)
from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import BaseEpoch, GnssEpoch, SecondEpoch
from tcnav_ros.signals import MAX_PRN, SIGNAL, UNKNOWN_CHANNEL, Constellation

OBSERVATIONS = "tcnav_ros/msg/GnssObservations"
_CONSTELLATIONS = len(Constellation)
_STATION_FRAME = re.compile(r"station_([0-9]{1,9})")  # the message has no field for the ID

# The floats of GnssSignal, in the order of SIGNAL's.
_SIGNAL_VALUES = (
    *("pseudorange", "doppler", "carrier_phase", "cn0"),
    *("pseudorange_sigma", "doppler_sigma", "carrier_phase_sigma", "lock_time"),
)
_signal_identity = attrgetter("constellation", "prn", "code", "glonass_channel", "lock")
_signal_values = attrgetter(*_SIGNAL_VALUES)
_CODES = {f"{band}{letter}": (band, ord(letter)) for band in range(1, 10) for letter in ascii_uppercase}
_CODES |= {f"{band}": (band, 0) for band in range(1, 10)}  # a receiver may know only the band


def signal_code(band: int, attribute: int) -> str:
    """The RINEX code, such as 1C, of a SIGNAL row's band and attribute."""
    return f"{band}{chr(attribute) if attribute else ''}"


def decode_epoch(message: Any, arrival: float | None = None) -> GnssEpoch:
    """A GnssObservations of the vehicle's receiver. One with a zero stamp takes `arrival`."""
    time = gpstime.from_week(message.gps_week, message.gps_tow)
    stamp = stamp_of(message, arrival)
    # A stamp that is the time tag itself says that the sensors are stamped in GNSS time.
    return GnssEpoch(time, _decode_signals(message.signals), None if stamp == time else stamp)


def decode_second(message: Any) -> SecondEpoch:
    """A GnssObservations of the vehicle's second receiver. Its time tag pairs it, and not its stamp."""
    return SecondEpoch(gpstime.from_week(message.gps_week, message.gps_tow), _decode_signals(message.signals))


def decode_base(message: Any) -> BaseEpoch:
    """A GnssObservations of a base station."""
    position = triple(message.station_position)
    time = gpstime.from_week(message.gps_week, message.gps_tow)
    named = _STATION_FRAME.fullmatch(message.header.frame_id)
    station = int(named[1]) if named else None
    return BaseEpoch(time, _decode_signals(message.signals), position if any(position) else None, station)


def _decode_signals(signals: Any) -> Array:
    """SIGNAL rows, without those that name no possible satellite or code."""
    if len(signals) > limits.SIGNALS_IN_EPOCH:
        raise InputError(f"{len(signals)} signals in one epoch; the limit is {limits.SIGNALS_IN_EPOCH}")
    rows = []
    for signal in signals:
        constellation, prn, code, channel, lock = _signal_identity(signal)
        if code in _CODES and constellation < _CONSTELLATIONS and 0 < prn <= MAX_PRN:
            if constellation != Constellation.GLONASS or not -7 <= channel <= 6:
                channel = UNKNOWN_CHANNEL
            rows.append((constellation, prn, *_CODES[code], channel, lock, *_signal_values(signal)))
    if len(signals) and not rows:
        constellation, prn, code = _signal_identity(signals[0])[:3]
        raise InputError(
            f"no signal names a satellite and a RINEX code such as 1C; the first has constellation "
            f"{constellation}, PRN {prn} and code {code!r:.20}"
        )
    return np.array(rows, dtype=SIGNAL)


def encode_epoch(build: Builder, epoch: GnssEpoch) -> Any:
    header = build.header(epoch.time if epoch.stamp is None else epoch.stamp, ANTENNA_FRAME)
    return _observations(build, epoch, header, None)


def encode_second(build: Builder, epoch: SecondEpoch) -> Any:
    return _observations(build, epoch, build.header(epoch.time, SECOND_ANTENNA_FRAME), None)


def encode_base(build: Builder, epoch: BaseEpoch) -> Any:
    frame = "" if epoch.station is None else f"station_{epoch.station}"
    return _observations(build, epoch, build.header(epoch.time, frame), epoch.position_ecef)


def _observations(
    build: Builder, epoch: GnssEpoch | SecondEpoch | BaseEpoch, header: Any, station: Triple | None
) -> Any:
    week, tow = week_and_tow(float(epoch.time))
    signals = [
        build.make(
            "tcnav_ros/msg/GnssSignal",
            constellation=constellation,
            prn=prn,
            code=signal_code(band, attribute),
            glonass_channel=channel,
            lock=lock,
            **dict(zip(_SIGNAL_VALUES, values, strict=True)),
        )
        for constellation, prn, band, attribute, channel, lock, *values in epoch.signals.tolist()
    ]
    position = np.zeros(3) if station is None else np.array(station, dtype=float)
    return build.make(
        OBSERVATIONS,
        header=header,
        gps_week=week,
        gps_tow=tow,
        station_position=position,
        signals=signals,
    )
