"""Where the satellites stood and what became of their signals, kept in bounded memory."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.solution import NO_SIGNALS, Solution

_MOST_EPOCHS = 120


class SkyView:
    """An evenly thinned sample of the epochs' signal reports."""

    def __init__(self) -> None:
        self._epochs: list[Array] = []
        self._step, self._taken_at = 0.5, -math.inf  # s

    def tap(self, solutions: Iterable[Solution]) -> Iterator[Solution]:
        """Pass solutions on, and note their signals."""
        for solution in solutions:
            if abs(solution.time - self._taken_at) >= self._step and solution.satellites:
                self._taken_at = solution.time
                self._epochs.append(solution.signals)
                if len(self._epochs) > _MOST_EPOCHS:
                    self._epochs, self._step = self._epochs[::2], 2 * self._step
            yield solution

    @property
    def signals(self) -> Array:
        """SIGNAL_REPORT rows in order of time, of the satellites whose place in the sky is known."""
        rows = np.concatenate([NO_SIGNALS, *self._epochs])
        return rows[rows["elevation"] > 0]
