"""One reader for each kind of storage file.

Each has `open()`, `close()`, `connections`, `span` (the first and last time, in Unix nanoseconds) and
`messages(connections)`. They add to `rosbags` what real recorders need, and bound what a chunk unpacks to.
"""

from __future__ import annotations

import bz2
import sqlite3
import struct
import sys
from collections.abc import Callable, Collection, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import lz4.frame
from rosbags import rosbag1
from rosbags.interfaces import Connection, ConnectionExtRosbag2, MessageDefinition, MessageDefinitionFormat
from rosbags.rosbag2 import storage_mcap

from tcnav_ros.formats.io import limits

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MCAP, SQLITE, ROS1, ZSTD = b"\x89MCAP0\r\n", b"SQLite format 3\0", b"#ROSBAG", b"\x28\xb5\x2f\xfd"
CHUNK_BYTES = 1 << 30  # unpacked; recorders write about 1 MiB, or one message if that is larger

_FORMATS = {"ros2msg": MessageDefinitionFormat.MSG, "ros2idl": MessageDefinitionFormat.IDL}
_UNPACKERS: dict[str, Callable[[], Any]] = {
    "zstd": zstd.ZstdDecompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "bz2": bz2.BZ2Decompressor,
}


def unpack(method: str, data: bytes, size: int = CHUNK_BYTES) -> bytes:
    """One compressed frame, of at most `size` bytes when unpacked. Raises ValueError if it is not."""
    unpacker, most = _UNPACKERS[method](), min(size, CHUNK_BYTES)
    pieces, total = [], 0
    while not unpacker.eof:
        # In steps, because lz4 allocates all that it is allowed.
        pieces.append(unpacker.decompress(data, 1 << 20))
        data, total = b"", total + len(pieces[-1])
        if total > most:
            raise ValueError(f"{method} data unpacks to more than the limit of {limits.in_words(most)}")
        if not pieces[-1] and not unpacker.eof:
            raise ValueError(f"{method} data is cut short")
    return b"".join(pieces)


# `rosbags` has no hook for this but its table, and would unpack without bound.
storage_mcap.DECOMPRESSORS.update({method: partial(unpack, method) for method in ("zstd", "lz4")})


class Ros1Reader(rosbag1.Reader):
    def open(self) -> None:
        try:
            super().open()
        except rosbag1.ReaderError as error:
            if "index" in str(error):
                raise ValueError("its index is missing or broken; `rosbag reindex` rebuilds it") from None
            raise
        self.span = self.start_time, self.end_time - 1

    def read_chunk(self) -> Any:
        chunk = super().read_chunk()
        for method, unbounded in rosbag1.reader.decompressors.items():
            if method in _UNPACKERS and chunk.decompressor is unbounded:
                return chunk._replace(decompressor=partial(unpack, method))
        return chunk


class _Schemas(dict[int, Any]):
    """A recorder that cannot find a definition gives it the encoding "unknown", which `rosbags` refuses."""

    def __setitem__(self, key: int, schema: Any) -> None:
        super().__setitem__(key, schema if schema.encoding in _FORMATS else schema._replace(encoding=""))


class McapReader(storage_mcap.McapReader):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.schemas = _Schemas()

    @property
    def span(self) -> tuple[int, int]:
        assert self.statistics is not None
        return self.statistics.start_time, self.statistics.end_time

    def messages(self, connections: Any, start: int | None = None, stop: int | None = None) -> Any:
        # Indexes are optional, and without them `rosbags` finds no message in a chunk.
        if self.chunks and all(chunk.message_index_offsets for chunk in self.chunks):
            return super().messages(connections, start, stop)
        return self.messages_scan(connections, start, stop)


class CutMcapReader(McapReader):
    """Reads the whole records of a file that has no index or footer, as a power cut leaves it."""

    _RECORD = struct.Struct("<BQ")  # operation, and length of the rest
    _DATA_END = 0x0F

    def open(self) -> None:
        self.bio = self.path.open("rb")
        try:
            self.data_start = self.data_end = len(MCAP)
            size = self.bio.seek(0, 2)
            while self.data_end + self._RECORD.size <= size:
                self.bio.seek(self.data_end)
                operation, length = self._RECORD.unpack(self.bio.read(self._RECORD.size))
                if not 0 < operation < self._DATA_END or self.bio.tell() + length > size:
                    break
                self.data_end = self.bio.tell() + length
            self.meta_scan()
        except BaseException:
            self.close()
            raise
        assert self.statistics is not None
        counts = self.statistics.channel_message_counts
        self.connections = [c._replace(msgcount=counts.get(c.id, 0)) for c in self.connections]


class SqliteReader:
    """The reader of `rosbags` refuses a whole bag for one unknown definition, and some paths too."""

    def __init__(self, path: Path) -> None:
        self._uri = f"{path.resolve().as_uri()}?mode=ro&immutable=1"

    def open(self) -> None:
        # A generator that reads it may be closed by another thread than its own.
        self._database = database = sqlite3.connect(self._uri, uri=True, check_same_thread=False)
        try:
            totals = "SELECT topic_id, count(*), min(timestamp), max(timestamp) FROM messages GROUP BY 1"
            found = {key: rest for key, *rest in database.execute(totals)}
            definitions = self._definitions()
            unknown = MessageDefinition(MessageDefinitionFormat.NONE, "")
            extra = ConnectionExtRosbag2("cdr", [])
            self.connections = [
                Connection(key, name, kind, definitions.get(kind, unknown), "", found[key][0], extra, None)
                for key, name, kind in database.execute("SELECT id, name, type FROM topics")
                if key in found
            ]
            times = [int(time) for _, *ends in found.values() for time in ends]
            self.span = min(times, default=0), max(times, default=0)
        except BaseException:
            self.close()
            raise

    def _definitions(self) -> dict[str, MessageDefinition]:
        if not self._database.execute("PRAGMA table_info(message_definitions)").fetchall():
            return {}  # Humble stores none
        query = "SELECT topic_type, encoding, encoded_message_definition FROM message_definitions"
        rows = self._database.execute(query)
        return {
            kind: MessageDefinition(_FORMATS[form], text) for kind, form, text in rows if form in _FORMATS
        }

    def close(self) -> None:
        self._database.close()

    def messages(self, connections: Collection[Connection]) -> Iterator[tuple[Connection, int, bytes]]:
        by_key = {connection.id: connection for connection in connections}
        marks = ",".join("?" * len(by_key))
        query = f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({marks}) ORDER BY 2, id"
        for key, received, data in self._database.execute(query, list(by_key)):
            yield by_key[key], int(received), data
