"""Messages written straight as bytes (little-endian CDR).

Filling in rclpy's message objects and converting them costs more than the filter does.
"""

from __future__ import annotations

import struct
from collections.abc import Collection, Sequence
from typing import NamedTuple

from tcnav_ros.compiler.arrays import Array, Matrix3, Triple, Vector3
from tcnav_ros.formats.ros.transforms import Transform
from tcnav_ros.nodes.fusion.vehicle import Twist, quaternion_wxyz

Stamp = tuple[int, int]  # seconds and nanoseconds


class Instant(NamedTuple):
    time: float  # on the scale of `gpstime`
    stamp: Stamp  # the same, exactly as its sensor gave it


LITTLE_ENDIAN_CDR = b"\x00\x01"
HEADER = struct.Struct("<4xiII")  # the encapsulation; seconds, nanoseconds, and frame_id's size with its NUL
_ENCAPSULATION = LITTLE_ENDIAN_CDR + bytes(2)
_STAMP, _POSE, _TWIST = struct.Struct("<iI"), struct.Struct("<7d"), struct.Struct("<6d")
_FIX_STATUS, _PLACE = (struct.Struct("<b"), struct.Struct("<H")), struct.Struct("<3d")
_COVARIANCE_KNOWN = b"\x03"


def aligned(place: int, alignment: int) -> int:
    """Where the next field starts. Alignment counts from the end of the encapsulation."""
    return place + (len(_ENCAPSULATION) - place) % alignment


class Template:
    """A message's bytes, laid out field by field."""

    def __init__(self) -> None:
        self.data = bytearray(_ENCAPSULATION)

    def reserve(self, size: int, alignment: int) -> int:
        place = aligned(len(self.data), alignment)
        self.data += bytes(place + size - len(self.data))
        return place

    def add(self, kind: str, *values: float) -> None:
        """Fields of one kind, which is a letter of `struct`."""
        if values:
            self.reserve(0, struct.calcsize(kind))
            self.data += struct.pack(f"<{len(values)}{kind}", *values)

    def add_list(self, kind: str, values: Collection[float]) -> None:
        self.add("I", len(values))
        self.add(kind, *values)

    def add_text(self, *texts: str) -> None:
        for text in texts:
            data = text.encode() + b"\0"
            self.add("I", len(data))
            self.data += data

    def add_text_list(self, texts: Collection[str]) -> None:
        self.add("I", len(texts))
        self.add_text(*texts)

    def add_header(self, *frames: str) -> int:
        """A stamp, whose place is returned, and then these strings."""
        place = self.reserve(_STAMP.size, 4)
        self.add_text(*frames)
        return place


def pose_numbers(pose: Transform) -> tuple[float, ...]:
    """x, y and z, then the quaternion's x, y, z and w, as in a Pose or a Transform."""
    w, x, y, z = quaternion_wxyz(pose.rotation)
    return (*pose.translation.tolist(), x, y, z, w)


def _doubles(values: Array) -> bytes:
    return values.astype("<f8", copy=False).tobytes()


def _after_stamp(*frames: str) -> bytes:
    """What lies between a message's stamp and its first double."""
    template = Template()
    place = template.add_header(*frames)
    template.reserve(0, 8)
    return bytes(template.data[place + _STAMP.size :])


class OdometryWire:
    def __init__(self, frame: str, child_frame: str) -> None:
        self._frames = _after_stamp(frame, child_frame)

    def pack(self, stamp: Stamp, pose: Transform, covariance: Array, twist: Twist) -> bytes:
        head = _ENCAPSULATION + _STAMP.pack(*stamp) + self._frames + _POSE.pack(*pose_numbers(pose))
        speeds = _TWIST.pack(*twist.velocity.tolist(), *twist.angular_rate.tolist())
        return b"".join((head, _doubles(covariance), speeds, _doubles(twist.covariance)))


class PoseWire:
    """A PoseWithCovarianceStamped."""

    def __init__(self, frame: str) -> None:
        self._frame = _after_stamp(frame)

    def pack(self, stamp: Stamp, pose: Transform, covariance: Array) -> bytes:
        head = _ENCAPSULATION + _STAMP.pack(*stamp) + self._frame
        return head + _POSE.pack(*pose_numbers(pose)) + _doubles(covariance)


class TwistWire:
    """A TwistWithCovarianceStamped."""

    def __init__(self, frame: str) -> None:
        self._frame = _after_stamp(frame)

    def pack(self, stamp: Stamp, twist: Twist) -> bytes:
        speeds = _TWIST.pack(*twist.velocity.tolist(), *twist.angular_rate.tolist())
        return _ENCAPSULATION + _STAMP.pack(*stamp) + self._frame + speeds + _doubles(twist.covariance)


def pack_imu(
    stamp: Stamp,
    frame: str,
    orientation: tuple[Matrix3, Matrix3],
    rate: tuple[Vector3, Matrix3],
    accel: tuple[Vector3, Matrix3],
) -> bytes:
    """A sensor_msgs/Imu. Each pair is a value and its covariance."""
    w, x, y, z = quaternion_wxyz(orientation[0])
    head = _ENCAPSULATION + _STAMP.pack(*stamp) + _after_stamp(frame) + struct.pack("<4d", x, y, z, w)
    return head + b"".join(map(_doubles, (orientation[1], *rate, *accel)))


class FixWire:
    def __init__(self, frame: str) -> None:
        template = Template()
        self._stamp_at = template.add_header(frame)
        self._status_at = [template.reserve(field.size, field.size) for field in _FIX_STATUS]
        template.reserve(0, 8)
        self._head = template.data

    def pack(self, stamp: Stamp, status: int, service: int, place: Triple, covariance: Array) -> bytes:
        _STAMP.pack_into(self._head, self._stamp_at, *stamp)
        for field, at, value in zip(_FIX_STATUS, self._status_at, (status, service), strict=True):
            field.pack_into(self._head, at, value)
        # The last three bytes pad it to a whole word.
        return b"".join((self._head, _PLACE.pack(*place), _doubles(covariance), _COVARIANCE_KNOWN, bytes(3)))


class Link(NamedTuple):
    """What changes in a TransformStamped."""

    stamp: Stamp
    pose: tuple[float, ...]  # of `pose_numbers`


class TfWire:
    """A message of the links between these parents and children."""

    def __init__(self, frames: Sequence[tuple[str, str]]) -> None:
        template = Template()
        template.add("I", len(frames))
        self._places = [(template.add_header(*pair), template.reserve(_POSE.size, 8)) for pair in frames]
        self._data = template.data

    def pack(self, links: Sequence[Link]) -> bytes:
        for (stamp_at, pose_at), link in zip(self._places, links, strict=True):
            _STAMP.pack_into(self._data, stamp_at, *link.stamp)
            _POSE.pack_into(self._data, pose_at, *link.pose)
        return bytes(self._data)
