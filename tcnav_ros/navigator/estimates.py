"""What the estimator gives, and the verdict that integrity passes on it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from tcnav_ros.aiding.antenna import Antenna
from tcnav_ros.compiler.arrays import Array, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.corrections import Corrections
from tcnav_ros.filters import Fit
from tcnav_ros.inertial.state import State
from tcnav_ros.navigator.events import Clocks, Epoch
from tcnav_ros.signals import Carrier
from tcnav_ros.solution import NO_SIGNALS, Notice

COASTING_AFTER = 2.0  # s without GNSS: one epoch may be missed at 1 Hz
INTEGRITY_RISK = 1e-3  # the probability, at each epoch, that the error exceeds the protection level
FIXED_LEVEL = 0.3  # m: a solution with a wider protection level is not called fixed
_AGREEING_WEIGHT = 0.3  # above this, a measurement is within about three sigmas of the filter


class Bounds(NamedTuple):
    """What integrity adds to a filter's own covariance. Both are horizontal."""

    undetected: float = 0.0  # m of error from a satellite's fault that is not detected
    separation: float = 0.0  # m to where GNSS alone, or another set of faulty satellites, puts the vehicle


class FilterStatus(NamedTuple):
    """What goes with a state to make a solution."""

    heading_valid: bool = False
    at_rest: bool = False
    is_inertial: bool = True  # False for the filter on GNSS alone
    updated: float = -math.inf  # when GNSS was last used
    satellites: int = 0
    signals: Array = NO_SIGNALS
    carrier: Carrier = Carrier.NONE
    corrected: float = math.nan  # when the base's epoch in use was measured
    least_level: float = 0.0  # m: a floor under the protection level, as for a fix that may be wrong
    corrections: Corrections = Corrections.NONE


class Rival(NamedTuple):
    """A hypothesis that does not lead, but is probable enough that the protection level must cover it."""

    state: State  # a copy, free to be advanced
    probability: float


class Snapshot(NamedTuple):
    state: State  # a copy, free to be advanced
    status: FilterStatus
    bounds: Bounds
    lead: float  # s from an epoch's time to when it was measured
    rivals: tuple[Rival, ...] = ()
    imu_turn: float = 0.0  # rad, anticlockwise, by which the IMU has proved to be turned


class Step(NamedTuple):
    """All that a solution needs besides the state. The smoother keeps one for each step."""

    status: FilterStatus
    bounds: Bounds
    gyro: Triple
    clocks: Clocks


class Outcome(NamedTuple):
    """What an epoch did to a state."""

    position: Triple  # of the antenna after the update, in ECEF
    prior_variance: float  # m^2 of the antenna before the update, east and north together
    variance: float  # m^2: the same after it
    position_agreement: float  # the share of the pseudoranges, or of a fix's axes, that agree with the filter
    velocity_agreement: float  # the same of Doppler; the position's if there is none
    correction: Array  # of the states up to the gyro's bias; that of the attitude is zero
    expected: Array  # the covariance of that correction, if the filter is consistent

    @property
    def agreement(self) -> float:
        return min(self.position_agreement, self.velocity_agreement)


@dataclass(slots=True, eq=False)
class Update:
    """How one epoch fared in one hypothesis."""

    epoch: Epoch
    antenna: Antenna  # before the update
    position: Fit  # of the pseudoranges, or of a fix's position
    velocity: Fit | None
    is_fixed: bool = False  # an RTK fix has just confirmed it, which pseudoranges cannot overrule
    phase_jump: float = 0.0  # m by which the phases together proved the predicted position wrong
    held_share: float = math.nan  # of the phases that have a base's, those whose integers are held
    gap: float = 0.0  # s since the hypothesis's previous epoch
    trusts_imu: bool = True  # False while the hypothesis says that the IMU is unsound
    outcome: Outcome = field(init=False)


class Suspicion(Enum):
    """What a monitor can suspect. `estimator/stories/` has the rivals that each one starts."""

    MOTION = "the IMU predicted the motion wrongly"
    ALIGNMENT = "the attitude is so far off that no small correction mends it"
    RECOVERY = "an IMU that was unsound is sound again"
    JUMP = "GNSS has jumped away from the prediction"
    LOCK_IN = "the filter holds on to a wrong position"
    INTEGERS = "the ambiguities have been dragged to where they fit no integers"
    MOUNTING = "the IMU is turned about the vertical"


class Doubt(NamedTuple):
    suspicion: Suspicion
    distance: float = 0.0  # m by which the position may be wrong
    speed: float = 0.0  # m/s by which the velocity may be
    shift: Triple = (0.0, 0.0, 0.0)  # m in ECEF: where GNSS has jumped to
    angle: float = 0.0  # rad, anticlockwise, by which the IMU may be turned
    log_odds: float = 0.0  # what the monitor knows in its favour, beyond what the filter sees


class Verdict(NamedTuple):
    """What a monitor asks of the estimator. A doubt only starts rivals, between which measurements decide."""

    notice: Notice | None = None
    restart: bool = False  # for a fault whose cause is certain
    doubt: Doubt | None = None
    bounds: Bounds | None = None  # they stand until the next
    clock_sigma: float = 0.0  # m of noise to add to the receiver's clock


@kernel
def agreement(weight: Array) -> float:
    """The share of a fit's measurements that agree with the filter."""
    count = 0
    for each in weight:
        count += each > _AGREEING_WEIGHT
    return count / len(weight)
