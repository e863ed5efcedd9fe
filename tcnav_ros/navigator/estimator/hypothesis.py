"""One state with all that belongs to it. There are several while something is in doubt."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from tcnav_ros.aiding.antenna import Antenna
from tcnav_ros.compiler.arrays import Array, Matrix, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.filters import Correction, Filter, Observation
from tcnav_ros.filters.ekf import kalman
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import CLOCK_BIAS, POSITION, VELOCITY
from tcnav_ros.navigator.estimates import Outcome, Step, Update, agreement
from tcnav_ros.navigator.estimator.loose import LooseModel
from tcnav_ros.navigator.estimator.model import Circumstances, EpochModel
from tcnav_ros.navigator.estimator.smoother import Recorder
from tcnav_ros.navigator.estimator.tight import TightModel
from tcnav_ros.navigator.events import Epoch, FixEpoch, RawEpoch
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.plugins import GnssPlugins
from tcnav_ros.numerics.copies import shallow_copy
from tcnav_ros.numerics.triangular import project
from tcnav_ros.numerics.vectors import level_variance, plus, triple, vector
from tcnav_ros.solution import Notice

MODELS: dict[type, type[EpochModel]] = {RawEpoch: TightModel, FixEpoch: LooseModel}
# A float ambiguity may lie anywhere in its cycle. That it lies within a tenth of a cycle of an integer is
# about this much evidence (a natural logarithm) for the state that puts it there.
_EVIDENCE_OF_INTEGER = 1.5


class Telling(Protocol):
    """What a hypothesis needs of its story. See `stories/`."""

    is_challenger: bool
    is_patch: bool
    needs_integers: bool

    def notice(self, hypothesis: Hypothesis, origin: Origin) -> Notice | None: ...


class Origin(NamedTuple):
    """How a rival began."""

    story: Telling
    time: float
    parent: State  # as it was then
    distance: float  # m by which the parent's position was doubted


class Jump(NamedTuple):
    time: float
    shift: Triple = (0.0, 0.0, 0.0)  # m in ECEF that the hypothesis moved with GNSS, on no other evidence
    followed: float = 0.0  # m: the horizontal length of that


class _Prior(NamedTuple):
    """What is kept of a state from before an epoch, to tell what the epoch did."""

    x: Array  # up to the gyro's bias
    covariance: Matrix
    antenna_variance: float  # m^2, east and north together


class Hypothesis:
    __slots__ = (
        "_corrected", "_epoch_time", "_kind", "_models", "evidence", "gaining", "ignores_gnss", "jump",
        "model", "origin", "recorder", "score", "state",
    )  # fmt: skip

    def __init__(
        self, state: State, epoch: Epoch, plugins: GnssPlugins, log: FaultLog, recorder: Recorder | None
    ) -> None:
        self.state, self.recorder = state, recorder
        self.score = 0.0  # the log of its probability, less a constant and less its integers' evidence
        self.evidence = 0.0  # the log likelihood of the measurements that `score` has yet to take in
        self.gaining = 0.0  # per second: how its log probability has lately changed against the leader's
        self.origin: Origin | None = None  # None once it is the present story
        self.ignores_gnss = False  # it says that GNSS is displaced for now
        self.jump: Jump | None = None  # the latest of GNSS that it, or one that it came from, took a side on
        self._models = {kind: model(plugins, log) for kind, model in MODELS.items()}
        self._kind, self._epoch_time = type(epoch), -math.inf
        self.model = self._models[self._kind]  # that of the latest epoch
        self._corrected: Array | float = 0.0  # the sum of this step's corrections, for the smoother

    @property
    def log_probability(self) -> float:
        """Less a constant."""
        return self.score + _EVIDENCE_OF_INTEGER * self.model.held_integers

    @property
    def is_challenger(self) -> bool:
        return self.origin is not None and self.origin.story.is_challenger

    @property
    def awaits_integers(self) -> bool:
        return self.origin is not None and self.origin.story.needs_integers and not self.model.held_integers

    @property
    def speed(self) -> float:
        return _speed(self.state.x)

    @property
    def age(self) -> float:
        """Seconds since it began as a rival; infinite for the present story."""
        return self.state.time - self.origin.time if self.origin else math.inf

    def is_finite(self) -> bool:
        return _is_finite(self.state.x, self.state.covariance) and math.isfinite(self.score + self.evidence)

    def gap_to(self, epoch: Epoch) -> float:
        """Seconds from the last epoch that it took."""
        return max(epoch.time - self._epoch_time, 1e-3)

    def fork(self) -> Hypothesis:
        other = shallow_copy(self)
        other.state, other.recorder = self.state.copy(), self.recorder and copy.copy(self.recorder)
        other.model = self.model.fork()
        other._models = {**self._models, self._kind: other.model}  # see `prepare` for the other
        return other

    def configure(self, plugins: GnssPlugins) -> None:
        self.state.tune(plugins.settings)
        for model in self._models.values():
            model.configure(plugins)

    def prepare(self, epoch: Epoch) -> bool:
        """Returns whether the receiver's clock jumped."""
        if type(epoch) is not self._kind:  # the model that was not in use may be shared with other forks
            self._kind = type(epoch)
            self.model = self._models[self._kind] = self._models[self._kind].fork()
        return self.model.prepare(self.state, epoch)

    def before_update(self) -> None:
        """The step's prediction is complete, and only measurements follow."""
        if self.recorder:
            self.recorder.before_update(self.state)

    def update(self, epoch: Epoch, weights: Any, now: Circumstances) -> Update:
        """Fuse an epoch that it is prepared for."""
        state = self.state
        antenna = self.model.antenna(state, epoch, now.imu)
        prior = _prior(state.x, state.covariance, antenna)
        if self.recorder:
            now = now.while_smoothing(self.recorder, state)
        update = self.model.update(state, epoch, antenna, weights, now, self.fuse)
        update.gap, self._epoch_time = self.gap_to(epoch), epoch.time
        update.trusts_imu = state.fault_density is None
        position, velocity = update.position, update.velocity or update.position
        update.outcome = _outcome(prior, state.x, state.covariance, antenna, position.weight, velocity.weight)
        return update

    def fuse(
        self, observations: Sequence[Observation], by: Filter | None = None, log_prior: float | None = 0.0
    ) -> Correction:
        correction = self.state.update(by.update if by else kalman, observations)
        if log_prior is not None:
            self.evidence += correction.evidence + log_prior
        if self.recorder:
            self._corrected = self._corrected + correction.error
        return correction

    def record(self, step: Step) -> None:
        """End a step for the smoother."""
        if self.recorder:
            self.recorder.mark(self.state, self._corrected + np.zeros(len(self.state.x)), step)
            self._corrected = 0.0


@kernel
def _antenna_variance(position: Triple, jacobian: Matrix, covariance: Matrix) -> float:
    return level_variance(project(jacobian[:3], covariance)[1], position)


@kernel
def _prior(x: Array, covariance: Matrix, antenna: Antenna) -> _Prior:
    variance = _antenna_variance(antenna.position, antenna.jacobian, covariance)
    return _Prior(x[:CLOCK_BIAS].copy(), covariance[:CLOCK_BIAS, :CLOCK_BIAS].copy(), variance)


@kernel
def _outcome(
    prior: _Prior, x: Array, covariance: Matrix, antenna: Antenna, weight: Array, velocity_weight: Array
) -> Outcome:
    size = len(prior.x)
    correction, expected = np.empty(size), np.empty((size, size))
    for i in range(size):
        correction[i] = x[i] - prior.x[i]
        for j in range(size):
            expected[i, j] = prior.covariance[i, j] - covariance[i, j]
    position = plus(antenna.position, triple(correction, POSITION), 1.0)
    variance = _antenna_variance(position, antenna.jacobian, covariance)
    of_position, of_velocity = agreement(weight), agreement(velocity_weight)
    return Outcome(position, prior.antenna_variance, variance, of_position, of_velocity, correction, expected)


@kernel
def _speed(x: Array) -> float:
    return float(np.linalg.norm(vector(x, VELOCITY)))


@kernel
def _is_finite(x: Array, covariance: Array) -> bool:
    total = covariance[POSITION, POSITION]
    for each in x:
        total += each
    return math.isfinite(total)
