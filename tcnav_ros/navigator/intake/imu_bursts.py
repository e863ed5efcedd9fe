"""IMU samples that come several at a time with one stamp, spread over the time in which they were taken."""

from __future__ import annotations

import math
from collections.abc import Sequence

from tcnav_ros.measurements import ImuSample
from tcnav_ros.navigator.faults import FaultLog

SAME_STAMP = 1e-4  # s
_LONGEST, _LARGEST = 0.5, 256  # s between bursts, and samples in one
_TRUST = 20  # lone samples after which bursts are forgotten
_STEADY = 3  # bursts of one size, after which the next is taken to be complete at that size


class Bursts:
    """A burst's stamp is taken for that of its last sample. While `score` is nil, nothing is held back."""

    def __init__(self, log: FaultLog) -> None:
        self._log, self.score = log, 0
        self._burst: list[ImuSample] = []
        self._is_given = True
        self._given_at, self._period = -math.inf, 0.0
        self._size = self._steady = 0

    def begin(self, given: ImuSample) -> None:
        """After a sample that has been passed on, another has come with its stamp."""
        self._burst, self._is_given, self._given_at = [given], True, given.time

    def add(self, sample: ImuSample) -> Sequence[ImuSample]:
        """The samples that are now complete. One that cannot be placed comes back as it is."""
        burst, complete = self._burst, list[ImuSample]()
        if not (burst and 0 <= sample.time - burst[-1].time < SAME_STAMP and len(burst) < _LARGEST):
            complete = self._spread()
            self._steady = self._steady + 1 if len(burst) == self._size else 0
            self._size, self._burst, self._is_given = len(burst), [sample], False
            self.score = _TRUST if len(burst) > 1 else max(self.score - 1, 0)
        elif sample == burst[-1] and self._steady < _STEADY:
            return [sample._replace(time=self._given_at)]
        else:
            burst.append(sample)
            self.score = _TRUST
            if self._is_given:
                return [sample._replace(time=self._given_at)]
        if not self.score or (self._steady >= _STEADY and len(self._burst) == self._size):
            complete += self._spread()
        return complete

    def _spread(self) -> list[ImuSample]:
        burst, was_given, self._is_given = self._burst, self._is_given, True
        if was_given:
            return []
        span, self._given_at = burst[-1].time - self._given_at, burst[-1].time
        if len(burst) == 1:
            return burst[:]
        if 0 < span < _LONGEST:
            self._period = span / len(burst)
        text = (
            f"IMU samples come {len(burst)} at a time with one stamp, so they are spread evenly. "
            "Have the driver stamp each sample."
        )
        self._log.fault("imu_bursts", text)
        return [
            each._replace(time=self._given_at - self._period * before)
            for before, each in zip(range(len(burst) - 1, -1, -1), burst, strict=True)
        ]
