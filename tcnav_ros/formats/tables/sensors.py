"""Reading any sensor's table, and the IMU's in particular. A table's fields are the keys of a campaign."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.sample_runs import singly
from tcnav_ros.formats.tables import names, units
from tcnav_ros.formats.tables.clock import TimeDeclaration
from tcnav_ros.formats.tables.layout import Column, ColumnMap, Layout
from tcnav_ros.formats.tables.order import in_order
from tcnav_ros.formats.tables.table import Table, declared_columns
from tcnav_ros.frames.axes import rot_body_sensor
from tcnav_ros.measurements import ImuSample, ImuSamples

_Units = dict[names.Role, str]
_LONGEST_GAP = 0.5  # s across which acceleration is interpolated


class SensorTable:
    """A sensor's section of a campaign. A unit or time scale that is None comes from the file."""

    __dataclass_fields__: ClassVar[dict[str, Any]]  # every subclass is a dataclass
    ROLES: ClassVar[dict[str, tuple[names.Role, ...]]]  # by the key that gives their unit, if one does
    STEP: ClassVar[float] = 0.1  # s between rows, roughly
    path: Path
    time: str | None
    time_unit: str | None
    time_offset: float  # s, added to every time
    columns: ColumnMap

    def __post_init__(self) -> None:
        times = TimeDeclaration.checked(self.time, self.time_unit, self.time_offset)
        roles = sum(self.ROLES.values(), ())
        unit = {key: each[0].units.declared(key, vars(self)[key]) for key, each in self.ROLES.items() if key}
        vars(self).update(unit, path=Path(self.path), columns=declared_columns(self.columns, roles))
        vars(self).update(time=times.scale, time_unit=times.unit, time_offset=times.offset)
        for key in (each.name for each in fields(self) if isinstance(each.default, bool)):
            if not isinstance(getattr(self, key), bool):
                raise InputError(f"{key}: {getattr(self, key)!r} is neither true nor false")

    @classmethod
    def implied_keys(cls, platform: str, given: Mapping[str, Any]) -> dict[str, Any]:
        """Defaults that follow from the platform, or from the keys that were given."""
        return {}

    def narrow(self, layout: Layout) -> None:
        """Strike out the columns that have a fitting name and are not wanted."""


@dataclass(frozen=True)
class TimedTable(SensorTable):
    """The keys that every table has. A sensor's subclass adds `ROLES`, and a field for each unit's key."""

    path: Path
    time: str | None = None
    time_unit: str | None = None
    time_offset: float = 0.0
    columns: ColumnMap = field(default_factory=dict)


@dataclass(frozen=True)
class ImuTable(SensorTable):
    """A campaign's `imu`."""

    ROLES: ClassVar = {"accel_unit": (*names.ACCEL, *names.GRAVITY), "gyro_unit": names.GYRO}
    STEP: ClassVar = 0.01
    path: Path
    time: str | None = None
    axes: str = "FLU"
    accel_unit: str | None = None
    gyro_unit: str | None = None
    time_unit: str | None = None
    time_offset: float = 0.0
    columns: ColumnMap = field(default_factory=dict)
    accel_sign: int = 1  # -1 where an axis that points up reads -1 g at rest, as on an iPhone
    gyro_sign: int = 1  # -1 where clockwise turns are positive
    increments: bool = False  # rows hold changes of velocity and angle since the row before

    def __post_init__(self) -> None:
        rot_body_sensor(self.axes)
        vars(self)["axes"] = self.axes.strip().upper()
        for key, sign in (("accel_sign", self.accel_sign), ("gyro_sign", self.gyro_sign)):
            if isinstance(sign, bool) or sign not in (1, -1):
                raise InputError(f"{key}: {sign!r} is neither 1 nor -1")
        super().__post_init__()

    def narrow(self, layout: Layout) -> None:
        """Of several accelerations, keep those that hold gravity. Failing one, gravity is added."""
        accel, gravity = _triads(layout, names.ACCEL), _triads(layout, names.GRAVITY)
        tried = [self.accel_unit] if self.accel_unit else units.ACCELERATION.table
        fits = ([each for each in accel if 0.7 < _in_g(layout, each, unit) < 1.4] for unit in tried)
        if accel := next(filter(None, fits), accel):
            layout.candidates.update(
                {f"a{axis}": [each[n] for each in accel] for n, axis in enumerate("xyz")}
            )
        if not (accel and gravity and _in_g(layout, accel[0]) < _in_g(layout, gravity[0]) / 3):
            layout.candidates.update({role.key: [] for role in names.GRAVITY})


def _triads(layout: Layout, roles: tuple[names.Role, ...]) -> list[tuple[Column, ...]]:
    x, y, z = (layout.filled(role.key) for role in roles)
    return list(zip(x, y, z, strict=True)) if len(x) == len(y) == len(z) else []


def _in_g(layout: Layout, triad: tuple[Column, ...], unit: str = "m/s^2") -> float:
    size = units.ACCELERATION.size(units.ACCELERATION.find(triad[0].unit) or unit) / units.ACCELERATION.size(
        "g"
    )
    return size * math.hypot(*(np.median(np.nan_to_num(layout.values(axis))) for axis in triad))


def open_table(table: SensorTable, near: float, log: ReadLog, only: str = "") -> tuple[Table, _Units]:
    """Read the table's header and first rows, which settle its columns, its clock and each column's unit."""
    wanted = table.ROLES[only] if only else sum(table.ROLES.values(), ())
    times = TimeDeclaration(table.time, table.time_unit, table.time_offset, near, table.STEP)
    opened = Table(table.path, wanted, table.columns, times, log, table.narrow)
    clock, found = opened.clock, _Units()
    if clock.assumed:
        log.warn(f"{table.path}: the campaign gives no `time` for it; read as {clock.scale}")
    if clock.count == "tow" and clock.distance > 3600 and clock.unit != (table.time_unit or "s"):
        log.warn(f"{table.path}: its times are read as {clock.unit}; `time_unit` sets another tick")
    for key, roles in table.ROLES.items():
        present = [role for role in roles if role in opened.columns and role.units.table]
        # A header may give the unit on only some of the three axes.
        shared = next(filter(None, (role.units.find(opened.columns[role].unit) for role in present)), "")
        found |= {role: opened.unit_of(role, vars(table).get(key), key, shared) for role in present}
    return opened, found


def si_blocks(table: SensorTable, near: float, log: ReadLog, only: str = "") -> Iterator[Array]:
    """Blocks in order of time: GPS time, then in SI units each of the table's roles that the file has."""
    opened, found = open_table(table, near, log, only)
    if (
        isinstance(table, ImuTable)
        and not only
        and 2 * opened.filled[names.GYRO[0]] < opened.filled[names.ACCEL[0]]
    ):
        yield from _paired(*(filter(len, si_blocks(table, near, log, key)) for key in table.ROLES))
        return
    sizes = [role.units.size(found[role]) if role in found else 1 for role in opened.columns]
    for rows in in_order(table.path, opened, log, bursts=isinstance(table, ImuTable)):
        yield rows.values * [1.0, *sizes]


def _paired(accels: Iterator[Array], gyros: Iterator[Array]) -> Iterator[Array]:
    """For sensors that are logged on rows of their own: the acceleration at each time of the gyro."""
    held = next(accels)
    for gyro in gyros:
        while held[-1, 0] < gyro[-1, 0] and (more := next(accels, None)) is not None:
            held = np.vstack([held[max(int(np.searchsorted(held[:, 0], gyro[0, 0])) - 1, 0) :], more])
        gaps = np.diff(held[:, 0], prepend=-np.inf, append=np.inf)
        gyro = gyro[gaps[np.searchsorted(held[:, 0], gyro[:, 0])] < _LONGEST_GAP]
        yield np.column_stack([*(np.interp(gyro[:, 0], held[:, 0], each) for each in held.T), gyro[:, 1:]])


def read_imu(table: ImuTable, near: float, log: ReadLog) -> Iterator[ImuSample]:
    """The samples of an IMU table in order of time. `near` is the first GNSS time."""
    return singly(read_imu_runs(table, near, log))


def read_imu_runs(table: ImuTable, near: float, log: ReadLog) -> Iterator[ImuSamples]:
    """The same, a block of the file at a time."""
    rotation = rot_body_sensor(table.axes)
    source, signs = np.argmax(np.abs(rotation), axis=1), rotation.sum(axis=1)
    order, step = [0, *1 + source, *source - 3], 0.0
    for block in si_blocks(table, near, log):
        if block.shape[1] > len(order):
            block[:, 1:4] += block[:, 4:7]
        # Adding zero clears the sign of -0.0.
        block = block.take(order, axis=1) * [1.0, *signs * table.accel_sign, *signs * table.gyro_sign] + 0.0
        if table.increments:
            step = step or _sample_interval(table.path, block[:, 0])
            block[:, 0] -= step / 2
            block[:, 1:] /= step
        yield ImuSamples(block)


def _sample_interval(path: Path, time: Array) -> float:
    """The sensor's own interval, which neither a lost row nor an uneven stamp changes."""
    if not (steps := np.diff(time)).any():
        raise InputError(f"{path}: one row of increments gives no rate")
    return float(np.mean(steps[steps < 1.6 * np.percentile(steps[steps > 0], 90)]))
