"""Where the IMU and the receiver stand in time, and what it means when their times jump."""

from __future__ import annotations

import math
from typing import Any, TypeVar

from tcnav_ros.measurements import GnssEpoch, ImuSample, PositionFix
from tcnav_ros.navigator.events import Break, Clocks
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.intake.host_clock import LEAST_STEP, HostClock
from tcnav_ros.navigator.intake.sequencer import Sequencer

IMU_SILENCE = 1.0  # s
_LONGEST_BRIDGED = 3.5  # s without the IMU, after which the filter starts again
_LONGEST_PAUSE = 30.0  # s
_JITTER = 0.25  # s by which the arrival of epochs may vary
# Seconds forward and backward, beyond which one time alone is not believed.
_IMU_JUMP, _GNSS_JUMP = (0.25, LEAST_STEP), (5.0, 2.0)

Timed = TypeVar("Timed", GnssEpoch, PositionFix)


class Timeline:
    """Times are on the IMU's clock with its steps taken out, as stamp - `shift`. Tags are the receiver's."""

    def __init__(self, log: FaultLog) -> None:
        self._log, self.max_delay = log, 0.0
        self.rewind()

    def rewind(self) -> Break:
        """Forget all that has a time."""
        self.clock, self.shift = HostClock(), 0.0
        self.samples: Sequencer[ImuSample] = Sequencer("IMU", *_IMU_JUMP, self._log)
        self.epochs: Sequencer[Any] = Sequencer("GNSS", *_GNSS_JUMP, self._log)
        self.now = self.heard_at = -math.inf  # the times of the latest IMU sample and the latest epoch
        self.takes_fixes = False  # finished fixes, which have a stamp and no tag
        self.solved = False  # the latest epoch was solved by itself, and gave a fix
        self.receiver_bias = 0.0  # s
        # A clock that steps back and a bag that loops look alike until the next epoch. Output waits for it.
        self.unsure_until = -math.inf
        self.gnss_period = math.inf
        self._step: tuple[float, float, float] | None = (
            None  # not yet confirmed: size, a tag less its arrival, time
        )
        self._tag = self._now_at_epoch = self._first_tag_since_imu = -math.inf
        return Break(ends_filter=True)

    @property
    def clocks(self) -> Clocks:
        return Clocks(-self.clock.offset, self.shift)

    def imu_is_silent(self) -> bool:
        if self.now != self._now_at_epoch:
            return False
        ahead = self._tag + self.clock.offset - self.now if self.clock.proven else 0.0
        return self.now == -math.inf or max(self._tag - self._first_tag_since_imu, ahead) > IMU_SILENCE

    def order(self, epoch: Timed, *, is_stamped: bool) -> tuple[list[Break], list[Timed]]:
        """The break that an epoch shows, if any, and the epochs to take now."""
        tag, before = float(epoch.time) - self.shift * is_stamped, self.epochs.latest
        breaks = self._judge_step(tag) if self._step else []
        if self.now < self.unsure_until and tag < before and not is_stamped:
            admitted: list[Timed] | None = [epoch]  # both sensors went back
        else:
            expected = tag > before and abs(tag + self.clock.offset - self.now) < _GNSS_JUMP[1]
            admitted = self.epochs.admit(tag, epoch, expected=expected)
        if admitted is None:
            self._log.counters["gnss_duplicates" if tag == before else "gnss_out_of_order"] += 1
        elif admitted and tag < before:
            text = f"GNSS time went back {before - tag:.1f} s, so the filter started again."
            self._log.fault("time_restarts", text)
            return [self.rewind()], self.epochs.admit(float(epoch.time), epoch) or []
        return breaks, admitted or []

    def hear(self, tag: float) -> None:
        """Note an epoch."""
        if self.now != self._now_at_epoch or self._first_tag_since_imu == -math.inf:
            self._now_at_epoch, self._first_tag_since_imu = self.now, tag
        self.gnss_period, self._tag, self.unsure_until = tag - self._tag, tag, -math.inf

    def time_epoch(self, gps_time: float, tag: float, stamp: float, is_fusing: bool) -> list[Break]:
        """Relate the clocks by the epoch just heard, and set `heard_at`."""
        silent, lag = self.imu_is_silent(), self.now - stamp + self.clock.stamp_bias
        if self._step and lag > max(self._step[0] / 2, _JITTER):  # this stamp did not take the step
            self.heard_at, self.clock.in_doubt = tag + self.clock.offset, True
            if self.now - self._step[2] > self.max_delay:
                self.clock.stamp_bias -= self._step[0]
                self._name_lone_step(self._step[0])
                self._step = None
            return []
        if self._step and self.now - self._step[2] > self.max_delay:
            self._name_step(self._step[0])
            self._step = None
        self.clock.proven |= is_fusing and not silent
        jumped = self.clock.observe(gps_time, tag, stamp, None if silent else self.now, self.max_delay)
        self.heard_at = tag + self.clock.offset
        if step := self.clock.take_lone_step():
            self._name_lone_step(step)
        if jumped and is_fusing:
            text = "The IMU's stamps jumped against GPS time, so the filter started again."
            self._log.fault("time_restarts", text)
        return [Break(True, self.now if is_fusing else -math.inf)] if jumped else []

    def cross(self, jump: float, period: float) -> list[Break]:
        """The IMU's next stamp is `jump` from its last, where `period` was due."""
        step, clock = jump - period, self.clock
        is_step = jump < 0 or self._outran_gnss(jump)
        # Fixes have no tag to tell a short step from a pause of both sensors. A gap is safe to assume.
        is_step = is_step and not (self.takes_fixes and 0 < step < _LONGEST_PAUSE)
        is_on_host = self.takes_fixes or not clock.synchronised
        if is_step and clock.apart is None and (is_on_host or (jump < 0 and clock.proven)):
            self.shift += step
            if jump < 0 or not self.takes_fixes:
                self.unsure_until = self.now + min(self.gnss_period, 1.0) + self.max_delay
            if not is_on_host:
                clock.stamp_bias -= step
                self._name_lone_step(step)
            elif jump > 0 and not self.takes_fixes:
                self._step = step, self._tag - self._now_at_epoch, self.now
            else:
                self._name_step(step)
                clock.suspect(self.now, -step, is_lone=True)
            return [Break()]
        if is_step and (jump < 0 or step > IMU_SILENCE):
            text = f"IMU stamps jumped by {step:+.1f} s, so the filter started again."
            self._log.fault("time_restarts", text)
            samples, rewound = self.samples, self.rewind()
            self.samples = samples
            return [rewound]
        if step > LEAST_STEP:
            clock.suspect(self.now + jump, step)
        if jump > _LONGEST_BRIDGED:
            self._log.fault("imu_gaps", f"The IMU was silent for {jump:.1f} s, so the filter started again.")
            clock.proven = False
            return [Break(True, self.now + jump - _IMU_JUMP[0], keeps_epochs=True)]
        if step > LEAST_STEP:
            self._log.counters["imu_gaps_bridged"] += 1
        return []

    def _judge_step(self, tag: float) -> list[Break]:
        """The tags tell a step of the host's clock from a pause of both sensors, as in a USB reset."""
        assert self._step is not None
        step, usual, _ = self._step
        if abs(tag - self.now - usual - step) < step / 2:
            self.shift, self.now, self._step, self.clock.proven = (
                self.shift - step,
                self.now + step,
                None,
                False,
            )
            self._log.fault("imu_gaps", f"Both sensors paused for {step:.1f} s, so the filter started again.")
            return [Break(True, self.now)]
        return []

    def _name_step(self, step: float) -> None:
        self._log.fault("clock_steps", f"The host's clock stepped by {step:+.2f} s.")

    def _name_lone_step(self, step: float) -> None:
        text = (
            f"The IMU's clock alone stepped by {step:+.2f} s, which was taken out. Check its driver's stamps."
        )
        self._log.fault("clock_steps", text)

    def _outran_gnss(self, jump: float) -> bool:
        """Whether the receiver was running, and would have been heard if so much time had passed."""
        passed = self.gnss_period
        if self.now == self._now_at_epoch:
            passed += self._tag - self._first_tag_since_imu + self.gnss_period
        listening = self.now - self.heard_at < 2 * self.gnss_period + self.max_delay
        return listening and jump > passed + _JITTER
