"""Finished fixes as observations of the state: loose coupling (thesis 2.1)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tcnav_ros.aiding.antenna import Antenna
from tcnav_ros.compiler.arrays import Array
from tcnav_ros.filters import Observation
from tcnav_ros.frames.earth import enu_axes, geodetic_of
from tcnav_ros.gnss.least_squares import Estimate
from tcnav_ros.gnss.receiver import Fix
from tcnav_ros.inertial.blocks import Block
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import POSITION, VELOCITY, block
from tcnav_ros.numerics.vectors import cholesky, solve_lower

PRECISE = 0.1  # m: a fix with a smaller sigma is from carrier phase
# Shares of a fix's stated variance. Their sum is over 1, as receivers leave slow errors out of it.
_BIAS_SHARE = 0.8  # the atmosphere and the orbits
_WANDER_SHARE = 0.4  # multipath, and the receiver's own filter
_WHITE_SHARE = 0.3
_WANDER_TIME = 10.0  # s: the correlation time of multipath on the move
_FALL_TIME = 20.0  # s in which the usual sigma follows a smaller one
_RISE_TIME = 200.0  # s in which it follows a larger one: a brief rise is multipath, and not a new bias
_SIGNIFICANT_CHANGE = 1.3  # the factor by which the usual sigma must change to tell of other signals
_INTEGERS_LOST = 4.0  # the factor by which a precise receiver's sigma rises when it drops to float
_LARGEST_FLOAT_SIGMA = 1.0  # m: a float solution is better than this, whatever its first sigma says
_AXIS_SCALE = np.array([[1.0], [1.0], [2.0]])  # east, north and up: heights are twice as uncertain

FIX_BIAS = Block("fix_bias", size=3)  # m east, north and (halved) up
FIX_WANDER = Block(
    "fix_wander", math.sqrt(_WANDER_SHARE), 3, correlation_time=_WANDER_TIME
)  # in the fix's sigmas


def prepare(state: State, settings: Mapping[str, Any]) -> None:
    """Add the two time-correlated parts of a fix's error."""
    if settings["range_error.sigma"] and FIX_BIAS.name not in state.blocks:
        state.declare(FIX_BIAS._replace(correlation_time=settings["range_error.time"]))
        state.declare(FIX_WANDER)


class BiasSize(NamedTuple):
    """The bias's sigma follows the fixes' usual sigma, in steps.

    If it followed each fix's own, the bias would seem observable.
    """

    time: float = -math.inf
    usual_sigma: float = 0.0  # m
    bias_sigma: float = 0.0  # m

    def follow(self, state: State, sigma: float) -> BiasSize:
        """`sigma` is the fix's horizontal one."""
        if FIX_BIAS.name not in state.blocks:
            return self
        share = min((state.time - self.time) / (_RISE_TIME if sigma > self.usual_sigma else _FALL_TIME), 1.0)
        usual = min(self.usual_sigma ** (1 - share) * sigma**share, sigma if sigma < PRECISE else 2 * sigma)
        if usual < PRECISE and sigma > _INTEGERS_LOST * usual:
            usual = min(sigma, _LARGEST_FLOAT_SIGMA)
        old, new = self.bias_sigma, usual * math.sqrt(_BIAS_SHARE)
        if old / _SIGNIFICANT_CHANGE < new < old * _SIGNIFICANT_CHANGE:
            return BiasSize(state.time, usual, old)
        where = block(state.blocks[FIX_BIAS.name])
        kept = min(new / old, 1.0) ** 2 if old else 0.0
        state.fade(where, kept, math.sqrt(new**2 - (kept * old) ** 2))
        if new < PRECISE and new < old / 2:  # the error of the float fixes must not pass for one of these
            state.inflate(block(POSITION), 3 * old)
        state.set_steady_sigma(where, new)
        return BiasSize(state.time, usual, new)


def position(state: State, antenna: Antenna, fix: Fix) -> Observation:
    predicted, jacobian = np.array(antenna.position), antenna.jacobian[:3]
    if FIX_BIAS.name not in state.blocks:
        return _whitened(fix.position, predicted, jacobian, POSITION)
    bias, wander = block(state.blocks[FIX_BIAS.name]), block(state.blocks[FIX_WANDER.name])
    axes, jacobian = (_AXIS_SCALE * enu_axes(geodetic_of(fix.position.vector))).T, jacobian.copy()
    jacobian[:, bias] = axes
    observation = _whitened(fix.position, predicted + axes @ state.x[bias], jacobian, POSITION)
    observation.residual -= state.x[wander]
    observation.jacobian[:, wander] = np.eye(3)
    observation.variance *= _WHITE_SHARE
    return observation


def velocity(antenna: Antenna, estimate: Estimate) -> Observation:
    return _whitened(estimate, np.array(antenna.velocity), antenna.jacobian[3:], VELOCITY)


def _whitened(estimate: Estimate, predicted: Array, jacobian: Array, at: int) -> Observation:
    whitener = solve_lower(cholesky(estimate.covariance), np.eye(3))
    return Observation(
        whitener @ (estimate.vector - predicted), whitener @ jacobian, np.ones(3), focus=(at, at + 1, at + 2)
    )
