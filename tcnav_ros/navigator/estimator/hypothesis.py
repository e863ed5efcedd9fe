"""One state with all that belongs to it. There are several, one for each heading, while that is in doubt."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence

import numpy as np

from tcnav_ros.aiding.antenna import least_level
from tcnav_ros.compiler.arrays import Array, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.filters import Correction, Filter, Observation
from tcnav_ros.filters.ekf import kalman
from tcnav_ros.inertial.samples import Window
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import CLOCK_BIAS, POSITION, VELOCITY, block
from tcnav_ros.navigator.estimates import Bounds, FilterStatus, Snapshot, Step, Update, Verdict, agreement
from tcnav_ros.navigator.estimator.loose import LooseModel
from tcnav_ros.navigator.estimator.model import Circumstances, EpochModel, lead
from tcnav_ros.navigator.estimator.smoother import Recorder
from tcnav_ros.navigator.estimator.tight import TightModel
from tcnav_ros.navigator.events import Clocks, Epoch, FixEpoch, RawEpoch
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.plugins import GnssPlugins
from tcnav_ros.numerics.vectors import level_variance, norm, plus, triple

MODELS: dict[type, type[EpochModel]] = {RawEpoch: TightModel, FixEpoch: LooseModel}
_CREEP = 1.0  # m/s above which multipath changes as in motion


class Hypothesis:
    def __init__(
        self, state: State, epoch: Epoch, plugins: GnssPlugins, log: FaultLog, recorder: Recorder | None
    ) -> None:
        self.state, self.recorder = state, recorder
        self.score = 0.0  # the log of its probability, less a constant
        self._models = {kind: model(plugins, log) for kind, model in MODELS.items()}
        self._kind, self._epoch_time, self._bounds = type(epoch), -math.inf, Bounds()
        self._corrected: Array | float = 0.0  # the sum of this step's corrections, for the smoother

    @property
    def model(self) -> EpochModel:
        """That of the latest epoch."""
        return self._models[self._kind]

    @property
    def speed(self) -> float:
        return norm(triple(self.state.x, VELOCITY))

    def is_finite(self) -> bool:
        return _is_finite(self.state.x, self.state.covariance)

    def fork(self) -> Hypothesis:
        other = copy.copy(self)
        other.state, other.recorder = self.state.copy(), copy.copy(self.recorder)
        other._models = {kind: model.fork() for kind, model in self._models.items()}
        return other

    def configure(self, plugins: GnssPlugins) -> None:
        self.state.tune(plugins.settings)
        for model in self._models.values():
            model.configure(plugins)

    def prepare(self, epoch: Epoch) -> bool:
        """Returns whether the receiver's clock jumped."""
        self._kind = type(epoch)
        return self.model.prepare(self.state, epoch)

    def fuse(
        self, observations: Sequence[Observation], by: Filter | None = None, evidence: float | None = None
    ) -> Correction:
        correction = self.state.update(by.update if by else kalman, observations)
        self.score += correction.evidence if evidence is None else evidence
        if self.recorder:
            self._corrected = self._corrected + correction.error
        return correction

    def record(self, status: FilterStatus, gyro: Triple, clocks: Clocks) -> None:
        """End a step for the smoother."""
        if self.recorder:
            step = Step(status, self._bounds, gyro, clocks)
            self.recorder.mark(self.state, self._corrected + np.zeros(len(self.state.x)), step)
            self._corrected = 0.0

    def apply(self, verdict: Verdict) -> None:
        state, self._bounds = self.state, verdict.bounds or self._bounds
        if verdict.forgets:
            state.restart_correlated_errors()
        state.inflate(CLOCK_BIAS, verdict.clock_sigma)
        if verdict.position_sigma:
            state.inflate(block(POSITION), verdict.position_sigma)
            state.inflate(CLOCK_BIAS, verdict.position_sigma)
            self.model.forget_position()

    def snapshot(self, status: FilterStatus) -> Snapshot:
        return Snapshot(self.model.summarise(self.state), status, self._bounds, lead(self.state))


def fuse_epoch(
    hypotheses: Sequence[Hypothesis], epoch: Epoch, imu: Window, status: FilterStatus
) -> tuple[Update, FilterStatus]:
    """Into hypotheses that are prepared for it. The first sets the weights, and gives the result."""
    leader, settings = hypotheses[0], hypotheses[0].model.settings
    step = max(epoch.time - leader._epoch_time, 1e-3)
    parked = math.exp(-leader.speed / _CREEP) * settings["range_error.parked_time"]
    now = Circumstances(
        imu,
        max(max(settings["range_error.moving_time"], parked) / step, 1.0),
        max(settings["range_error.doppler_time"] / step, 1.0),
        leader.model.plugins.filter if len(hypotheses) == 1 else None,
    )
    before = triple(leader.state.x, POSITION)
    weights = leader.model.weigh(leader.state, epoch, imu)
    update, *_ = (each.model.update(each.state, epoch, weights, now, each.fuse) for each in hypotheses)
    for each in hypotheses:
        each._epoch_time = epoch.time
    update.estimate, update.variance, update.agreement = _outcome(
        leader.state.x, leader.state.covariance, update.antenna.position, before,
        update.position.weight, (update.velocity or update.position).weight,
    )  # fmt: skip
    status = leader.model.conclude(leader.state, update, weights, status)
    if (least := least_level(leader.state)) > status.least_level:
        status = status._replace(least_level=least)
    return update, status


@kernel
def _outcome(
    x: Array, covariance: Array, antenna: Triple, before: Triple, weight: Array, velocity_weight: Array
) -> tuple[Triple, float, float]:
    estimate = plus(antenna, plus(triple(x, POSITION), before, -1.0), 1.0)
    return estimate, level_variance(covariance, estimate), min(agreement(weight), agreement(velocity_weight))


@kernel
def _is_finite(x: Array, covariance: Array) -> bool:
    total = covariance[POSITION, POSITION]
    for each in x:
        total += each
    return math.isfinite(total)
