"""A table of timed values, read in blocks."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.tables import names
from tcnav_ros.formats.tables.clock import TimeDeclaration, find_clock
from tcnav_ros.formats.tables.layout import LARGEST_VALUE, Column, ColumnMap, Layout, find_layout, only_column
from tcnav_ros.formats.tables.names import Role
from tcnav_ros.formats.tables.rows import RowParser, Rows, text_blocks

_HEAD_CHARACTERS = 1 << 17
_COUNTER = 2**32  # where a microcontroller's ticks start again


def declared_columns(value: object, roles: Sequence[Role]) -> dict[str, str | int]:
    """A campaign's `columns`, checked, by Role.key."""
    dated = isinstance(value, Mapping) and "time" in value  # or else `date` stands for the whole time
    roles = [names.TIME, *roles, *(role for role in names.TIME_PARTS if dated or role.key != "date")]
    by_key, mapped = {role.key: role for role in roles}, dict[str, str | int]()
    if not isinstance(value, Mapping | None):
        raise InputError(f"columns: write a mapping from any of {', '.join(by_key)} to a name or a number")
    for key, column in (value or {}).items():
        role = by_key.get(key) or next((each for each in roles if names.match(each, str(key))), None)
        if role is None:
            raise InputError(f"columns: {key!r} is not one of {', '.join(by_key)}")
        if not (isinstance(column, str) or (type(column) is int and column >= 1)):
            raise InputError(f"columns.{key}: {column!r} is neither a name nor a number counted from 1")
        if column in mapped.values() or role.key in mapped:
            raise InputError(f"columns.{key}: {column!r} repeats an earlier entry")
        mapped[role.key] = column
    return mapped


class Table:
    """An open table. Iterating gives blocks whose first column is GPS time, followed by `columns`."""

    def __init__(
        self,
        path: Path,
        roles: Sequence[Role],
        mapped: ColumnMap,
        times: TimeDeclaration,
        log: ReadLog,
        narrow: Callable[[Layout], None] = lambda _: None,  # strikes out candidates by what they hold
    ) -> None:
        self.path, self._times, self._log = path, times, log
        self._blocks = text_blocks(path, log)
        head = ""
        while len(head) < _HEAD_CHARACTERS and (text := next(self._blocks, "")):
            head += text
        lines = head.split("\n")
        layout = find_layout(path, lines, [names.TIME, *roles, *names.TIME_PARTS], mapped)
        narrow(layout)
        self.clock = find_clock(path, layout, times, layout.candidates[roles[0].key][0].name)
        found = ((role, only_column(path, layout, role.key)) for role in roles)
        self.columns: dict[Role, Column] = {role: column for role, column in found if column}
        self.has_header = bool(layout.header)
        self.filled = {role: len(layout.cells_of(each)) for role, each in self.columns.items()}  # early rows
        used = [*self.clock.columns.values(), *self.columns.values()]
        for column in used:
            if sum(other.index == column.index for other in used) > 1:
                raise InputError(f"{path}: column {column.name!r} would be read twice; map the others too")
        if not layout.header and not mapped:
            numbers = ", ".join(f"{role.key}: {column.index + 1}" for role, column in self.columns.items())
            log.warn(f"{path}: no header; read as `columns: {{time: 1, {numbers}}}`")
        self._parser = RowParser(path, layout, used, log)
        self._head = "\n".join(lines[layout.first_row :])

    def unit_of(self, role: Role, declared: str | None = None, key: str = "", default: str = "") -> str:
        """A column's unit, from the file or the campaign's `key`, which must agree."""
        column = self.columns[role]
        stated = role.units.find(column.unit) if column.unit.strip("- ") else ""
        place = f"{self.path}, column {column.name!r}"
        if stated is None and declared is None:
            remedy = f"State it in the campaign with `{key}`" if key else "Convert the column"
            known = ", ".join(role.units.table)
            raise InputError(f"{place}: {column.unit!r} is not one of {known}. {remedy}")
        if stated is None:
            self._log.warn(f"{place}: {column.unit!r} is not a known unit; read as {declared}")
        if stated and declared and stated != declared:
            raise InputError(f"{place}: it is in {stated}, not {declared}. Write `{key}: {stated}`")
        return declared or stated or default or next(iter(role.units.table))

    def __iter__(self) -> Iterator[Rows]:
        near, count, parts = self._times.near and self.clock.typical, 0, len(self.clock.columns)
        required = [True, *(role.required for role in self.columns)]
        filled, latest = np.zeros(len(required), dtype=bool), 0.0
        for text in chain([self._head], self._blocks):
            line, values = self._parser.parse(text)
            values[~(np.abs(values) < LARGEST_VALUE)] = np.nan
            timed, time = np.isfinite(values[:, :parts]).all(axis=1), np.full(len(line), np.nan)
            if len(ticks := values[timed, :parts]):
                if self.clock.count == "tow" and self.clock.unit != "ns" and ticks[:, 0].max() < _COUNTER:
                    turns = -np.diff(ticks[:, 0], prepend=latest or ticks[0, 0]) / _COUNTER
                    ticks[:, 0] += _COUNTER * np.cumsum(turns.round() * (abs(turns - turns.round()) < 0.01))
                time[timed], latest = self.clock.gps_time(ticks, near, self._times.offset), ticks[-1, 0]
                middle = float(np.sort(time[timed])[len(ticks) // 2])
                near = near and middle
                # Loggers stamp rows zero until they know the time.
                time[(values[:, 0] == 0) & (np.abs(time - middle) > 3600)] = np.nan
            values = np.column_stack([time, values[:, parts:]])
            known = np.isfinite(values)
            if not (whole := known[:, required].all(axis=1)).all():
                filled |= known.any(axis=0)
                if lacking := int(np.sum(~whole & known[:, 1:].any(axis=1))):  # or else another sensor's
                    self._log.skip(f"{self.path.name}: rows that lack a value", lacking)
                line, values = line[whole], values[whole]
            count += len(line)
            if len(line):
                yield Rows(line, values)
        if not count:
            titles = [repr(column.name) for column in (self.clock.columns["time"], *self.columns.values())]
            empty = np.flatnonzero(required & ~filled)
            cause = f"column {titles[empty[0]]} is empty" if len(empty) else "they are on separate rows"
            raise InputError(f"{self.path}: no row has every value: {cause}")
