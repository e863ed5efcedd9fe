"""The offset of the IMU's clock from GPS time, from when GNSS epochs arrive."""

from __future__ import annotations

import math
from collections import deque

from tcnav_ros.numerics.sequential import SequentialTest, Symptom

LEAST_STEP = 0.1  # s; NTP slews a smaller error away, and does not step
_WINDOW = 20.0  # s in which the quickest arrival is sought: many epochs, but little drift
_SETTLING = 3.0  # s after a start in which the offset follows the quickest arrival at once
_SLEW = 5e-4  # s/s at which the offset follows later: ten times a poor crystal's drift
_STEP = 0.25  # s; a smaller change of the offset may be one of latency
_SAME_OFFSET = Symptom(if_sound=0.02, if_faulty=0.99)  # a backlog after a stall soon drains
_SAME_STAMP = 1e-5  # s: rounding between a stamp and the tag that it was copied from
_LATENCY_MARGIN = 0.5  # s beyond timing.max_delay, before a delay is put down to the clocks
_STEP_MARGIN = 0.03  # s of jitter, by which an epoch may be less late than a suspected step
_FALSE_STEP = 0.005  # the probability that usual latency is taken for a step of the clock
_LEAST_CHANCE = 0.05  # given to any one late epoch: it may have been stamped before a step, and sent after
_PRIOR_COUNT = 0.1  # epochs, added to the counts so that an empty history proves nothing
_HISTORY = 100  # epochs from which usual latency is known


class _Steady:
    """Says when a value has stayed within _STEP for too long to be a stall of the link."""

    def __init__(self) -> None:
        self._test, self._value = SequentialTest(), math.nan

    def holds(self, time: float, value: float | None) -> bool:
        if value is None or not abs(value - self._value) < _STEP:
            self._test.reset()
            self._value = math.nan if value is None else value
        return value is not None and self._test.observe(time, _SAME_OFFSET, True)


class _GapOrStep:
    """Tells lost IMU samples from a step of the host's clock.

    Both leave a gap in the IMU's stamps. After a step, every GNSS epoch also seems late by the gap's size.
    """

    def __init__(self) -> None:
        self._usual: deque[float] = deque(maxlen=_HISTORY)
        self._at, self._size, self._chance = math.inf, 0.0, 1.0

    def suspect(self, at: float, size: float) -> None:
        self._at, self._size, self._chance = at, size, 1.0

    def step(self, stamp: float, lateness: float) -> float:
        """Take an epoch's delay beyond the quickest. Returns the size of a step once it is proved, or 0."""
        least = self._size - _STEP_MARGIN
        if self._at == math.inf or lateness < least:
            self._usual.append(lateness)
            self._at = math.inf if stamp > self._at else self._at
        elif stamp > self._at + _STEP_MARGIN:  # an earlier epoch may have waited out the IMU's stall
            as_late = sum(each >= least for each in self._usual)
            chance = (as_late + _PRIOR_COUNT) / (len(self._usual) + _PRIOR_COUNT)
            self._chance *= max(chance, _LEAST_CHANCE)
            if self._chance < _FALSE_STEP:
                self._at = math.inf
                return self._size
        return 0.0


class HostClock:
    """Estimates the offset of the host's clock, which stamps the IMU, from GPS time.

    An epoch cannot arrive before it was measured, so the least value of stamp minus GPS time bounds the
    offset. The remainder is the receiver's least latency, which the filter estimates. If epochs are stamped
    with their own tags, the IMU is taken to be on GPS time.
    """

    def __init__(self) -> None:
        self.offset = 0.0  # the IMU's clock minus GPS time
        self.synchronised = True  # the IMU is stamped in GPS time
        self.proven = False  # the filter has fused both sensors, so their stamps are on one clock
        self.apart: float | None = None  # s from IMU stamps to GNSS stamps, where those cannot be right
        self.in_doubt = False  # it is not known when the latest epoch was measured
        self.stamp_bias = 0.0  # s of the IMU's own steps, which the receiver's stamps did not take
        self._is_imu_only, self._imu_only_step = False, 0.0
        self._arrivals: deque[tuple[float, float]] = deque()
        self._began, self._was_early = -math.inf, False
        self._mismatch, self._lateness, self._gap = _Steady(), _Steady(), _GapOrStep()

    def suspect(self, at: float, size: float, *, is_imu_only: bool = False) -> None:
        """Watch for epochs after `at` that seem `size` seconds late, which would prove a step.

        Either the IMU's stamps skipped that much, or, with `is_imu_only`, they stepped back by it and the
        receiver's stamps may not have.
        """
        if not self.synchronised:
            self._gap.suspect(at, size)
            self._is_imu_only = is_imu_only

    def take_imu_only_step(self) -> float:
        """The step of the IMU's clock alone that the latest epoch proved, or 0."""
        step, self._imu_only_step = self._imu_only_step, 0.0
        return step

    def observe(
        self, time: float, tag: float, stamp: float, imu_time: float | None, max_delay: float
    ) -> bool:
        """Take an epoch's GPS time, tag and stamp, and the latest stamp of an IMU that is running.

        Returns whether the offset jumped.
        """
        limit, stamp, self.in_doubt = max_delay + _LATENCY_MARGIN, stamp - self.stamp_bias, False
        if imu_time is not None and (self.apart is not None or not self.proven):
            # Stamps that were apart are taken back as soon as they agree well, and go on agreeing.
            was_apart, gap = self.apart is not None, stamp - imu_time
            is_apart = abs(gap) >= (max_delay if was_apart else limit)
            if self._mismatch.holds(time, gap if is_apart else 0.0):
                self.apart = gap if is_apart else None
            if was_apart != (self.apart is not None):
                self._arrivals.clear()
            if is_apart and self.apart is None:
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
        """Move the offset towards the quickest recent arrival. Returns whether it jumped."""
        arrivals, before, arrival = self._arrivals, self.offset, stamp - time
        lateness = arrival - self.offset if arrivals else 0.0
        # A single stamp far in the past is wrong, or shows a step that the IMU's stamps have yet to show.
        self.in_doubt = self._was_early = lateness < -_STEP and not self._was_early
        if self.in_doubt:
            return False
        step = self._gap.step(stamp, lateness)
        if step and self._is_imu_only:
            self.stamp_bias += step
            self._imu_only_step, arrival, lateness = -step, arrival - step, 0.0
        elif step:
            self._arrivals = deque((then, value + step) for then, value in arrivals)
            self.offset += step
            return True
        if self._lateness.holds(time, arrival if lateness > limit else None):
            arrivals.clear()
        elapsed = time - arrivals[-1][0] if arrivals else 0.0
        if not arrivals or lateness < -_STEP:
            self._began = time
        # A sliding minimum: the quickest arrival in the window is kept first.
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
