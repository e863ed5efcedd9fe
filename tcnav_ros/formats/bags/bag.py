"""A bag as topics and a stream of messages, however it is stored."""

from __future__ import annotations

import heapq
import shutil
import tempfile
import weakref
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import chain
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

from tcnav_ros.errors import InputError
from tcnav_ros.formats.bags.definitions import deserializer
from tcnav_ros.formats.bags.storage import StorageFile, blamed_on, files_of, unpacked
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.frames import gpstime


class Topic(NamedTuple):
    name: str  # with a leading slash
    type_name: str


class Record(NamedTuple):
    """One message of a bag."""

    received: int  # Unix nanoseconds
    topic: Topic
    message: Any
    data: bytes

    @property
    def arrival(self) -> float:
        """When it was received, on `gpstime`'s scale."""
        return gpstime.from_stamp(*divmod(self.received, 1_000_000_000))


def absolute(name: str) -> str:
    return "/" + name.strip().lstrip("/")


def _topic_of(connection: Any) -> Topic:
    return Topic(absolute(connection.topic), connection.msgtype)


class Bag:
    """Raises InputError if the path is no bag. No file stays open between passes."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self.log = ReadLog()  # what opening it has found
        scratch = tempfile.mkdtemp(prefix="tcnav-bag-")
        weakref.finalize(self, shutil.rmtree, scratch, ignore_errors=True)
        with blamed_on(self.path):
            paths = files_of(self.path, self.log)
        self._files = [StorageFile(file, Path(scratch, str(n)), self.log) for n, file in enumerate(paths)]
        self.counts: Counter[Topic] = Counter()  # of messages; a topic with none is left out
        for connection in (c for file in self._files for c in file.connections if c.msgcount):
            self.counts[_topic_of(connection)] += connection.msgcount

    def topics(self, type_names: Collection[str]) -> list[Topic]:
        return sorted(topic for topic in self.counts if topic.type_name in type_names)

    def contents(self, most: int = 20) -> str:
        """Its topics and their types, for a message to the user."""
        names = [f"{topic.name} ({topic.type_name.replace('/msg/', '/')})" for topic in sorted(self.counts)]
        more = [f"and {len(names) - most} more"] if len(names) > most else []
        return ", ".join(names[:most] + more) or "no messages"

    def records(self, topics: Collection[Topic], log: ReadLog) -> Iterator[Record]:
        """These topics' messages, by the time at which they were received, as `ros2 bag play` sends them."""
        for warning in self.log.warnings:
            log.warn(warning)
        total = sum(self.counts[topic] for topic in topics)
        lanes = [chain.from_iterable(_read(file, topics, log) for file in lane) for lane in self._lanes()]
        for count, record in enumerate(heapq.merge(*lanes, key=attrgetter("received")), start=1):
            log.fraction = min(count / total, 1.0)
            yield record

    def first(self, topic: Topic) -> Any:
        """A topic's first message, or None."""
        return next((record.message for record in self.records([topic], ReadLog())), None)

    def _lanes(self) -> list[list[StorageFile]]:
        """The files in runs that follow each other in time, so that few are open at once."""
        lanes: list[list[StorageFile]] = []
        for file in sorted(self._files, key=attrgetter("start")):
            lane = next((lane for lane in lanes if lane[-1].end <= file.start), None)
            if lane is None:
                lanes.append([file])
            else:
                lane.append(file)
        return lanes


def _read(file: StorageFile, topics: Collection[Topic], log: ReadLog) -> Iterator[Record]:
    readers = {}
    for connection in file.connections:
        if connection.msgcount and (topic := _topic_of(connection)) in topics:
            with blamed_on(file.path, f"the type of {topic.name} cannot be read"):
                readers[connection.id] = topic, deserializer(topic.type_name, *connection.msgdef, file.ros1)
    if not readers:
        return
    good: set[Topic] = set()
    faults: dict[Topic, str] = {}
    with file.opened() as reader, blamed_on(file.path):
        for connection, received, data in reader.messages([c for c in reader.connections if c.id in readers]):
            topic, deserialize = readers[connection.id]
            try:
                message = deserialize(data if file.ros1 else unpacked(data))
            except Exception as error:  # damage gives exceptions of nearly every type
                log.skip(f"{file.path.name}: damaged messages on {topic.name}")
                faults.setdefault(topic, str(error) or type(error).__name__)
                continue
            good.add(topic)
            yield Record(received, topic, message, data)
    for topic in faults.keys() - good:
        raise InputError(
            f"{file.path}: no message on {topic.name} fits the definition of {topic.type_name} "
            f"({faults[topic]:.200}); if the bag holds none, source the workspace that recorded it"
        )
