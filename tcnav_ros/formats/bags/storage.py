"""The files of a bag, told by their content and made ready to open.

`metadata.yaml` serves only to list them. All else is in the files themselves, so a bag reads the same
without it.
"""

from __future__ import annotations

import re
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from tcnav_ros.errors import InputError
from tcnav_ros.formats.bags import readers
from tcnav_ros.formats.bags.readers import MCAP, ROS1, SQLITE, ZSTD, zstd
from tcnav_ros.formats.io import compression, limits
from tcnav_ros.formats.io.files import open_binary
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.io.temporary import needing_temporary_room
from tcnav_ros.formats.io.yaml_files import load_yaml

METADATA = "metadata.yaml"
MESSAGE_BYTES = 64 << 20  # of one message that we read, unpacked

_PACKED = (".zstd", ".zst", ".gz", ".bz2", ".xz")
_FILE_NAME = re.compile(
    rf"(?P<stem>.+?)(_(?P<index>\d+))?\.(?P<kind>db3|mcap|bag)({'|'.join(map(re.escape, _PACKED))})?",
    re.IGNORECASE,
)


def files_of(path: Path, log: ReadLog) -> list[Path]:
    """The storage files that a path stands for: a file, a bag's folder or its metadata."""
    if not path.exists():
        raise InputError(f"{path}: no such file")
    if path.name == METADATA:
        path = path.parent
    if not path.is_dir():
        return [path]
    if (path / METADATA).is_file():
        try:
            names = load_yaml(path / METADATA)["rosbag2_bagfile_information"]["relative_file_paths"]
            listed = [path / Path(name).name for name in names]
        except (InputError, KeyError, TypeError):
            log.warn(f"{path / METADATA}: it cannot be read; the bag's files were found without it")
        else:
            if any(file.exists() for file in listed):  # else they have all been renamed
                return _whole(listed)
    return _unlisted(path, log)


def _whole(files: list[Path]) -> list[Path]:
    for file in files:
        if not file.exists():
            raise InputError(
                f"{file}: {METADATA} lists it, but it is missing; delete {METADATA} to read the rest"
            )
    return files


def _unlisted(folder: Path, log: ReadLog) -> list[Path]:
    names = {file.name for file in folder.iterdir() if file.is_file() and not file.name.startswith(".")}
    # A recorder that died while compressing leaves both.
    names -= {name + suffix for name in names for suffix in _PACKED}
    found = [match for name in sorted(names) if (match := _FILE_NAME.fullmatch(name))]
    if not found:
        raise InputError(f"{folder}: this folder holds no bag: no .mcap, .db3 or .bag file")
    if len(found) == 1:
        return [folder / found[0].string]
    # ROS 1 puts the time in the name of each piece, so only their numbers tie them together.
    families = {(m["kind"], "" if m["kind"] == "bag" else m["stem"]) for m in found}
    pieces = {int(match["index"]): match.string for match in found if match["index"]}
    if len(families) > 1 or len(pieces) < len(found):
        raise InputError(f"{folder}: it holds several bags; name one: {', '.join(m.string for m in found)}")
    if max(pieces) - min(pieces) >= len(pieces):
        log.warn(f"{folder}: pieces of this split bag are missing between {min(pieces)} and {max(pieces)}")
    return [folder / pieces[index] for index in sorted(pieces)]


@contextmanager
def blamed_on(path: Path, what: str = "the bag is damaged") -> Iterator[None]:
    """Turn whatever `rosbags` raises into InputError. Damage gives exceptions of nearly every type."""
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error})") from None
    except Exception as error:
        raise InputError(f"{path}: {what} ({str(error) or type(error).__name__:.200})") from None


def unpacked(data: bytes) -> bytes:
    """A message's bytes, whether or not the bag compresses each one. No ROS 2 message starts as zstd does."""
    return readers.unpack("zstd", data, MESSAGE_BYTES) if data.startswith(ZSTD) else data


class StorageFile:
    """One file of a bag. `scratch` is a path of its own, at which it may keep a readable form of the file."""

    def __init__(self, path: Path, scratch: Path, log: ReadLog) -> None:
        self.path = self._readable = path
        with blamed_on(path), needing_temporary_room(f"a readable copy of {path}"):
            if (start := self._start()).startswith(ZSTD):
                self._unpack_zstd(scratch, log)
            elif compression.unpacker(start) or compression.is_zip(start):
                self._unpack(scratch, log)
            start = self._start()
            self.ros1 = start.startswith(ROS1)
            self._reader_class: Any
            if self.ros1:
                self._reader_class = readers.Ros1Reader
            elif start.startswith(SQLITE):
                self._reader_class = readers.SqliteReader
                self._take_in_journal(scratch)
            elif not start.startswith(MCAP):
                raise InputError(f"{path}: this is not a bag: it is not MCAP, SQLite or ROS 1's format")
            elif self._ends_with(MCAP):
                self._reader_class = readers.McapReader
            else:
                self._reader_class = readers.CutMcapReader
                log.warn(f"{path}: the recording was cut short; it was read as far as it goes")
        with self.opened() as reader, blamed_on(path):
            self.connections = [c._replace(owner=None) for c in reader.connections]
            self.start, self.end = reader.span

    @contextmanager
    def opened(self) -> Iterator[Any]:
        """An open reader."""
        with blamed_on(self.path):
            reader = self._reader_class(self._readable)
            reader.open()
        with closing(reader):
            yield reader

    def _start(self) -> bytes:
        if not self._readable.is_file():
            raise InputError(f"{self.path}: this is not an ordinary file")
        with self._readable.open("rb") as file:
            if start := file.read(len(SQLITE)):
                return start
        raise InputError(f"{self.path}: the file is empty")

    def _ends_with(self, magic: bytes) -> bool:
        with self._readable.open("rb") as file:
            return file.seek(-len(magic), 2) > 0 and file.read() == magic

    def _unpack(self, scratch: Path, log: ReadLog) -> None:
        with open_binary(self.path, log) as packed, scratch.open("wb") as file:
            shutil.copyfileobj(packed, file)
        self._readable = scratch

    def _unpack_zstd(self, scratch: Path, log: ReadLog) -> None:
        most = max(limits.EXPANSION_GRACE_BYTES, self.path.stat().st_size * limits.EXPANSION_RATIO)
        most = min(most, limits.DECOMPRESSED_BYTES)
        with zstd.open(self.path) as packed, scratch.open("wb") as file:
            try:
                while chunk := packed.read1(1 << 20):
                    file.write(chunk)
                    if file.tell() > most:
                        raise InputError(
                            f"{self.path}: unpacks to more than the limit of {limits.in_words(most)}; "
                            "if it is a real bag, unpack it first"
                        )
            except EOFError:
                log.warn(f"{self.path}: the compressed file is cut short; it was read as far as it goes")
        self._readable = scratch

    def _take_in_journal(self, scratch: Path) -> None:
        """A recorder that died left its last messages there. The user's own files stay as they are."""
        journal = Path(f"{self.path}-wal")
        if self._readable != scratch and journal.is_file() and journal.stat().st_size:
            shutil.copyfile(self.path, scratch)
            shutil.copyfile(journal, f"{scratch}-wal")
            with closing(sqlite3.connect(scratch)) as database:
                database.execute("PRAGMA journal_mode=DELETE")
            self._readable = scratch
