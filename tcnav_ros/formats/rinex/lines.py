"""A cursor over the lines of a RINEX file, and what every kind of RINEX header shares."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io import limits
from tcnav_ros.formats.io.files import line_blocks, whole_lines
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.io.streams import prepend
from tcnav_ros.formats.rinex import hatanaka

VERSION_LABEL = b"RINEX VERSION / TYPE"
_VERSION_LINE = re.compile(rb"\s*(\d(?:\.\d+)?)\s+(\S.{0,18})")
_KINDS = {"O": "observation", "M": "meteorological", "C": "clock"}


class Lines:
    """The lines of a file, without their ends. `number` is that of the last one taken."""

    def __init__(self, blocks: Iterator[bytes], path: str | Path, log: ReadLog) -> None:
        self.path = path
        self.log = log
        self.number = 0
        self.last_understood = 0  # the line on which the latest epoch or record began
        self.unfinished = False  # the file's last line has no end, so it may be cut short
        self._blocks = blocks
        self._text = b""
        self._starts = [0]  # of each line of the text, and then its end
        self._index = 0
        self._reported: set[str] = set()

    def peek(self, count: int) -> list[bytes]:
        """The next `count` lines, or those that are left."""
        end = self._hold(count)
        return self._text[self._starts[self._index] : self._starts[end]].splitlines()

    def take_if_marked(self, count: int, mark: bytes) -> bytes | None:
        """Take `count` lines as one text, if the first `mark` to come is what begins the line after them."""
        end = self._hold(count + 1) - 1
        start, stop = self._starts[self._index], self._starts[end]
        if end - self._index < count or self._text.find(mark, start) != stop:
            return None
        self._index = end
        self.number += count
        return self._text[start:stop]

    def _hold(self, count: int) -> int:
        """Read on until `count` lines wait, or the file ends. Returns the index of the line after them."""
        while self._index + count >= len(self._starts):
            if (block := next(self._blocks, None)) is None:
                return len(self._starts) - 1
            self.unfinished = not block.endswith(b"\n")
            self._text = self._text[self._starts[self._index] :] + block + b"\n" * self.unfinished
            ends = np.flatnonzero(np.frombuffer(self._text, np.uint8) == ord("\n")) + 1
            self._starts, self._index = [0, *ends.tolist()], 0
        return self._index + count

    def advance(self, count: int) -> None:
        """Take lines that `peek` has shown."""
        self._index += count
        self.number += count

    def __iter__(self) -> Iterator[bytes]:
        while (end := self._hold(1)) > self._index:
            self._index = end
            self.number += 1
            if self.number - self.last_understood > limits.STRAY_LINES:
                cause = f"no RINEX data follows within the limit of {limits.STRAY_LINES} lines"
                raise self.error(cause, self.last_understood or 1)
            yield self._text[self._starts[end - 1] : self._starts[end] - 1]

    def put_back(self) -> None:
        """Undo the taking of one line. No `peek` may come between."""
        self.advance(-1)

    def error(self, cause: str, number: int | None = None) -> InputError:
        return InputError(f"{self.path}, line {number or self.number}: {cause}")

    def warn(self, cause: str, number: int | None = None) -> None:
        """Warn at the first place where `cause` holds."""
        if cause not in self._reported:
            self._reported.add(cause)
            self.log.warn(f"{self.path}, line {number or self.number}: {cause}")

    def skip(self, what: str, number: int | None = None, count: int = 1) -> None:
        """Count something that is left out, and warn at the first."""
        self.warn(f"left out {what}", number)
        self.log.skip(f"{Path(self.path).name}: {what}", count)


@contextmanager
def open_lines(path: str | Path, log: ReadLog) -> Iterator[Lines]:
    """The lines of a RINEX file in any compression. Compact RINEX is numbered as it is once expanded."""
    with closing(line_blocks(path, log)) as stored:
        first = next(stored, b"")
        blocks = prepend(first, stored)
        if hatanaka.is_compact(first):
            blocks = whole_lines(hatanaka.expanded(blocks, path, log), path)
        with closing(blocks):
            yield Lines(blocks, path, log)


class Version(NamedTuple):
    """The first line of a header."""

    number: float
    file_type: str  # O for observations; N for navigation, or in RINEX 2 a letter for each constellation
    system: str  # a constellation's letter, or M for mixed

    @property
    def kind(self) -> str:
        """observation, navigation, meteorological or clock."""
        return _KINDS.get(self.file_type, "navigation")


def parse_version(line: bytes) -> Version | None:
    """What a RINEX VERSION / TYPE line says, or None if it is not one."""
    match = _VERSION_LINE.match(line)
    if VERSION_LABEL not in line.upper() or match is None:
        return None
    words = match[2].decode("latin-1").upper()
    file_type = "B" if words[0] == "C" and "NAV" in words else words[0]  # C is also the letter of clock files
    return Version(float(match[1]), file_type, line[40:41].decode("latin-1").upper().strip() or "G")


def read_version(lines: Lines, kind: str) -> Version:
    """Take the first line of a header, which must be that of an observation or navigation file."""
    version = parse_version(next((line for line in lines if line.strip()), b""))
    if version is None:
        raise InputError(f"{lines.path}: not a RINEX file: it does not begin with {VERSION_LABEL.decode()}")
    if version.kind != kind:
        raise InputError(f"{lines.path}: this is a RINEX {version.kind} file, and {kind} data is needed here")
    if not 2 <= version.number < 5:
        raise lines.error(f"RINEX version {version.number:g} is not supported; 2.10 to 4.02 are")
    return version


def labelled(line: bytes) -> tuple[str, str]:
    """A header line's label and content."""
    # A name with accents shifts the label by bytes or by characters; no line that we use holds a name.
    text = line.decode("latin-1")
    return text[60:].strip().upper(), text[:60]


def header_records(lines: Lines) -> Iterator[tuple[str, str]]:
    """Take the rest of a header, as labels and contents."""
    for count, line in enumerate(lines):
        label, content = labelled(line)
        if b"END OF HEADER" in line.upper() and label != "COMMENT":
            return
        if count > limits.HEADER_LINES:
            raise lines.error(f"no END OF HEADER within the limit of {limits.HEADER_LINES} lines")
        yield label, content
    raise lines.error("the file ends before END OF HEADER")


def full_year(year: int) -> int:
    """RINEX 2 gives two digits, for 1980 to 2079."""
    return year if year >= 100 else year + (2000 if year < 80 else 1900)
