"""The interface of the two GNSS measurement models, tight and loose."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

from tcnav_ros.aiding.antenna import Antenna, antenna_of
from tcnav_ros.compiler.arrays import Array
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.filters import Correction, Filter, Observation
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.inertial.samples import Window
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import ABSENT, CLOCK_BIAS
from tcnav_ros.navigator.estimates import FilterStatus, Update
from tcnav_ros.navigator.estimator.smoother import Recorder
from tcnav_ros.navigator.events import Epoch
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.plugins import GnssPlugins
from tcnav_ros.numerics.copies import shallow_copy

Model = TypeVar("Model", bound="EpochModel")


class Fuse(Protocol):
    def __call__(
        self, observations: Sequence[Observation], by: Filter | None, log_prior: float | None = 0.0
    ) -> Correction:
        """With no filter, it takes the Kalman update. The hypothesis gains its evidence and `log_prior`.

        A `log_prior` of None marks a constraint, which is no evidence.
        """


class Circumstances(NamedTuple):
    """What is the same for every hypothesis at an epoch."""

    imu: Window
    position_repeats: float  # epochs that make one independent look
    velocity_repeats: float
    multipath_factor: float  # the least of the hypotheses'
    filter: Filter | None  # None while hypotheses compete
    recorder: Recorder | None = None  # the hypothesis's own, while smoothing

    def while_smoothing(self, recorder: Recorder, state: State) -> Circumstances:
        discount = recorder.hindsight.discount_at(state.time) if state.motion.is_inertial else 1.0
        return self._replace(
            position_repeats=discount * self.position_repeats,
            velocity_repeats=discount * self.velocity_repeats,
            recorder=recorder,
        )


def lead(state: State) -> float:
    """From an epoch's time to when it was measured, on the IMU's clock."""
    return _lead(state.x, state.layout.time_offset)


@kernel
def _lead(x: Array, offset_at: int) -> float:
    return float((0.0 if offset_at == ABSENT else x[offset_at]) - x[CLOCK_BIAS] / SPEED_OF_LIGHT)


class EpochModel(ABC):
    """Each hypothesis has its own. For each epoch, the methods are called in the order below."""

    __slots__ = ("log", "plugins", "settings")

    def __init__(self, plugins: GnssPlugins, log: FaultLog) -> None:
        self.log = log
        self.configure(plugins)

    def configure(self, plugins: GnssPlugins) -> None:
        self.plugins, self.settings = plugins, plugins.settings

    @property
    def multipath_factor(self) -> float:
        """The number of epochs here that are worth one under an open sky, by the latest residuals."""
        return 1.0

    @property
    def held_integers(self) -> int:
        """The number of phases whose ambiguities are fixed."""
        return 0

    def fork(self: Model) -> Model:
        return shallow_copy(self)

    def antenna(self, state: State, epoch: Epoch, imu: Window) -> Antenna:
        return antenna_of(
            state, imu, self.settings["gnss.antenna_offset"], epoch.time + lead(state) - state.time
        )

    @abstractmethod
    def prepare(self, state: State, epoch: Any) -> bool:
        """Add and renew states. Returns whether the receiver's clock jumped."""

    def weigh(self, state: State, epoch: Any, imu: Window) -> Any:  # noqa: B027
        """On the leading hypothesis alone: the weights that all of them use."""

    @abstractmethod
    def update(
        self, state: State, epoch: Any, antenna: Antenna, weights: Any, now: Circumstances, fuse: Fuse
    ) -> Update: ...

    @abstractmethod
    def conclude(self, state: State, update: Update, weights: Any, status: FilterStatus) -> FilterStatus:
        """On the leading hypothesis alone: learn from the residuals, and bring the status up to date."""

    def forget_position(self) -> None:  # noqa: B027
        """The position is in doubt: forget what ties it to its past."""

    def summarise(self, state: State) -> State:
        """The copy from which solutions are made, between epochs too."""
        return state.summary()
