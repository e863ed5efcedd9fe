"""Tight coupling: each signal's pseudorange, Doppler and carrier phase."""

from __future__ import annotations

import copy
import math
from typing import NamedTuple

import numpy as np

from tcnav_ros.aiding import antenna as arm
from tcnav_ros.aiding import satellites
from tcnav_ros.aiding.range_errors import RangeErrors
from tcnav_ros.compiler.arrays import Array
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.gnss.ranges import chosen, rated_count
from tcnav_ros.gnss.receiver import report_ranges, report_rates
from tcnav_ros.inertial.samples import Window
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import POSITION, VELOCITY, block
from tcnav_ros.navigator.estimates import FilterStatus, Update
from tcnav_ros.navigator.estimator.model import Circumstances, EpochModel, Fuse
from tcnav_ros.navigator.events import RawEpoch
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.plugins import GnssPlugins, checked
from tcnav_ros.noise import Innovations
from tcnav_ros.numerics.vectors import triple
from tcnav_ros.rtk import diagnosis
from tcnav_ros.rtk.carrier import CarrierPhase, summary
from tcnav_ros.rtk.misfit import Misfit, level_move, level_spread
from tcnav_ros.signals import Carrier

_UNTURNING = Window((0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 0.0, 0.0)  # will do for the antenna's position
# Doppler is a tracking loop's mean, and misses the velocity of a shake. Only beside phase does that matter.
_SHAKE_LASTS = 0.1  # s
_CONFIRMATION_LASTS = 10.0  # s for which a fix outweighs pseudoranges
_PATIENCE = 60.0  # s with a base and no fix, after which the cause is named


class Weights(NamedTuple):
    rated: Array  # the RANGE rows that have Doppler
    range_variance: Array
    rate_variance: Array
    shrunk_by: Array | None = None  # m taken off each pseudorange by pre-processing
    innovations: tuple[Innovations, ...] = ()  # of pseudoranges and Doppler, for adaptive noise models


class TightModel(EpochModel):
    def __init__(self, plugins: GnssPlugins, log: FaultLog) -> None:
        self._errors, self._phase = RangeErrors(plugins.settings), CarrierPhase(plugins.settings)
        self._unfixed_since, self._confirmed_at, self._carrier = math.nan, -math.inf, Carrier.NONE
        self._misfit = Misfit()
        super().__init__(plugins, log)

    def configure(self, plugins: GnssPlugins) -> None:
        super().configure(plugins)
        self._errors.settings = self._phase.settings = self.settings

    def fork(self) -> TightModel:
        other = copy.copy(self)
        other._errors, other._phase = self._errors.copy(), self._phase.copy()
        return other

    def prepare(self, state: State, epoch: RawEpoch) -> bool:
        jumped, phase = self._errors.prepare(state, epoch.corrected), self._phase
        phase.choose(epoch.corrected.ranges if self.plugins.uses_phase else epoch.corrected.ranges[:0])
        if phase.ready:
            if phase.is_based:
                arm.estimate_arm(state, self.settings)
            phase.grow(state)
            phase.prepare(state, self.antenna(state, epoch, _UNTURNING), epoch.tag, self._errors.discount)
        return jumped

    def forget_position(self) -> None:
        self._phase.let_go()

    def weigh(self, state: State, epoch: RawEpoch, imu: Window) -> Weights:
        plugins, ranges = self.plugins, epoch.corrected.ranges
        rated = ranges if rated_count(ranges) == len(ranges) else chosen(ranges, np.isfinite(ranges["rate"]))
        range_variance, rate_variance = plugins.range_variance(ranges), plugins.rate_variance(rated)
        if self._phase.is_based:  # the shake is common to all signals, and has three directions
            rate_variance = rate_variance + (_SHAKE_LASTS * imu.accel_spread) ** 2 * len(rated) / 3
        if not (plugins.range_noise.adaptive or plugins.shrinker):
            return Weights(rated, range_variance, rate_variance)
        antenna, shrunk_by, innovations = self.antenna(state, epoch, imu), None, list[Innovations]()
        code = satellites.pseudoranges(state, self._errors, antenna, epoch.corrected, range_variance)
        if plugins.range_noise.adaptive:
            innovations.append(Innovations(epoch.tag, ranges, code.residual, code.jacobian, state.covariance))
            range_variance = checked(plugins.range_noise.adapt(innovations[0], range_variance), ranges)
        if plugins.range_noise.adaptive and len(rated):
            doppler = satellites.range_rates(state, antenna, rated, rate_variance)
            innovations.append(
                Innovations(epoch.tag, rated, doppler.residual, doppler.jacobian, state.covariance)
            )
            rate_variance = checked(plugins.rate_noise.adapt(innovations[1], rate_variance), rated)
        if plugins.shrinker:
            own = code.jacobian - code.jacobian.mean(axis=0)
            spread = Innovations(epoch.tag, ranges, code.residual, own, state.covariance).predicted_variance()
            shrunk_by = code.residual - plugins.shrinker.shrink(epoch.tag, ranges, code.residual, abs(spread))
        return Weights(rated, range_variance, rate_variance, shrunk_by, tuple(innovations))

    def update(
        self, state: State, epoch: RawEpoch, weights: Weights, now: Circumstances, fuse: Fuse
    ) -> Update:
        corrected, antenna = epoch.corrected, self.antenna(state, epoch, now.imu)
        self._velocity = triple(state.x, VELOCITY)
        code = satellites.pseudoranges(state, self._errors, antenna, corrected, weights.range_variance)
        code.likelihood, code.repeats = (
            self.plugins.range_likelihood,
            now.position_repeats * self._errors.discount,
        )
        if weights.shrunk_by is not None:
            code.residual = code.residual - weights.shrunk_by
        doppler = satellites.range_rates(state, antenna, weights.rated, weights.rate_variance)
        doppler.likelihood, doppler.repeats = self.plugins.rate_likelihood, now.velocity_repeats
        *rates, ranges = fuse([doppler, code] if len(weights.rated) else [code], now.filter).fits
        self._errors.learn(state, ranges.residual)
        misfit = None
        if self._phase.ready:
            placed = self.antenna(state, epoch, now.imu)
            misfit = self._fuse_phase(state, placed, fuse)
            if self._phase.is_based and (integers := self._phase.resolve(state, placed, ranges.residual)):
                fuse([integers], None, 0.0)
        self._carrier = self._phase.carrier(state, antenna)
        if self._carrier is Carrier.FIXED and not self._phase.doubt:
            self._confirmed_at = epoch.tag
        is_fixed = epoch.tag - self._confirmed_at < _CONFIRMATION_LASTS
        return Update(epoch, antenna, ranges, rates[0] if rates else None, is_fixed, misfit)

    def conclude(self, state: State, update: Update, weights: Weights, status: FilterStatus) -> FilterStatus:
        epoch, code, doppler = update.epoch, update.position, update.velocity
        assert isinstance(epoch, RawEpoch)
        if weights.innovations:
            self.plugins.range_noise.learn(weights.innovations[0], code.residual, code.variance)
        if doppler and weights.innovations:
            self.plugins.rate_noise.learn(weights.innovations[1], doppler.residual, doppler.variance)
        if doppler:
            report_rates(
                epoch.signals, weights.rated, doppler.residual, weights.rate_variance, doppler.weight
            )
        used = report_ranges(
            epoch.signals, epoch.corrected.ranges, code.residual, weights.range_variance, code.weight
        )
        measured, least_level = math.nan, self.settings["protection.factor"] * self._phase.doubt
        if epoch.corrected.corrected is not None:
            measured = state.time - max(_least_age(epoch.corrected.ranges), 0.0)
        self._explain(epoch, self._carrier)
        return FilterStatus(
            status.heading_valid, status.at_rest, status.is_inertial, state.time if used else status.updated,
            used, epoch.signals, self._carrier, measured, least_level,
        )  # fmt: skip

    def remember(self, state: State, epoch: RawEpoch, imu: Window) -> None:
        """A time offset moves the position by the velocity, which the update changed.

        Unless the covariance follows, millimetre phases take each such change as news of the offset.
        """
        if self._phase.is_based and "time_offset" in state.blocks:
            rows = np.eye(3, len(state.x), POSITION)
            rows[:, state.blocks["time_offset"]] = self._velocity - state.x[block(VELOCITY)]
            state.derive(block(POSITION), rows)

    def summarise(self, state: State) -> State:
        return summary(state)

    def _fuse_phase(self, state: State, placed: arm.Antenna, fuse: Fuse) -> Misfit | None:
        """By the Kalman update, as a likelihood of millimetres would starve particles."""
        phase, (position, _, jacobian, *_) = self._phase, placed
        is_watched = phase.is_based and state.motion.is_inertial
        before = level_spread(position, jacobian, state.covariance) if is_watched else 0.0
        error = fuse([phase.observe(state, placed)], None, -phase.cost / 2).error
        if not is_watched:
            return None
        # A jolt widened the covariance only once the miss had been seen.
        expected = 0.0 if phase.jolt else before - level_spread(position, jacobian, state.covariance)
        self._misfit = self._misfit.after(state.time, level_move(position, jacobian, error), expected)
        return self._misfit

    def _explain(self, epoch: RawEpoch, carrier: Carrier) -> None:
        """Count slips, and name what keeps a rover that has a base from a fix."""
        phase = self._phase
        if phase.slips:
            self.log.counters["cycle_slips"] += phase.slips
        if phase.is_released:
            text = "Most satellites contradicted the fixed integers, so they were let go."
            self.log.fault("rtk_wrong_fix", f"{text} If this repeats, look for multipath at both antennas.")
        phase.slips, phase.is_released = 0, False
        if carrier is Carrier.FIXED or epoch.corrected.corrected is None or not self.settings["rtk.enabled"]:
            self._unfixed_since = math.nan
        elif not self._unfixed_since <= epoch.tag:
            self._unfixed_since = epoch.tag
        elif epoch.tag - self._unfixed_since > _PATIENCE:
            if carrier is Carrier.FLOAT:
                cause: str | None = diagnosis.staying_float(phase.ranges, phase.arc_ages)
            else:
                cause = diagnosis.lacking_phase(epoch.corrected.ranges)
            if cause:
                self.log.fault("rtk_no_fix", f"There is no RTK fix: {cause}.")


@kernel
def _least_age(ranges: Array) -> float:
    """Of the base's corrections; NaN if there is none."""
    least = math.nan
    for i in range(len(ranges)):
        if math.isnan(least) or ranges[i]["correction_age"] < least:
            least = float(ranges[i]["correction_age"])
    return least
