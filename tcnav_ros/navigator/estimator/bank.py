"""Competing hypotheses: a doubt starts rivals, and the likelihood of the same measurements decides.

This is a Gaussian sum. While nothing is in doubt, it holds one hypothesis and is a plain Kalman filter.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from tcnav_ros.aiding.antenna import least_level
from tcnav_ros.filters.ekf import Ekf
from tcnav_ros.inertial.samples import Window
from tcnav_ros.layout import CLOCK_BIAS, POSITION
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
from tcnav_ros.navigator.estimator.hypothesis import Hypothesis, Origin
from tcnav_ros.navigator.estimator.model import Circumstances, lead
from tcnav_ros.navigator.estimator.stories import DISTRUSTED, STORIES, GnssDisplaced, Scene, Story
from tcnav_ros.navigator.events import Clocks, Epoch
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.jumps import level_distance, miss_of
from tcnav_ros.numerics.vectors import level_variance, triple

# Natural logarithms of probabilities:
MARGIN = 15.0  # by which a hypothesis falls behind before it is dropped, unless it is catching up
_HOPELESS = 60.0  # by which it falls behind before it is dropped even so
_ENTRY_COST = 10.0  # that a true story may lose at first, for the states that it has widened
_REPEAT_COST = 5.0  # against a one-off fault, for each that has lately led: one cause is likelier than many
_TEMPERING = 6.0  # the evidence of one step beyond which more counts only by its logarithm
_LEAST_GAIN = 0.2  # per second, at which a hypothesis is catching up

_GRACE = 3.0  # s for which a new rival is kept, as it first pays for the states that it has widened
_FREE_TIME = 2.5  # s in which a challenger learns what it gave up, and is not blamed for lacking it
_PATCH_MEMORY = 60.0  # s
_TRIAL = 8.0  # s after which a rival has had its chance to differ, and may be merged or declared the winner
_GAIN_MEMORY = 1.5  # s
_MOST_HYPOTHESES = 16  # two searches for heading at once; it bounds the time that an epoch can take
_CREEP = 1.0  # m/s above which multipath changes as in motion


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
    """For each step: `prepare` and `fuse` its epoch, `apply` the verdicts, then `settle` and `record`."""

    def __init__(self, first: Hypothesis, status: FilterStatus, log: FaultLog) -> None:
        self.hypotheses = [first]  # the most probable first
        self.status, self.bounds, self.log = status, Bounds(), log
        self._round: _Round | None = None
        self._started: dict[Story, float] = {}  # when each story last was
        self._settled_at = first.state.time
        self._clock_sigma = 0.0
        self._patches = deque[float](maxlen=4)  # when the latest one-off faults that have led began

    @property
    def leader(self) -> Hypothesis:
        return self.hypotheses[0]

    @property
    def _patches_cost(self) -> float:
        time = self.leader.state.time
        return _REPEAT_COST * sum(math.exp((began - time) / _PATCH_MEMORY) for began in self._patches)

    def probabilities(self) -> list[float]:
        best = self.leader.log_probability
        odds = [math.exp(min(each.log_probability - best, 0.0)) for each in self.hypotheses]
        total = sum(odds)
        return [each / total for each in odds]

    def prepare(self, epoch: Epoch) -> bool:
        """Returns whether the receiver's clock jumped."""
        judged = next(each for each in self.hypotheses if not each.ignores_gnss)
        before = judged.fork() if judged.model.settings["recovery.enabled"] else None
        trials = {each.fork(): each for each in self.hypotheses if each.ignores_gnss}
        for trial in trials:
            trial.ignores_gnss = False
        self.hypotheses += trials
        self._round = _Round(epoch, judged, before, {}, trials)
        jumps = {each: each.prepare(epoch) for each in self.hypotheses if not each.ignores_gnss}
        return jumps[judged]

    def fuse(self, imu: Window) -> Update:
        """All take the epoch with the same weights, so that their likelihoods can be compared."""
        assert self._round is not None
        this, followers = self._round, [each for each in self.hypotheses if not each.ignores_gnss]
        epoch, judged = this.epoch, this.judged
        settings, gap = judged.model.settings, judged.gap_to(epoch)
        parked = math.exp(-judged.speed / _CREEP) * settings["range_error.parked_time"]
        this.now = Circumstances(
            imu,
            max(max(settings["range_error.moving_time"], parked) / gap, 1.0),
            max(settings["range_error.doppler_time"] / gap, 1.0),
            min(each.model.multipath_factor for each in followers),
            judged.model.plugins.filter if len(self.hypotheses) == 1 else None,
        )
        this.weights, this.aided = judged.model.weigh(judged.state, epoch, imu), judged.evidence
        for each in followers:
            this.updates[each] = each.update(epoch, this.weights, this.now)
        for trial, coasting in this.trials.items():
            self.hypotheses.remove(trial if miss_of(this.updates[trial]).is_jump else coasting)
            trial.jump = None
        return this.updates[judged]

    def apply(self, verdicts: Iterable[Verdict]) -> None:
        clock_sigma = 0.0
        for verdict in verdicts:
            self.bounds, clock_sigma = verdict.bounds or self.bounds, max(clock_sigma, verdict.clock_sigma)
            if verdict.doubt:
                self._start_rivals(verdict.doubt)
        self._clock_sigma = clock_sigma

    def settle(self) -> None:
        """Weigh the hypotheses by the step's evidence, and let the leader speak for the epoch."""
        this, time = self._round, self.leader.state.time
        if len(self.hypotheses) > 1:
            self._weigh(time - self._settled_at)
            self.prune()
        self.leader.evidence, self._settled_at = 0.0, time
        if this and (update := this.updates.get(self.leader)):
            self.status = self.leader.model.conclude(self.leader.state, update, this.weights, self.status)
            if (
                least := max(least_level(self.leader.state), _jump_level(self.leader))
            ) > self.status.least_level:
                self.status = self.status._replace(least_level=least)
        if self.leader.origin or self.leader.state.fault_density is not None:
            self._announce()

    def record(self, imu: Window, clocks: Clocks) -> None:
        """End the step: for the smoother, and then for the next epoch."""
        this, self._round = self._round, None
        for each in self.hypotheses:
            if each.recorder:
                each.record(Step(self.status, self.bounds, imu.gyro, clocks))
            if self._clock_sigma and this and each in this.updates:
                each.state.inflate(CLOCK_BIAS, self._clock_sigma)

    def prune(self) -> None:
        """Sort the hypotheses, drop the hopeless, and merge those that agree with a better one."""
        finite = [each for each in self.hypotheses if each.is_finite()] or self.hypotheses[:1]
        ranked = sorted(finite, key=lambda each: -each.log_probability)
        kept = ranked[:1]
        for each in ranked[1:]:
            behind = ranked[0].log_probability - each.log_probability
            if _has_hope(each, behind) and not any(_agree(each, other) for other in kept):
                kept.append(each)
        followers = [each for each in kept if not each.ignores_gnss][:_MOST_HYPOTHESES]
        self.hypotheses = [
            each for each in kept if each in followers or (each.ignores_gnss and _opponents(each, followers))
        ]
        if not self.hypotheses:
            kept[0].ignores_gnss, self.hypotheses = False, kept[:1]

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

    def _start_rivals(self, doubt: Doubt) -> None:
        """From the state before the epoch, which each then takes under its own story."""
        this = self._round
        assert this is not None and this.now is not None
        if this.before is None:
            return
        state, settings = this.before.state, this.before.model.settings
        scene = Scene(doubt, min(this.before.gap_to(this.epoch), _LONGEST_GAP), this.now.imu, settings)
        for story in STORIES:
            since = abs(state.time - self._started.get(story, -math.inf))
            is_due = since > story.period - _EARLY or doubt.log_odds > -story.log_prior
            if not (story.suspicion is doubt.suspicion and is_due and story.applies(this.before, scene)):
                continue
            self._use_kalman(this)
            self._started[story], rival = state.time, this.before.fork()
            rival.origin = Origin(story, state.time, state, doubt.distance)
            rival.score, rival.gaining = (
                rival.score + story.log_prior + doubt.log_odds - story.is_patch * self._patches_cost,
                0.0,
            )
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

    def _weigh(self, span: float) -> None:
        """Errors have heavier tails than any model, so one step's evidence is tempered."""
        followers = [each for each in self.hypotheses if not each.ignores_gnss and each.is_finite()]
        best = max((each.evidence for each in followers), default=0.0)
        changes = {each: -_TEMPERING * math.log1p((best - each.evidence) / _TEMPERING) for each in followers}
        of_leader = changes[followers[0]] if followers else 0.0
        for each, change in changes.items():
            if each.awaits_integers:
                change = min(change, of_leader)
            elif each.origin and each.origin.story.is_challenger and each.age < _FREE_TIME:
                change = max(change, of_leader)
            each.score += change
            if each.age > 0:
                each.gaining += (change - of_leader - each.gaining * min(span, _GAIN_MEMORY)) / _GAIN_MEMORY
        for each in self.hypotheses:
            each.evidence = 0.0
            if each.ignores_gnss:
                jumped = (other.log_probability for other in _opponents(each, followers))
                wanted = max(jumped, default=-math.inf) + GnssDisplaced.log_odds(each.age)
                each.score += wanted - each.log_probability

    def _announce(self) -> None:
        """Name a story once it has won, after which it is the present one."""
        leader = self.leader
        if leader.origin and leader.origin.story.is_patch and leader.origin.time not in self._patches:
            self._patches.append(leader.origin.time)
        has_won = leader.age > _TRIAL and self.probabilities()[0] > 1 - INTEGRITY_RISK
        if leader.origin and has_won and not leader.ignores_gnss:
            if notice := leader.origin.story.notice(leader, leader.origin):
                self.log.fault(notice.code, notice.message, notice.level)
            self.log.counters["rivals_won"] += 1
            leader.origin = None
        if leader.state.fault_density is not None and leader.age > _TRIAL:
            self.log.fault(DISTRUSTED.code, DISTRUSTED.message, DISTRUSTED.level)


_EARLY = 0.05  # s of jitter in the epochs' times
_LONGEST_GAP = 600.0  # s
_SAME_ATTITUDE = math.radians(12)
_JUMP_MARGIN = 1.5  # the protection level over a jump that was followed
_SAME_SIGMAS = 1.5


def _has_hope(hypothesis: Hypothesis, behind: float) -> bool:
    """`behind` is how far its log probability is below the leader's."""
    if hypothesis.awaits_integers:
        return hypothesis.age < _GRACE
    if behind < MARGIN or (behind < _HOPELESS and hypothesis.gaining > _LEAST_GAIN):
        return True
    if hypothesis.origin is None or hypothesis.age > _GRACE:
        return False
    # A challenger has yet to find its integers, and any other rival to earn back what it paid to widen.
    return hypothesis.origin.story.is_challenger or (hypothesis.age > 0 and behind < MARGIN + _ENTRY_COST)


def _opponents(coasting: Hypothesis, followers: Sequence[Hypothesis]) -> list[Hypothesis]:
    """Those that followed the jump which this one refused."""
    assert coasting.jump is not None
    return [each for each in followers if each.jump and each.jump.time == coasting.jump.time]


def _jump_level(hypothesis: Hypothesis) -> float:
    """A small jump is soon within the uncertainty of the rival that coasts, and may be false all the same."""
    jump = hypothesis.jump
    if jump is None or GnssDisplaced.log_odds(hypothesis.state.time - jump.time) < math.log(INTEGRITY_RISK):
        return 0.0
    return _JUMP_MARGIN * jump.followed


def _agree(one: Hypothesis, other: Hypothesis) -> bool:
    """Whether they tell the same story of the present, and have both had the time to tell another."""
    a, b = one.state, other.state
    are_tried = one.origin is other.origin or min(one.age, other.age) > _TRIAL
    if not are_tried or one.ignores_gnss != other.ignores_gnss or a.heading_unknown != b.heading_unknown:
        return False
    if (a.fault_density is None) != (b.fault_density is None):
        return False
    cosine = ((a.rot_ecef_body * b.rot_ecef_body).sum() - 1) / 2
    if not a.heading_unknown and cosine < math.cos(_SAME_ATTITUDE):
        return False
    here, there = triple(a.x, POSITION), triple(b.x, POSITION)
    variance = level_variance(a.covariance, here) + level_variance(b.covariance, there)
    return one.origin is other.origin is not None or level_distance(here, there) < _SAME_SIGMAS * math.sqrt(
        variance
    )
