"""What the estimator gives, and the verdict that integrity passes on it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from tcnav_ros.aiding.antenna import Antenna
from tcnav_ros.compiler.arrays import Array, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.filters import Fit
from tcnav_ros.inertial.state import State
from tcnav_ros.navigator.events import Clocks, Epoch
from tcnav_ros.rtk.misfit import Misfit
from tcnav_ros.signals import Carrier
from tcnav_ros.solution import NO_SIGNALS, Notice

COASTING_AFTER = 2.0  # s
_TRUSTED = 0.3  # the weight above which a measurement agrees with the filter


class Bounds(NamedTuple):
    """What integrity adds to a filter's own covariance. All are horizontal."""

    undetected: float = 0.0  # m of error from a satellite's fault that is not detected
    position_doubt: float = 0.0  # m by which the measurements contradict the filter
    speed_doubt: float = 0.0  # m/s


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


class Snapshot(NamedTuple):
    state: State  # a copy, free to be advanced
    status: FilterStatus
    bounds: Bounds
    lead: float  # s from an epoch's time to when it was measured


class Step(NamedTuple):
    """All that a solution needs besides the state. The smoother keeps one for each step."""

    status: FilterStatus
    bounds: Bounds
    gyro: Triple
    clocks: Clocks


@dataclass(slots=True, eq=False)
class Update:
    """How one epoch fared in the leading hypothesis."""

    epoch: Epoch
    antenna: Antenna  # before the update
    position: Fit  # of the pseudoranges, or of a fix's position
    velocity: Fit | None
    is_fixed: bool = False  # an RTK fix has just confirmed it, which pseudoranges cannot overrule
    misfit: Misfit | None = None  # of the inertial prediction, where a base's phase measures it
    estimate: Triple = (0.0, 0.0, 0.0)  # the antenna after the update
    variance: float = 0.0  # m^2 of that, east and north together
    agreement: float = 1.0  # the lesser of the two fits'


class Verdict(NamedTuple):
    """What a monitor asks of the estimator."""

    notice: Notice | None = None
    restart: bool = False
    position_sigma: float = 0.0  # m of doubt to add to the position
    forgets: bool = False  # the lasting errors that were estimated are in doubt too
    bounds: Bounds | None = None  # they stand until the next
    clock_sigma: float = 0.0  # m of doubt to add to the receiver's clock
    imu_turn: float = 0.0  # rad, anticlockwise, by which to turn the IMU's samples from now on


@kernel
def agreement(weight: Array) -> float:
    """The share of a fit's measurements that agree with the filter."""
    count = 0
    for each in weight:
        count += each > _TRUSTED
    return count / len(weight)
