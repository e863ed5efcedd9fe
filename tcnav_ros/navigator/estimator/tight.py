"""Tight coupling: each signal's pseudorange, Doppler and carrier phase."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tcnav_ros.aiding import antenna as arm
from tcnav_ros.aiding import satellites
from tcnav_ros.aiding.range_errors import RangeErrors
from tcnav_ros.aiding.source_changes import SourceChanges
from tcnav_ros.compiler.arrays import Array
from tcnav_ros.corrections import Corrections
from tcnav_ros.gnss.ranges import chosen, least_correction_age, rated_count
from tcnav_ros.gnss.receiver import report_phases, report_ranges, report_rates
from tcnav_ros.inertial.samples import Window
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import POSITION
from tcnav_ros.navigator.estimates import FilterStatus, Update
from tcnav_ros.navigator.estimator.model import Circumstances, EpochModel, Fuse
from tcnav_ros.navigator.events import RawEpoch
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.plugins import GnssPlugins, checked
from tcnav_ros.noise import Innovations
from tcnav_ros.numerics.vectors import triple
from tcnav_ros.rtk import diagnosis
from tcnav_ros.rtk.carrier import CarrierPhase, Screened
from tcnav_ros.rtk.datum import summary
from tcnav_ros.rtk.known import NO_KNOWN_ARCS
from tcnav_ros.rtk.phases import select_phases
from tcnav_ros.signals import Carrier

# Doppler is a tracking loop's mean, and misses a vibration's velocity. Only beside phase does that matter.
_VIBRATION_TIME = 0.1  # s over which an acceleration builds up such a velocity
_FIX_OUTWEIGHS_CODE = 10.0  # s for which an IMU carries a fix better than pseudoranges can check it
_JUMP_LOG_ODDS = -20.0  # of a jump of the position, which the test for slips allows for once it has seen it
_SLOW_FIX = 60.0  # s with a base and no fix, after which the cause is named; most fixes take seconds


class Weights(NamedTuple):
    rated: Array  # the RANGE rows that have Doppler
    range_variance: Array
    rate_variance: Array
    shrunk_by: Array | None = None  # m taken off each pseudorange by pre-processing
    innovations: tuple[Innovations, ...] = ()  # of pseudoranges and Doppler, for adaptive noise models


class TightModel(EpochModel):
    __slots__ = (
        "_carrier", "_changes", "_confirmed_at", "_errors", "_held", "_is_differenced", "_is_precise",
        "_phase", "_phase_residual", "_screened", "_unfixed_since",
    )  # fmt: skip

    def __init__(self, plugins: GnssPlugins, log: FaultLog) -> None:
        self._errors, self._phase = RangeErrors(plugins.settings), CarrierPhase(plugins.settings)
        self._screened: Screened | None = None  # the present epoch's phases, if it has any
        self._is_differenced = self._is_precise = False  # those phases are less a base's; PPP corrected them
        self._phase_residual = np.zeros(0)
        self._unfixed_since, self._confirmed_at, self._carrier = math.nan, -math.inf, Carrier.NONE
        self._held = 0
        self._changes = SourceChanges()
        super().__init__(plugins, log)

    def configure(self, plugins: GnssPlugins) -> None:
        super().configure(plugins)
        self._errors.configure(self.settings)
        self._phase.settings = self.settings

    @property
    def multipath_factor(self) -> float:
        return self._errors.multipath_factor

    @property
    def held_integers(self) -> int:
        return self._held

    def fork(self) -> TightModel:
        other = super().fork()
        other._errors, other._phase = self._errors.copy(), self._phase.copy()
        return other

    def prepare(self, state: State, epoch: RawEpoch) -> bool:
        errors, self._screened = self._errors, None
        jumped = errors.prepare(state, epoch.corrected)
        phases = select_phases(epoch.corrected.ranges, self.settings) if self.plugins.uses_phase else None
        self._is_differenced = phases is not None and phases.is_differenced
        self._is_precise = phases is not None and phases.is_precise
        if phases is None:
            self._phase.skip()
            return jumped
        arm.estimate_arm(state, self.settings)
        allocated = self._phase.allocate(state, errors.atmosphere, phases, epoch.tag)
        antenna = self.antenna(state, epoch, arm.STILL)  # its position needs no IMU sample
        self._screened = self._phase.screen(state, allocated, antenna, errors.multipath_factor)
        return jumped

    def forget_position(self) -> None:
        self._phase.reset_ambiguities()

    def weigh(self, state: State, epoch: RawEpoch, imu: Window) -> Weights:
        plugins, ranges = self.plugins, epoch.corrected.ranges
        rated = ranges if rated_count(ranges) == len(ranges) else chosen(ranges, np.isfinite(ranges["rate"]))
        range_variance, rate_variance = plugins.range_variance(ranges), plugins.rate_variance(rated)
        if self._is_precise:
            range_variance = self._errors.code_noise.variance(ranges, range_variance)
        if self._is_differenced or self._is_precise:
            # Vibration is common to all signals, in three directions.
            rate_variance = rate_variance + (_VIBRATION_TIME * imu.accel_spread) ** 2 * len(rated) / 3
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
        self,
        state: State,
        epoch: RawEpoch,
        antenna: arm.Antenna,
        weights: Weights,
        now: Circumstances,
        fuse: Fuse,
    ) -> Update:
        corrected, predicted = epoch.corrected, triple(state.x, POSITION)
        code = satellites.pseudoranges(state, self._errors, antenna, corrected, weights.range_variance)
        code.likelihood, code.repeats = (
            self.plugins.range_likelihood,
            now.position_repeats * now.multipath_factor,
        )
        if weights.shrunk_by is not None:
            code.residual = code.residual - weights.shrunk_by
        doppler = satellites.range_rates(state, antenna, weights.rated, weights.rate_variance)
        doppler.likelihood, doppler.repeats = self.plugins.rate_likelihood, now.velocity_repeats
        *rates, ranges = fuse([doppler, code] if len(weights.rated) else [code], now.filter).fits
        self._errors.follow_reflections(state, ranges.residual)
        if self._is_precise:
            self._errors.code_noise = self._errors.code_noise.after(epoch.tag, corrected.ranges, code, ranges)
        self._carrier, self._held, held_share = Carrier.NONE, 0, math.nan
        if screened := self._screened:
            updated = self.antenna(state, epoch, now.imu)
            self._fuse_phase(state, screened, updated, fuse)
            if self._is_differenced:
                known = now.recorder.hindsight.integers.at(epoch.tag) if now.recorder else NO_KNOWN_ARCS
                if constraint := self._phase.hold_known(state, screened, known):
                    fuse([constraint], None, 0.0)
                resolution = self._phase.resolve(state, screened, updated, ranges.residual)
                if resolution.constraint:
                    fuse([resolution.constraint], None, None)
                self._carrier = self._phase.status(state, screened, resolution, antenna)
                if now.recorder:
                    now.recorder.note_phases(
                        self._phase.for_hindsight(state, screened, updated, self._carrier)
                    )
                self._held = resolution.held
                held_share = self._held / len(screened.variance)
        if self._carrier is Carrier.FIXED and not self._phase.wrong_fix_sigma(screened):
            self._confirmed_at = epoch.tag
        is_fixed = epoch.tag - self._confirmed_at < _FIX_OUTWEIGHS_CODE
        self._changes = self._changes.after(epoch.tag, corrected.source, predicted, state)
        jump = screened.position_jump if screened else 0.0
        return Update(epoch, antenna, ranges, rates[0] if rates else None, is_fixed, jump, held_share)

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
        if self._screened:
            report_phases(epoch.signals, self._screened.allocated.phases.ranges, self._phase_residual)
        measured = math.nan
        least_level = self.settings["protection.factor"] * self._phase.wrong_fix_sigma(self._screened)
        least_level = max(least_level, self._changes.least_level(epoch.tag))
        notice = self._changes.notice
        if notice and self.plugins.uses_phase:  # a filter that only checks is silent
            self.log.fault(notice.code, notice.message, notice.level)
        if epoch.corrected.source is not Corrections.NONE:
            measured = state.time - max(least_correction_age(epoch.corrected.ranges), 0.0)
        self._report_carrier(epoch, self._carrier)
        return FilterStatus(
            status.heading_valid, status.at_rest, status.is_inertial, state.time if used else status.updated,
            used, epoch.signals, self._carrier, measured, least_level, epoch.corrected.source,
        )  # fmt: skip

    def summarise(self, state: State) -> State:
        return summary(state)

    def _fuse_phase(self, state: State, screened: Screened, antenna: arm.Antenna, fuse: Fuse) -> None:
        """By the Kalman update, as a likelihood of millimetres would starve particles."""
        penalty = _JUMP_LOG_ODDS if screened.position_jump else 0.0
        observation = self._phase.observe(state, screened, antenna)
        self._phase_residual = fuse([observation], None, penalty).fits[0].residual

    def _report_carrier(self, epoch: RawEpoch, carrier: Carrier) -> None:
        """Count slips, and name what keeps a rover that has a base from a fix."""
        screened = self._screened
        if screened and screened.slips:
            self.log.counters["cycle_slips"] += screened.slips
        if screened and screened.allocated.was_reset:
            text = "Most satellites contradicted the fixed integers, so they were reset."
            self.log.fault("rtk_wrong_fix", f"{text} If this repeats, look for multipath at both antennas.")
        # A young float can be metres off, so a step is named once it is fixed or has settled.
        has_settled = carrier is Carrier.FIXED or epoch.tag - self._unfixed_since > _SLOW_FIX
        if (step := self._phase.datum_step) and has_settled:
            self.log.fault(
                "base_stepped",
                f"The base's datum stepped by {step:.2f} m against the vehicle's own motion: the base was "
                "moved, or one of two stations has wrong coordinates. Positions follow the new datum, and "
                "the protection level covers both until the filter is reset.",
            )
        seeks_fix = self.settings["rtk.enabled"] and self.plugins.uses_phase
        if carrier is Carrier.FIXED or epoch.corrected.corrected is None or not seeks_fix:
            self._unfixed_since = math.nan
        elif not self._unfixed_since <= epoch.tag:
            self._unfixed_since = epoch.tag
        elif epoch.tag - self._unfixed_since > _SLOW_FIX:
            if screened and carrier is Carrier.FLOAT:
                ranges, ages = screened.allocated.phases.ranges, self._phase.arc_ages(screened)
                cause: str | None = diagnosis.staying_float(ranges, ages)
            else:
                cause = diagnosis.lacking_phase(epoch.corrected.ranges)
            if cause:
                self.log.fault("rtk_no_fix", f"There is no RTK fix: {cause}.")
