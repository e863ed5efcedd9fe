"""A watch on measurements as they pass, for sensors that were declared wrongly."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import TypeVar, get_args

import numpy as np

from tcnav_ros.evaluation.inspection.declaration import Declaration
from tcnav_ros.evaluation.inspection.findings import Finding
from tcnav_ros.evaluation.inspection.gnss_track import GnssTracker
from tcnav_ros.evaluation.inspection.imu_evidence import ImuEvidence, gather
from tcnav_ros.evaluation.inspection.imu_faults import imu_findings
from tcnav_ros.evaluation.inspection.manoeuvres import Manoeuvres
from tcnav_ros.evaluation.inspection.series import BIN, LONGEST_SPAN, SeriesBuilder
from tcnav_ros.evaluation.inspection.wheel_faults import WheelEvidence, gather_wheel, wheel_findings
from tcnav_ros.formats.recordings.recording import Recording
from tcnav_ros.formats.recordings.sample_runs import Arrival, batches, in_runs
from tcnav_ros.measurements import (
    BaseEpoch,
    GnssEpoch,
    ImuSample,
    ImuSamples,
    PositionFix,
    Reading,
    SecondEpoch,
    WheelSpeed,
)

_Item = TypeVar("_Item", bound=Arrival)
_BATCH = 2048  # measurements
_IMU = (ImuSample, ImuSamples)
_GLANCE = 3600.0  # s of each sensor, at most, that a watch beside a run looks at
_LOOK_EVERY = 20  # epochs
_MARGIN = 40.0  # s of readings beyond the last fix, for a sensor whose stamps are late


class MotionWatch:
    """Compares the IMU and the wheel with gravity and with the GNSS-only track.

    Unless it is `thorough`, it stops looking once it has seen enough turns, so it costs a run little.
    """

    def __init__(self, *, thorough: bool = False) -> None:
        self.tracker = GnssTracker(skip_stops=not thorough)
        self._thorough = thorough
        self._longest = LONGEST_SPAN if thorough else _GLANCE
        self._imu, self._wheel = SeriesBuilder(), SeriesBuilder()
        self._tracking, self._next_look = True, _LOOK_EVERY

    def tap(self, measurements: Iterable[_Item]) -> Iterator[_Item]:
        """The same measurements, watched on their way."""
        return chain.from_iterable(self._watched(iter(measurements)))

    def _watched(self, stream: Iterator[_Item]) -> Iterator[Iterable[_Item]]:
        while self._seconds() < self._longest and (batch := next(batches(stream, _BATCH), None)):
            self.add(batch)
            yield batch
        yield stream

    def add(self, batch: Sequence[Arrival]) -> None:
        samples = [item for item in batch if type(item) in _IMU]
        if samples and self._imu.size * BIN < self._longest:
            self._imu.add(np.concatenate([run.rows for run in in_runs(samples)]))
        rest = [item for item in batch if type(item) not in _IMU]
        if self._wheel.size * BIN < self._longest:
            speeds = chain.from_iterable(item for item in rest if isinstance(item, WheelSpeed))
            self._wheel.add(np.fromiter(speeds, float).reshape(-1, 2))
        if not self._tracking:
            return
        unwanted: tuple[type, ...] = (*get_args(Reading), SecondEpoch, BaseEpoch)
        if not (self._thorough or self._seconds()):  # there is no sensor yet to compare a track with
            unwanted += (GnssEpoch, PositionFix)
        for item in rest:
            if not isinstance(item, unwanted):
                self.tracker.add(item)  # type: ignore[arg-type]
        if not self._thorough and self._has_seen_enough():
            self._tracking, self._longest = False, self._seconds() + _MARGIN

    def findings(self, recording: Recording, platform: str | None = None) -> list[Finding]:
        """What looks wrong, once the measurements have passed."""
        platform = platform or recording.settings.get("platform", "car")
        # Whether something is wrong does not depend on the declaration; only the remedy does.
        if not self.judge(Declaration(), platform):
            return []
        return self.judge(Declaration.of_recording(recording), platform)

    def judge(self, declared: Declaration, platform: str) -> list[Finding]:
        """The findings, with remedies for sensors that were declared in this way."""
        findings: list[Finding] = []
        when = float(self._moves.start[0]) if len(self._moves) else 0.0
        if self.imu_evidence is not None:
            findings += imu_findings(self.imu_evidence, declared.imu, platform, self._imu.interval, when)
        if self.wheel_evidence is not None:
            findings += wheel_findings(self.wheel_evidence, declared.wheel, when)
        return [declared.with_remedy(finding) for finding in findings]

    @cached_property
    def imu_evidence(self) -> ImuEvidence | None:
        series = self._imu.series()
        return None if series is None else gather(series, self._moves)

    @cached_property
    def wheel_evidence(self) -> WheelEvidence | None:
        series = self._wheel.series()
        return None if series is None else gather_wheel(series, self._moves)

    @cached_property
    def _moves(self) -> Manoeuvres:
        return self.tracker.track().manoeuvres()

    def _seconds(self) -> float:
        return max(self._imu.size, self._wheel.size) * BIN

    def _has_seen_enough(self) -> bool:
        if self.tracker.tried < self._next_look:
            return False
        self._next_look = self.tracker.tried + max(_LOOK_EVERY, self.tracker.tried // 8)
        return self.tracker.tried > _GLANCE or self.tracker.track().manoeuvres().are_plenty()
