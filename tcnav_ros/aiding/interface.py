"""What a source of aiding takes and gives."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.filters import Observation
from tcnav_ros.inertial.samples import COLUMNS, Window
from tcnav_ros.inertial.state import State
from tcnav_ros.solution import Notice


@dataclass(slots=True)
class Motion:
    """What the vehicle's sensors read over the step that has just ended."""

    span: float  # s
    imu: Window
    wheel_speed: float | None = None  # m/s: the mean reading
    wheel_age: float = 0.0  # s from the mean time of those readings to the end of the step
    at_rest: bool = False
    readings: Mapping[type, Sequence[Any]] = field(default_factory=dict)  # of other sensors, by their type
    earlier: Mapping[type, Any] = field(default_factory=dict)  # each sensor's reading before those
    samples: Array = field(default_factory=lambda: np.empty((0, COLUMNS)))  # the IMU's, for `window`
    wheels_stand: bool = False  # they read zero, so any motion may be that of a ferry or of hands


class Aid(ABC):
    """It is asked five times a second, for each heading hypothesis. What it learns belongs in the state."""

    # With a complaint, it is left out while it is far from the state, and named once that has lasted.
    complaint: Notice | None = None
    patience = 5.0  # s of disagreement before it is named
    needs: type | None = None  # it is asked only when there is a new reading of this type
    notice: Notice | None = None  # set it to report a fault; it is cleared once it has been passed on

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.settings = settings

    def prepare(self, state: State, motion: Motion) -> None:  # noqa: B027
        """Add any blocks that the state lacks."""

    @abstractmethod
    def observe(self, state: State, motion: Motion) -> Observation | None:
        """None if there is nothing to say now."""

    def relearn(self, state: State, observation: Observation) -> None:  # noqa: B027
        """It has been left out for long: restart any state of its own that may be to blame."""
