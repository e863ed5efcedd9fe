"""Measurements of every kind, and bags as other programs record them."""

import dataclasses
from pathlib import Path

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from tcnav_ros.formats.bags.definitions import make, store_with
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.recording import Recording
from tcnav_ros.formats.ros.messages import Encoder
from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import (
    BaseEpoch,
    GlonassEphemeris,
    GnssEpoch,
    ImuSample,
    IonosphereTerms,
    KeplerEphemeris,
    PositionFix,
    WheelSpeed,
)
from tcnav_ros.signals import Constellation, blank_signals

ENCODER = Encoder(make)
START = gpstime.from_week(2130, 354_000.1)


def signals():
    rows = blank_signals(3)
    rows[0] = (0, 5, 1, ord("C"), -128, 1, 2.1e7 + 1 / 3, -1234.5, 1.1e8 / 7, 45.25, 0.16, 0.128, 0.008, 64.5)
    rows[1] = (1, 24, 2, ord("P"), -7, 2, 1.9e7 / 3, 0.0, *[np.nan] * 6)
    rows[2] = (3, 63, 7, ord("I"), -128, 0, *[np.nan] * 8)
    return rows


def kepler(**changes):
    """Every float is distinct, so that two fields cannot be swapped unseen."""
    names = sorted(field.name for field in dataclasses.fields(KeplerEphemeris) if field.type == "float")
    values = {name: 1 / (3 + index) for index, name in enumerate(names)}
    times = {"toc": START - 400_000.5, "toe": START + 1800, "transmission_time": START - 30}
    whole = {"prn": 7, "health": 455, "iode": 1023, "iodc": 31, "message": "D1"}
    return KeplerEphemeris(Constellation.BEIDOU, **{**values, **times, **whole, **changes})


def one_of_each():
    vectors = (1e7 / 3, -2e7 / 3, 5.0), (1e3 / 7, 2.0, 3.0), (1e-6, 2e-6, -3e-6)
    return [
        kepler(),
        GlonassEphemeris(24, START, *vectors, 1e-5 / 3, 1e-12, -7, 1, 3, 2e-9, START - 7),
        IonosphereTerms(Constellation.QZSS, (1e-8, 2e-8, -6e-8, 1e-7), (9e4, 1e5, -6e4, 2e5)),
        ImuSample(START, (0.1, -0.2, 9.8), (1e-3 / 3, 0.0, -0.5)),
        GnssEpoch(START + 0.2, signals()),
        GnssEpoch(START + 0.4, signals()[:1], stamp=START + 0.47),
        BaseEpoch(START + 0.4, signals(), (-3961905.01, 3348993.78, 3698211.82)),
        BaseEpoch(START + 0.5, signals()[:0]),
        WheelSpeed(START + 0.5, -1 / 3),
    ]


def bits(measurement):
    """Every value exactly, in a form that compares NaN as equal."""
    if isinstance(measurement, GnssEpoch | BaseEpoch):
        values = {**vars(measurement), "signals": repr(measurement.signals.tolist())}
        return type(measurement), {**values, "time": float(measurement.time)}
    return measurement


def recording_of(measurements, **fields):
    sensors = frozenset({"gnss", "imu", "wheel", "base"})
    return Recording(Path("drive"), lambda log: iter(measurements), sensors, **fields)


def read(recording, log=None):
    return [bits(each) for each in recording.measurements(log or ReadLog())]


def imu(seconds, accel=(0.0, 0.0, 9.8), gyro=(0.0, 0.0, 0.0)):
    return ImuSample(START + seconds, accel, gyro)


def epoch(seconds):
    return GnssEpoch(START + seconds, signals(), START + seconds + 0.05)


def fix(seconds, latitude=0.6):
    return PositionFix(START + seconds, (latitude, 2.4, 40.0))


def record(path, entries, storage="mcap", compression="none"):
    """Record (topic, seconds from START, message or measurement) with `rosbags` alone."""
    if storage == "ros1":
        return _record_ros1(path, entries, compression)
    writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage.upper()])
    writer.set_compression(rosbag2.CompressionMode[compression.upper()], rosbag2.CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for topic, received, message in _messages(entries):
            store = store_with(message.__msgtype__)
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, message.__msgtype__, typestore=store)
            writer.write(connections[topic], received, store.serialize_cdr(message, message.__msgtype__))
    return path


def record_with_mcap(path, entries, unknown=False, **options):
    """Record with the format's own library. `unknown` is a recorder that found no definitions."""
    from mcap.writer import Writer

    writer, channels = Writer(str(path), **options), {}
    writer.start(profile="ros2")
    for topic, received, message in _messages(entries):
        name, store = message.__msgtype__, store_with(message.__msgtype__)
        if topic not in channels:
            text = "" if unknown else store.generate_msgdef(name, ros_version=2)[0]
            schema = writer.register_schema(name, "unknown" if unknown else "ros2msg", text.encode())
            channels[topic] = writer.register_channel(topic, "cdr", schema)
        writer.add_message(channels[topic], received, bytes(store.serialize_cdr(message, name)), received)
    writer.finish()
    return path


def _record_ros1(path, entries, compression):
    writer, old, connections = rosbag1.Writer(path), get_typestore(Stores.ROS1_NOETIC), {}
    if compression != "none":
        writer.set_compression(writer.CompressionFormat[compression.upper()])
    with writer:
        for topic, received, message in _messages(entries):
            name, store = message.__msgtype__, store_with(message.__msgtype__)
            if topic not in connections:
                types = get_types_from_msg(store.generate_msgdef(name, ros_version=2)[0], name)
                old.register({key: fields for key, fields in types.items() if key not in old.fielddefs})
                connections[topic] = writer.add_connection(topic, name, typestore=old)
            writer.write(
                connections[topic], received, store.cdr_to_ros1(store.serialize_cdr(message, name), name)
            )
    return path


def _messages(entries):
    for topic, seconds, item in entries:
        sec, nanosec = gpstime.to_stamp(START + seconds)
        yield topic, sec * 10**9 + nanosec, item if hasattr(item, "__msgtype__") else ENCODER.encode(item)
