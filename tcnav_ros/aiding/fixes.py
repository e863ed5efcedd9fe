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
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import POSITION, VELOCITY, block
from tcnav_ros.numerics.vectors import cholesky, solve_lower

# Shares of a fix's stated variance. Their sum is over 1, as receivers leave lasting errors out of it.
_LASTING_SHARE, _WANDER_SHARE, _WHITE_SHARE = 0.8, 0.4, 0.3
_WANDER_TIME = 10.0  # s: multipath, and the receiver's own filter
PRECISE = 0.1  # m: the sigma of a fix from carrier phase
_USUAL_TIMES = 20.0, 200.0  # s in which the usual sigma falls and rises. A brief rise is multipath
_CHANGED = 1.3  # the factor by which it must change to tell of other signals
_RISE = np.array([[1.0], [1.0], [2.0]])  # east, north and up
LASTING, _WANDER = "_fix", "_fix_wander"


def prepare(state: State, settings: Mapping[str, Any]) -> None:
    """Add the part of a fix's error that lasts, in metres, and that which wanders, in its own sigmas."""
    if settings["range_error.sigma"] and LASTING not in state.blocks:
        state.add(LASTING, 0.0, lasts=settings["range_error.time"], size=3)
        state.add(_WANDER, math.sqrt(_WANDER_SHARE), lasts=_WANDER_TIME, size=3)


class LastingError(NamedTuple):
    """Its size follows the usual sigma, in steps. If it followed each fix's, it would seem observable."""

    time: float = -math.inf
    usual: float = 0.0  # m
    size: float = 0.0  # m

    def follow(self, state: State, sigma: float) -> LastingError:
        """`sigma` is the fix's horizontal one."""
        if LASTING not in state.blocks:
            return self
        share = min((state.time - self.time) / _USUAL_TIMES[sigma > self.usual], 1.0)
        usual = min(self.usual ** (1 - share) * sigma**share, sigma if sigma < PRECISE else 2 * sigma)
        if usual < PRECISE and sigma > 4 * usual:  # the carrier's integers are lost
            usual = min(sigma, 1.0)
        size = usual * math.sqrt(_LASTING_SHARE)
        if self.size / _CHANGED < size < self.size * _CHANGED:
            return LastingError(state.time, usual, self.size)
        where = block(state.blocks[LASTING])
        kept = min(size / self.size, 1.0) ** 2 if self.size else 0.0
        state.fade(where, kept, math.sqrt(size**2 - (kept * self.size) ** 2))
        if size < PRECISE and kept < 0.25:  # the error of the float fixes must not pass for one of these
            state.covariance[block(POSITION), block(POSITION)] += (3 * self.size) ** 2 * np.eye(3)
        state.density[where] = 2 * size**2 * state.decay[where]
        return LastingError(state.time, usual, size)


def position(state: State, antenna: Antenna, fix: Fix) -> Observation:
    predicted, jacobian = np.array(antenna.position), antenna.jacobian[:3]
    if LASTING not in state.blocks:
        return _whitened(fix.position, predicted, jacobian, POSITION)
    lasting, wander = block(state.blocks[LASTING]), block(state.blocks[_WANDER])
    axes, jacobian = (_RISE * enu_axes(geodetic_of(fix.position.vector))).T, jacobian.copy()
    jacobian[:, lasting] = axes
    observation = _whitened(fix.position, predicted + axes @ state.x[lasting], jacobian, POSITION)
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
