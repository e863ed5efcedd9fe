"""Loose coupling: a fix's position and velocity as the measurement."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.aiding import antenna, fixes
from tcnav_ros.aiding.gate import innovation_sigmas
from tcnav_ros.filters.likelihoods import GAUSSIAN, StudentT
from tcnav_ros.frames.earth import enu_axes, geodetic_of
from tcnav_ros.gnss.receiver import Fix
from tcnav_ros.inertial import alignment
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import CLOCK_BIAS, POSITION, block
from tcnav_ros.navigator.estimates import FilterStatus, Update
from tcnav_ros.navigator.estimator.model import Circumstances, EpochModel, Fuse
from tcnav_ros.navigator.events import FixEpoch
from tcnav_ros.navigator.plugins import GnssPlugins

_STEP_SIGMAS = 4.0  # a precise fix that is further from the prediction has stepped
_MOST_STEPS = 2  # in a row; more are a fault, and not a change of integers
_LARGEST_STEP = 1.0  # m: a few wrong cycles
_STEP_DOUBTED = 10.0  # s for which the protection level covers a step, as the receiver may step back
_STEP_MARGIN = 1.5  # the protection level over the step
_HELD_HEIGHT = 10.0  # m: the sigma with which a guessed height is held, so that the vertical stays stable


class LooseModel(EpochModel):
    _bias_size = fixes.BiasSize()
    _steps, _stepped = 0, (-math.inf, 0.0)  # fixes in a row that stepped; when one last did, and how far
    _multipath = 1.0  # the share of the latest fix's variance that is unusual, and lasts as multipath does
    _height_variance = 0.0  # beyond the state's, while the height is a guess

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
            antenna.estimate_arm(state, self.settings)
            self._follow_step(state, epoch)
        if self._height_variance or not epoch.has_height:
            up = axes[2]
            if epoch.has_height:
                state.add_noise(block(POSITION), self._height_variance * np.outer(up, up))
            self._height_variance = 0.0 if epoch.has_height else float(up @ position.covariance @ up)
        return False

    def _follow_step(self, state: State, epoch: FixEpoch) -> None:
        """A precise fix steps as its integers change. That moves the position, and must not bend the rest."""
        placed = self.antenna(state, epoch, antenna.STILL)
        seen, step = (
            fixes.position(state, placed, epoch.fix),
            np.subtract(epoch.fix.position.vector, placed.position),
        )
        sigmas, size = (
            innovation_sigmas(seen.residual, seen.jacobian, seen.variance, state.covariance),
            math.hypot(*step),
        )
        self._steps = self._steps + 1 if sigmas > _STEP_SIGMAS else 0
        if 0 < self._steps <= _MOST_STEPS and size < _LARGEST_STEP:
            state.add_noise(block(POSITION), np.outer(step, step) + size**2 / 4 * np.eye(3))
            self._stepped = state.time, size

    def update(self, state: State, epoch: FixEpoch, weights: None, now: Circumstances, fuse: Fuse) -> Update:
        fix, placed = epoch.fix, self.antenna(state, epoch, now.imu)
        if not epoch.has_height:
            up = enu_axes(geodetic_of(fix.position.vector))[2]
            held = fix.position.covariance + (_HELD_HEIGHT**2 - self._height_variance) * np.outer(up, up)
            fix = Fix(fix.position._replace(covariance=held), fix.velocity)
        observations = [fixes.position(state, placed, fix)]
        if fix.velocity is not None:
            observations.append(fixes.velocity(placed, fix.velocity))
        looks = 1 + (now.position_repeats - 1) * self._multipath
        for each, repeats in zip(observations, (looks, now.velocity_repeats), strict=False):
            each.likelihood, each.repeats = self._likelihood, repeats
        position, *velocity = fuse(observations, now.filter).fits
        return Update(epoch, placed, position, velocity[0] if velocity else None)

    def conclude(self, state: State, update: Update, weights: None, status: FilterStatus) -> FilterStatus:
        epoch = update.epoch
        assert isinstance(epoch, FixEpoch)
        since, size = state.time - self._stepped[0], self._stepped[1]
        return status._replace(
            least_level=_STEP_MARGIN * size if since < _STEP_DOUBTED else 0.0,
            updated=state.time,
            satellites=epoch.fix.satellites,
            signals=epoch.signals,
            carrier=epoch.carrier,
        )

    def forget_position(self) -> None:
        self._bias_size = self._bias_size._replace(bias_sigma=0.0)

    def summarise(self, state: State) -> State:
        summary = antenna.summary(state)
        if self._height_variance:
            up = alignment.local_axes(state)[2]
            summary.add_noise(block(POSITION), self._height_variance * np.outer(up, up))
        return summary
