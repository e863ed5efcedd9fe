"""Checks of a receiver's fixes against one another: for frozen positions, covariances and velocities."""

from __future__ import annotations

import math
from collections import deque
from statistics import median

from tcnav_ros.compiler.arrays import Triple
from tcnav_ros.layout import VELOCITY, block
from tcnav_ros.navigator.estimates import Snapshot
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.numerics.sequential import SequentialTest, Symptom
from tcnav_ros.numerics.vectors import level_variance

_HARDEST_BRAKING = 6.0  # m/s^2, on a dry road
_WALKING_SPEED = 1.0  # m/s; with no filter, a slower vehicle may have stopped
_REST_SPEED = 0.15  # m/s, below which a vehicle may be at rest
_REST_SIGMAS = 2.0  # of the speed, within which a vehicle is taken to be at rest
_MOVING_SIGMAS = 3.0  # of the speed, beyond which it is taken to move
_DEPARTURE_SPEED = 0.5  # m/s: so much gained since a rest is motion, however large the speed's sigma
_FROZEN_AFTER = 2.0  # s. Some drivers repeat each fix until the next
_SHORTEST_STEP = 1e-3  # s; keeps the speed between two fixes finite

_USUAL_JERK = 1.5  # m/s^3 that a road vehicle mostly stays within
_USUAL_SWAY = 0.15  # m of third difference, from an antenna that sways
_STAMP_JITTER = 0.005  # s, of a host's stamps
# The median length of the third difference of white noise with a sigma of 1 east and north. Its variance is
# 1 + 9 + 9 + 1 on each axis, and its length has Rayleigh's distribution.
_WHITE_THIRD_DIFFERENCE = math.sqrt(20 * 2 * math.log(2))
_UNDERSTATED = 2.5  # times the stated sigma, by which fixes must scatter for it to be called wrong
_HYSTERESIS = 4.0  # once it is called wrong, the allowance for motion is so many times smaller
_FEWEST_DIFFERENCES = 5  # for a median that one jump, which spoils three or four, barely moves
_MOST_DIFFERENCES = 21  # so that the median follows a change within seconds
_LONGEST_STEP = 2.5  # s between fixes, beyond which the vehicle's motion hides their errors

_SHORTEST_SPAN = 0.95  # s over which velocity is compared with positions: a second, less jitter
_SPEED_MARGIN = 0.5  # m/s that a receiver's smoothing may put between the two
_SPEED_SIGMAS = 4.0
_CURVATURE_SHARE = 0.7  # of the change of velocity, by which the mean of its ends may miss the true mean
_WRONG_VELOCITY = Symptom(if_sound=0.05, if_faulty=0.95)  # positions jump among buildings


class FrozenFixCheck:
    """A receiver may hold its position at rest. A repeated position is frozen if the vehicle has moved."""

    def __init__(self, log: FaultLog) -> None:
        self._log, self._is_frozen, self.is_repeat = log, False, False
        # The filter has been at rest since the repeats began, so any speed that it has now is from the IMU.
        self._has_rested = False
        self._place: tuple[float, ...] = ()
        self._since, self._speed, self._step = -math.inf, 0.0, math.inf

    def is_usable(self, time: float, place: Triple, speed: float, prior: Snapshot | None) -> bool:
        """Whether a fix is new, or repeats the position of a vehicle at rest.

        `place` is in ECEF, and `speed` is the receiver's own, or 0.
        """
        self.is_repeat = place == self._place
        if not self.is_repeat:
            self._step = abs(time - self._since)
            self._speed = math.dist(place, self._place or place) / max(self._step, _SHORTEST_STEP)
            self._place, self._since, self._is_frozen, self._has_rested = place, time, False, False
            return True
        if prior is None:
            could_stop_from = max(_HARDEST_BRAKING * self._step / 2, _WALKING_SPEED)
            is_moving = self._speed > could_stop_from or speed > _WALKING_SPEED
            is_still = not is_moving
        else:
            is_still, is_moving = self._motion(prior, place)
        self._is_frozen |= is_moving and time - self._since > _FROZEN_AFTER
        if self._is_frozen:
            text = (
                f"The fixes have repeated one position for {time - self._since:.0f} s while the vehicle "
                "moved, and are left out. Check the receiver's link and its driver."
            )
            self._log.fault("fix_frozen", text)
        return is_still and not self._is_frozen

    def _motion(self, prior: Snapshot, place: Triple) -> tuple[bool, bool]:
        """Whether the filter says that the vehicle is still, and whether it moves. It may say neither."""
        state = prior.state
        speed = math.hypot(*state.x[block(VELOCITY)].tolist())
        sigma = math.sqrt(level_variance(state.covariance[block(VELOCITY), block(VELOCITY)], place))
        is_slow = not self._has_rested and speed < _REST_SPEED + _REST_SIGMAS * sigma
        is_still = prior.status.at_rest or is_slow
        margin = min(_MOVING_SIGMAS * sigma, _DEPARTURE_SPEED if self._has_rested else math.inf)
        self._has_rested |= prior.status.at_rest
        return is_still, speed > _REST_SPEED + margin and not is_still


class CovarianceCheck:
    """Measures the noise from one fix to the next, by third differences. The true error is no smaller."""

    def __init__(self) -> None:
        self._fixes: deque[tuple[float, float, float]] = deque(maxlen=4)  # time, east and north
        # For each third difference: the sigma that it shows, and its excess over motion in stated sigmas.
        self._sizes: deque[tuple[float, float]] = deque(maxlen=_MOST_DIFFERENCES)
        self.has_failed = False

    def sigma(self, time: float, east: float, north: float, stated: float) -> float | None:
        """The sigma (m) that the fixes show, or None while the stated one may be true."""
        fixes = self._fixes
        if fixes and not 0 < time - fixes[-1][0] < _LONGEST_STEP:
            fixes.clear()
        fixes.append((time, east, north))
        if len(fixes) == 4:
            step = (time - fixes[0][0]) / 3
            # Divided differences, as the steps may be uneven. Even steps give -1, 3, -3, 1.
            weights = [
                6 * step**3 / math.prod(one[0] - each[0] for each in fixes if each is not one)
                for one in fixes
            ]
            third = abs(sum(weight * complex(*fix[1:]) for weight, fix in zip(weights, fixes, strict=True)))
            shown = third / _WHITE_THIRD_DIFFERENCE
            from_jitter = math.dist(fixes[0][1:], fixes[-1][1:]) / (3 * step) * _STAMP_JITTER
            from_motion = (_USUAL_JERK * step**3 + _USUAL_SWAY) / _WHITE_THIRD_DIFFERENCE
            usual = from_jitter + from_motion / (_HYSTERESIS if self.has_failed else 1)
            self._sizes.append((shown, max(shown - usual, 0.0) / stated))
            if len(self._sizes) >= _FEWEST_DIFFERENCES:
                ratio = median(each for _, each in self._sizes)
                self.has_failed = ratio > (1.0 if self.has_failed else _UNDERSTATED)
        return median(each for each, _ in self._sizes) if self.has_failed else None


class VelocityCheck:
    """Compares the fixes' velocity with the change of their position over about a second."""

    def __init__(self, log: FaultLog) -> None:
        self._log, self._test = log, SequentialTest()
        self._last: tuple[float, complex, complex] | None = None

    def is_usable(
        self, time: float, place: complex, velocity: complex, sigma: float, speed_sigma: float
    ) -> bool:
        """`place` (m) and `velocity` (m/s) are east, plus i times north."""
        then, there, before = self._last or (-math.inf, 0j, 0j)
        if not 0 <= (span := time - then) < _SHORTEST_SPAN:
            self._last = time, place, velocity
        if _SHORTEST_SPAN <= span < _LONGEST_STEP:
            track = (place - there) / span
            margin = _SPEED_MARGIN + _SPEED_SIGMAS * (speed_sigma + sigma / span)
            curvature = min(_CURVATURE_SHARE * abs(velocity - before), abs(track))
            disagrees = abs(track - (before + velocity) / 2) > margin + curvature
            if disagrees or abs(track) > margin or not self.has_failed:  # at rest, a wrong one agrees too
                self._test.observe(time, _WRONG_VELOCITY, disagrees)
            if self._test.is_raised:
                text = (
                    "The fixes' velocity contradicts their positions, and is left out. "
                    "Check that it is filled in, in m/s, and east-north-up."
                )
                self._log.fault("fix_velocity", text)
        return not self._test.evidence

    @property
    def has_failed(self) -> bool:
        """Whether the velocity is probably wrong. The notice waits for twice the evidence."""
        return self._test.evidence > self._test.threshold / 2
