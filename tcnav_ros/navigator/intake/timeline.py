"""Keeps the IMU and the receiver on one time axis, through gaps, steps of a clock and bags that loop."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, TypeVar

from tcnav_ros.frames.gpstime import WEEK
from tcnav_ros.measurements import GnssEpoch, ImuSample, PositionFix
from tcnav_ros.navigator.events import Break, Clocks
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.intake.host_clock import LEAST_STEP, HostClock
from tcnav_ros.navigator.intake.sequencer import Sequencer
from tcnav_ros.numerics.sequential import SequentialTest, Symptom

IMU_SILENCE = 1.0  # s without a sample, after which the IMU is called silent
_LONGEST_BRIDGED = 3.5  # s without the IMU, after which the attitude is lost and the filter starts again
_LONGEST_PAUSE = 30.0  # s for which both sensors may pause, as in a USB reset. A longer jump is a clock step
_JITTER = 0.25  # s by which the arrival of epochs may vary
_LONGEST_WAIT = 1.0  # s for which output waits for the next epoch, after the IMU's stamps jump
# A message whose time is further than this from the last is held until others confirm it.
_IMU_JUMP_FORWARD = 0.25  # s; several samples of the slowest IMU
_IMU_JUMP_BACK = LEAST_STEP
_GNSS_JUMP_FORWARD = 5.0  # s; several epochs of a receiver at 1 Hz
_GNSS_JUMP_BACK = 2.0  # s; an epoch that is less old was merely overtaken
_OTHER_WEEK = Symptom(if_sound=0.2, if_faulty=0.99)  # a lagging week number may last for seconds

Timed = TypeVar("Timed", GnssEpoch, PositionFix)


class _ForwardStep(NamedTuple):
    """A forward jump of the IMU's stamps, taken for a step of the clock but not yet confirmed."""

    size: float  # s
    usual_lead: float  # s: an epoch's tag less the IMU's time at its arrival, before the jump
    time: float  # of the last sample before the jump


class Timeline:
    """There are three kinds of time.

    A stamp is the host's clock on a message. A tag is the receiver's own GPS time of an epoch. Events have a
    time, which is the IMU's stamp with the steps of that clock taken out: stamp - `shift`.
    """

    def __init__(self, log: FaultLog) -> None:
        self._log, self.max_delay = log, 0.0
        self.rewind()

    def rewind(self) -> Break:
        """Start again, as when a bag loops."""
        self.clock, self.shift, self._clocks = HostClock(), 0.0, Clocks(0.0, 0.0)
        self.samples: Sequencer[ImuSample] = Sequencer("IMU", _IMU_JUMP_FORWARD, _IMU_JUMP_BACK, self._log)
        self.epochs: Sequencer[Any] = Sequencer("GNSS", _GNSS_JUMP_FORWARD, _GNSS_JUMP_BACK, self._log)
        self.now = self.epoch_time = -math.inf  # the times of the latest IMU sample and the latest epoch
        self.offered_at = -math.inf  # the IMU's time when an epoch last came, usable or not
        self.takes_fixes = False  # the epochs are a receiver's own fixes, which have a stamp and no tag
        self.solved = False  # the latest epoch was solved by itself, and gave a fix
        self.receiver_bias = 0.0  # s
        # A clock that steps back and a bag that loops look alike until the next epoch. Output waits for it.
        self.unsure_until = -math.inf
        self.gnss_period = math.inf
        self._step: _ForwardStep | None = None
        self._new_week_test = SequentialTest()
        self._tag = self._now_at_epoch = self._first_tag_since_imu = -math.inf
        return Break(ends_filter=True)

    @property
    def clocks(self) -> Clocks:
        if self._clocks != (-self.clock.offset, self.shift):
            self._clocks = Clocks(-self.clock.offset, self.shift)
        return self._clocks

    def imu_is_silent(self) -> bool:
        """Whether epochs have gone on for IMU_SILENCE with no sample. There is no wall clock to ask."""
        if self.now != self._now_at_epoch:
            return False
        ahead = self._tag + self.clock.offset - self.now if self.clock.proven else 0.0
        return self.now == -math.inf or max(self._tag - self._first_tag_since_imu, ahead) > IMU_SILENCE

    def order(self, epoch: Timed, *, is_stamped: bool) -> tuple[list[Break], list[Timed]]:
        """Put an epoch in order. Returns any break in time that it reveals, and the epochs to take now."""
        tag, before = float(epoch.time) - self.shift * is_stamped, self.epochs.latest
        if self._has_wrong_week(tag, before):
            return [], []
        breaks = self._judge_step(tag) if self._step else []
        if self.now < self.unsure_until and tag < before and not is_stamped:
            admitted: list[Timed] | None = [epoch]  # both sensors went back
        else:
            expected = tag > before and abs(tag + self.clock.offset - self.now) < _GNSS_JUMP_BACK
            admitted = self.epochs.admit(tag, epoch, expected=expected)
        if admitted is None:
            self._log.counters["gnss_duplicates" if tag == before else "gnss_out_of_order"] += 1
        elif admitted and tag < before:
            text = f"GNSS time went back {before - tag:.1f} s, so the filter started again."
            self._log.fault("time_restarts", text)
            return [self.rewind()], self.epochs.admit(float(epoch.time), epoch) or []
        return breaks, admitted or []

    def record_epoch(self, tag: float) -> None:
        """Record the arrival of an epoch, by which a silent IMU is noticed."""
        if self.now != self._now_at_epoch or self._first_tag_since_imu == -math.inf:
            self._now_at_epoch, self._first_tag_since_imu = self.now, tag
        self.gnss_period, self._tag, self.unsure_until = tag - self._tag, tag, -math.inf

    def relate_clocks(self, gps_time: float, tag: float, stamp: float, is_fusing: bool) -> list[Break]:
        """Relate the clocks by the epoch just recorded, and set `epoch_time`."""
        silent, lag = self.imu_is_silent(), self.now - stamp + self.clock.stamp_bias
        if self._step and lag > max(self._step.size / 2, _JITTER):  # this stamp did not take the step
            self.epoch_time, self.clock.in_doubt = tag + self.clock.offset, True
            if self.now - self._step.time > self.max_delay:
                self.clock.stamp_bias -= self._step.size
                self._report_imu_only_step(self._step.size)
                self._step = None
            return []
        if self._step and self.now - self._step.time > self.max_delay:
            self._report_step(self._step.size)
            self._step = None
        self.clock.proven |= is_fusing and not silent
        jumped = self.clock.observe(gps_time, tag, stamp, None if silent else self.now, self.max_delay)
        self.epoch_time = tag + self.clock.offset
        if step := self.clock.take_imu_only_step():
            self._report_imu_only_step(step)
        if self.clock.apart is not None:
            self._log.fault(
                "stamps_apart",
                f"GNSS stamps are {self.clock.apart:+.1f} s from IMU stamps, so epochs are timed by their "
                "arrival. Stamp both sensors with one clock.",
            )
        if jumped and is_fusing:
            text = "The IMU's stamps and GNSS's times jumped against each other, so the filter started again."
            self._log.fault("time_restarts", text)
        return [Break(True, self.now if is_fusing else -math.inf)] if jumped else []

    def on_imu_jump(self, jump: float, period: float) -> list[Break]:
        """Decide whether a jump of the IMU's stamps is a step of the clock or a gap in the samples.

        The new stamp is `jump` seconds after the last, where `period` was expected.
        """
        step, clock = jump - period, self.clock
        is_step = jump < 0 or self._gnss_would_have_come(jump)
        # Fixes have no tag to tell a short step from a pause of both sensors. A gap is safe to assume.
        is_step = is_step and not (self.takes_fixes and 0 < step < _LONGEST_PAUSE)
        is_on_host = self.takes_fixes or not clock.synchronised
        if is_step and clock.apart is None and (is_on_host or (jump < 0 and clock.proven)):
            self.shift += step
            if jump < 0 or not self.takes_fixes:
                self.unsure_until = self.now + min(self.gnss_period, _LONGEST_WAIT) + self.max_delay
            if not is_on_host:
                clock.stamp_bias -= step
                self._report_imu_only_step(step)
            elif jump > 0 and not self.takes_fixes:
                self._step = _ForwardStep(step, self._tag - self._now_at_epoch, self.now)
            else:
                self._report_step(step)
                clock.suspect(self.now, -step, is_imu_only=True)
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
            return [Break(True, self.now + jump - _IMU_JUMP_FORWARD, keeps_epochs=True)]
        if step > LEAST_STEP:
            self._log.counters["imu_gaps_bridged"] += 1
        return []

    def _has_wrong_week(self, tag: float, before: float) -> bool:
        """Whether an epoch would follow the last but for its week number, and must be dropped.

        Some receivers change the week a moment after the time of week wraps. If it lasts, it is believed.
        """
        jump = tag - before
        is_off = WEEK / 2 < abs(jump) < math.inf and abs(math.remainder(jump, WEEK)) < _LONGEST_PAUSE
        if self._new_week_test.observe(tag % WEEK, _OTHER_WEEK, is_off) or not is_off:
            return False
        text = f"A GNSS epoch was dropped: its week number was {round(jump / WEEK):+d} from its neighbours'."
        self._log.fault("gnss_stray_time", text)
        return True

    def _judge_step(self, tag: float) -> list[Break]:
        """The tags tell a step of the host's clock from a pause of both sensors, as in a USB reset."""
        assert self._step is not None
        step, usual_lead, _ = self._step
        if abs(tag - self.now - usual_lead - step) < step / 2:
            self.shift -= step
            self.now += step
            self._step, self.clock.proven = None, False
            self._log.fault("imu_gaps", f"Both sensors paused for {step:.1f} s, so the filter started again.")
            return [Break(True, self.now)]
        return []

    def _report_step(self, step: float) -> None:
        self._log.fault("clock_steps", f"The host's clock stepped by {step:+.2f} s.")

    def _report_imu_only_step(self, step: float) -> None:
        text = (
            f"The IMU's clock alone stepped by {step:+.2f} s, which was taken out. Check its driver's stamps."
        )
        self._log.fault("clock_steps", text)

    def _gnss_would_have_come(self, jump: float) -> bool:
        """Whether the receiver was running, and would have sent an epoch if `jump` seconds had passed."""
        allowed = self.gnss_period
        if self.now == self._now_at_epoch:
            allowed += self._tag - self._first_tag_since_imu + self.gnss_period
        is_running = self.now - self.epoch_time < 2 * self.gnss_period + self.max_delay
        return is_running and jump > allowed + _JITTER
