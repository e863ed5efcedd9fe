"""What a filter takes and gives. It estimates the error of the state, whose prior mean is zero."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.filters.likelihoods import GAUSSIAN, Likelihood


@dataclass(slots=True, eq=False)
class Observation:
    """m measurements with independent noise, of a state with n errors."""

    residual: Array  # (m,) measured minus predicted
    jacobian: Array  # (m, n)
    variance: Array  # (m,) the square of the likelihood's scale
    likelihood: Likelihood = GAUSSIAN
    # How many such observations make one independent look. The likelihood is raised to 1 / repeats.
    repeats: float = 1.0
    focus: tuple[int, ...] = ()  # the states that it chiefly measures, in which particles persist
    # The change (k, m) of the prediction for each of k errors (k, n), where that is not linear.
    model: Callable[[Array], Array] | None = None


class Fit(NamedTuple):
    """How an observation stands after the update."""

    residual: Array  # (m,)
    weight: Array  # (m,) 1 is full trust
    variance: Array  # (m,) of the prediction


class Correction(NamedTuple):
    error: Array  # (n,) to add to the estimate
    fits: Sequence[Fit]  # one for each observation
    evidence: float  # the log of how likely the observations were, less a constant


class Filter(ABC):
    """`effort`, from 0 to 1, is the share of its usual work that the computer has time for."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.settings = settings
        self.effort = 1.0

    @abstractmethod
    def update(self, covariance: Array, observations: Sequence[Observation]) -> Correction:
        """Estimate the error from simultaneous observations, and update `covariance` (n, n) in place."""
