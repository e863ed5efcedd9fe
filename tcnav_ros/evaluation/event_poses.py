"""events.csv: the pose at each event, from the finished trajectory and the IMU's samples."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.formats.events.event import Event
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.event_files import EventFile, merged_events
from tcnav_ros.formats.recordings.recording import Recording
from tcnav_ros.formats.trajectories.trajectory import CARRIERS, ROW, joined, read_trajectory, write_trajectory
from tcnav_ros.frames import gpstime
from tcnav_ros.inertial.samples import ACCEL, GYRO, TIME
from tcnav_ros.measurements import GnssEpoch, ImuSamples, PositionFix
from tcnav_ros.solution import Solution

_NEIGHBOURS = 3  # solutions on each side of an event that show how lively the motion is
_SHORTEST_GAP = 2.5  # s between solutions; and a gap is also over three of the usual intervals
_COINCIDENT = 1e-6  # s, the resolution of trajectory.csv
# A receiver's epochs are milliseconds off GPS time, so an event at the track's very end may lie just outside.
_REACH = 0.01  # s
_CLOCK_RESOLUTION = 1e-4  # s
_SAMPLE_MARGIN = 0.2  # s of IMU samples on each side of an interval
_LARGEST_FIXED_LEVEL = 0.3  # m: a pose that is less sure than this is not called fixed
_MOST_NAMED = 5  # in the warning; the metrics name them all


class ImuRecord:
    """The IMU's samples on the trajectory's time scale and axes, read again from the recording."""

    def __init__(self, recording: Recording) -> None:
        self._runs = (each.rows for each in _arrivals(recording) if isinstance(each, ImuSamples))
        self._held, self._newest = np.zeros((0, GYRO + 3)), -math.inf
        # From each of these GPS times on: the stamp less the time, and the yaw by which the IMU was turned.
        self._changed_at: list[float] = []
        self._mountings: list[tuple[float, float]] = []

    def tap(self, solutions: Iterable[Solution]) -> Iterator[Solution]:
        """Pass solutions on, and note how their times relate to the IMU's stamps."""
        lead, yaw = math.inf, 0.0
        for solution in solutions:
            new_lead, new_yaw = solution.stamp - solution.time, solution.estimates.get("imu_yaw", 0.0)
            if abs(new_lead - lead) > _CLOCK_RESOLUTION or new_yaw != yaw:
                lead, yaw = new_lead, new_yaw
                self._changed_at.append(solution.time)
                self._mountings.append((lead, yaw))
            yield solution

    def around(self, start: float, end: float) -> Array:
        """The samples that span two GPS times. Each call must be for a time no earlier than the last."""
        lead, yaw = self._mountings[max(bisect_right(self._changed_at, start + _COINCIDENT) - 1, 0)]
        first, last = start + lead - _SAMPLE_MARGIN, end + lead + _SAMPLE_MARGIN
        while self._newest < last and (run := next(self._runs, None)) is not None:
            run = run[np.isfinite(run).all(axis=1)]
            self._held = np.vstack([self._held[self._held[:, TIME] >= first], run])
            self._newest = run[-1, TIME] if len(run) else self._newest
        samples = self._held[(self._held[:, TIME] >= first) & (self._held[:, TIME] <= last)]
        samples = samples[np.argsort(samples[:, TIME])]
        samples[:, TIME] -= lead
        turn = np.array([[math.cos(yaw), -math.sin(yaw)], [math.sin(yaw), math.cos(yaw)]])
        for column in (ACCEL, GYRO):
            samples[:, column : column + 2] = samples[:, column : column + 2] @ turn.T
        return samples


class EventPoses:
    """The events of one run. The file is read at once, so that a fault in it shows before the long work.

    `logged` are the events in the receiver's own files. That list fills as the recording is played.
    """

    def __init__(
        self,
        recording: Recording,
        file: EventFile | None,
        logged: Sequence[Event],
        settings: Mapping[str, Any],
    ) -> None:
        self._logged, self._settings, self._log = logged, settings, ReadLog()
        self.imu = ImuRecord(recording)
        self.listed = file.read(_first_time(recording), self._log) if file else []

    def write(self, path: Path, trajectory: Path, metrics: dict[str, Any]) -> None:
        """If there are events, write their poses and add an account of them to the metrics."""
        if not (events := merged_events(self.listed, self._logged)):
            return
        account: dict[str, Any] = {"count": len(events), "written": 0, "by_imu": 0, "outside": []}
        with open(path, "w", encoding="ascii", newline="") as stream:
            write_trajectory(stream, self._poses(events, trajectory, account))
        skipped = [f"{what}: {count} skipped" for what, count in self._log.skipped.items()]
        metrics["events"] = account
        metrics["skipped"] = {**metrics.get("skipped", {}), **self._log.skipped}
        metrics["warnings"] = [*metrics["warnings"], *self._log.warnings, *skipped, *_warnings(account)]

    def _poses(self, events: Sequence[Event], trajectory: Path, account: dict[str, Any]) -> Iterator[Array]:
        for event, rows in _surroundings(events, read_trajectory(trajectory)):
            if reason := _why_outside(event.time, rows["time"]):
                week, tow = gpstime.to_week(event.time)
                place = {"name": event.name, "gps_week": week, "gps_tow": round(tow, 6), "reason": reason}
                account["outside"].append(place)
            else:
                pose, by_imu = _pose(event, rows, self.imu, self._settings)
                account["written"] += 1
                account["by_imu"] += by_imu
                yield np.array([pose], dtype=ROW)


def _first_time(recording: Recording) -> float:
    """Roughly when the drive began, for tables that give no week."""
    arrivals = recording.arrivals(ReadLog())
    return next((each.time for each in arrivals if isinstance(each, GnssEpoch | PositionFix)), 0.0)


def _warnings(account: Mapping[str, Any]) -> list[str]:
    """Name the events that have no pose."""
    if not (outside := account["outside"]):
        return []
    named = [
        f"{each['name']} (week {each['gps_week']}, {each['gps_tow']:.3f} s), {each['reason']}"
        for each in outside[:_MOST_NAMED]
    ]
    more = f"; metrics.json names {len(outside) - _MOST_NAMED} more" if len(outside) > _MOST_NAMED else ""
    advice = "" if account["written"] else ". Check the events' date and time scale"
    count = f"{len(outside)} of {account['count']} events"
    return [f"{count} lie outside the track, and have no row in events.csv: {'; '.join(named)}{more}{advice}"]


def _arrivals(recording: Recording) -> Iterator[object]:
    if "imu" in recording.sensors:
        yield from recording.arrivals(ReadLog())


def _surroundings(events: Sequence[Event], blocks: Iterator[Array]) -> Iterator[tuple[Event, Array]]:
    """Each event, with the few ROW records on each side of it."""
    rows = np.zeros(0, dtype=ROW)
    for event in events:
        while len(rows) < _NEIGHBOURS or rows["time"][-_NEIGHBOURS] <= event.time:
            if (block := next(blocks, None)) is None:
                break
            rows = joined(rows[-2 * _NEIGHBOURS :], block)
            rows = rows[np.unique(rows["time"], return_index=True)[1]]
        after = int(np.searchsorted(rows["time"], event.time))
        yield event, rows[max(after - _NEIGHBOURS, 0) : after + _NEIGHBOURS]


def _interval(time: float, times: Array) -> int | None:
    """The index of the solution that begins the interval to use. None if only gaps are within reach."""
    steps = np.diff(times)
    if not len(steps):
        return None
    distance = np.maximum(times[:-1] - time, time - times[1:])  # negative within an interval
    distance[steps > max(_SHORTEST_GAP, 3 * np.percentile(steps, 25))] = math.inf
    return int(distance.argmin()) if distance.min() <= _REACH else None


def _why_outside(time: float, times: Array) -> str:
    if _interval(time, times) is not None:
        return ""
    if time <= times[0]:
        return f"{times[0] - time:.2f} s before the first solution"
    if time >= times[-1]:
        return f"{time - times[-1]:.2f} s after the last solution"
    after = np.searchsorted(times, time)
    return f"in a gap of {times[after] - times[after - 1]:.1f} s"


def _pose(event: Event, rows: Array, imu: ImuRecord, settings: Mapping[str, Any]) -> tuple[Array, bool]:
    """The ROW record at an event that is inside the track, and whether the IMU shaped it."""
    from tcnav_ros.evaluation import interpolation  # scipy's rotations are slow to import

    index = _interval(event.time, rows["time"])
    assert index is not None
    before, after = rows[index], rows[index + 1]
    start, end, offset = before["time"], after["time"], np.array(settings["output.offset"])
    departure = None
    if start <= event.time <= end:
        departure = interpolation.imu_departure(before, after, event.time, imu.around(start, end), offset)
    pose = interpolation.between(before, after, event.time, departure)
    added_sigma = np.zeros(3)
    if departure is None and start < event.time < end:
        added_sigma = interpolation.unseen_sigma(rows, start, end, event.time)
    if event.camera_enu is not None:
        # The source measures from the antenna, whatever point the trajectory describes.
        arm = np.subtract(settings["gnss.antenna_offset"], offset)
        antenna_enu = interpolation.rotation_of(pose["attitude"]).apply(arm)
        if math.isnan(pose["attitude"][2]):
            antenna_enu[:2] = 0.0  # with no heading, the trajectory is under or over the antenna
        pose["geodetic"] = interpolation.shifted(pose["geodetic"], antenna_enu + event.camera_enu)
    pose["sigma_enu"] = np.hypot(pose["sigma_enu"], added_sigma)
    added_level = settings["protection.factor"] * added_sigma[:2].max()
    pose["protection_level"] = math.hypot(pose["protection_level"], added_level)
    if added_level > _LARGEST_FIXED_LEVEL:
        pose["carrier"] = min(pose["carrier"], CARRIERS.index("float"))
    return pose, departure is not None
