"""A recording as a bag that plays into the fusion node."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from tcnav_ros.formats.bags import note, products
from tcnav_ros.formats.bags.bag import Topic
from tcnav_ros.formats.bags.tracks import REFERENCE, REFERENCE_ATTITUDE, rot_enu_body
from tcnav_ros.formats.bags.writer import BagWriter, bag_writer
from tcnav_ros.formats.io.guard import CAREFUL, Guard, track_files
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.recording import Recording, Track
from tcnav_ros.formats.recordings.schedule import schedule
from tcnav_ros.formats.ros import messages
from tcnav_ros.measurements import GnssEpoch, IonosphereTerms, NavigationData, PositionFix
from tcnav_ros.settings import Settings

DISCOVERY = 1.0  # s before the first measurement, for subscribers to find `ros2 bag play`
REPEAT_PERIOD = 30.0  # s
REPEAT_STEP = 0.05  # s between the ephemerides of one round
REPEAT_AGE = 4 * 3600.0  # s; no ephemeris serves for longer

_EPHEMERIDES = Topic(f"/{messages.CHANNELS[IonosphereTerms].topic}", messages.EPHEMERIS)
_STATIC = Topic("/tf_static", messages.TRANSFORMS)


def write_bag(
    recording: Recording,
    path: Path | str,
    *,
    storage: str | None = None,
    log: ReadLog | None = None,
    progress: Callable[[float], None] = lambda share: None,
    guard: Guard = CAREFUL,
) -> dict[str, int]:
    """Write a bag that reads back as the same recording, and return the count of messages on each topic."""
    log = log or ReadLog()
    with bag_writer(path, storage, guard.reading(track_files(recording.path))) as bag:
        reference = _Reference(bag, recording.reference())
        ephemerides = _Ephemerides(bag)
        arrivals = schedule(recording, log)
        first = next(arrivals)
        _write_opening(bag, recording, first[0] - DISCOVERY)
        for now, measurement in chain([first], arrivals):
            reference.write_until(now, now)
            if isinstance(measurement, NavigationData):
                ephemerides.write(now, measurement)
                continue
            if isinstance(measurement, products.DeskInput):
                bag.write(
                    products.TOPIC, now, messages.encode_bytes(bag.encoder, products.to_bytes(measurement))
                )
                continue
            for channel, message in bag.encoder.publications(measurement):
                bag.write(Topic(f"/{channel.topic}", channel.type_name), now, message)
            if isinstance(measurement, GnssEpoch):
                ephemerides.plan_round(now, measurement.time)
            ephemerides.repeat_one(now)
            progress(log.fraction)
        reference.write_until(math.inf, now)
        return bag.counts


def _write_opening(bag: BagWriter, recording: Recording, now: float) -> None:
    text = note.note_text(recording.settings, recording.note)
    bag.write(note.TOPIC, now, bag.encoder.make(note.TOPIC.type_name, data=text), latched=True)
    antenna_offset = Settings(recording.settings)["gnss.antenna_offset"]
    second_offset = recording.settings.get("gnss.second_antenna.offset")
    bag.write(_STATIC, now, bag.encoder.mounts(antenna_offset, now, second_offset), latched=True)


class _Ephemerides:
    """Writes each one, and then the current ones again and again, as the sky does.

    `ros2 bag play` keeps only the last ten messages of a latched topic, whatever the bag offers, so a node
    that starts late would otherwise never get the rest.
    """

    def __init__(self, bag: BagWriter) -> None:
        self._bag = bag
        self._known: dict[tuple[Any, ...], dict[float | None, Any]] = defaultdict(dict)  # messages, by toe
        self._round: list[Any] = []
        self._round_at: float | None = None
        self._repeated_at = -math.inf

    def write(self, now: float, data: NavigationData) -> None:
        message = self._bag.encoder.navigation(data, now)
        source = message.kind, message.constellation, message.prn, message.message_type
        self._known[source][None if isinstance(data, IonosphereTerms) else data.toe] = message
        self._bag.write(_EPHEMERIDES, now, message, latched=True)

    def plan_round(self, now: float, time: float) -> None:
        if self._round_at is None:
            self._round_at = now
        if now - self._round_at < REPEAT_PERIOD:
            return
        self._round_at, self._round = now, []
        for by_toe in self._known.values():
            ages = {toe: 0.0 if toe is None else abs(time - toe) for toe in by_toe}
            if ages[nearest := min(ages, key=ages.__getitem__)] < REPEAT_AGE:
                self._round.append(by_toe[nearest])

    def repeat_one(self, now: float) -> None:
        while self._round and now - self._repeated_at >= REPEAT_STEP:
            # With no IMU there are few instants, so a second's worth may go at once.
            self._repeated_at = max(self._repeated_at, now - 10 * REPEAT_STEP) + REPEAT_STEP
            self._bag.write(_EPHEMERIDES, now, self._round.pop(), latched=True)


class _Reference:
    """Writes a track among the measurements, on topics that the node does not hear."""

    def __init__(self, bag: BagWriter, track: Track | None) -> None:
        self._bag = bag
        self._track = track
        self._times: list[float] = [] if track is None else track.time.tolist()
        self._next = 0

    def write_until(self, time: float, now: float) -> None:
        while self._next < len(self._times) and self._times[self._next] <= time:
            self._write(self._next, now)
            self._next += 1

    def _write(self, index: int, now: float) -> None:
        from transforms3d.quaternions import mat2quat

        track, encoder = self._track, self._bag.encoder
        assert track is not None
        fix = encoder.fix(PositionFix(self._times[index], track.geodetic[index]), "reference")
        self._bag.write(REFERENCE, now, fix)
        if track.attitude is not None and math.isfinite(track.attitude[index, 2]):
            attitude = np.nan_to_num(track.attitude[index])  # a heading alone is taken as level
            turn = encoder.quaternion(mat2quat(rot_enu_body(attitude)))
            message = encoder.make(REFERENCE_ATTITUDE.type_name, header=fix.header, quaternion=turn)
            self._bag.write(REFERENCE_ATTITUDE, now, message)
