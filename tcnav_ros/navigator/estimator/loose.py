"""Loose coupling: a fix's position and velocity as the measurement."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.aiding import antenna as arm
from tcnav_ros.aiding import fixes
from tcnav_ros.aiding.antenna import Antenna
from tcnav_ros.filters.likelihoods import GAUSSIAN, StudentT
from tcnav_ros.frames.earth import enu_axes, geodetic_of
from tcnav_ros.gnss.receiver import Fix
from tcnav_ros.inertial import alignment
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import CLOCK_BIAS, POSITION, block
from tcnav_ros.navigator.estimates import FilterStatus, Update
from tcnav_ros.navigator.estimator.model import Circumstances, EpochModel, Fuse
from tcnav_ros.navigator.events import FixEpoch
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.plugins import GnssPlugins

_HELD_HEIGHT = 10.0  # m: the sigma with which a guessed height is held, so that the vertical stays stable


class LooseModel(EpochModel):
    __slots__ = ("_bias_size", "_height_variance", "_likelihood", "_multipath")

    def __init__(self, plugins: GnssPlugins, log: FaultLog) -> None:
        self._bias_size = fixes.BiasSize()
        # The share of the latest fix's variance that is unusual, and lasts as multipath does.
        self._multipath = 1.0
        self._height_variance = 0.0  # beyond the state's, while the height is a guess
        super().__init__(plugins, log)

    def configure(self, plugins: GnssPlugins) -> None:
        super().configure(plugins)
        is_robust = self.settings["likelihood.pseudorange"] != "gaussian"
        self._likelihood = StudentT(self.settings) if is_robust else GAUSSIAN

    def prepare(self, state: State, epoch: FixEpoch) -> bool:
        position = epoch.fix.position
        state.x[CLOCK_BIAS] = position.clock
        axes = enu_axes(geodetic_of(position.vector))
        sigma = math.sqrt((axes[:2] @ position.covariance * axes[:2]).sum() / 2)
        fixes.prepare(state, self.settings)
        self._bias_size = self._bias_size.follow(state, sigma)
        self._multipath = max(1 - (self._bias_size.usual_sigma / sigma) ** 2, 0.0)
        if sigma < fixes.PRECISE:
            arm.estimate_arm(state, self.settings)
        if self._height_variance or not epoch.has_height:
            up = axes[2]
            if epoch.has_height:
                state.add_noise(block(POSITION), self._height_variance * np.outer(up, up))
            self._height_variance = 0.0 if epoch.has_height else float(up @ position.covariance @ up)
        return False

    def update(
        self, state: State, epoch: FixEpoch, antenna: Antenna, weights: None, now: Circumstances, fuse: Fuse
    ) -> Update:
        fix = epoch.fix
        if not epoch.has_height:
            up = enu_axes(geodetic_of(fix.position.vector))[2]
            held = fix.position.covariance + (_HELD_HEIGHT**2 - self._height_variance) * np.outer(up, up)
            fix = Fix(fix.position._replace(covariance=held), fix.velocity)
        observations = [fixes.position(state, antenna, fix)]
        if fix.velocity is not None:
            observations.append(fixes.velocity(antenna, fix.velocity))
        looks = 1 + (now.position_repeats - 1) * self._multipath
        for each, repeats in zip(observations, (looks, now.velocity_repeats), strict=False):
            each.likelihood, each.repeats = self._likelihood, repeats
        position, *velocity = fuse(observations, now.filter).fits
        return Update(epoch, antenna, position, velocity[0] if velocity else None)

    def conclude(self, state: State, update: Update, weights: None, status: FilterStatus) -> FilterStatus:
        epoch = update.epoch
        assert isinstance(epoch, FixEpoch)
        return status._replace(
            least_level=0.0,
            updated=state.time,
            satellites=epoch.fix.satellites,
            signals=epoch.signals,
            carrier=epoch.carrier,
            corrections=epoch.corrections,
        )

    def forget_position(self) -> None:
        self._bias_size = self._bias_size._replace(bias_sigma=0.0)

    def summarise(self, state: State) -> State:
        summary = arm.summary(state)
        if self._height_variance:
            up = alignment.local_axes(state)[2]
            summary.add_noise(block(POSITION), self._height_variance * np.outer(up, up))
        return summary
