"""Drives, the ways in which they are made harder, and their scores."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import fields
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from transforms3d.euler import euler2mat

from tcnav_ros.evaluation.metrics import accuracy_figures
from tcnav_ros.evaluation.scoring import Errors, score
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.inputs import open_recording
from tcnav_ros.formats.recordings.recording import Track
from tcnav_ros.formats.trajectories.trajectory import to_rows
from tcnav_ros.measurements import GnssEpoch, ImuSample, Measurement, PositionFix
from tcnav_ros.navigator import Navigator
from tcnav_ros.settings import Settings
from tcnav_ros.simulation import Scenario, simulate

ALONE = {"base.enabled": False, "wheel.enabled": False}  # GNSS and IMU only
ONE_BAND = {"gnss.constellations": "GC", "gnss.all_bands": False, "phase.enabled": False}


class Drive(NamedTuple):
    measurements: list[Measurement]
    settings: Mapping[str, Any]
    reference: Track
    start: float  # of GNSS


Change = Callable[[Drive], Iterable[Measurement]]


class Result(NamedTuple):
    errors: Errors
    estimates: Mapping[str, float]
    seconds: float  # of CPU

    @property
    def figures(self) -> dict[str, Any]:
        return accuracy_figures(self.errors)

    def percentile(self, level: float, since: float = -math.inf) -> float:
        """Of the horizontal error, from a GPS time on."""
        return float(np.nanpercentile(self.errors.horizontal[self.errors.time >= since], level))


@cache
def load(campaign: Path) -> Drive:
    recording = open_recording(campaign)
    measurements, reference = list(recording.measurements(ReadLog())), recording.reference()
    if reference is None:
        raise ValueError(f"{campaign} has no reference")
    start = next(each.time for each in measurements if isinstance(each, GnssEpoch | PositionFix))
    return Drive(measurements, recording.settings, reference, start)


@cache
def canyon_starts() -> list[Drive]:
    """Synthetic drives of three minutes that begin among tall buildings, where most signals are reflected."""
    drives = []
    for seed in range(1, 13):
        scenario = Scenario(
            duration=180,
            start=("parked", "driving", "turning", "reversing")[seed % 4],
            surroundings="canyon" if seed % 3 else "glass",
            constellations="GC" if seed < 10 else "G",
            heading=29.0 * seed,
            start_tow=298_800.0 + 3000 * seed,
            route_seed=seed,
            imu_rate=25,
        )
        drive = simulate(scenario, seed)
        drives.append(Drive(list(drive.measurements()), {}, drive.reference(), scenario.start_time))
    return drives


def pooled(results: Sequence[Result]) -> Result:
    columns = (
        np.concatenate([getattr(each.errors, field.name) for each in results]) for field in fields(Errors)
    )
    return Result(Errors(*columns), {}, sum(each.seconds for each in results))


def navigate(drive: Drive, settings: Mapping[str, Any], change: Change | None = None) -> Result:
    began = time.process_time()
    with closing(Navigator(Settings(drive.settings, settings))) as navigator:
        measurements = change(drive) if change else drive.measurements
        solutions = [solution for each in measurements for solution in navigator.add(each)]
        solutions += navigator.finish()
        if navigator.settings["smooth"]:
            solutions = list(navigator.smoothed())
    seconds = time.process_time() - began
    return Result(score(to_rows(solutions), drive.reference), solutions[-1].estimates, seconds)


def started_at(seconds: float) -> Change:
    return lambda drive: (
        each for each in drive.measurements if getattr(each, "time", math.inf) >= drive.start + seconds
    )


def without_imu() -> Change:
    return lambda drive: (each for each in drive.measurements if not isinstance(each, ImuSample))


def with_cuts(first: float = 200.0, lasts: float = 30.0, period: float = 100.0) -> Change:
    """No GNSS for a while in each period."""

    def is_cut(each: Measurement, drive: Drive) -> bool:
        since = each.time - drive.start - first if isinstance(each, GnssEpoch | PositionFix) else -1.0
        return since >= 0 and since % period < lasts

    return lambda drive: (each for each in drive.measurements if not is_cut(each, drive))


def imu_turned(yaw: float, pitch: float) -> Change:
    """By degrees, undeclared."""
    rot = euler2mat(0, math.radians(pitch), math.radians(yaw))

    def turn(each: ImuSample) -> ImuSample:
        accel, gyro = (np.array([each.accel, each.gyro]) @ rot).tolist()
        return ImuSample(each.time, tuple(accel), tuple(gyro))

    return lambda drive: (turn(each) if isinstance(each, ImuSample) else each for each in drive.measurements)


def imu_late(seconds: float) -> Change:
    """IMU stamps that are late by an undeclared time, merged by stamp as a campaign's files are."""

    def change(drive: Drive) -> list[Measurement]:
        late = [
            each._replace(time=each.time + seconds) if isinstance(each, ImuSample) else each
            for each in drive.measurements
        ]
        return sorted(late, key=lambda each: getattr(each, "time", -math.inf))

    return change
