"""From a receiver's epochs to corrected ranges and single-epoch fixes."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tcnav_ros.antennas import Antennas
from tcnav_ros.compiler.arrays import Array, Flags, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.corrections import Corrections
from tcnav_ros.gnss.arcs import Arcs
from tcnav_ros.gnss.base import BaseCorrections
from tcnav_ros.gnss.ephemerides import EphemerisStore
from tcnav_ros.gnss.least_squares import Estimate, shared_errors, solve_position, solve_velocity
from tcnav_ros.gnss.phase_rates import PhaseRates
from tcnav_ros.gnss.ranges import Ranger, chosen, rated_count
from tcnav_ros.numerics.copies import copied_records
from tcnav_ros.precise.corrector import PreciseCorrections
from tcnav_ros.precise.phase_centres import ReceiverAntenna
from tcnav_ros.solution import Use

Variance = Callable[[Array], Array]  # of RANGE rows

_POSITION_LIFETIME = 10.0  # s for which a position is good enough for elevations and the atmosphere
_UNCORRECTED_SIGMA = 100.0  # m: allows for the atmosphere, in a first fix from uncorrected ranges
_OUTLIER_WEIGHT = 0.1  # a signal with less of its nominal weight is reported as an outlier
_OUTLIER = Use.OUTLIER.value
_NO_FLAGS = np.zeros(0, np.bool_)


@dataclass(slots=True, eq=False)
class CorrectedEpoch:
    """An epoch's usable signals, corrected for the satellites' clocks, the atmosphere and any base."""

    tag: float  # the receiver's time
    ranges: Array  # RANGE rows
    report: Array  # SIGNAL_REPORT rows
    corrected: Array | None  # which ranges a base station corrected
    place: Triple  # roughly where the antenna is, in ECEF
    source: Corrections = Corrections.NONE  # of its corrections
    base_start: int = 0  # changes whenever the base is another, or has jumped

    @property
    def corrected_flags(self) -> Flags:
        """`corrected` as a kernel takes it: empty in place of None."""
        return _NO_FLAGS if self.corrected is None else self.corrected

    def without(self, left_out: Array) -> CorrectedEpoch:
        kept = ~left_out
        corrected = None if self.corrected is None else self.corrected[kept]
        return CorrectedEpoch(
            self.tag,
            chosen(self.ranges, kept),
            self.report,
            corrected,
            self.place,
            self.source,
            self.base_start,
        )


@dataclass(slots=True, eq=False)
class Fix:
    """The position and velocity of one epoch, with no help from earlier ones."""

    position: Estimate
    velocity: Estimate | None = None
    satellites: int = 0
    is_checked: bool = False  # False with no redundancy, when a fault of any size would go undetected


class Receiver:
    """Corrects one receiver's epochs, and solves them by least squares.

    Call `correct` from one thread only. `solve` keeps no state, and may be called from any thread.
    """

    def __init__(
        self,
        store: EphemerisStore,
        settings: Mapping[str, Any],
        range_variance: Variance,
        rate_variance: Variance,
    ) -> None:
        self._store, self.base = store, BaseCorrections(store)
        self.precise = PreciseCorrections(store)
        self._arcs, self._phase_rates = Arcs(), PhaseRates()
        self.position_ecef: Triple = (0.0, 0.0, 0.0)
        self._placed_at = -math.inf
        self._rover_antenna: ReceiverAntenna | None = None
        self._base_antenna: ReceiverAntenna | None = None
        self.configure(settings, range_variance, rate_variance)

    def configure(
        self, settings: Mapping[str, Any], range_variance: Variance, rate_variance: Variance
    ) -> None:
        """Change the settings. Phase arcs are not interrupted, so an RTK fix survives."""
        self.ranger = Ranger(self._store, settings)
        if not settings["base.enabled"]:
            self.base = BaseCorrections(self._store)
        self._range_variance, self._rate_variance = range_variance, rate_variance
        self._exclude = settings["gnss.fault_exclusion"]
        self._settings = settings
        self._correlated_variances = (
            settings["range_error.sigma"] ** 2,
            settings["range_error.base_sigma"] ** 2,
        )

    def use_antennas(self, antennas: Antennas) -> None:
        """From now on, refer ranges to these antennas' reference points."""
        self.precise.use_antennas(antennas)
        if antennas.rover:
            self._rover_antenna = ReceiverAntenna(antennas.rover)
        if antennas.base:
            self._base_antenna = ReceiverAntenna(antennas.base)

    def base_ranges(self, time: float, signals: Array, position_ecef: Triple) -> Array:
        """A base station's signals as RANGE rows, corrected as the rover's are."""
        ranges = self.ranger.correct(time, *self.ranger.locate(time, signals), position_ecef)
        if self._base_antenna:
            self._base_antenna.correct(ranges)
        return ranges

    def place(self, time: float, position_ecef: Triple) -> None:
        """Set the approximate position, from which elevations and atmospheric delays are computed."""
        self._placed_at, self.position_ecef = time, position_ecef

    def correct(self, tag: float, signals: Array) -> CorrectedEpoch:
        return self.complete(tag, *self.ranger.locate(tag, signals))

    def ensure_position(self, tag: float, ranges: Array) -> bool:
        """Renew the approximate position from these ranges if it is old. Returns False if that fails."""
        if abs(tag - self._placed_at) > _POSITION_LIFETIME:
            variance = np.full(len(ranges), _UNCORRECTED_SIGMA**2)
            rough = solve_position(ranges, variance, self.position_ecef, True)
            if rough is None:
                return False
            self.place(tag, rough.vector)
        return True

    def complete(self, tag: float, ranges: Array, report: Array) -> CorrectedEpoch:
        """The second half of `correct`, for a caller that has run `Ranger.locate` itself."""
        if not self.ensure_position(tag, ranges):
            return CorrectedEpoch(tag, ranges[:0], report, None, self.position_ecef)
        place = self.position_ecef
        ranges = self.ranger.correct(tag, ranges, report, place)
        if self._rover_antenna:
            self._rover_antenna.correct(ranges)
        self._arcs.number(tag, ranges)
        if 2 * rated_count(ranges) < len(ranges):
            self._phase_rates.fill(tag, ranges, place)
        if (corrected := self.base.apply(tag, ranges, place)) is not None:
            self.precise.stand_by()
            return CorrectedEpoch(tag, ranges, report, corrected, place, Corrections.BASE, self.base.starts)
        source = Corrections.NONE
        if self._settings["ppp.enabled"]:
            source, ranges = self.precise.apply(tag, ranges, report, place)
        else:
            self.precise.stand_by()
        if source is Corrections.NONE:
            self.base.refer_to_datum(ranges, place)
        return CorrectedEpoch(tag, ranges, report, None, place, source)

    def whole_variance(self, epoch: CorrectedEpoch, ionosphere_sigma: float = 0.0) -> Array:
        """The variance (m^2) of each pseudorange: its noise plus its satellite's time-correlated error.

        `ionosphere_sigma` (m) adds that of an error in the vertical delay.
        """
        noise, corrected = self._range_variance(epoch.ranges), epoch.corrected_flags
        return _whole_variance(epoch.ranges, noise, corrected, *self._correlated_variances, ionosphere_sigma)

    def solve(self, epoch: CorrectedEpoch, *, report: bool = False) -> Fix | None:
        """The least-squares fix. With `report`, its residuals are written to the epoch's report."""
        ranges, variance = epoch.ranges, self.whole_variance(epoch)
        shared = shared_errors(ranges, epoch.corrected, self._settings)
        position = solve_position(ranges, self._range_variance(ranges), epoch.place, self._exclude, shared)
        if position is None:
            return None
        rate_variance = self._rate_variance(ranges)
        velocity = solve_velocity(ranges, rate_variance, position.vector, self._exclude)
        entries = epoch.report if report else copied_records(epoch.report)
        if velocity is not None:
            report_rates(entries, ranges, velocity.residual, rate_variance, velocity.used)
        satellites = report_ranges(entries, ranges, position.residual, variance, position.used)
        return Fix(position, velocity, satellites, position.redundancy > 0)

    def velocity(self, epoch: CorrectedEpoch) -> Estimate | None:
        """The least-squares velocity, which is quicker to find than the whole fix."""
        return solve_velocity(epoch.ranges, self._rate_variance(epoch.ranges), epoch.place, True)


@kernel
def _whole_variance(
    ranges: Array, noise: Array, corrected: Flags, alone: float, with_base: float, ionosphere_sigma: float
) -> Array:
    variance = noise.copy()
    for i in range(len(ranges)):
        variance[i] += (with_base if len(corrected) and corrected[i] else alone) * ranges[i]["spread"] ** 2
        variance[i] += (ionosphere_sigma * ranges[i]["ionosphere"]) ** 2
    return variance


@kernel
def report_ranges(report: Array, ranges: Array, residual: Array, variance: Array, weight: Array) -> int:
    """Write the pseudoranges' residuals and weights to the report. Returns the number of satellites used."""
    satellites = 0
    for i in range(len(ranges)):
        entry = report[ranges[i]["row"]]
        entry["pseudorange_residual"], entry["pseudorange_weight"] = residual[i], weight[i]
        entry["pseudorange_sigma"] = math.sqrt(variance[i])
        if weight[i] < _OUTLIER_WEIGHT:
            entry["use"] = _OUTLIER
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
    """Write the range rates' residuals and weights to the report."""
    for i in range(len(ranges)):
        if math.isfinite(residual[i]):
            entry = report[ranges[i]["row"]]
            entry["doppler_residual"], entry["doppler_weight"] = residual[i], weight[i]
            entry["doppler_sigma"] = math.sqrt(variance[i])


@kernel
def report_phases(report: Array, ranges: Array, residual: Array) -> None:
    for i in range(len(ranges)):
        report[ranges[i]["row"]]["phase_residual"] = residual[i]
