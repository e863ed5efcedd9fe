"""The rows of a log. Each begins with its kind, and a comment such as `# Raw,...` names its columns."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from operator import itemgetter
from pathlib import Path

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.files import line_blocks
from tcnav_ros.formats.io.read_log import ReadLog

_ROW = re.compile(rb"^\"?[a-z]+\"? *([,;\t]) *\"?\d", re.MULTILINE | re.IGNORECASE)
_DECIMAL_COMMA = re.compile(rb"(?<=\d),(?=\d)")


def text_blocks(path: Path, log: ReadLog) -> Iterator[bytes]:
    """The log in lower case, with commas between fields and no quotes or spaces, however it was saved."""
    separator = None
    with closing(line_blocks(path, log)) as blocks:
        for block in blocks:
            if separator is None and (match := _ROW.search(block)):
                separator = match[1]
            if separator and separator != b",":
                block = _DECIMAL_COMMA.sub(b".", block).replace(separator, b",")
            yield block.lower().translate(None, b'" ')


def rows(
    path: Path, log: ReadLog, kind: str, usual: Sequence[str], wanted: Sequence[str], needed: Sequence[str]
) -> Iterator[tuple[int, Sequence[bytes] | None]]:
    """The line number and the `wanted` fields of each row of one kind, or None for a row that is cut short.

    `usual` are the columns where no header names them. A column that the log lacks gives empty fields.
    """
    tag = kind.lower().encode()
    # The tables of Google's Smartphone Decimeter Challenge have Raw rows under an ordinary header.
    headers = (b"#" + tag + b",", *([b"messagetype,"] if kind == "Raw" else []))
    starts = (tag + b",", *headers)
    names = [name.lower().encode() for name in (kind, *usual)]
    pick, fewest = _columns(names, wanted, needed)
    number = 0
    for block in text_blocks(path, log):
        lines = block.split(b"\n")
        for index in [index for index, line in enumerate(lines) if line.startswith(starts)]:
            fields = lines[index].split(b",")
            if lines[index].startswith(headers):
                names = fields
                if missing := [name for name in needed if name.lower().encode() not in names]:
                    raise InputError(
                        f"{path}, line {number + index + 1}: {kind} rows have no column {missing[0]}"
                    )
                pick, fewest = _columns(names, wanted, needed)
            # Where the file's last line has no end, its last field may have lost digits.
            elif len(fields) < (max(len(names), fewest + 1) if index == len(lines) - 1 else fewest):
                yield number + index + 1, None
            else:
                yield number + index + 1, pick(fields + [b""] * max(len(names) + 1 - len(fields), 1))
        number += len(lines) - 1


def _columns(names: list[bytes], wanted: Sequence[str], needed: Sequence[str]) -> tuple[itemgetter, int]:
    """What picks the wanted fields from a row with a blank added, and how many fields a row needs."""
    places = {name: place for place, name in enumerate(names)}
    pick = itemgetter(*(places.get(name.lower().encode(), -1) for name in wanted))
    return pick, 1 + max(places[name.lower().encode()] for name in needed)


def skip(path: Path, log: ReadLog, what: str, line: int) -> None:
    """Count a row that is left out, and warn at the first."""
    key = f"{path.name}: {what}"
    if key not in log.skipped:
        log.warn(f"{path}, line {line}: left out {what}")
    log.skip(key)
