"""Splitting lines into cells, and reading the numbers in them."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

SPACES = " "  # as a delimiter: any run of spaces and tabs
DELIMITERS = (",", ";", "\t", "|", SPACES)
MAX_CELL_LINES = 10

_MISSING = frozenset(["", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "–", "—", "\\n"])
# No-break and thin spaces, the minus sign, and the full-width forms of ASCII.
_PLAIN_FORMS = {0xA0: " ", 0x202F: " ", 0x2009: " ", 0x2212: "-"}
_PLAIN_FORMS |= {0xFEE0 + code: chr(code) for code in range(33, 127)}
_PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][-+]?[0-9]+)?")
_GROUPED = re.compile(
    r"[-+]?[1-9][0-9]{0,2}(?P<mark>[., '’])[0-9]{3}((?P=mark)[0-9]{3})*(?P<rest>[.,][0-9]*)?"
)
_SPACED_CELL = re.compile(r'"[^"]*"|[\[(][^\])]{0,40}[\])](?!\S)|[^\s"]\S*(?: +[\[(][^\])]{0,40}[\])])?')
# Values that hold spaces: a date with its time, and a latitude and a longitude in degrees, minutes, seconds.
_DMS = r"([-+]?\d{1,3}) +(\d\d?) +(\d\d?\.\d+(?: ?[NSEW])?)"
_JOINS = (
    (r"(\d[-/.]\d\d?[-/.]\d{1,4}) +(?=\d\d?:)", r"\1T"),
    (rf"(?<!\S){_DMS}\s+{_DMS}", r'"\1 \2 \3" "\4 \5 \6"'),
)


def split(line: str, delimiter: str, width: int = 0) -> list[str]:
    """The cells of one record, which should have `width` if that is known."""
    if delimiter == SPACES:
        row = _SPACED_CELL.findall(line)
        for pattern, joined in _JOINS[: 2 if width else 1]:
            row = _SPACED_CELL.findall(line := re.sub(pattern, joined, line)) if len(row) > width else row
        return [cell.strip('"') for cell in row]
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            pass
    return line.split(delimiter)


def records(lines: Sequence[str]) -> Iterator[tuple[int, int, str]]:
    """Each record, after the indices of its first and last line. A quoted cell may hold line breaks."""
    first = 0
    while first < len(lines):
        last = first
        if lines[first].count('"') % 2 and re.search(r'(^|[,;\t|])"[^"]*$', lines[first].replace('""', "")):
            ahead = range(first + 1, min(first + MAX_CELL_LINES, len(lines)))
            last = next((index for index in ahead if lines[index].count('"') % 2), first)
        yield first, last, " ".join(lines[first : last + 1])
        first = last + 1


def trim(cell: str) -> str:
    if cell.isascii() and cell[:1].isalnum():
        return cell.strip()
    text = cell.strip().strip("\ufeff\u200b\u200e\u200f").lstrip("'")
    if text.startswith('="'):  # how spreadsheets are kept from rounding long numbers
        text = text[1:].strip('"')
    return text.translate(_PLAIN_FORMS)


def is_missing(cell: str) -> bool:
    return not cell[-1:].isdigit() and trim(cell).lower() in _MISSING


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number or a time, in any convention."""
    return bool(re.match(r"[-+]?[.,]?[0-9][-+0-9.,:/ '’eEdDT°′″\"]*([ZNSW]|UTC|GMT|GPST?)?$", trim(cell)))


class AmbiguousNumber(ValueError):
    """A number such as 1,234 in a file that does not show what its comma means."""


@dataclass(frozen=True)
class NumberStyle:
    """How a file writes numbers."""

    decimal: str = "."
    grouped: bool = False  # the other mark separates thousands

    @classmethod
    def of(cls, cells: Iterable[str]) -> NumberStyle:
        """The style shown by those cells that can be read in one way only."""
        votes = {".": 0, ",": 0}
        grouped = False
        written = list(cells)
        for text in map(trim, written if "," in "".join(written) else ()):
            groups = _GROUPED.fullmatch(text)
            if groups and groups["rest"] and groups["rest"][0] != groups["mark"]:
                votes[groups["rest"][0]] += 1
                grouped |= groups["mark"] in votes
            elif not groups and _PLAIN.fullmatch(text.replace(",", ".")):
                for mark in votes:
                    votes[mark] += mark in text
        return cls("," if votes[","] > votes["."] else ".", grouped)

    def number(self, cell: str, read: Callable[[str], float] | None = None, numeric: bool = True) -> float:
        """The value of a cell, or NaN if it is empty. Anything else goes to `read`, or is a ValueError."""
        if read and not numeric:
            return read(cell)
        if self.decimal == "." and "_" not in cell:  # float() would accept 1_000
            with suppress(ValueError):
                return float(cell)
        text = trim(cell)
        if text.lower() in _MISSING:
            return math.nan
        groups = _GROUPED.fullmatch(text)
        if groups:
            mark, rest = groups["mark"], groups["rest"] or ""
            either = mark in ".," and not rest and text.count(mark) == 1
            if either and mark != self.decimal and not self.grouped:
                raise AmbiguousNumber(f"{text!r} may have a decimal mark or a thousands separator")
            if not (either and mark == self.decimal) and not rest.startswith(mark):
                text = text.replace(mark, "")
        text = text.replace(",", ".")
        if _PLAIN.fullmatch(text):
            return float(text.lower().replace("d", "e"))
        if read:
            return read(text)
        raise ValueError(f"{cell.strip()[:40]!r} is not a number")
