"""Stories in which the position, or GNSS, is wrong."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Triple
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import (
    CLOCK_BIAS,
    POSITION,
    VELOCITY,
    block,
)
from tcnav_ros.navigator.estimates import FIXED_LEVEL, Doubt, Suspicion
from tcnav_ros.navigator.estimator.hypothesis import Hypothesis, Jump, Origin
from tcnav_ros.navigator.estimator.stories.story import Scene, Story
from tcnav_ros.solution import Level, Notice

_LONGEST_MOVE = 1e3  # m of sigma, beyond which ranges are not linear and a centimetre is lost in rounding
# How nearly a jump must undo the one before to be its return: the drift between them, and a fix's noise.
_RETURN_SHARE = 0.05
_RETURN_SLACK = 0.15  # m


class PositionJumped(Story):
    """GNSS is right, and the position was wrong."""

    suspicion = Suspicion.JUMP
    needs_imu = False

    def begin(self, rival: Hypothesis, scene: Scene) -> None:
        _move(rival.state, scene.doubt.distance, scene.doubt.shift)
        rival.jump = Jump(rival.state.time, scene.doubt.shift, scene.doubt.distance)

    def notice(self, hypothesis: Hypothesis, origin: Origin) -> Notice | None:
        return _position_reset(origin.distance) if origin.distance > FIXED_LEVEL else None


class GnssDisplaced(Story):
    """The position was right, and GNSS is displaced for now: by wrong integers, a reflection or a spoofer.

    Displaced measurements fit each other as well as true ones do. So this is as probable as `PositionJumped`,
    but for the odds that a displacement lasts so long. It coasts until GNSS comes back to it.
    """

    suspicion = Suspicion.JUMP
    needs_imu = False
    ignores_gnss = True

    def applies(self, parent: Hypothesis, scene: Scene) -> bool:
        return not _is_return(parent, scene.doubt)

    def begin(self, rival: Hypothesis, scene: Scene) -> None:
        rival.jump = Jump(rival.state.time)

    @staticmethod
    def log_odds(age: float) -> float:
        """Against `PositionJumped`. It leads for 6 s, and the level covers it for half a minute."""
        return 1.5 - age / 4

    def notice(self, hypothesis: Hypothesis, origin: Origin) -> Notice | None:
        if origin.distance < FIXED_LEVEL:
            return None
        text = (
            f"GNSS jumped by {origin.distance:.1f} m and came back. Look for wrong integers in the receiver, "
            "reflections or spoofing."
        )
        return Notice("gnss_jumped", Level.WARN, text)


class GnssReturned(GnssDisplaced):
    """GNSS has jumped back by as much as it was followed, so it was displaced after all."""

    log_prior = 0.0
    period = 0.0
    ignores_gnss = False

    def applies(self, parent: Hypothesis, scene: Scene) -> bool:
        return _is_return(parent, scene.doubt)

    def begin(self, rival: Hypothesis, scene: Scene) -> None:
        _move(rival.state, scene.doubt.distance, scene.doubt.shift)
        rival.jump = None


class FreshStart(Story):
    """The challenger with no past: new ambiguities, and a position from the coming seconds alone."""

    suspicion = Suspicion.LOCK_IN
    period = 5.0
    needs_imu = False
    is_challenger = True
    least_sigma = 5.0  # m: beyond what pseudoranges leave, so that the old position has no say
    speed_sigma = 0.3  # m/s: Doppler's, and so as much as the old position can have bent the velocity

    def begin(self, rival: Hypothesis, scene: Scene) -> None:
        state, sigma = rival.state, max(scene.doubt.distance, self.least_sigma)
        state.restart_correlated_errors()
        _move(state, sigma, scene.doubt.shift)
        state.inflate(block(VELOCITY), self.speed_sigma)
        rival.model.forget_position()
        if scene.doubt.distance:
            rival.jump = Jump(state.time)

    def notice(self, hypothesis: Hypothesis, origin: Origin) -> Notice | None:
        return _position_reset(origin.distance) if origin.distance > self.least_sigma else None


class FreshIntegers(FreshStart):
    """The same as a matter of routine, while integers are lacking.

    With no past it fits the multipath of the moment better than a sound filter does, so that proves nothing.
    """

    suspicion = Suspicion.INTEGERS
    needs_integers = True


def _is_return(parent: Hypothesis, doubt: Doubt) -> bool:
    jump = parent.jump
    return (
        jump is not None
        and math.hypot(*np.add(jump.shift, doubt.shift)) < _RETURN_SHARE * doubt.distance + _RETURN_SLACK
    )


def _move(state: State, sigma: float, shift: Triple) -> None:
    """Let the position go by this sigma (m). A longer way than the filter can hold is made at once."""
    if sigma > _LONGEST_MOVE:
        state.x[block(POSITION)] += shift
    state.inflate(block(POSITION), min(sigma, _LONGEST_MOVE))
    state.inflate(CLOCK_BIAS, min(sigma, _LONGEST_MOVE))


def _position_reset(distance: float) -> Notice:
    text = f"GNSS kept placing the vehicle {distance:.1f} m away, so the filter let go of its position."
    return Notice("position_reset", Level.WARN, text)
