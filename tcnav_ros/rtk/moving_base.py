"""Moving-base RTK: the baseline between two antennas on one vehicle, from epoch to epoch.

A search proposes integers. They are resolved once they have won several searches by a wide margin. The
unbroken phases carry the baseline from each epoch to the next, and later searches go on challenging it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from tcnav_ros.compiler.arrays import Array, Vector3
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.gnss.baseline import DIFFERENCE, direction_of, fit_ranges
from tcnav_ros.gnss.ranges import KEYS
from tcnav_ros.rtk.baseline_search import Candidate, Geometry, candidate_near, find_candidates, margin_of

_SEARCH_PERIOD, _CHALLENGE_PERIOD = (
    0.45,
    2.9,
)  # s between searches, before and after the integers are resolved
_LEAST_SEARCHES = 3  # that integers must win in a row
# Natural logarithms of odds. The first is far beyond `rtk.failure_rate`, as a wrong heading lasts.
_RESOLVING_MARGIN = 12.0
_OVERTURNING_MARGIN = 4.0  # by which other integers must beat resolved ones
# Wrong integers that fit once go on fitting, until the sky or the baseline has turned. Each of these is
# worth one more independent look at them, up to the limit.
_LOOK_TIME = 60.0  # s
_LOOK_MOVE = 0.3  # m that the second antenna has swung about the first
_MOST_LOOKS = 2.5
_LEAST_SATELLITES = 6  # to resolve integers: with the length known, three more than the unknowns
_LEAST_HELD_SATELLITES = 5  # to keep them
_LARGEST_CARRIED_SIGMA = 0.04  # m in 3D, beyond which rounding may pick other integers


@dataclass(slots=True)
class _Trial:
    """Integers that have led since they were proposed."""

    candidate: Candidate
    began: float
    first_baseline: Vector3
    searches: int = 0
    margins: float = 0.0  # the sum over those searches
    is_resolved: bool = False

    def log_odds(self, time: float) -> float:
        swing = math.dist(self.candidate.fit.baseline, self.first_baseline)
        looks = min(1 + (time - self.began) / _LOOK_TIME + swing / _LOOK_MOVE, _MOST_LOOKS)
        return self.margins / self.searches * looks


class MovingBase:
    def __init__(self) -> None:
        self._trial: _Trial | None = None
        self._rows: Array = np.zeros(0, DIFFERENCE)  # of the last epoch
        self._searched_at = -math.inf

    def solve(self, time: float, rows: Array, geometry: Geometry) -> Candidate | None:
        """The resolved integers of an epoch's DIFFERENCE rows, if there are any."""
        if self._trial and not self._carry(self._trial, rows, geometry):
            self._trial = None
        self._rows = rows
        period = _CHALLENGE_PERIOD if self._trial and self._trial.is_resolved else _SEARCH_PERIOD
        if abs(time - self._searched_at) > period:
            self._searched_at = time
            self._search(time, rows, geometry)
        return self._trial.candidate if self._trial and self._trial.is_resolved else None

    def _carry(self, trial: _Trial, rows: Array, geometry: Geometry) -> bool:
        """Bring the trial's baseline to this epoch. False if it is lost, or no longer fits."""
        before = trial.candidate
        ranges = _unambiguous(rows, self._rows, before.fit.baseline)
        start, covariance = fit_ranges(rows, ranges, 1.0, before.fit.baseline, geometry.free_sigma)
        if not covariance.trace() < _LARGEST_CARRIED_SIGMA**2:
            return False
        trial.candidate = now = candidate_near(rows, start, geometry)
        is_same_length = now.has_stated_length == before.has_stated_length
        return is_same_length and _is_supported(now, rows, _LEAST_HELD_SATELLITES)

    def _search(self, time: float, rows: Array, geometry: Geometry) -> None:
        found, trial = find_candidates(rows, geometry), self._trial
        if not found:
            return
        best = found[0]
        if trial and not best.is_at(trial.candidate):
            lead = best.log_odds - trial.candidate.log_odds
            if lead > (_OVERTURNING_MARGIN if trial.is_resolved else 0.0):
                trial = None
        if trial is None and _is_supported(best, rows, _LEAST_SATELLITES):
            trial = _Trial(best, time, best.fit.baseline)
        if trial and not trial.is_resolved:
            trial.searches += 1
            trial.margins += min(margin_of(trial.candidate, found), 2 * _RESOLVING_MARGIN)
            trial.is_resolved = (
                trial.searches >= _LEAST_SEARCHES
                and trial.log_odds(time) > _RESOLVING_MARGIN
                and _is_supported(trial.candidate, rows, _LEAST_SATELLITES)
            )
        self._trial = trial


def _is_supported(candidate: Candidate, rows: Array, least_satellites: int) -> bool:
    """Whether enough satellites speak for it, beyond those that speak against it.

    A reflection spoils all of a satellite's bands alike, so satellites are counted, and not phases.
    """
    is_sound = candidate.fit.inliers > 0.5
    has_partner = np.bincount(rows["family"], is_sound)[rows["family"]] > 1
    agreeing = set(rows["satellite"][is_sound & has_partner].tolist())
    disagreeing = set(rows["satellite"][~is_sound].tolist())
    return len(agreeing) - len(disagreeing) >= least_satellites


@kernel
def _unambiguous(rows: Array, earlier: Array, earlier_baseline: Vector3) -> Array:
    """Each phase less the ambiguity that it had at an earlier epoch; NaN if its arc is a new one."""
    row_of_key, ranges = np.full(KEYS, -1, np.int64), np.full(len(rows), math.nan)
    for j in range(len(earlier)):
        row_of_key[earlier[j]["key"]] = j
    for i in range(len(rows)):
        j = row_of_key[rows[i]["key"]]
        if j >= 0 and earlier[j]["arc"] == rows[i]["arc"]:
            ambiguity = earlier[j]["phase"] + float(direction_of(earlier[j]) @ earlier_baseline)
            ranges[i] = rows[i]["phase"] - ambiguity
    return ranges
