"""The GNSS/INS filter. It runs behind the newest IMU sample, so that late GNSS is fused at its own time."""

from __future__ import annotations

import math

from tcnav_ros.aiding import antenna
from tcnav_ros.inertial import alignment
from tcnav_ros.inertial.blocks import Block, Kept
from tcnav_ros.inertial.samples import LEVELLING, TIME, window
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import ABSENT
from tcnav_ros.navigator.estimates import (
    COASTING_AFTER,
    INTEGRITY_RISK,
    FilterStatus,
    Snapshot,
    Update,
)
from tcnav_ros.navigator.estimator import start
from tcnav_ros.navigator.estimator.aiding import MotionSensing
from tcnav_ros.navigator.estimator.bank import Bank, Judge
from tcnav_ros.navigator.estimator.buffers import TICK, Job
from tcnav_ros.navigator.estimator.calibration import Memory
from tcnav_ros.navigator.estimator.heading import HeadingSearch, proven_turn
from tcnav_ros.navigator.estimator.hints import Hints
from tcnav_ros.navigator.estimator.hypothesis import Hypothesis
from tcnav_ros.navigator.estimator.model import lead
from tcnav_ros.navigator.estimator.parked import Parked
from tcnav_ros.navigator.estimator.smoother import History, Recorder
from tcnav_ros.navigator.events import Epoch
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.plugins import Plugins
from tcnav_ros.solution import Level

_BACKDATING = 0.15  # s by which an epoch may precede the state and still be fused
_EARLIEST_TICK = 0.7  # of a tick: aiding is taken this early if a step ends there, rather than a tick late
_STEP_SLACK = 0.25  # of a step: it may be this much longer, which saves a short last one
_AGREED = 0.5  # the mean weight of GNSS in a state that is worth remembering
_GPS_OFFSET_WALK = 2e-5  # s/sqrt(s): of an IMU that is stamped in GPS time, whose latency hardly changes
_HOST_OFFSET_WALK = 5e-4  # s/sqrt(s): of one on a host's clock, which is mapped to GPS time by arrivals


class Fusion:
    """For each job: `fuse` each epoch, then `coast`. `judge` gives the monitors' verdicts on an update."""

    def __init__(self, log: FaultLog, history: History | None, judge: Judge) -> None:
        self._log, self._history, self._judge = log, history, judge
        self._bank: Bank | None = None
        self._parked: Parked | None = None  # where the vehicle stood when the filter last stopped
        self.memory, self._motion = Memory(log), MotionSensing(log)
        self.hints = Hints(log)

    def configure(self, plugins: Plugins) -> None:
        self._plugins, self._settings = plugins, plugins.settings
        # Smoothed solutions are the steps themselves.
        self._step = min(TICK, self._history.step) if self._history else TICK
        for each in self._bank.hypotheses if self._bank else ():
            each.configure(plugins)

    def stop(self, keeps_heading: bool = False) -> None:
        """Forget the state. The next epoch with a fix starts anew, with the heading if the vehicle stands."""
        bank, self._bank = self._bank, None
        self.hints.stop()
        if bank:
            self._parked = Parked.of(bank.leader.state, bank.status, self._settings)
            self.memory.stop(bank.leader.state)
            if bank.leader.recorder:
                bank.leader.recorder.end()
        if not keeps_heading:
            self._parked = None

    def fuse(self, job: Job, epoch: Epoch) -> None:
        if self._bank and self._is_locked_out(self._bank, epoch):
            self.stop()
        if (bank := self._bank or self._start(job, epoch)) is None:
            return
        state = bank.leader.state
        due = min(epoch.time + lead(state), job.imu.item(-1, TIME))
        if due < state.time - _BACKDATING:
            text = f"A GNSS epoch came {job.imu[-1, TIME] - due:.2f} s late and was dropped."
            self._log.fault("gnss_too_late", f"{text} Raise timing.max_delay.")
        else:
            self._go(bank, job, max(due, state.time), epoch)

    def coast(self, job: Job) -> Snapshot | None:
        """Go on to the job's end."""
        if (bank := self._bank) is None:
            return None
        if job.until > bank.leader.state.time:
            self._go(bank, job, job.until, None)
        if not bank.leader.is_finite():
            text = "The filter's state was not finite, so it started again."
            self._log.fault("not_finite", text, Level.ERROR)
            self._bank = None
            return None
        snapshot = bank.snapshot()
        if len(bank.hypotheses) == 1 and (turn := proven_turn(bank.leader.state, self._settings)):
            return snapshot._replace(imu_turn=turn)
        return snapshot

    def _is_locked_out(self, bank: Bank, epoch: Epoch) -> bool:
        """Whether epochs only seem late because the time offset has run away. None could then mend it."""
        state = bank.leader.state
        if state.time - bank.status.updated < COASTING_AFTER or state.layout.time_offset == ABSENT:
            return False
        offset, lateness = state.x[state.layout.time_offset], state.time - epoch.time - lead(state)
        if not lateness + offset <= _BACKDATING < lateness:
            return False
        text = f"The IMU's time offset ran away to {offset:+.1f} s, so the filter started again."
        self._log.fault("restarts", f"{text} Check the sensors' stamps, and any other notice.")
        self.memory.contradict(epoch.time)
        return True

    def _start(self, job: Job, epoch: Epoch) -> Bank | None:
        time = float(min(epoch.time, job.imu[-1, TIME]))
        if time - job.imu[0, TIME] < LEVELLING or (fix := epoch.solve()) is None:
            return None
        state = start.levelled(time, fix, window(job.imu, time - 1, time), self._settings, self.memory)
        recorder = Recorder(self._history) if self._history else None
        self._bank = Bank(
            Hypothesis(state, epoch, self._plugins, self._log, recorder), FilterStatus(), self._log
        )
        self._heading = HeadingSearch(time)
        if self._parked and self._parked.still_holds(fix):
            self._heading.suggest(self._parked.yaw, self._parked.yaw_sigma)
        if self._history and (known := self._history.hindsight.heading_at(time)):
            with antenna.held(state, self._settings):
                alignment.set_yaw(state, known.yaw, known.sigma)
        self._parked = None
        self._motion.restart(time)
        self._log.counters["starts"] += 1
        return self._bank

    def _go(self, bank: Bank, job: Job, end: float, epoch: Epoch | None) -> None:
        begin = bank.leader.state.time
        steps = max(math.ceil((end - begin) / self._step - _STEP_SLACK), 1)
        for step in range(1, steps):
            self._take_step(bank, job, begin + (end - begin) * step / steps, None)
        self._take_step(bank, job, float(end), epoch)

    def _take_step(self, bank: Bank, job: Job, time: float, epoch: Epoch | None) -> None:
        imu, update = window(job.imu, time - TICK, time), None
        for each in bank.hypotheses:
            each.state.advance(job.imu, time)
        self._aid(bank, job, epoch)
        if epoch:
            update = bank.fuse(imu, self._judge)
        self._heading.weigh(bank, self._settings)
        bank.settle(imu, job.clocks)
        if epoch:
            self.hints.offer(bank, self._heading, epoch, self._settings)
        self._heading.settle(bank, epoch is not None, self._settings)
        self.hints.follow(bank, self._settings)
        if update and self.memory.is_due(time) and _is_worth_noting(bank, update):
            self.memory.note(bank.leader.state, self._settings)

    def _aid(self, bank: Bank, job: Job, epoch: Epoch | None) -> None:
        """Prepare every hypothesis for the step, and fuse the constraints and the other sensors."""
        sensing, motion, aids, state = self._motion, None, [], bank.leader.state
        if epoch:
            sensing.note(epoch)
        if state.time - sensing.time > _EARLIEST_TICK * TICK:
            motion = sensing.sense(bank.states, job, self._settings)
            aids = self._plugins.aligning_aids if state.heading_unknown else self._plugins.aids
            aids = [each for each in aids if each.needs is None or each.needs in motion.readings]
            self._heading.sense(bank, motion, self._settings)
            if motion.at_rest != bank.status.at_rest:
                bank.status = bank.status._replace(at_rest=motion.at_rest)
        if epoch:
            for each in bank.hypotheses:
                self._add_delays(each.state, epoch)
            if bank.prepare(epoch):
                self._log.counters["receiver_clock_jumps"] += 1
        for each in bank.hypotheses:
            for aid in aids:
                assert motion is not None
                aid.prepare(each.state, motion)
            each.before_update()
        if motion:
            for each, seen in zip(bank.hypotheses, sensing.observe(aids, bank.states, motion), strict=True):
                if seen:
                    each.fuse(seen)

    def _add_delays(self, state: State, epoch: Epoch) -> None:
        if "time_offset" not in state.blocks and (sigma := self._settings["timing.offset_sigma"]):
            walk = _GPS_OFFSET_WALK if epoch.synchronised else _HOST_OFFSET_WALK
            state.declare(Block("time_offset", sigma, walk=walk, reported=True))
        if "doppler_delay" not in state.blocks and (sigma := self._settings["timing.doppler_sigma"]):
            state.declare(Block("doppler_delay", sigma, reported=True, kept=Kept.ALWAYS))


def _is_worth_noting(bank: Bank, update: Update) -> bool:
    """Calibration is remembered only while nothing about the IMU is in doubt."""
    leader, status = bank.leader, bank.status
    is_settled = leader.origin is None and update.trusts_imu and bank.probabilities()[0] > 1 - INTEGRITY_RISK
    return is_settled and (status.heading_valid or status.at_rest) and update.position.weight.mean() > _AGREED
