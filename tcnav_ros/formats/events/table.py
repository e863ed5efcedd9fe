"""A table of times. It may have a single column, and its rows may be in any order."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tcnav_ros.errors import InputError
from tcnav_ros.formats.events.event import Event
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.tables import cells, names
from tcnav_ros.formats.tables.clock import TimeDeclaration, find_clock
from tcnav_ros.formats.tables.layout import SAMPLE_ROWS, Column, ColumnMap, Layout, find_layout
from tcnav_ros.formats.tables.rows import RowParser

_NO_DELIMITER = "\x1f"  # the unit separator, which splits no line of text


def read_times(
    path: Path, lines: list[str], columns: ColumnMap, times: TimeDeclaration, log: ReadLog
) -> list[Event]:
    """An event for each row. Raises InputError if no column tells the time."""
    try:
        layout = find_layout(path, lines, [names.TIME, *names.TIME_PARTS], columns)
    except InputError:
        if (single := _single_column(lines)) is None:
            raise
        layout = single
    clock = find_clock(path, layout, times, beside="")
    if clock.assumed:
        log.warn(f"{path}: the campaign gives no `time` for it; read as {clock.scale}")
    parser = RowParser(path, layout, list(clock.columns.values()), log)
    numbers, values = parser.parse("\n".join([*lines[layout.first_row :], ""]))
    is_timed = np.isfinite(values).all(axis=1)
    for number in numbers[~is_timed]:
        log.warn(f"{path}, line {number}: the row has no time, so it gets no pose")
        log.skip(f"{path.name}: events with no time")
    found = clock.gps_time(values[is_timed], times.near, times.offset)
    return [
        Event(time, f"{path.name}, line {number}")
        for time, number in zip(found.tolist(), numbers[is_timed], strict=True)
    ]


def _single_column(lines: Sequence[str]) -> Layout | None:
    """The layout of a list of times, one to a line, with or without a title above them."""
    texts = [line.strip(' \t"') for line in lines]
    rows = [index for index, text in enumerate(texts) if cells.is_value(text)]
    if not rows:
        return None
    # The title is the last line that names a time, so that a spoilt first row is reported.
    above = [index for index in range(rows[0]) if texts[index]]
    named = [index for index in above if names.match(names.TIME, texts[index].lstrip("#% "))]
    title_at = (named or [index for index in above if not cells.is_missing(texts[index])] or [-1])[-1]
    title = texts[title_at].lstrip("#% ") if title_at >= 0 else ""
    column = Column(0, title or "column 1", names.stated_unit(names.TIME, title))
    sample = [[texts[index]] for index in rows[:SAMPLE_ROWS]]
    return Layout(
        _NO_DELIMITER, 1, title_at + 1, {names.TIME.key: [column]}, sample, [title] if title else []
    )
