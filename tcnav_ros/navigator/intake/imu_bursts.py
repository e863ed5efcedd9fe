"""IMU samples that come several at a time with one stamp, spread over the time in which they were taken."""

from __future__ import annotations

import math
from collections.abc import Sequence

from tcnav_ros.measurements import ImuSample
from tcnav_ros.navigator.faults import FaultLog

SAME_STAMP = 1e-4  # s; no IMU that we serve samples so fast
_LONGEST_SPAN = 0.5  # s between bursts; a longer span has lost samples, and says nothing of their period
_LARGEST_BURST = 256  # samples; more than an IMU's FIFO holds
_SINGLES_TO_FORGET = 20  # samples with stamps of their own, after which bursts are no longer expected
_STEADY_BURSTS = 3  # bursts of one size, after which the next is taken to be complete at that size


class Bursts:
    """A burst's stamp is taken to be that of its last sample, so a burst is held until it is complete."""

    def __init__(self, log: FaultLog) -> None:
        self._log, self._singles_left = log, 0
        self._burst: list[ImuSample] = []
        self._is_passed_on = True
        self._passed_on_at, self._period = -math.inf, 0.0
        self._size = self._same_size_count = 0

    @property
    def is_active(self) -> bool:
        """Whether bursts are expected. If not, samples need not pass through `add`."""
        return self._singles_left > 0

    def begin(self, given: ImuSample) -> None:
        """Start a burst with a sample that was already passed on, as the next has the same stamp."""
        self._burst, self._is_passed_on, self._passed_on_at = [given], True, given.time

    def add(self, sample: ImuSample) -> Sequence[ImuSample]:
        """The samples that are now complete. One that cannot be placed comes back as it is."""
        burst, complete = self._burst, list[ImuSample]()
        if not (burst and 0 <= sample.time - burst[-1].time < SAME_STAMP and len(burst) < _LARGEST_BURST):
            complete = self._spread()
            self._same_size_count = self._same_size_count + 1 if len(burst) == self._size else 0
            self._size, self._burst, self._is_passed_on = len(burst), [sample], False
            self._singles_left = _SINGLES_TO_FORGET if len(burst) > 1 else max(self._singles_left - 1, 0)
        elif sample == burst[-1] and self._same_size_count < _STEADY_BURSTS:
            return [sample._replace(time=self._passed_on_at)]
        else:
            burst.append(sample)
            self._singles_left = _SINGLES_TO_FORGET
            if self._is_passed_on:
                return [sample._replace(time=self._passed_on_at)]
        if not self._singles_left or (
            self._same_size_count >= _STEADY_BURSTS and len(self._burst) == self._size
        ):
            complete += self._spread()
        return complete

    def _spread(self) -> list[ImuSample]:
        burst, was_passed_on, self._is_passed_on = self._burst, self._is_passed_on, True
        if was_passed_on:
            return []
        span, self._passed_on_at = burst[-1].time - self._passed_on_at, burst[-1].time
        if len(burst) == 1:
            return burst[:]
        if 0 < span < _LONGEST_SPAN:
            self._period = span / len(burst)
        text = (
            f"IMU samples come {len(burst)} at a time with one stamp, so they are spread evenly. "
            "Have the driver stamp each sample."
        )
        self._log.fault("imu_bursts", text)
        return [
            each._replace(time=self._passed_on_at - self._period * before)
            for before, each in zip(range(len(burst) - 1, -1, -1), burst, strict=True)
        ]
