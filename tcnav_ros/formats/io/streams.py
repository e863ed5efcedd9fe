"""Adapters between iterators of byte chunks, file objects, and libraries that push their output."""

from __future__ import annotations

import io
import os
import threading
from collections.abc import Callable, Generator, Iterator
from typing import IO, Any, TypeAlias

Chunks: TypeAlias = Generator[bytes, None, None]

CHUNK_BYTES = 1 << 17  # parsing a chunk takes some thirty times its size, and a larger one is no quicker


class _ChunkReader(io.RawIOBase):
    def __init__(self, chunks: Chunks) -> None:
        self._chunks = chunks
        self._rest = memoryview(b"")
        self._position = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._rest:
            self._rest = memoryview(next(filter(None, self._chunks), b""))
        count = min(len(buffer), len(self._rest))
        buffer[:count] = self._rest[:count]
        self._rest = self._rest[count:]
        self._position += count
        return count

    def tell(self) -> int:
        return self._position

    def close(self) -> None:
        self._chunks.close()
        super().close()


def as_file(chunks: Chunks) -> io.BufferedReader:
    """A file object that reads `chunks`, and closes them when it is closed. It cannot seek."""
    return io.BufferedReader(_ChunkReader(chunks), 1 << 16)


def prepend(first: bytes, rest: Iterator[bytes]) -> Chunks:
    """Put back a chunk that was taken for a look."""
    yield first
    yield from rest


def pulled(produce: Callable[[IO[bytes]], object]) -> Chunks:
    """What `produce` writes to the file it is given, as it writes it. Its exception is raised at the end.

    It runs in a thread that a pipe holds back, so memory stays flat.
    """
    read_end, write_end = os.pipe()
    failures: list[Exception] = []

    def run() -> None:
        try:
            with open(write_end, "wb") as sink:
                produce(sink)
        except Exception as error:
            failures.append(error)

    thread = threading.Thread(target=run, daemon=True)
    try:
        with open(read_end, "rb") as source:
            thread.start()
            yield from iter(lambda: source.read(CHUNK_BYTES), b"")
    finally:
        thread.join(timeout=5)  # the closed pipe has ended it
    if failures:
        raise failures[0]
