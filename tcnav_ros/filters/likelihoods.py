"""Densities of a measurement's error, over its scale."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.compiler.compiled import kernel

LOG_DENSITY, WEIGHT = 0, 1  # the rows of a table
_CELLS = 4096
KNEE = 4.0  # a table is even in error / (|error| + KNEE), so it is fine near zero and has no end


class Likelihood(ABC):
    """Every filter takes any likelihood that has its one peak at zero."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.settings = settings

    @abstractmethod
    def log_density(self, error: Array) -> Array:
        """Up to a constant. `error` is measured minus true, in sigmas."""

    @cached_property
    def table(self) -> Array:
        """The log density, and the weight that makes a Gaussian as steep, for `look_up`."""
        place = (np.arange(_CELLS) + 0.5) * (2 / _CELLS) - 1
        error = KNEE * place / (1 - np.abs(place))
        with np.errstate(all="ignore"):
            slope = (self.log_density(error * 1.001) - self.log_density(error * 0.999)) / (0.002 * error)
            density = self.log_density(error) - self.log_density(np.zeros(1))
        weight = np.clip(np.nan_to_num(-slope / error), 1e-9, 1e3)
        return np.array([np.clip(np.nan_to_num(density, nan=-1e9), -1e9, 1e9), weight])


class Gaussian(Likelihood):
    def log_density(self, error: Array) -> Array:
        return -0.5 * error**2

    @cached_property
    def table(self) -> Array:
        return np.zeros((2, 0))


class StudentT(Likelihood):
    """Heavy tails on both sides, scaled to match the Gaussian at the peak."""

    def log_density(self, error: Array) -> Array:
        return _student(error, self.settings["likelihood.dof"])


class Skewed(Likelihood):
    """Two halves of Student-t densities. A reflection only lengthens a range, so the long tail is heavier."""

    def log_density(self, error: Array) -> Array:
        long, short = self.settings["likelihood.long_dof"], self.settings["likelihood.short_dof"]
        stretched = error / self.settings["likelihood.long_scale"]
        return np.where(error > 0, _student(stretched, long), _student(error, short))


def _student(error: Array, dof: float) -> Array:
    density: Array = -(dof + 1) / 2 * np.log1p(error**2 / (dof + 1))
    return density


GAUSSIAN = Gaussian({})


@kernel
def look_up(table: Array, row: int, error: float) -> float:
    """A row of a likelihood's table at an error in sigmas."""
    if not table.shape[1]:
        return 1.0 if row == WEIGHT else -0.5 * error * error
    place = (error / (abs(error) + KNEE) + 1) * (_CELLS / 2) - 0.5
    place = 0.0 if math.isnan(place) else min(max(place, 0.0), _CELLS - 1.001)
    cell = int(place)
    return float(table[row, cell] + (place - cell) * (table[row, cell + 1] - table[row, cell]))
