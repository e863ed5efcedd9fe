"""Measurements to and from ROS messages: which topic and type each has. Those of rclpy and of rosbags work.

A measurement survives the round trip bit for bit, and a heading to rounding. Values are passed on as they
are, NaN and all, for the Navigator to judge. Only what cannot be represented is refused, with InputError,
or left out.
"""

from __future__ import annotations

from array import array
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from tcnav_ros.compiler.arrays import Triple
from tcnav_ros.corrections import SsrMessage
from tcnav_ros.formats.ros.ephemerides import EPHEMERIS, decode_navigation, encode_navigation
from tcnav_ros.formats.ros.fields import ANTENNA_FRAME, BASE_FRAME, IMU_FRAME, SECOND_ANTENNA_FRAME, Builder
from tcnav_ros.formats.ros.fields import stamp_of as stamp_of
from tcnav_ros.formats.ros.fixes import FIX, decode_fix, encode_fix, encode_velocity
from tcnav_ros.formats.ros.motion import IMU, PLAIN_TWIST, TWIST, decode_imu, encode_imu
from tcnav_ros.formats.ros.mounts import Mounts
from tcnav_ros.formats.ros.observations import (
    OBSERVATIONS,
    decode_base,
    decode_epoch,
    decode_second,
    encode_base,
    encode_epoch,
    encode_second,
)
from tcnav_ros.formats.ros.observations import signal_code as signal_code
from tcnav_ros.formats.sensors import SENSOR_FORMATS
from tcnav_ros.measurements import (
    BaseEpoch,
    GlonassEphemeris,
    GnssEpoch,
    ImuSample,
    IonosphereTerms,
    KeplerEphemeris,
    Measurement,
    PositionFix,
    SecondEpoch,
)
from tcnav_ros.settings.node_catalogue import NODE_CATALOGUE

TRANSFORMS = "tf2_msgs/msg/TFMessage"
BYTES = "std_msgs/msg/UInt8MultiArray"
RTCM_TYPES = ("rtcm_msgs/msg/Message", "mavros_msgs/msg/RTCM")


class Channel(NamedTuple):
    """Where the fusion node expects one kind of measurement, and the type that we publish it in."""

    role: str
    topic: str
    type_name: str


_EPHEMERIDES = Channel("ephemeris", "gnss/ephemeris", EPHEMERIS)
CHANNELS: dict[type, Channel] = {
    ImuSample: Channel("imu", "imu/data", IMU),
    **{
        reading.kind: Channel(name, each.topic, each.message_types[0])
        for name, each in SENSOR_FORMATS.items()
        for reading in each.sensor.readings
    },
    GnssEpoch: Channel("gnss", "gnss/observations", OBSERVATIONS),
    SecondEpoch: Channel("second_antenna", "gnss/second_observations", OBSERVATIONS),
    BaseEpoch: Channel("base", "gnss/base_observations", OBSERVATIONS),
    SsrMessage: Channel("corrections", "gnss/corrections", BYTES),
    PositionFix: Channel("fix", "gnss/fix", FIX),
    KeplerEphemeris: _EPHEMERIDES,
    GlonassEphemeris: _EPHEMERIDES,
    IonosphereTerms: _EPHEMERIDES,
}
FIX_VELOCITY = Channel("fix_velocity", "gnss/fix_velocity", TWIST)
RTCM = Channel("rtcm", "rtcm", RTCM_TYPES[0])

# The roles that take more than their channel's type, which comes first.
TYPES = {
    **{name: each.message_types for name, each in SENSOR_FORMATS.items()},
    "fix_velocity": (TWIST, PLAIN_TWIST),
    "rtcm": RTCM_TYPES,
}


def _decode_alone(sensor: str, message: Any) -> Measurement | None:
    """The first reading of a sensor's message, with the node's default parameters."""
    mounts = Mounts({key: setting.default for key, setting in NODE_CATALOGUE.items()}, {})
    return next(iter(SENSOR_FORMATS[sensor].make_decoder(mounts)(message, None)), None)


# By the role of a channel, for one message by itself. `sensors.SensorDecoder` reads whole streams.
DECODERS: dict[str, Callable[[Any], Measurement | None]] = {
    "imu": decode_imu,
    **{name: partial(_decode_alone, name) for name in SENSOR_FORMATS},
    "gnss": decode_epoch,
    "second_antenna": decode_second,
    "base": decode_base,
    "fix": decode_fix,
    "ephemeris": decode_navigation,
}
_ENCODERS: dict[str, Callable[[Builder, Any], Any]] = {
    "imu": encode_imu,
    **{name: each.encode for name, each in SENSOR_FORMATS.items()},
    "gnss": encode_epoch,
    "second_antenna": encode_second,
    "base": encode_base,
    "fix": encode_fix,
    "ephemeris": encode_navigation,
    "corrections": lambda build, message: encode_bytes(build, message.frames),
}


def encode_bytes(build: Builder, data: bytes) -> Any:
    """A message of the type BYTES."""
    return build.make(BYTES, data=array("B", data))


def rtcm_bytes(message: Any) -> bytes:
    """What a message of one of RTCM_TYPES holds: any piece of an RTCM stream."""
    return bytes(message.message if hasattr(message, "message") else message.data)


class Encoder(Builder):
    """Makes messages with `make(type_name, **fields)`, which must fill in the fields that are not given."""

    fix = encode_fix
    navigation = encode_navigation

    def encode(self, measurement: Measurement) -> Any:
        """The message of the type that CHANNELS names."""
        return _ENCODERS[CHANNELS[type(measurement)].role](self, measurement)

    def publications(self, measurement: Measurement) -> list[tuple[Channel, Any]]:
        """All the messages of a measurement, in the order to send them in: a fix's velocity has its own."""
        own = CHANNELS[type(measurement)], self.encode(measurement)
        if isinstance(measurement, PositionFix) and measurement.velocity_enu is not None:
            return [(FIX_VELOCITY, encode_velocity(self, measurement)), own]
        return [own]

    def mounts(
        self, antenna_offset: Triple, stamp: float | None = None, second_offset: Triple | None = None
    ) -> Any:
        """The /tf_static that goes with our messages, whose IMU is in the vehicle's axes."""
        level = (1, 0, 0, 0)
        imu = self.transform(stamp, BASE_FRAME, IMU_FRAME, (0, 0, 0), level)
        antennas = [self.transform(stamp, IMU_FRAME, ANTENNA_FRAME, antenna_offset, level)]
        if second_offset is not None:
            antennas.append(self.transform(stamp, IMU_FRAME, SECOND_ANTENNA_FRAME, second_offset, level))
        return self.make(TRANSFORMS, transforms=[imu, *antennas])
