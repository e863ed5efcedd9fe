"""A list that waits on disk, so that memory does not grow with a recording's length."""

from __future__ import annotations

import os
import pickle
import tempfile
from array import array
from collections.abc import Iterator
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Spool(Generic[Item]):
    """It is quick to read in either order. An item must not change once it has been appended.

    Items are pickled a chunk at a time, so that what they share is written once, which is most of the cost.
    """

    def __init__(self, chunk_size: int = 128) -> None:
        self._chunk_size = chunk_size
        self._file = tempfile.TemporaryFile(prefix="tcnav-")  # noqa: SIM115
        self._offsets = array("q")  # of each chunk in the file
        self._newest: list[Item] = []  # not yet written
        self._loaded: tuple[int, list[Item]] = -1, []

    def append(self, item: Item) -> int:
        """Returns its index."""
        if len(self._newest) == self._chunk_size:
            offset = self._file.seek(0, os.SEEK_END)
            pickle.dump(self._newest, self._file, pickle.HIGHEST_PROTOCOL)
            self._offsets.append(offset)
            self._newest = []
        self._newest.append(item)
        return len(self) - 1

    def __len__(self) -> int:
        return len(self._offsets) * self._chunk_size + len(self._newest)

    def __getitem__(self, index: int) -> Item:
        chunk, place = divmod(index, self._chunk_size)
        if chunk == len(self._offsets):
            return self._newest[place]
        if chunk != self._loaded[0]:
            self._file.seek(self._offsets[chunk])
            self._loaded = chunk, pickle.load(self._file)
        return self._loaded[1][place]

    def __iter__(self) -> Iterator[Item]:
        return map(self.__getitem__, range(len(self)))

    def close(self) -> None:
        self._file.close()
        self._newest, self._loaded = [], (-1, [])
