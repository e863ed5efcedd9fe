"""Noticing that a robust filter has locked on to a wrong state, and rejects what would mend it."""

from __future__ import annotations

import math

from tcnav_ros.compiler.arrays import Triple
from tcnav_ros.filters import Fit
from tcnav_ros.gnss.least_squares import Estimate
from tcnav_ros.navigator.estimates import Update, Verdict, agreement
from tcnav_ros.navigator.events import FixEpoch
from tcnav_ros.navigator.integrity.restarts import RestartingMonitor
from tcnav_ros.numerics.vectors import dot, norm, plus, scaled
from tcnav_ros.solution import Level, Notice

_SUSPICIOUS = 0.7  # the share of agreeing signals below which least squares is asked
_SIGMAS = 4.0
_LEAST_SPARE = 3  # with fewer signals to spare, least squares may fit a few reflections
_POSITION_MARGIN, _SPEED_MARGIN = 3.0, 0.3  # m and m/s
_POSITION_PATIENCE, _SPEED_PATIENCE = 5.0, 3.0  # s
_MOVING = 1.0  # m/s


class DivergenceMonitor(RestartingMonitor):
    """The filter is wrong if, for seconds on end, least squares is far from it and explains more signals."""

    _position_doubt = _speed_doubt = 0.0  # s
    _time, _is_gnss_sound, _was_sound = -math.inf, True, False

    def on_restart(self) -> None:
        self._position_doubt, self._speed_doubt, self._time = 0.0, 0.0, -math.inf
        self._was_sound = False

    def on_update(self, update: Update) -> Verdict | None:
        epoch, antenna, code, doppler = update.epoch, update.antenna, update.position, update.velocity
        step, self._time = min(epoch.time - self._time, 1.0), epoch.time
        is_asked = update.agreement < _SUSPICIOUS and self.settings["recovery.enabled"]
        misplaced = astray = False
        if fix := is_asked and epoch.solve():
            up = scaled(antenna.position, 1 / norm(antenna.position)) if isinstance(epoch, FixEpoch) else None
            misplaced = _contradicts(fix.position, antenna.position, code, _POSITION_MARGIN, up)
            astray = _contradicts(fix.velocity, antenna.velocity, doppler, _SPEED_MARGIN, up)
            misplaced = misplaced and not update.is_fixed
        # Where GNSS contradicts itself, the IMU is not to blame.
        self._is_gnss_sound = epoch.gnss_only.is_consistent if epoch.gnss_only else self._is_gnss_sound
        # At rest a reflection holds still, and says little against a position that was sound on the move.
        is_moving = math.hypot(*antenna.velocity) > _MOVING
        self._was_sound = not misplaced if is_moving else self._was_sound
        if not (misplaced or astray or self._position_doubt or self._speed_doubt):
            return None
        pace = 0.1 if self._was_sound and not is_moving else 1.0
        self._position_doubt = max(self._position_doubt + (pace * step if misplaced else -step), 0.0)
        self._speed_doubt = max(self._speed_doubt + (step if astray else -step), 0.0)
        if self._speed_doubt > _SPEED_PATIENCE:
            if not self._is_gnss_sound:
                text = "GNSS's pseudoranges and Doppler contradict each other, so the filter started again."
                return Verdict(Notice("restarts", Level.WARN, text), restart=True)
            return self.blame_imu(epoch.time, "GNSS's velocity")
        if fix and self._position_doubt > _POSITION_PATIENCE:
            self._position_doubt, distance = 0.0, math.dist(fix.position.vector, antenna.position)
            text = (
                f"GNSS kept placing the vehicle {distance:.0f} m away, so the filter let go of its position."
            )
            return Verdict(Notice("position_reset", Level.WARN, text), position_sigma=distance)
        return None


class LockMonitor(DivergenceMonitor):
    """The same for the filter on GNSS alone, which has no IMU to blame."""

    def on_update(self, update: Update) -> Verdict | None:
        verdict = super().on_update(update)
        if verdict and verdict.restart:
            self.on_restart()
            return Verdict(restart=True)
        return verdict


def _contradicts(
    estimate: Estimate | None, own: Triple, fit: Fit | None, margin: float, up: Triple | None
) -> bool:
    """`up` is given for a fix, which is judged by its level part alone, and has no signals to count."""
    if estimate is None or fit is None or agreement(fit.weight) >= _SUSPICIOUS:
        return False
    apart = plus(estimate.vector, own, -1.0)
    apart = plus(apart, up, -dot(apart, up)) if up else apart
    if norm(apart) <= margin + _SIGMAS * math.sqrt(estimate.covariance.trace() / 3):
        return False
    explains_more = estimate.used.sum() > 1.3 * agreement(fit.weight) * len(fit.weight) + 1
    return bool(up or (estimate.redundancy >= _LEAST_SPARE and explains_more))
