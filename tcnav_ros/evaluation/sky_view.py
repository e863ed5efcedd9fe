"""Where the satellites stood and what became of their signals, kept in bounded memory."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.solution import NO_SIGNALS, Solution

_MOST_EPOCHS = 240

PHASE_RESIDUAL = np.dtype([("time", "f8"), ("constellation", "u1"), ("prn", "u1"), ("residual", "f8")])
NO_PHASES = np.zeros(0, PHASE_RESIDUAL)


class SkyView:
    """An evenly thinned sample of the epochs' signal reports."""

    def __init__(self) -> None:
        self._epochs: list[tuple[float, Array]] = []
        self._step, self._taken_at = 0.5, -math.inf  # s

    def tap(self, solutions: Iterable[Solution]) -> Iterator[Solution]:
        """Pass solutions on, and note their signals."""
        for solution in solutions:
            if abs(solution.time - self._taken_at) >= self._step and solution.satellites:
                self._taken_at = solution.time
                self._epochs.append((solution.time, solution.signals))
                if len(self._epochs) > _MOST_EPOCHS:
                    self._epochs, self._step = self._epochs[::2], 2 * self._step
            yield solution

    @property
    def signals(self) -> Array:
        """SIGNAL_REPORT rows in order of time, of the satellites whose place in the sky is known."""
        stride = 1 + 2 * len(self._epochs) // (_MOST_EPOCHS + 1)  # satellites move slowly
        rows = np.concatenate([NO_SIGNALS, *(signals for _, signals in self._epochs[::stride])])
        return rows[rows["elevation"] > 0]

    @property
    def phases(self) -> Array:
        """A PHASE_RESIDUAL row for each carrier phase that was used."""
        signals = np.concatenate([NO_SIGNALS, *(signals for _, signals in self._epochs)])
        rows = np.zeros(len(signals), PHASE_RESIDUAL)
        rows["time"] = [time for time, each in self._epochs for _ in range(len(each))]
        rows["constellation"], rows["prn"] = signals["constellation"], signals["prn"]
        rows["residual"] = signals["phase_residual"]
        return rows[np.isfinite(rows["residual"]) & (signals["elevation"] > 0)]
