"""From a receiver's epochs to corrected ranges and single-epoch fixes."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tcnav_ros.compiler.arrays import Array, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.gnss.arcs import Arcs
from tcnav_ros.gnss.base import BaseCorrections
from tcnav_ros.gnss.ephemerides import EphemerisStore
from tcnav_ros.gnss.least_squares import Estimate, shared_errors, solve_position, solve_velocity
from tcnav_ros.gnss.phase_rates import PhaseRates
from tcnav_ros.gnss.ranges import Ranger, chosen, rated_count
from tcnav_ros.solution import SIGNAL_REPORT, Use

Variance = Callable[[Array], Array]  # of RANGE rows

_PLACE_LASTS = 10.0  # s for which a position serves for elevations and the atmosphere
_OUTLIER_WEIGHT = 0.1
_OUTLIER = Use.OUTLIER.value


@dataclass(slots=True, eq=False)
class CorrectedEpoch:
    """An epoch, ready for use."""

    tag: float  # the receiver's time
    ranges: Array  # RANGE rows
    report: Array  # SIGNAL_REPORT rows
    corrected: Array | None  # which ranges a base station corrected
    place: Triple  # roughly where the antenna is, in ECEF

    def without(self, left_out: Array) -> CorrectedEpoch:
        kept = ~left_out
        corrected = None if self.corrected is None else self.corrected[kept]
        return CorrectedEpoch(self.tag, chosen(self.ranges, kept), self.report, corrected, self.place)


@dataclass(slots=True, eq=False)
class Fix:
    position: Estimate
    velocity: Estimate | None = None
    satellites: int = 0
    is_checked: bool = False  # False with no signal to spare, when a fault of any size goes unseen


class Receiver:
    """`correct` belongs to one thread. `solve` keeps nothing, and may be called from any."""

    def __init__(
        self,
        store: EphemerisStore,
        settings: Mapping[str, Any],
        range_variance: Variance,
        rate_variance: Variance,
    ) -> None:
        self._store, self.base = store, BaseCorrections(store)
        self._arcs, self._phase_rates = Arcs(), PhaseRates()
        self.position_ecef: Triple = (0.0, 0.0, 0.0)
        self._placed_at = -math.inf
        self.configure(settings, range_variance, rate_variance)

    def configure(
        self, settings: Mapping[str, Any], range_variance: Variance, rate_variance: Variance
    ) -> None:
        """The arcs go on, and with them an RTK fix."""
        self.ranger = Ranger(self._store, settings)
        if not settings["base.enabled"]:
            self.base = BaseCorrections(self._store)
        self._range_variance, self._rate_variance = range_variance, rate_variance
        self._exclude = settings["gnss.fault_exclusion"]
        self._settings = settings
        self._lasting = settings["range_error.sigma"] ** 2, settings["range_error.base_sigma"] ** 2

    def place(self, time: float, position_ecef: Triple) -> None:
        """Say roughly where the antenna is."""
        self._placed_at, self.position_ecef = time, position_ecef

    def correct(self, tag: float, signals: Array) -> CorrectedEpoch:
        return self.complete(tag, *self.ranger.locate(tag, signals))

    def find(self, tag: float, ranges: Array) -> bool:
        """Whether the antenna has a place, after looking for one if the last is old."""
        if abs(tag - self._placed_at) > _PLACE_LASTS:
            rough = solve_position(ranges, np.full(len(ranges), 100.0**2), self.position_ecef, True)
            if rough is None:
                return False
            self.place(tag, rough.vector)
        return True

    def complete(self, tag: float, ranges: Array, report: Array) -> CorrectedEpoch:
        """From what `Ranger.locate` gave."""
        if not self.find(tag, ranges):
            return CorrectedEpoch(tag, ranges[:0], report, None, self.position_ecef)
        place = self.position_ecef
        ranges = self.ranger.correct(tag, ranges, report, place)
        self._arcs.number(tag, ranges)
        if 2 * rated_count(ranges) < len(ranges):
            self._phase_rates.fill(tag, ranges, place)
        return CorrectedEpoch(tag, ranges, report, self.base.apply(tag, ranges, place), place)

    def whole_variance(self, epoch: CorrectedEpoch) -> Array:
        """Of each pseudorange: its noise and its satellite's lasting error."""
        alone, with_base = self._lasting
        lasting = alone if epoch.corrected is None else np.where(epoch.corrected, with_base, alone)
        variance: Array = self._range_variance(epoch.ranges) + lasting * epoch.ranges["spread"] ** 2
        return variance

    def solve(self, epoch: CorrectedEpoch, *, report: bool = False) -> Fix | None:
        """Least squares. With `report`, the epoch's report gets its residuals."""
        ranges, variance = epoch.ranges, self.whole_variance(epoch)
        shared = shared_errors(ranges, epoch.corrected, self._settings)
        position = solve_position(ranges, self._range_variance(ranges), epoch.place, self._exclude, shared)
        if position is None:
            return None
        rate_variance = self._rate_variance(ranges)
        velocity = solve_velocity(ranges, rate_variance, position.vector, self._exclude)
        told = epoch.report if report else copied(epoch.report)
        if velocity is not None:
            report_rates(told, ranges, velocity.residual, rate_variance, velocity.used)
        satellites = report_ranges(told, ranges, position.residual, variance, position.used)
        return Fix(position, velocity, satellites, position.redundancy > 0)

    def velocity(self, epoch: CorrectedEpoch) -> Estimate | None:
        """The velocity alone."""
        return solve_velocity(epoch.ranges, self._rate_variance(epoch.ranges), epoch.place, True)


@kernel
def copied(report: Array) -> Array:
    """`report.copy()`, which numpy would do field by field."""
    result = np.empty(len(report), SIGNAL_REPORT)
    for i in range(len(report)):
        result[i] = report[i]
    return result


@kernel
def report_ranges(report: Array, ranges: Array, residual: Array, variance: Array, weight: Array) -> int:
    """Write how pseudoranges fared, and return the number of satellites in use."""
    satellites = 0
    for i in range(len(ranges)):
        told = report[ranges[i]["row"]]
        told["pseudorange_residual"], told["pseudorange_weight"] = residual[i], weight[i]
        told["pseudorange_sigma"] = math.sqrt(variance[i])
        if weight[i] < _OUTLIER_WEIGHT:
            told["use"] = _OUTLIER
            continue
        new = True
        for j in range(i):
            new = new and not (
                weight[j] >= _OUTLIER_WEIGHT and ranges[j]["satellite"] == ranges[i]["satellite"]
            )
        satellites += new
    return satellites


@kernel
def report_rates(report: Array, ranges: Array, residual: Array, variance: Array, weight: Array) -> None:
    for i in range(len(ranges)):
        if math.isfinite(residual[i]):
            told = report[ranges[i]["row"]]
            told["doppler_residual"], told["doppler_weight"] = residual[i], weight[i]
            told["doppler_sigma"] = math.sqrt(variance[i])
