"""The offset of the IMU's clock from GPS time, from when GNSS epochs arrive."""

from __future__ import annotations

import math
from collections import deque

LEAST_STEP = 0.1  # s; NTP slews a smaller error away, and does not step
_WINDOW = 20.0  # s
_SETTLING = 3.0  # s in which the offset follows the quickest arrival at once
_SLEW = 5e-4  # s/s: ten times a poor crystal's drift
_STEP = 0.25  # s; a smaller change of the offset may be one of latency
_SAME_STAMP = 1e-5  # s
_MARGIN = 0.03  # s
_CHANCE = 0.005  # below which late arrivals are not put down to latency


class _Steady:
    """Says when a value has held for two seconds."""

    def __init__(self) -> None:
        self._since, self._value = math.inf, math.nan

    def holds(self, time: float, value: float | None) -> bool:
        if value is None or not abs(value - self._value) < _STEP:
            self._since, self._value = time, math.nan if value is None else value
        return time - self._since >= 2.0


class _GapOrStep:
    """Tells a gap in the IMU's stamps from a step of the clock, which makes every epoch that much later."""

    def __init__(self) -> None:
        self._usual: deque[float] = deque(maxlen=100)
        self._at, self._size, self._chance = math.inf, 0.0, 1.0

    def suspect(self, at: float, size: float) -> None:
        self._at, self._size, self._chance = at, size, 1.0

    def step(self, stamp: float, lateness: float) -> float:
        """Take how much later than the quickest an epoch came, and return the step that this proves."""
        least = self._size - _MARGIN
        if self._at == math.inf or lateness < least:
            self._usual.append(lateness)
            self._at = math.inf if stamp > self._at else self._at
        elif stamp > self._at + _MARGIN:  # not one that waited out the same stall as the IMU
            chance = (sum(each >= least for each in self._usual) + 0.1) / (len(self._usual) + 0.1)
            self._chance *= max(chance, 0.05)  # one epoch may have been stamped before a step, and sent after
            if self._chance < _CHANCE:
                self._at = math.inf
                return self._size
        return 0.0


class HostClock:
    """An epoch cannot arrive before it was measured, so the least of stamp minus GPS time bounds the offset.

    What is left, the least latency, is for the filter to estimate. Epochs stamped with their own time say
    that the IMU is on GPS time.
    """

    def __init__(self) -> None:
        self.offset = 0.0  # the IMU's clock minus GPS time
        self.synchronised = True
        self.proven = False  # the two sensors' stamps have been fused
        self.apart: float | None = None  # s from IMU stamps to GNSS stamps, where those cannot be right
        self.in_doubt = False  # of when the latest epoch was measured
        self.stamp_bias = 0.0  # s of the IMU's own steps, which the receiver's stamps did not take
        self._is_lone, self._lone_step = False, 0.0
        self._arrivals: deque[tuple[float, float]] = deque()
        self._began, self._was_early = -math.inf, False
        self._mismatch, self._lateness, self._gap = _Steady(), _Steady(), _GapOrStep()

    def suspect(self, at: float, size: float, *, is_lone: bool = False) -> None:
        """Epochs after `at` may seem `size` seconds late.

        The IMU's stamps skipped that, or (`is_lone`) stepped back by it where the receiver's did not.
        """
        if not self.synchronised:
            self._gap.suspect(at, size)
            self._is_lone = is_lone

    def take_lone_step(self) -> float:
        """The step of the IMU's clock alone that the latest epoch proved, or 0."""
        step, self._lone_step = self._lone_step, 0.0
        return step

    def observe(
        self, time: float, tag: float, stamp: float, imu_time: float | None, max_delay: float
    ) -> bool:
        """Take an epoch's GPS time, tag and stamp, and the latest stamp of an IMU that is running.

        Returns whether the offset jumped.
        """
        limit, stamp, self.in_doubt = max_delay + 0.5, stamp - self.stamp_bias, False
        if imu_time is not None and not self.proven:
            gap = None if abs(stamp - imu_time) < limit else stamp - imu_time
            was_apart = self.apart is not None
            if self._mismatch.holds(time, gap):
                self.apart = gap
            if was_apart != (self.apart is not None):
                self._arrivals.clear()
            if gap is not None and self.apart is None:
                self.in_doubt = True
                return False
        if self.apart is not None:
            return imu_time is not None and self._follow(time, imu_time, limit)
        return self._synchronise() if abs(stamp - tag) < _SAME_STAMP else self._follow(time, stamp, limit)

    def _synchronise(self) -> bool:
        jumped = abs(self.offset) > _STEP
        self.offset, self.synchronised = 0.0, True
        self._arrivals.clear()
        return jumped

    def _follow(self, time: float, stamp: float, limit: float) -> bool:
        arrivals, before, arrival = self._arrivals, self.offset, stamp - time
        lateness = arrival - self.offset if arrivals else 0.0
        # One stamp far in the past is a stray, or has come just ahead of the IMU's news of a step.
        self.in_doubt = self._was_early = lateness < -_STEP and not self._was_early
        if self.in_doubt:
            return False
        step = self._gap.step(stamp, lateness)
        if step and self._is_lone:
            self.stamp_bias, self._lone_step, arrival, lateness = (
                self.stamp_bias + step,
                -step,
                arrival - step,
                0.0,
            )
        elif step:
            self._arrivals = deque((then, value + step) for then, value in arrivals)
            self.offset += step
            return True
        if self._lateness.holds(time, arrival if lateness > limit else None):
            arrivals.clear()
        elapsed = time - arrivals[-1][0] if arrivals else 0.0
        if not arrivals or lateness < -_STEP:
            self._began = time
        while arrivals and arrivals[-1][1] >= arrival:
            arrivals.pop()
        while arrivals and arrivals[0][0] < time - _WINDOW:
            arrivals.popleft()
        arrivals.append((time, arrival))
        error, settling = arrivals[0][1] - self.offset, time - self._began < _SETTLING
        if settling or abs(error) > _STEP + _SLEW * elapsed:
            self.offset += error
        else:
            self.offset += min(max(error, -_SLEW * elapsed), _SLEW * elapsed)
        self.synchronised = False
        return abs(self.offset - before) > _STEP + _SLEW * elapsed
