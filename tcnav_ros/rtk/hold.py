"""How far the integers that are held in a state can be trusted."""

from __future__ import annotations

import math

_PROBATION = 60.0  # s after a first fix in which the geometry may still show it to be wrong
_CONCLUSIVE_PHASES = 16  # held at once: chance does not fit so many
_MAX_CONTRADICTION = 3.0  # s for which most arcs may fit no integers, as under a tree
WRONG_FIX_SIGMA = 1.0  # m: the usual error of a wrong fix


class HeldIntegers:
    def __init__(self) -> None:
        self._float_sigma = 0.0  # m, of the float solution before a first fix that is on probation
        self._fixed_at = -math.inf
        self._contradicted_for = 0.0  # s

    @property
    def is_contradicted(self) -> bool:
        return self._contradicted_for > 0

    @property
    def is_refuted(self) -> bool:
        return self._contradicted_for > _MAX_CONTRADICTION

    @property
    def wrong_fix_sigma(self) -> float:
        """The sigma (m) of the position should the integers be wrong, while that is in question."""
        return max(self._float_sigma, WRONG_FIX_SIGMA / 2 if self.is_contradicted else 0.0)

    def clear_contradiction(self) -> None:
        self._contradicted_for = 0.0

    def begin_probation(self, tag: float, float_sigma: float) -> None:
        self._float_sigma, self._fixed_at = max(self._float_sigma, float_sigma), tag

    def end_probation(self) -> None:
        self._float_sigma = 0.0

    def review(self, tag: float, interval: float, held: int, is_contradicted: bool) -> None:
        """After each epoch's search, which left this many phases held."""
        self._contradicted_for = self._contradicted_for + interval if is_contradicted else 0.0
        if held >= _CONCLUSIVE_PHASES or tag - self._fixed_at > _PROBATION:
            self._float_sigma = 0.0
