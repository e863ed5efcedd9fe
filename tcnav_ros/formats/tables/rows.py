"""Turning a table's text into arrays, a block at a time."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.files import decode, line_blocks
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.tables import blocks, cells, names
from tcnav_ros.formats.tables.layout import Column, Layout

# A table is refused when both its count and its share of damaged rows pass these.
DAMAGED_ROWS = 5
DAMAGED_SHARE = 0.01
_THOUSANDS_COMMA = re.compile(r"(?:^|,)-?\d{1,3}(?=,\d{3}(?!\d))")
_COMMENTS = ("#", "%", "//", "```")
_SPREADSHEET_ERRORS = ("#N/A", "#VALUE!", "#DIV/0!", "#REF!", "#NUM!", "#NAME?")


class Rows(NamedTuple):
    line: Array  # (n,) counted from 1
    values: Array  # (n, columns); NaN for an empty cell


def text_blocks(path: Path, log: ReadLog) -> Iterator[str]:
    """The file in blocks of whole lines. Only the last can lack its final line break."""
    reading = ReadLog(log.warnings, log.skipped)  # a table is not the input whose progress is shown
    rest = ""
    for block in line_blocks(path, reading):
        text = rest + decode(block)
        end = len(text)
        if '"' in text and text.count('"') % 2:  # keep a cell with line breaks whole
            start = text.rfind("\n", 0, text.rfind('"')) + 1
            end = start if text.count("\n", start) < cells.MAX_CELL_LINES else end
        rest = text[end:]
        if end:
            yield text[:end]
    if rest:
        yield rest


class RowParser:
    """Reads some columns from each block. Damaged rows are counted."""

    def __init__(self, path: Path, layout: Layout, columns: Sequence[Column], log: ReadLog) -> None:
        self._path, self._layout, self._columns, self._log = path, layout, columns, log
        self._last_index = max(column.index for column in columns)
        self._split = partial(cells.split, delimiter=layout.delimiter, width=layout.width)
        self._style = cells.NumberStyle.of(cell for column in columns for cell in layout.cells_of(column))
        self._plain = all(column.numeric for column in columns) and not self._style.grouped
        widths = sorted(map(len, layout.sample))
        self._usual_width = widths[len(widths) // 2]
        self._recent = layout.sample[:-1]
        self._next_line = layout.first_row + 1
        self._damaged = self._good = 0
        self._first_damage = ""

    def parse(self, text: str) -> Rows:
        """The rows of the next block."""
        if not text.endswith("\n"):
            text = self._without_cut_row(text)
        clean = self._parse_clean(text)
        rows = clean or self._parse_each(text)
        self._next_line += len(clean.line) if clean else text.count("\n")
        self._good += len(rows.line)
        self._recent = self._last_rows(text) or self._recent
        if self._damaged > (max(DAMAGED_ROWS, DAMAGED_SHARE * self._good) if self._good else 0):
            raise InputError(f"{self._first_damage} ({self._damaged} rows so far cannot be read)")
        return rows

    def _last_rows(self, text: str) -> list[list[str]]:
        return [self._split(line) for line in text[-4000:].split("\n")[1:-1]]

    def _without_cut_row(self, text: str) -> str:
        """End the last line, or drop it if it stops short of the rows before it."""
        body, newline, line = text.rpartition("\n")
        row = self._split(line)
        index = self._last_index

        def digits(cell: str) -> tuple[int, int]:
            whole, _, decimals = cell.strip().replace(",", ".").rpartition(".")
            return (len(decimals), 0) if whole else (0, len(decimals))

        before = self._last_rows(body + newline) or self._recent
        shortest = min((digits(other[index]) for other in before if len(other) > index), default=(0, 0))
        cut = len(row) <= index or (len(row) == index + 1 and digits(row[index]) < shortest)
        if cut and any(map(cells.is_value, row)):
            self._log.skip(f"{self._path.name}: last row cut short")
            return body + newline
        return text + "\n"

    def _parse_clean(self, text: str) -> Rows | None:
        """All rows at once, if each has the usual cells and plain numbers."""
        delimiter, width = self._layout.delimiter, self._usual_width
        fewest = self._layout.width if delimiter == cells.SPACES else self._last_index + 1
        if not self._plain or not fewest <= width <= self._layout.width:
            return None
        if self._style.decimal == ",":
            if delimiter == "," or "." in text:
                return None
            text = text.replace(",", ".")
        if any(mark[0] in text and f"\n{mark}" in f"\n{text}" for mark in _COMMENTS):
            return None
        indices = [column.index for column in self._columns]
        every = blocks.read_decimals(text, delimiter, width)
        values = blocks.read_columns(text, delimiter, width, indices) if every is None else every[:, indices]
        return None if values is None else Rows(np.arange(len(values)) + self._next_line, values)

    def _parse_each(self, text: str) -> Rows:
        numbers, values = [], []
        for index, _, line in cells.records(text.split("\n")[:-1]):
            row = self._split(line)
            comment = line.lstrip().startswith(_COMMENTS) and not line.startswith(_SPREADSHEET_ERRORS)
            if comment or not "".join(row).strip(" \t\x1a\0"):
                continue
            place = f"{self._path}, line {self._next_line + index}"
            try:
                values.append(self._parse_row(row))
                numbers.append(self._next_line + index)
            except cells.AmbiguousNumber as problem:
                raise InputError(f"{place}: {problem}. Save the table with one kind of mark") from None
            except ValueError as problem:
                self._reject(row, f"{place}: {problem}")
        return Rows(np.array(numbers, dtype=int), np.array(values).reshape(-1, len(self._columns)))

    def _parse_row(self, row: list[str]) -> list[float]:
        width = self._layout.width
        # With spaces for delimiters, an empty cell shifts the ones after it.
        spaced = self._layout.delimiter == cells.SPACES
        least = width if spaced else min(self._last_index + 2, self._usual_width)
        if len(row) < max(least, self._last_index + 1) or "".join(row[width:]).strip():
            raise ValueError(f"{len(row)} cells where there should be {width}{self._why_too_many(row)}")
        values: list[float] = []
        for column in self._columns:
            try:
                values.append(self._style.number(row[column.index], column.read, column.numeric))
            except ValueError as problem:
                raise type(problem)(f"in column {column.name!r}, {problem}") from None
        return values

    def _why_too_many(self, row: list[str]) -> str:
        """Commas inside numbers split them, in a table that commas delimit."""
        line, width = ",".join(row), self._layout.width
        if self._layout.delimiter != "," or len(row) <= width:
            return ""
        if len(row) > width + 1 and "." not in line:
            return "; decimal commas need quotes or another delimiter"
        if len(_THOUSANDS_COMMA.findall(line)) >= len(row) - width:
            return "; a number's thousands commas split it, so save the table without them, or with quotes"
        return ""

    def _reject(self, row: list[str], message: str) -> None:
        titles = [names.plain(cell) for cell in self._layout.header]
        repeated = [names.plain(cell) for cell in row]
        if repeated == titles:
            return
        if titles and sorted(repeated) == sorted(titles):
            raise InputError(f"{message.rpartition(': in column')[0]}: a second header has another order")
        self._damaged += 1
        self._first_damage = self._first_damage or message
        if self._damaged <= 3:
            self._log.warn(f"{message}; the row is left out")
        self._log.skip(f"{self._path.name}: rows that cannot be read")
