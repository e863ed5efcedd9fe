"""What the intake gives: sound events, in order, on the IMU's clock with its steps taken out."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass, field
from types import EllipsisType
from typing import NamedTuple, TypeAlias

from tcnav_ros.compiler.arrays import Array, Triple
from tcnav_ros.corrections import Corrections
from tcnav_ros.gnss.baseline import BaselinePhases
from tcnav_ros.gnss.least_squares import Estimate
from tcnav_ros.gnss.receiver import CorrectedEpoch, Fix, Receiver
from tcnav_ros.measurements import Reading
from tcnav_ros.signals import Carrier


class Clocks(NamedTuple):
    """What to add to an event's time."""

    to_gps: float  # bar the offset that the filter estimates
    to_stamp: float

    def of_gps(self) -> Clocks:
        """The same for a time that is GPS time already."""
        return Clocks(0.0, self.to_stamp - self.to_gps)


class ImuRows(NamedTuple):
    """IMU samples in order. Only the last can make anything due."""

    rows: Array  # with the columns of `inertial.samples`
    time: float  # of the last


class LateSample(NamedTuple):
    """An IMU sample that newer ones overtook."""

    row: Array


class Break(NamedTuple):
    """A break in time. With no flag set, only the stamps have stepped, and the filter carries on."""

    ends_filter: bool = False
    keep_after: float = math.inf  # samples after this time are still good
    keeps_epochs: bool = False  # and so are epochs


class AntennasSwapped(NamedTuple):
    """Motion has shown that each receiver has the antenna that is stated for the other."""


class Exclusion(NamedTuple):
    satellite: int
    bias: float  # m, as it stood before it was excluded; 0 if it came as a step
    slope: float  # m of horizontal error for each metre of it


class Screening(NamedTuple):
    """What fault detection makes of the satellites."""

    exclusions: tuple[Exclusion, ...] = ()
    undetected: float = 0.0  # m of horizontal error from the worst fault that it could miss
    separation: float = 0.0  # m to the furthest position under another set of faults that is not ruled out


class GnssOnlySolution(NamedTuple):
    """Where GNSS alone puts the antenna."""

    position: Triple  # ECEF
    variance: float  # m^2: east and north together
    is_consistent: bool  # most pseudoranges and most Doppler agree with it


@dataclass(slots=True, eq=False)
class Epoch:
    """One instant of GNSS. Each subclass has a measurement model in `estimator/`.

    It is abstract but no `ABC`, for which every `isinstance` that fails is slow.
    """

    time: float  # its tag on the IMU's clock, as far as the host's clock tells
    tag: float
    signals: Array  # SIGNAL_REPORT rows
    synchronised: bool  # the IMU is stamped in GPS time
    fusible: bool  # it has measurements, and its time is not in doubt
    screening: Screening = field(default=Screening(), kw_only=True)
    gnss_only: GnssOnlySolution | None = field(default=None, kw_only=True)

    @abstractmethod
    def solve(self) -> Fix | None:
        """What this epoch says by itself."""

    @abstractmethod
    def velocity(self) -> Estimate | None:
        """The same of the velocity, where that is quicker."""


@dataclass(slots=True, eq=False)
class RawEpoch(Epoch):
    """Pseudoranges, Doppler and carrier phase, for tight coupling."""

    corrected: CorrectedEpoch
    receiver: Receiver
    # Several monitors and hypotheses may ask for these, so each is kept once it is found.
    _fix: Fix | None | EllipsisType = field(default=..., init=False)
    _velocity: Estimate | None | EllipsisType = field(default=..., init=False)

    def solve(self) -> Fix | None:
        if self._fix is ...:
            self._fix = self.receiver.solve(self.corrected)
        return self._fix

    def velocity(self) -> Estimate | None:
        if self._velocity is ...:
            self._velocity = self.receiver.velocity(self.corrected)
        return self._velocity

    def with_changes(self, time: float, signals: Array, corrected: CorrectedEpoch) -> RawEpoch:
        """A copy with these in place of its own."""
        fusible = self.fusible and len(corrected.ranges) > 0
        other = RawEpoch(time, self.tag, signals, self.synchronised, fusible, corrected, self.receiver)
        other.screening, other.gnss_only = self.screening, self.gnss_only
        return other

    def least_squares_fix(self) -> FixEpoch | None:
        """As its least-squares fix. Its signals get their residuals."""
        fix = self.receiver.solve(self.corrected, report=True)
        timing = self.time, self.tag, self.signals, self.synchronised, self.fusible
        return (
            FixEpoch(*timing, fix, corrections=self.corrected.source, screening=self.screening)
            if fix
            else None
        )


@dataclass(slots=True, eq=False)
class FixEpoch(Epoch):
    """A receiver's finished fix, or our own least squares, for loose coupling."""

    fix: Fix
    carrier: Carrier = Carrier.NONE
    corrections: Corrections = Corrections.NONE
    has_height: bool = True  # otherwise its height is a guess

    def solve(self) -> Fix:
        return self.fix

    def velocity(self) -> Estimate | None:
        return self.fix.velocity


AnyReading: TypeAlias = Reading | BaselinePhases  # that a source of aiding takes
Event: TypeAlias = ImuRows | LateSample | AnyReading | Epoch | Break | AntennasSwapped
