"""The GNSS/INS filter. It runs behind the newest IMU sample, so that late GNSS is fused at its own time."""

from __future__ import annotations

import math

from tcnav_ros.inertial.blocks import Block, Kept
from tcnav_ros.inertial.samples import LEVELLING, TIME, window
from tcnav_ros.inertial.state import State
from tcnav_ros.navigator.estimates import COASTING_AFTER, FilterStatus, Snapshot, Update, Verdict
from tcnav_ros.navigator.estimator import start
from tcnav_ros.navigator.estimator.aiding import MotionSensing
from tcnav_ros.navigator.estimator.buffers import TICK, Job
from tcnav_ros.navigator.estimator.calibration import Memory
from tcnav_ros.navigator.estimator.heading import HeadingSearch
from tcnav_ros.navigator.estimator.hypothesis import Hypothesis, fuse_epoch
from tcnav_ros.navigator.estimator.model import lead
from tcnav_ros.navigator.estimator.smoother import History, Recorder
from tcnav_ros.navigator.events import Epoch, FixEpoch
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.plugins import Plugins
from tcnav_ros.solution import Level

_BACKDATING = 0.15  # s by which an epoch may precede the state and still be fused
_RESETS_LAST = 45.0  # s within which resets of the position count as one run of them
_EARLIEST_TICK = 0.7  # of a tick: aiding is taken this early if a step ends there, rather than a tick late
_STEP_SLACK = 0.25  # of a step: it may be this much longer, which saves a short last one
_AGREED = 0.5  # the mean weight of GNSS in a state that is worth remembering
_GPS_OFFSET_WALK = 2e-5  # s/sqrt(s): of an IMU that is stamped in GPS time, whose latency hardly changes
_HOST_OFFSET_WALK = 5e-4  # s/sqrt(s): of one on a host's clock, which is mapped to GPS time by arrivals


class Fusion:
    """For each job: `fuse` each epoch and `apply` the verdict on it, then `coast`."""

    def __init__(self, log: FaultLog, history: History | None) -> None:
        self._log, self._history = log, history
        self._hypotheses: list[Hypothesis] = []
        self._resets: list[float] = []  # when the position was let go
        self.memory, self._motion = Memory(log), MotionSensing(log)

    def configure(self, plugins: Plugins) -> None:
        self._plugins, self._settings = plugins, plugins.settings
        # Smoothed solutions are the steps themselves.
        self._step = min(TICK, 1 / self._settings["output.rate"]) if self._history else TICK
        for each in self._hypotheses:
            each.configure(plugins)

    def stop(self) -> None:
        """Forget the state. The next epoch with a fix starts anew."""
        if self._hypotheses:
            self.memory.stop(self._hypotheses[0].state)
        if self._hypotheses and self._hypotheses[0].recorder:
            self._hypotheses[0].recorder.end()
        self._hypotheses = []

    def fuse(self, job: Job, epoch: Epoch) -> Update | None:
        if not self._hypotheses and not self._start(job, epoch):
            return None
        state = self._hypotheses[0].state
        due = min(epoch.time + lead(state), job.imu.item(-1, TIME))
        if due < state.time - _BACKDATING and self._is_locked_out(state, epoch):
            self.apply(job, epoch, Verdict(restart=True))
            return None
        if due < state.time - _BACKDATING:
            text = f"A GNSS epoch came {job.imu[-1, TIME] - due:.2f} s late and was dropped."
            self._log.fault("gnss_too_late", f"{text} Raise timing.max_delay.")
            return None
        return self._go(job, max(due, state.time), epoch)

    def apply(self, job: Job, epoch: Epoch, verdict: Verdict) -> None:
        for each in self._hypotheses:
            each.apply(verdict)
        # With positions alone, a wrong motion shows as one wrong position after another.
        if (
            is_blind := bool(verdict.position_sigma)
            and isinstance(epoch, FixEpoch)
            and not epoch.fix.velocity
        ):
            self._resets = [
                *(each for each in self._resets if abs(epoch.time - each) < _RESETS_LAST),
                epoch.time,
            ]
        if verdict.restart or (is_blind and len(self._resets) > 2):
            self.memory.contradict(epoch.time)
        if verdict.restart or (is_blind and len(self._resets) > 1):
            self.stop()
            if self._start(job, epoch):
                self._take_step(job, self._hypotheses[0].state.time, epoch)

    def coast(self, job: Job) -> Snapshot | None:
        """Go on to the job's end."""
        if self._hypotheses and job.until > self._hypotheses[0].state.time:
            self._go(job, job.until, None)
        if self._hypotheses and not self._hypotheses[0].is_finite():
            text = "The filter's state was not finite, so it started again."
            self._log.fault("not_finite", text, Level.ERROR)
            self._hypotheses = []
        return self._hypotheses[0].snapshot(self._status) if self._hypotheses else None

    def _is_locked_out(self, state: State, epoch: Epoch) -> bool:
        """Whether epochs only seem late because the time offset has run away. None could then mend it."""
        offset = state.x[state.blocks["time_offset"]] if "time_offset" in state.blocks else 0.0
        is_on_time = epoch.time + lead(state) - offset >= state.time - _BACKDATING
        if not (is_on_time and state.time - self._status.updated > COASTING_AFTER):
            return False
        text = f"The IMU's time offset ran away to {offset:+.1f} s, so the filter started again."
        self._log.fault("restarts", f"{text} Check the sensors' stamps, and any other notice.")
        return True

    def _start(self, job: Job, epoch: Epoch) -> bool:
        time = float(min(epoch.time, job.imu[-1, TIME]))
        if time - job.imu[0, TIME] < LEVELLING or (fix := epoch.solve()) is None:
            return False
        state = start.levelled(time, fix, window(job.imu, time - 1, time), self._settings, self.memory)
        recorder = Recorder(self._history) if self._history else None
        self._hypotheses = [Hypothesis(state, epoch, self._plugins, self._log, recorder)]
        self._heading, self._status = HeadingSearch(time), FilterStatus()
        self._motion.restart(time)
        self._log.counters["starts"] += 1
        return True

    def _go(self, job: Job, end: float, epoch: Epoch | None) -> Update | None:
        begin = self._hypotheses[0].state.time
        steps = max(math.ceil((end - begin) / self._step - _STEP_SLACK), 1)
        for step in range(1, steps):
            self._take_step(job, begin + (end - begin) * step / steps, None)
        return self._take_step(job, float(end), epoch)

    def _take_step(self, job: Job, time: float, epoch: Epoch | None) -> Update | None:
        hypotheses, imu, update = self._hypotheses, window(job.imu, time - TICK, time), None
        for each in hypotheses:
            each.state.advance(job.imu, time)
        self._aid(job, epoch)
        if epoch:
            update, self._status = fuse_epoch(hypotheses, epoch, imu, self._status)
        for each in hypotheses:
            if each.recorder:
                each.record(self._status, imu.gyro, job.clocks)
            if epoch:
                each.model.remember(each.state, epoch, imu)
        self._hypotheses = self._heading.settle(hypotheses, epoch is not None, self._settings)
        if self._heading.is_valid != self._status.heading_valid:
            self._status = self._status._replace(heading_valid=self._heading.is_valid)
        if (
            update
            and (self._status.heading_valid or self._status.at_rest)
            and self.memory.is_due(time)
            and update.position.weight.mean() > _AGREED
            and not (update.misfit and update.misfit.is_suspect)
        ):
            self.memory.note(self._hypotheses[0].state, self._settings)
        return update

    def _aid(self, job: Job, epoch: Epoch | None) -> None:
        """Prepare every hypothesis for the step, and fuse the constraints and the other sensors."""
        hypotheses, sensing, motion, aids = self._hypotheses, self._motion, None, []
        leader, states = hypotheses[0], [each.state for each in hypotheses]
        if epoch:
            sensing.note(epoch)
        if leader.state.time - sensing.time > _EARLIEST_TICK * TICK:
            motion = sensing.sense(states, job, self._settings)
            aids = self._plugins.aligning_aids if leader.state.heading_unknown else self._plugins.aids
            aids = [each for each in aids if each.needs is None or each.needs in motion.readings]
            self._heading.sense(leader.state, motion, self._settings)
            if motion.at_rest != self._status.at_rest:
                self._status = self._status._replace(at_rest=motion.at_rest)
        for each in hypotheses:
            if epoch:
                self._add_delays(each.state, epoch)
                if each.prepare(epoch) and each is leader:
                    self._log.counters["receiver_clock_jumps"] += 1
            for aid in aids:
                assert motion is not None
                aid.prepare(each.state, motion)
            if each.recorder:
                each.recorder.before_update(each.state)
        if motion:
            for index, seen in sensing.observe(aids, states, motion).items():
                hypotheses[index].fuse(seen)

    def _add_delays(self, state: State, epoch: Epoch) -> None:
        if "time_offset" not in state.blocks and (sigma := self._settings["timing.offset_sigma"]):
            walk = _GPS_OFFSET_WALK if epoch.synchronised else _HOST_OFFSET_WALK
            state.declare(Block("time_offset", sigma, walk=walk, reported=True))
        if "doppler_delay" not in state.blocks and (sigma := self._settings["timing.doppler_sigma"]):
            state.declare(Block("doppler_delay", sigma, reported=True, kept=Kept.ALWAYS))
