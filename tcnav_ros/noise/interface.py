"""What a noise model takes and gives."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from enum import Enum
from typing import Any, NamedTuple

from tcnav_ros.compiler.arrays import Array


class Kind(str, Enum):
    PSEUDORANGE = "pseudorange"  # m
    DOPPLER = "doppler"  # m/s of range rate


class Innovations(NamedTuple):
    """One epoch's m measurements of one kind, before the update."""

    time: float
    signals: Array  # (m,) rows of gnss.ranges.RANGE
    value: Array  # (m,) measured minus predicted
    jacobian: Array  # (m, n)
    covariance: Array  # (n, n) of the state; do not change it

    def predicted_variance(self) -> Array:
        """The diagonal of H P H'."""
        variance: Array = (self.jacobian @ self.covariance * self.jacobian).sum(axis=1)
        return variance


class NoiseModel(ABC):
    """There is one instance for each kind. A model that learns sets `adaptive`, and overrides the hooks."""

    adaptive = False

    def __init__(self, settings: Mapping[str, Any], kind: Kind) -> None:
        self.settings, self.kind = settings, kind

    @abstractmethod
    def variance(self, signals: Array) -> Array:
        """For each RANGE row, from this epoch alone. Least squares uses this."""

    def adapt(self, innovations: Innovations, variance: Array) -> Array:
        """The variances for this update, given those of `variance`."""
        return variance

    def learn(self, innovations: Innovations, residual: Array, predicted_variance: Array) -> None:  # noqa: B027
        """Hear the residuals after the update, and the diagonal of H P H' then."""
