"""Finished fixes checked against one another: frozen ones, and covariances and velocities that are untrue."""

from __future__ import annotations

import math
from collections import deque
from statistics import median

from tcnav_ros.compiler.arrays import Triple
from tcnav_ros.layout import VELOCITY, block
from tcnav_ros.navigator.estimates import Snapshot
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.numerics.vectors import level_variance

_HARDEST_BRAKING = 6.0  # m/s^2
_SLOW, _SURE = 0.15, 0.5  # m/s: at rest, and moving after a rest however large the sigma
_FROZEN_AFTER = 2.0  # s. Some drivers repeat each fix until the next
_JERK, _SWAY = 1.5, 0.15  # m/s^3 and m: the third differences that usual motion stays within
_WHITE = math.sqrt(20 * 2 * math.log(2))  # their median length, for white noise of sigma 1 east and north
_SCATTERED = 2.5  # times the stated sigma
_FEWEST, _MOST = 5, 21  # third differences
_LONGEST_STEP, _STAMP_JITTER = 2.5, 0.005  # s
_WRONG_SPEED, _WRONG_FOR = 0.5, 4.0  # m/s beyond four sigmas, and s


class Repeats:
    """A receiver may hold its position at rest. A repeated position is frozen if the vehicle has moved."""

    def __init__(self, log: FaultLog) -> None:
        self._log, self._is_frozen, self.is_repeat = log, False, False
        self._stood = (
            False  # the estimate has come to rest since the repeats began, so any speed is the IMU's
        )
        self._place: tuple[float, ...] = ()
        self._since, self._speed, self._step = -math.inf, 0.0, math.inf

    def is_news(self, time: float, place: Triple, speed: float, prior: Snapshot | None) -> bool:
        """`place` is in ECEF, and `speed` is the receiver's own, or 0."""
        self.is_repeat = place == self._place
        if not self.is_repeat:
            self._step = abs(time - self._since)
            self._speed = math.dist(place, self._place or place) / max(self._step, 1e-3)
            self._place, self._since, self._is_frozen, self._stood = place, time, False, False
            return True
        if prior is None:
            is_moving = self._speed > max(_HARDEST_BRAKING * self._step / 2, 1.0) or speed > 1.0
            is_still = not is_moving
        else:
            state = prior.state
            own = math.hypot(*state.x[block(VELOCITY)].tolist())
            sigma = math.sqrt(level_variance(state.covariance[block(VELOCITY), block(VELOCITY)], place))
            is_still = prior.status.at_rest or (not self._stood and own < _SLOW + 2 * sigma)
            is_moving = own > _SLOW + (min(3 * sigma, _SURE) if self._stood else 3 * sigma) and not is_still
            self._stood |= prior.status.at_rest
        self._is_frozen |= is_moving and time - self._since > _FROZEN_AFTER
        if self._is_frozen:
            text = (
                f"The fixes have repeated one position for {time - self._since:.0f} s while the vehicle "
                "moved, and are left out. Check the receiver's link and its driver."
            )
            self._log.fault("fix_frozen", text)
        return is_still and not self._is_frozen


class Scatter:
    """The noise from one fix to the next, which is the least that their error can be."""

    def __init__(self) -> None:
        self._fixes: deque[tuple[float, float, float]] = deque(maxlen=4)  # time, east and north
        self._sizes: deque[tuple[float, float]] = deque(maxlen=_MOST)  # sigmas: shown, and shown over stated
        self.is_untrue = False

    def sigma(self, time: float, east: float, north: float, stated: float) -> float | None:
        """The sigma that the fixes show, while the stated one cannot be true."""
        fixes = self._fixes
        if fixes and not 0 < time - fixes[-1][0] < _LONGEST_STEP:
            fixes.clear()
        fixes.append((time, east, north))
        if len(fixes) == 4:
            step = (time - fixes[0][0]) / 3
            weights = [
                6 * step**3 / math.prod(one[0] - each[0] for each in fixes if each is not one)
                for one in fixes
            ]
            third = abs(sum(weight * complex(*fix[1:]) for weight, fix in zip(weights, fixes, strict=True)))
            # Stamps jitter, and the vehicle moves meanwhile.
            travel = math.dist(fixes[0][1:], fixes[-1][1:]) / (3 * step) * _STAMP_JITTER
            shown = third / _WHITE
            usual = travel + (_JERK * step**3 + _SWAY) / _WHITE / (4 if self.is_untrue else 1)
            self._sizes.append((shown, max(shown - usual, 0.0) / stated))
            if len(self._sizes) >= _FEWEST:
                ratio = median(each for _, each in self._sizes)
                self.is_untrue = ratio > (1.0 if self.is_untrue else _SCATTERED)
        return median(each for each, _ in self._sizes) if self.is_untrue else None


class VelocityCheck:
    """A fix's velocity must carry it from the fix before."""

    def __init__(self, log: FaultLog) -> None:
        self._log, self._doubt = log, 0.0
        self._last: tuple[float, complex, complex] | None = None

    def holds(self, time: float, place: complex, velocity: complex, sigma: float, speed_sigma: float) -> bool:
        """Both are east, plus i times north."""
        then, there, before = self._last or (-math.inf, 0j, 0j)
        if not 0 <= (span := time - then) < 0.95:
            self._last = time, place, velocity
        if 0.95 <= span < _LONGEST_STEP:
            track, margin = (place - there) / span, _WRONG_SPEED + 4 * (speed_sigma + sigma / span)
            if abs(track - (before + velocity) / 2) > margin + min(0.7 * abs(velocity - before), abs(track)):
                self._doubt = min(self._doubt + span, _WRONG_FOR + 1)
            elif abs(track) > margin or self._doubt < _WRONG_FOR / 2:
                self._doubt = max(self._doubt - span, 0.0)
            if self._doubt >= _WRONG_FOR:
                text = (
                    "The fixes' velocity contradicts their positions, and is left out. "
                    "Check that it is filled in, in m/s, and east-north-up."
                )
                self._log.fault("fix_velocity", text)
        return not self._doubt

    @property
    def is_untrue(self) -> bool:
        return self._doubt > _WRONG_FOR / 2
