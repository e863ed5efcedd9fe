"""Writing a ROS 2 bag that appears whole or not at all."""

from __future__ import annotations

import os
import re
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Final

from rosbags import interfaces, rosbag2

from tcnav_ros.errors import InputError
from tcnav_ros.formats.bags.bag import Topic
from tcnav_ros.formats.bags.definitions import make, store_with
from tcnav_ros.formats.bags.note import FORMAT_VERSION
from tcnav_ros.formats.io.authorship import BAG_MARK
from tcnav_ros.formats.io.files import atomic_directory, atomic_write
from tcnav_ros.formats.io.guard import CAREFUL, Guard, is_of_a_bag
from tcnav_ros.formats.io.temporary import needing_temporary_room
from tcnav_ros.formats.ros.messages import Encoder
from tcnav_ros.frames import gpstime

STORAGES = {"mcap": ".mcap", "sqlite3": ".db3"}
_METADATA_VERSION: Final = 8  # Humble cannot read version 9's quality of service
_LATEST = 2**62  # ns


def _offer(latched: bool) -> interfaces.Qos:
    never = interfaces.QosTime(0, 0)
    durability = interfaces.QosDurability
    return interfaces.Qos(
        history=interfaces.QosHistory.KEEP_LAST,
        depth=2000,
        reliability=interfaces.QosReliability.RELIABLE,
        durability=durability.TRANSIENT_LOCAL if latched else durability.VOLATILE,
        deadline=never,
        lifespan=never,
        liveliness=interfaces.QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=never,
        avoid_ros_namespace_conventions=False,
    )


class BagWriter:
    """Takes the messages that its `encoder` makes."""

    def __init__(self, writer: rosbag2.Writer) -> None:
        self.encoder = Encoder(make)
        self.counts: dict[str, int] = {}  # of messages, by topic
        self._writer = writer
        self._connections: dict[Topic, Any] = {}
        self._received = 0

    def write(self, topic: Topic, time: float, message: Any, *, latched: bool = False) -> None:
        """Add a message that arrives at a time on `gpstime`'s scale, or just after the previous one."""
        store = store_with(topic.type_name)
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                *topic, typestore=store, offered_qos_profiles=[_offer(latched)]
            )
        sec, nanosec = gpstime.to_stamp(time)
        # No two share a time, because readers differ on the order of those that do.
        self._received = max(min(sec * 1_000_000_000 + nanosec, _LATEST), self._received + 1)
        self._writer.write(
            self._connections[topic], self._received, store.serialize_cdr(message, topic.type_name)
        )
        self.counts[topic.name] = self.counts.get(topic.name, 0) + 1


@contextmanager
def bag_writer(path: Path | str, storage: str | None = None, guard: Guard = CAREFUL) -> Iterator[BagWriter]:
    """A bag's folder, or one file if the name ends in .mcap or .db3. `storage` is a key of STORAGES."""
    path = Path(path)
    by_suffix = next((name for name, suffix in STORAGES.items() if suffix == path.suffix.lower()), None)
    if storage is not None and storage not in STORAGES:
        raise InputError(f"{storage!r:.80} is not a bag's storage; valid: {', '.join(STORAGES)}")
    if by_suffix and storage not in (None, by_suffix):
        raise InputError(f"{path}: this name is for {by_suffix} storage, and {storage} was asked for")
    # Humble plays MCAP only with a plugin that it does not come with.
    storage = storage or by_suffix or ("sqlite3" if os.environ.get("ROS_DISTRO") == "humble" else "mcap")
    guard.check_bag(path)
    with _draft_file(path) if by_suffix else _draft_folder(path) as draft:
        try:
            with _opened(draft, storage) as writer:
                yield BagWriter(writer)
        except sqlite3.Error as error:
            raise InputError(f"{path}: cannot be written ({error})") from None


def _opened(folder: Path, storage: str) -> rosbag2.Writer:
    writer = rosbag2.Writer(
        folder, version=_METADATA_VERSION, storage_plugin=rosbag2.StoragePlugin[storage.upper()]
    )
    writer.set_custom_data(BAG_MARK, str(FORMAT_VERSION))
    if storage == "mcap":
        writer.set_compression(rosbag2.CompressionMode.STORAGE, rosbag2.CompressionFormat.ZSTD)
    return writer


@contextmanager
def _draft_folder(path: Path) -> Iterator[Path]:
    earlier = [file.name for file in path.iterdir() if is_of_a_bag(file)] if path.is_dir() else []
    with atomic_directory(path, remove=earlier) as draft, _plainly_named(draft) as link:
        name = re.sub(r"[^\w.-]", "_", path.resolve().name, flags=re.ASCII)[:100] + "_0"
        yield link / name
        for file in (draft / name).iterdir():
            file.rename(draft / file.name)
        (draft / name).rmdir()


@contextmanager
def _draft_file(path: Path) -> Iterator[Path]:
    with (
        atomic_write(path, "wb") as target,
        tempfile.TemporaryDirectory(".part", ".", path.resolve().parent) as draft,
        _plainly_named(Path(draft)) as link,
    ):
        yield link / "bag"
        with (link / "bag" / f"bag{path.suffix.lower()}").open("rb") as source:
            shutil.copyfileobj(source, target)


@contextmanager
def _plainly_named(folder: Path) -> Iterator[Path]:
    """`rosbags` makes a bag's folder itself, names the file after it, and puts its path in a URI."""
    with ExitStack() as stack:
        with needing_temporary_room("a link"):
            link = Path(stack.enter_context(tempfile.TemporaryDirectory()), "draft")
            link.symlink_to(folder)
        yield link
