"""How far the forward pass lies from the smoothed one: the check of a recording that has no reference."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.evaluation.metrics import spread
from tcnav_ros.frames.geodesy import rot_enu_ecef
from tcnav_ros.solution import Solution

# The forward position less the smoothed one (m), and the larger of their sigmas (m).
SEPARATION = np.dtype([("time", "f8"), ("apart_enu", "f8", 3), ("sigma_enu", "f8", 3)])
NO_SEPARATION = np.zeros(0, SEPARATION)

_MOST_SAMPLES = 3000
_FIRST_STEP = 0.45  # s between samples, until there are too many
_REACH = 0.11  # s across which a smoothed position is carried by its velocity: a step at the usual rate


class Separation:
    """Give it the forward solutions, and then pass the smoothed ones through it. It keeps an even sample."""

    def __init__(self) -> None:
        self._forward: list[tuple[float, Array, Array]] = []  # time, position in ECEF, variances in ENU
        self._rows: list[tuple[float, Array, Array]] = []
        self._step, self._taken_at = _FIRST_STEP, -math.inf

    def add_forward(self, solutions: Iterable[Solution]) -> None:
        for each in solutions:
            if each.time - self._taken_at >= self._step:
                self._taken_at = each.time
                self._forward.append((each.time, each.position_ecef, each.covariance.diagonal()[:3].copy()))
                if len(self._forward) > _MOST_SAMPLES:
                    self._forward, self._step = self._forward[::2], 2 * self._step

    def tap(self, smoothed: Iterable[Solution]) -> Iterator[Solution]:
        waiting = self._forward[::-1]
        for each in smoothed:
            while waiting and waiting[-1][0] < each.time + _REACH:
                time, position, variance = waiting.pop()
                if time > each.time - _REACH:
                    apart = rot_enu_ecef(np.array(each.geodetic)) @ (position - each.position_ecef)
                    if each.velocity_enu is not None:
                        apart -= each.velocity_enu * (time - each.time)
                    self._rows.append(
                        (time, apart, np.sqrt(np.maximum(variance, each.covariance.diagonal()[:3])))
                    )
            yield each

    @property
    def rows(self) -> Array:
        """SEPARATION rows in order of time."""
        return np.array(self._rows, SEPARATION)

    def figures(self) -> dict[str, Any]:
        """For the metrics."""
        apart = self.rows["apart_enu"]
        return {"horizontal_m": spread(np.hypot(apart[:, 0], apart[:, 1])), "vertical_m": spread(apart[:, 2])}
