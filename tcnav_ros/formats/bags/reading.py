"""A bag as a recording."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from tcnav_ros.errors import InputError
from tcnav_ros.formats.bags import products
from tcnav_ros.formats.bags.bag import Bag, Record, Topic
from tcnav_ros.formats.bags.note import read_note
from tcnav_ros.formats.bags.topics import Roles
from tcnav_ros.formats.bags.tracks import track_of
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.recording import Recording
from tcnav_ros.formats.ros import messages
from tcnav_ros.formats.ros.drivers import DriverDecoder
from tcnav_ros.formats.ros.mounts import Mounts
from tcnav_ros.formats.ros.sensors import SENSOR_ROLES, SensorDecoder
from tcnav_ros.formats.ros.transforms import TransformTree
from tcnav_ros.formats.rtcm.topic import RTCM_TYPES, RtcmTopic
from tcnav_ros.formats.sensors import SENSOR_FORMATS
from tcnav_ros.formats.ssr.topic import SsrTopic
from tcnav_ros.frames.axes import nearest_mounting
from tcnav_ros.measurements import BaseEpoch, GnssEpoch, ImuSample, Measurement, SecondEpoch
from tcnav_ros.settings.node_catalogue import NODE_CATALOGUE

_SENSORS = frozenset({"gnss", "fix", "imu", "second_antenna", "base", "corrections", *SENSOR_FORMATS})


def open_bag(
    path: Path | str, topics: Mapping[str, str] | None = None, vehicle: Mapping[str, Any] | None = None
) -> Recording:
    """A ROS 1 or ROS 2 bag: its folder, its `metadata.yaml`, or one storage file.

    `topics` names the topic of a role (see `topics.ROLES`) where several fit. `vehicle` holds parameters of
    the fusion node, such as `imu.axes`, which are applied as the node applies them.
    """
    bag = Bag(path)
    roles = Roles(bag, topics or {})
    if (declared := read_note(bag)) is None or "fix" not in roles.topics:  # we import fixes alone too
        _refuse_without_gnss(bag, roles)
    given = {k: NODE_CATALOGUE[k].parse(value) for k, value in (vehicle or {}).items() if k in NODE_CATALOGUE}
    options = {key: setting.default for key, setting in NODE_CATALOGUE.items()} | given
    mounts = Mounts(options, {**(vehicle or {}), **given})
    _place(mounts, bag, roles)
    settings, note = declared or ({}, "")
    if declared is None:
        settings.update(mounts.antenna_settings)
    if (vehicle_warning := _unplaced_imu(bag, roles, mounts)) is not None:
        roles.warnings.append(vehicle_warning)

    def measurements(log: ReadLog) -> Iterator[Measurement]:
        for warning in roles.warnings:
            log.warn(warning)
        return _Pass(bag, roles, mounts, log, imported=declared is not None).measurements()

    return Recording(
        path=bag.path,
        measurements=measurements,
        sensors=_SENSORS.intersection(roles.topics),
        settings=settings,
        reference=lambda: (
            track_of(bag, roles.topics["reference"][0]) if "reference" in roles.topics else None
        ),
        note=note,
        imu_conversion={
            "axes": nearest_mounting(mounts.rotation),
            **{name: options[f"imu.{name}"] for name in ("accel_unit", "gyro_unit")},
        },
    )


def _refuse_without_gnss(bag: Bag, roles: Roles) -> None:
    if "gnss" in roles.topics or {"fix", "imu"} <= roles.topics.keys():
        return
    if "fix" in roles.topics:
        rest = f"and no IMU (sensor_msgs/Imu) to fuse with the fixes on {roles.topics['fix'][0].name}"
    else:
        rest = "and no position fixes (sensor_msgs/NavSatFix) to use in their place"
    raise InputError(
        f"{bag.path}: the bag has no raw GNSS observations (pseudoranges), {rest}. Record tcnav_ros/"
        f"GnssObservations, u-blox RAWX, Septentrio MeasEpoch or RTCM MSM. It holds {bag.contents()}"
    )


def _static_topics(bag: Bag) -> list[Topic]:
    return [topic for topic in bag.topics([messages.TRANSFORMS]) if topic.name.endswith("/tf_static")]


def _frame(bag: Bag, roles: Roles, *wanted: str) -> str:
    """The frame of the first of these roles that has a topic."""
    for topic in (topic for role in wanted for topic in roles.topics.get(role, [])):
        header = getattr(bag.first(topic), "header", None)
        return "" if header is None else header.frame_id
    return ""


def _place(mounts: Mounts, bag: Bag, roles: Roles) -> None:
    if static := _static_topics(bag):
        tree = TransformTree()
        for record in bag.records(static, ReadLog()):
            for transform in record.message.transforms:
                tree.add(transform, static=True)
        mounts.imu_frame, mounts.antenna_frame = _frame(bag, roles, "imu"), _frame(bag, roles, "gnss", "fix")
        mounts.second_antenna_frame = _frame(bag, roles, "second_antenna")
        mounts.resolve(tree)


def _unplaced_imu(bag: Bag, roles: Roles, mounts: Mounts) -> str | None:
    if "imu" not in roles.topics or not _static_topics(bag) or mounts.imu_source != "assumed":
        return None
    return (
        f"{bag.path}: /tf_static does not link the IMU's frame {mounts.imu_frame!r} to the vehicle's, so its "
        "axes are taken as forward-left-up; if they are not, set frames.base or imu.axes"
    )


class _Pass:
    """One reading of a bag, from start to end."""

    def __init__(self, bag: Bag, roles: Roles, mounts: Mounts, log: ReadLog, *, imported: bool) -> None:
        self._bag, self._mounts, self._log, self._imported = bag, mounts, log, imported
        self._rover, self._station = DriverDecoder(log), DriverDecoder(log)
        self._rover_stream, self._base_stream = RtcmTopic(log, base=False), RtcmTopic(log)
        self._second_driver, self._second_stream = DriverDecoder(log), RtcmTopic(log, base=False)
        self._corrections = SsrTopic(log)
        self._has_stream = any(t.type_name in RTCM_TYPES for topics in roles.topics.values() for t in topics)
        self._sensors, self._topics = SensorDecoder(mounts), roles.topics
        self._ephemerides_seen: set[bytes] = set()
        by_role: dict[str, Callable[[Record], Sequence[Measurement]]] = {
            "imu": self._imu,
            "gnss": self._gnss,
            "subframes": self._gnss,
            "ephemeris": self._ephemeris,
            "second_antenna": self._second_antenna,
            "base": self._base,
            "corrections": lambda record: self._corrections.decode(record.message, record.arrival),
            **{role: partial(self._sensor, role) for role in SENSOR_ROLES},
        }
        self._decoders = {topic: by_role[role] for role in by_role for topic in roles.topics.get(role, [])}
        if imported and products.TOPIC in bag.counts:
            self._decoders[products.TOPIC] = lambda record: [products.from_bytes(bytes(record.message.data))]

    def measurements(self) -> Iterator[Measurement]:
        path = self._bag.path
        for record in self._bag.records(self._decoders, self._log):
            try:
                found = self._decoders[record.topic](record)
                for measurement in found if self._has_stream else ():
                    self._rover_stream.note(measurement)
                    self._second_stream.note(measurement)
                    self._base_stream.note(measurement)
                if record.topic in self._topics.get("gnss", ()) and found:
                    self._corrections.note(found[-1])
                yield from found
            except InputError as error:
                self._log.skip(f"{path.name}: unusable messages on {record.topic.name}")
                self._log.warn(f"{path}: {record.topic.name}: {error}")
            except (AttributeError, KeyError, TypeError, ValueError, OverflowError) as error:
                raise InputError(
                    f"{path}: {record.topic.name}: its {record.topic.type_name} is not the type that we know "
                    f"by that name ({error!s:.200})"
                ) from None
        yield from self._sensors.finish()
        for role, stream in (("gnss", self._rover_stream), ("base", self._base_stream)):
            for lack in stream.lacks():
                self._log.warn(f"{path}: {self._topics[role][0].name}: {lack}")
        for role, count in self._sensors.blanks.items():
            topics = self._topics.get(role) or self._topics["imu"]  # whose orientation may be the heading
            self._log.skip(f"{path.name}: messages with no {role} on {topics[0].name}", count)

    def _imu(self, record: Record) -> list[Measurement]:
        message, mounts = record.message, self._mounts
        time = messages.stamp_of(message)
        accel, gyro = mounts.accel(message.linear_acceleration), mounts.gyro(message.angular_velocity)
        sample = ImuSample(record.arrival if time is None else time, accel, gyro)
        if self._sensors.takes_heading_of_imu(sample.time):
            try:
                return [sample, *self._sensor("heading", record)]
            except InputError as error:  # the sample is sound all the same
                self._log.warn(f"{self._bag.path}: {record.topic.name} gives no heading: {error}")
        return [sample]

    def _gnss(self, record: Record) -> list[Measurement]:
        if record.topic.type_name == messages.OBSERVATIONS:
            return [messages.decode_epoch(record.message, record.arrival)]
        if record.topic.type_name in RTCM_TYPES:
            return self._rover_stream.decode(record.message, record.arrival)
        return [
            replace(item, stamp=record.arrival)
            if isinstance(item, GnssEpoch) and item.stamp is None
            else item
            for item in self._rover.decode(record.topic.type_name, record.message)
        ]

    def _second_antenna(self, record: Record) -> list[Measurement]:
        if record.topic.type_name == messages.OBSERVATIONS:
            return [messages.decode_second(record.message)]
        if record.topic.type_name in RTCM_TYPES:
            decoded = self._second_stream.decode(record.message, record.arrival)
        else:
            decoded = self._second_driver.decode(record.topic.type_name, record.message)
        return [SecondEpoch(epoch.time, epoch.signals) for epoch in decoded if isinstance(epoch, GnssEpoch)]

    def _base(self, record: Record) -> list[Measurement]:
        if record.topic.type_name == messages.OBSERVATIONS:
            return [messages.decode_base(record.message)]
        if record.topic.type_name in RTCM_TYPES:
            return self._base_stream.decode(record.message, record.arrival)
        decoded = self._station.decode(record.topic.type_name, record.message)
        return [BaseEpoch(epoch.time, epoch.signals) for epoch in decoded if isinstance(epoch, GnssEpoch)]

    def _ephemeris(self, record: Record) -> list[Measurement]:
        if self._imported:  # `importing` repeats them for a node that starts late
            if record.data in self._ephemerides_seen:
                return []
            self._ephemerides_seen.add(record.data)
        return [messages.decode_navigation(record.message)]

    def _sensor(self, role: str, record: Record) -> Sequence[Measurement]:
        return self._sensors.decode(role, record.message, record.arrival)
