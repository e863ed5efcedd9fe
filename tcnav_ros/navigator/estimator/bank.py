"""Competing hypotheses: a doubt starts rivals, and the likelihood of the same measurements decides.

This is a Gaussian sum. While nothing is in doubt, it holds one hypothesis and is a plain Kalman filter.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from tcnav_ros.aiding.antenna import least_level
from tcnav_ros.filters.ekf import Ekf
from tcnav_ros.inertial.samples import Window
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import CLOCK_BIAS
from tcnav_ros.navigator.estimates import (
    INTEGRITY_RISK,
    Bounds,
    Doubt,
    FilterStatus,
    Rival,
    Snapshot,
    Step,
    Update,
    Verdict,
)
from tcnav_ros.navigator.estimator import ranking
from tcnav_ros.navigator.estimator.hypothesis import Hypothesis, Origin
from tcnav_ros.navigator.estimator.model import Circumstances, lead
from tcnav_ros.navigator.estimator.stories import STORIES
from tcnav_ros.navigator.estimator.stories.imu import DISTRUSTED
from tcnav_ros.navigator.estimator.stories.position import GnssDisplaced
from tcnav_ros.navigator.estimator.stories.story import Scene, Story
from tcnav_ros.navigator.events import Clocks, Epoch, RawEpoch
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.jumps import miss_of

_REPEAT_COST = 5.0  # of log probability, against a one-off fault for each that has lately led
_REPEAT_MEMORY = 60.0  # s over which that fades
_JUMP_MARGIN = 1.5  # the protection level over a jump that was followed, whose own size is uncertain
_CREEP = 1.0  # m/s above which multipath changes as in motion
_JITTER = 0.05  # s in the epochs' times
_LONGEST_GAP = 600.0  # s without GNSS that count: the first epoch has no gap to measure
_QUICK_EPOCHS = 0.3  # s between epochs of pseudoranges, of which one more does a state no harm

Judge = Callable[[Update], Sequence[Verdict]]  # gives the monitors' verdicts


@dataclass(slots=True)
class _Round:
    """One epoch, from `prepare` to `settle`."""

    epoch: Epoch
    judged: Hypothesis  # the best of those that follow GNSS, whose update the monitors see
    before: Hypothesis | None  # its copy from before the epoch, from which rivals start
    updates: dict[Hypothesis, Update]
    trials: dict[Hypothesis, Hypothesis]  # copies that try the epoch, of those that ignore GNSS
    weights: Any = None
    now: Circumstances | None = None
    aided: float = 0.0  # the evidence that `judged` had from other sensors in this step


class Bank:
    """For each step: `prepare` its epoch if it has one, `fuse` that, and then `settle`."""

    def __init__(self, first: Hypothesis, status: FilterStatus, log: FaultLog) -> None:
        self.hypotheses = [first]  # the most probable first
        self.status, self.bounds, self.log = status, Bounds(), log
        self._round: _Round | None = None
        self._started: dict[Story, float] = {}  # when each story last was
        self._settled_at = first.state.time
        self._clock_sigma = 0.0
        self._waiting: list[Doubt] = []  # for the next epoch
        self._patches = deque[float](maxlen=4)  # when the latest one-off faults that have led began

    @property
    def leader(self) -> Hypothesis:
        return self.hypotheses[0]

    @property
    def states(self) -> list[State]:
        return [each.state for each in self.hypotheses]

    @property
    def _patches_cost(self) -> float:
        """One lasting cause is likelier than a run of one-off faults."""
        time = self.leader.state.time
        return _REPEAT_COST * sum(math.exp((began - time) / _REPEAT_MEMORY) for began in self._patches)

    def probabilities(self) -> list[float]:
        return ranking.probabilities(self.hypotheses)

    def prepare(self, epoch: Epoch) -> bool:
        """Returns whether the receiver's clock jumped."""
        judged = self._followers()[0]
        # A copy before every epoch is dear. Where it can wait, it is made for the epoch after a doubt.
        can_wait = isinstance(epoch, RawEpoch) and judged.gap_to(epoch) < _QUICK_EPOCHS
        needs_copy = bool(self._waiting) or not can_wait or judged.model.held_integers > 0
        before = judged.fork() if needs_copy and judged.model.settings["recovery.enabled"] else None
        self._round = this = _Round(epoch, judged, before, {}, {})
        for each in self.hypotheses[:]:
            if each.ignores_gnss:
                trial = each.fork()
                trial.ignores_gnss, this.trials[trial] = False, each
                self.hypotheses.append(trial)
        has_jumped = judged.prepare(epoch)
        for each in self._followers()[1:]:
            each.prepare(epoch)
        return has_jumped

    def fuse(self, imu: Window, judge: Judge) -> Update:
        """All take the epoch with the same weights, so that their likelihoods can be compared."""
        assert self._round is not None
        this, followers = self._round, self._followers()
        epoch, judged = this.epoch, this.judged
        settings, gap = judged.model.settings, judged.gap_to(epoch)
        parked = math.exp(-judged.speed / _CREEP) * settings["range_error.parked_time"]
        this.now = Circumstances(
            imu,
            max(max(settings["range_error.moving_time"], parked) / gap, 1.0),
            max(settings["range_error.doppler_time"] / gap, 1.0),
            min([each.model.multipath_factor for each in followers]),
            judged.model.plugins.filter if len(self.hypotheses) == 1 else None,
        )
        this.weights, this.aided = judged.model.weigh(judged.state, epoch, imu), judged.evidence
        for each in followers:
            this.updates[each] = each.update(epoch, this.weights, this.now)
        for trial, coasting in this.trials.items():
            self.hypotheses.remove(trial if miss_of(this.updates[trial]).is_jump else coasting)
            trial.jump = None
        update = this.updates[judged]
        self._apply(this, judge(update))
        return update

    def settle(self, imu: Window, clocks: Clocks) -> None:
        """End the step: weigh the hypotheses by its evidence, and let the leader speak for the epoch."""
        this, self._round, time = self._round, None, self.leader.state.time
        if len(self.hypotheses) > 1:
            ranking.weigh(self.hypotheses, time - self._settled_at)
            self.prune()
        leader = self.leader
        leader.evidence, self._settled_at = 0.0, time
        if this and (update := this.updates.get(leader)):
            self.status = leader.model.conclude(leader.state, update, this.weights, self.status)
            least = max(least_level(leader.state), _jump_level(leader))
            if least > self.status.least_level:
                self.status = self.status._replace(least_level=least)
        if leader.origin or leader.state.fault_density is not None:
            self._announce()
        for each in self.hypotheses:
            if each.recorder:
                each.record(Step(self.status, self.bounds, imu.gyro, clocks))
            if self._clock_sigma and this and each in this.updates:
                each.state.inflate(CLOCK_BIAS, self._clock_sigma)

    def prune(self) -> None:
        self.hypotheses = ranking.survivors(self.hypotheses)

    def snapshot(self) -> Snapshot:
        leader = self.leader
        rivals: tuple[Rival, ...] = ()
        if len(self.hypotheses) > 1:
            weighed = zip(self.hypotheses[1:], self.probabilities()[1:], strict=True)
            rivals = tuple(
                Rival(each.model.summarise(each.state), p) for each, p in weighed if p > INTEGRITY_RISK
            )
        summary = leader.model.summarise(leader.state)
        return Snapshot(summary, self.status, self.bounds, lead(leader.state), rivals)

    def _followers(self) -> list[Hypothesis]:
        """Those that take GNSS. There is always one."""
        return [each for each in self.hypotheses if not each.ignores_gnss]

    def _apply(self, this: _Round, verdicts: Iterable[Verdict]) -> None:
        doubts, self._waiting, self._clock_sigma = self._waiting, [], 0.0
        for verdict in verdicts:
            self.bounds = verdict.bounds or self.bounds
            self._clock_sigma = max(self._clock_sigma, verdict.clock_sigma)
            if verdict.doubt:
                doubts.append(verdict.doubt)
        if this.before is not None:
            for doubt in doubts:
                self._start_rivals(this, doubt)
        elif doubts and self.leader.model.settings["recovery.enabled"]:
            self._waiting = doubts

    def _start_rivals(self, this: _Round, doubt: Doubt) -> None:
        """From the state before the epoch, which each then takes under its own story."""
        assert this.now is not None and this.before is not None
        state, settings = this.before.state, this.before.model.settings
        scene = Scene(doubt, min(this.before.gap_to(this.epoch), _LONGEST_GAP), this.now.imu, settings)
        for story in STORIES:
            since = abs(state.time - self._started.get(story, -math.inf))
            is_due = since > story.period - _JITTER or doubt.log_odds > -story.log_prior
            if not (story.suspicion is doubt.suspicion and is_due and story.applies(this.before, scene)):
                continue
            self._use_kalman(this)
            self._started[story], rival = state.time, this.before.fork()
            rival.origin = Origin(story, state.time, state, doubt.distance)
            rival.score += story.log_prior + doubt.log_odds - (self._patches_cost if story.is_patch else 0.0)
            rival.gaining = 0.0
            rival.evidence, rival.ignores_gnss = this.aided, story.ignores_gnss
            story.begin(rival, scene)
            self._take_epoch(rival, this)
            if story.is_challenger:
                rival.evidence = this.judged.evidence
            self.hypotheses.append(rival)
            self.log.counters["rivals_started"] += 1

    def _use_kalman(self, this: _Round) -> None:
        """Only the Kalman filter's evidence can be compared, so another's epoch is taken again."""
        assert this.now is not None and this.before is not None
        chosen, this.now = this.now.filter, this.now._replace(filter=None)
        if chosen is not None and type(chosen) is not Ekf:
            this.judged = this.before.fork()
            this.judged.evidence, self.hypotheses = this.aided, [this.judged]
            self._take_epoch(this.judged, this)

    def _take_epoch(self, hypothesis: Hypothesis, this: _Round) -> None:
        assert this.now is not None
        if not hypothesis.ignores_gnss:
            hypothesis.prepare(this.epoch)
        hypothesis.before_update()
        if not hypothesis.ignores_gnss:
            this.updates[hypothesis] = hypothesis.update(this.epoch, this.weights, this.now)

    def _announce(self) -> None:
        """Name a story once it has won, after which it is the present one."""
        leader = self.leader
        if leader.origin and leader.origin.story.is_patch and leader.origin.time not in self._patches:
            self._patches.append(leader.origin.time)
        has_won = leader.age > ranking.TRIAL and self.probabilities()[0] > 1 - INTEGRITY_RISK
        if leader.origin and has_won and not leader.ignores_gnss:
            if notice := leader.origin.story.notice(leader, leader.origin):
                self.log.fault(notice.code, notice.message, notice.level)
            self.log.counters["rivals_won"] += 1
            leader.origin = None
        if leader.state.fault_density is not None and leader.age > ranking.TRIAL:
            self.log.fault(DISTRUSTED.code, DISTRUSTED.message, DISTRUSTED.level)


def _jump_level(hypothesis: Hypothesis) -> float:
    """A small jump is soon within the uncertainty of the rival that coasts, and may be false all the same."""
    jump = hypothesis.jump
    if jump is None or GnssDisplaced.log_odds(hypothesis.state.time - jump.time) < math.log(INTEGRITY_RISK):
        return 0.0
    return _JUMP_MARGIN * jump.followed
