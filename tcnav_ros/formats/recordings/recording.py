"""A recording, whatever it is stored in, and a track to score it against."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.sample_runs import Arrival, ReadInRuns, in_runs
from tcnav_ros.measurements import Measurement

if TYPE_CHECKING:
    from tcnav_ros.formats.recordings.event_files import EventFile


@dataclass(frozen=True, eq=False)
class Track:
    """Positions in order of time: a reference, a receiver's fixes, or another program's result.

    A value that is not known is NaN.
    """

    time: Array  # (n,) GPS seconds
    geodetic: Array  # (n, 3) latitude and longitude (rad), ellipsoidal height (m)
    attitude: Array | None = None  # (n, 3) roll, pitch, heading (rad): forward-right-down in north-east-down
    covariance_enu: Array | None = None  # (n, 3, 3) m^2
    velocity_enu: Array | None = None  # (n, 3) m/s
    velocity_covariance_enu: Array | None = None  # (n, 3, 3) (m/s)^2
    carrier: Array | None = None  # (n,) index into `trajectory.CARRIERS`
    warnings: tuple[str, ...] = ()  # from its reader
    states_ellipsoid: bool = False  # its file or its campaign says that its heights are over the ellipsoid

    def take(self, rows: Array) -> Track:
        """Some rows, by a mask or by their indices."""
        taken: dict[str, Any] = {
            key: each[rows] for key, each in vars(self).items() if isinstance(each, np.ndarray)
        }
        return replace(self, **taken)


@dataclass(frozen=True, eq=False)
class Recording:
    """A campaign, a bag or a receiver's log, opened and not yet read."""

    path: Path
    # Starts a new pass. It yields measurements in order of arrival, navigation files first, holds little
    # in memory, and raises InputError.
    measurements: Callable[[ReadLog], Iterator[Measurement]]
    # Of "gnss", "second_antenna", "fix", "imu", "base", "corrections" and the keys of SENSOR_FORMATS.
    sensors: frozenset[str]
    settings: dict[str, Any] = field(default_factory=dict)  # what it declares: platform, antenna offset
    reference: Callable[[], Track | None] = lambda: None  # for scoring alone
    note: str = ""  # shown with its results, such as "synthetic IMU"
    # The `axes`, `accel_unit` and `gyro_unit` by which a bag's IMU messages are converted.
    imu_conversion: dict[str, str] = field(default_factory=dict)
    events: EventFile | None = None  # the times at which poses are wanted
    antenna_height: float = 0.0  # m of the rover's antenna over a marker, as its RINEX header says

    def arrivals(self, log: ReadLog) -> Iterator[Arrival]:
        """A pass over `measurements` in which each run of IMU samples is one ImuSamples."""
        read = self.measurements
        return read.runs(log) if isinstance(read, ReadInRuns) else in_runs(read(log))
