"""Finding a table's header, its delimiter, and the columns that a reader wants."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.errors import InputError
from tcnav_ros.formats.tables import cells, names
from tcnav_ros.formats.tables.names import Role

MAX_TITLE_LINES = 500
MAX_COLUMNS = 2000
SAMPLE_ROWS = 100
MAPPED = (-1, 0)  # the rank of a column that the campaign names
LARGEST_VALUE = 1e20  # beyond nanoseconds since 1970, and safe to square
# `ros2 topic echo --csv` writes no header. By a row's width: Imu, Odometry, TwistStamped, NavSatFix and
# FluidPressure.
_ECHOED = {
    40: {17: "gx gy gz", 29: "ax ay az"},
    89: {5: "x y z qx qy qz qw", 48: "speed", 53: "yaw_rate"},
    9: {4: "speed", 9: "yaw_rate"},
    18: {6: "latitude_deg longitude_deg height_m var_east_m2", 13: "var_north_m2", 17: "var_up_m2"},
    5: {4: "pressure"},
}
_Found = dict[str, list["Column"]]  # by Role.key, the best first
ColumnMap = Mapping[str, "str | int"]  # a column's name, or its number counted from 1, by Role.key


class MissingColumns(InputError):
    """The file is not a table with the columns that were asked for."""


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    unit: str = ""  # as the file writes it
    rank: tuple[int, int] = (0, 0)  # of its name's match
    read: Callable[[str], float] | None = None  # for cells that are not numbers
    numeric: bool = True  # False if `read` takes every cell


@dataclass(frozen=True)
class Layout:
    """Where things are in a table."""

    delimiter: str
    width: int  # cells in a row
    first_row: int  # index of the first line after the header
    candidates: _Found
    sample: list[list[str]]  # the first rows that hold the values that are wanted
    header: list[str]  # empty if there is none

    def cells_of(self, column: Column) -> list[str]:
        """What the first rows hold in a column."""
        found = (row[column.index] for row in self.sample if column.index < len(row))
        return [cell for cell in found if not cells.is_missing(cell)]

    def filled(self, key: str) -> list[Column]:
        """A role's columns that hold something."""
        return list(filter(self.cells_of, self.candidates.get(key, [])))

    @cached_property
    def style(self) -> cells.NumberStyle:
        """How the wanted columns write numbers. One column alone often cannot show it."""
        columns = {each.index: each for found in self.candidates.values() for each in found}
        return cells.NumberStyle.of(cell for each in columns.values() for cell in self.cells_of(each))

    def values(self, column: Column) -> Array:
        """A column's value in each of the first rows; NaN where there is none."""
        values = np.full(len(self.sample), np.nan)
        for index, row in enumerate(self.sample):
            with suppress(ValueError, IndexError):
                values[index] = self.style.number(row[column.index], column.read, column.numeric)
        return np.where(np.abs(values) < LARGEST_VALUE, values, np.nan)


def find_layout(path: Path, lines: list[str], roles: Sequence[Role], mapped: ColumnMap) -> Layout:
    """The layout of a table that starts with these lines."""
    closest: tuple[int, int, list[str], _Found] | None = None
    needed = [role for role in roles if role.required]
    numeric_lines = 0
    for first, last, line in islice(cells.records(lines), MAX_TITLE_LINES):
        splits = {mark: cells.split(line.lstrip("#%\ufeff"), mark) for mark in cells.DELIMITERS}
        splits = {mark: row for mark, row in splits.items() if 1 < len(row) <= MAX_COLUMNS}
        if any(map(_is_data, splits.values())):
            numeric_lines += 1
            splits = {}
        for delimiter, header in splits.items():
            found = {role.key: _candidates(role, header, mapped.get(role.key)) for role in needed}
            if all(found.values()):
                every = {role.key: _candidates(role, header, mapped.get(role.key)) for role in roles}
                if layout := _below_header(lines, last + 1, delimiter, header, every):
                    return layout
            score = sum(bool(found[role.key]) for role in needed if not isinstance(mapped.get(role.key), int))
            # Any sentence splits at its spaces, so that alone does not make it a likelier header.
            wider = closest is not None and delimiter != cells.SPACES and len(header) > len(closest[2])
            if closest is None or score > closest[0] or (score == closest[0] and wider):
                closest = (score, first + 1, header, found)
        if numeric_lines > 30:
            break
    if closest is None or closest[0] == 0 and not _heads_rows(lines, closest[1]):
        return _without_header(path, lines, roles, mapped)
    _, number, header, found = closest
    missing = [key for key, columns in found.items() if not columns]
    if not missing:
        raise InputError(f"{path}: no rows of numbers follow the header on line {number}")
    wanted = ", ".join(f"{key} ({mapped[key]!r})" if key in mapped else key for key in missing)
    listed = ", ".join(repr(name.strip()[:40]) for name in header[:40])
    raise MissingColumns(
        f"{path}, line {number}: no column for {wanted} among {listed}. "
        f"Name it in the campaign, as in `columns: {{{missing[0]}: NAME}}`"
    )


def only_column(path: Path, layout: Layout, key: str) -> Column | None:
    """The column for a role. Two that fit equally well, and differ, are an error."""
    filled = layout.filled(key) or layout.candidates[key]
    for other in filled[1:]:
        if other.rank == filled[0].rank and layout.cells_of(other) != layout.cells_of(filled[0]):
            raise InputError(
                f"{path}: columns {filled[0].index + 1} ({filled[0].name!r}) and {other.index + 1} "
                f"({other.name!r}) could both be {key}. Choose one in the campaign, as in "
                f"`columns: {{{key}: {filled[0].index + 1}}}`"
            )
    return filled[0] if filled else None


def _is_data(row: Sequence[str]) -> bool:
    values = sum(map(cells.is_value, row))
    return values >= 2 and 2 * values > sum(not cells.is_missing(cell) for cell in row)


def _candidates(role: Role, header: Sequence[str], wanted: str | int | None) -> list[Column]:
    titles = [name.strip() for name in header]
    if wanted is None:
        matches = ((index, names.match(role, name)) for index, name in enumerate(titles))
        found = [Column(index, titles[index], *fit, role.read) for index, fit in matches if fit]
        return sorted(found, key=lambda column: column.rank)
    if isinstance(wanted, int):
        indices = [wanted - 1] if wanted <= len(titles) else []
    else:
        indices = [index for index, name in enumerate(titles) if name == wanted.strip()] or [
            index for index, name in enumerate(titles) if names.plain(name) == names.plain(wanted) != ""
        ]
    return [Column(at, titles[at], names.stated_unit(role, titles[at]), MAPPED, role.read) for at in indices]


def _rows(lines: list[str], start: int, delimiter: str, width: int = 0) -> Iterator[tuple[int, list[str]]]:
    """The first rows that are not blank, each after its line's index."""
    found = cells.records(lines[start : start + 20 * SAMPLE_ROWS])
    rows = ((start + first, cells.split(line, delimiter, width)) for first, _, line in found)
    return (row for row in rows if "".join(row[1]).strip())


def _below_header(lines: list[str], start: int, mark: str, header: list[str], found: _Found) -> Layout | None:
    """The layout under a header, or None if it is a title that heads no rows."""

    def holds(row: list[str], columns: list[Column]) -> bool:
        return any(each.index < len(row) and cells.is_value(row[each.index]) for each in columns)

    first_row, own, any_rows = 0, [], []
    for index, row in _rows(lines, start, mark, len(header)):
        if len(row) > 1 and any(holds(row, columns) for columns in found.values()):
            first_row = first_row or index
            any_rows.append(row)
            if holds(row, [*found.values()][1]):  # sensors may share a table, each on rows of its own
                own.append(row)
        elif not first_row and len(row) == len(header) and row != header:  # a row of units
            stated = [cell.strip("#%[](){} \t") for cell in row]
            for columns in found.values():
                columns[:] = (replace(each, unit=each.unit or stated[each.index]) for each in columns)
        if len(own) == SAMPLE_ROWS or (not first_row and index > start + SAMPLE_ROWS and any(row[1:])):
            break
    sample = own or any_rows[:SAMPLE_ROWS]
    return Layout(mark, len(header), first_row, found, sample, header) if sample else None


def _heads_rows(lines: list[str], number: int) -> bool:
    """Whether line `number` (from 1) has as many cells as the numbers below it, as a header would."""
    for delimiter in cells.DELIMITERS:
        below = [row for _, row in islice(_rows(lines, number, delimiter), 5) if _is_data(row)]
        if below:
            return len(cells.split(lines[number - 1].lstrip("#%"), delimiter)) == len(below[0])
    return False


def _without_header(path: Path, lines: list[str], roles: Sequence[Role], mapped: ColumnMap) -> Layout:
    """Columns by their numbers in the campaign, or else in the documented order."""
    if not any(line.strip() for line in lines):
        raise InputError(f"{path}: the file is empty")
    keys = [role.key for role in roles if role.required]
    # Commas come last: they may be decimal marks.
    for delimiter in (";", "\t", "|", cells.SPACES, ","):
        rows = [each for each in islice(_rows(lines, 0, delimiter), SAMPLE_ROWS) if _is_data(each[1])]
        if not rows or (delimiter == cells.SPACES and rows[0][1][0].endswith(",")):
            continue
        width = len(rows[len(rows) // 2][1])
        numbers = dict(mapped) or ({key: n for n, key in enumerate(keys, 1)} if width == len(keys) else {})
        if not numbers and width in _ECHOED and re.match(r"\d+,\d+,[A-Za-z_/,]", lines[rows[0][0]]):
            runs = {1: "time nanosec", **_ECHOED[width]}.items()
            numbers = {key: n for first, run in runs for n, key in enumerate(run.split(), first)}
        titles = [f"column {number + 1}" for number in range(width)]
        found = {role.key: _candidates(role, titles, numbers.get(role.key, width + 1)) for role in roles}
        if not all(found[key] for key in keys):
            example = ", ".join(f"{key}: {number}" for number, key in enumerate(keys, 1))
            raise MissingColumns(
                f"{path}, line {rows[0][0] + 1}: {width} columns and no header. Add one, or give the "
                f"columns' numbers in the campaign, as in `columns: {{{example}}}`"
            )
        return Layout(delimiter, width, rows[0][0], found, [row for _, row in rows], [])
    raise MissingColumns(f"{path}: not a table with the columns {', '.join(keys)}")
