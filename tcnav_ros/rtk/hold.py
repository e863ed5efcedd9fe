"""Whether the integers that are held in a state still stand."""

from __future__ import annotations

from tcnav_ros.numerics.copies import shallow_copy
from tcnav_ros.numerics.sequential import SequentialTest, Symptom

WRONG_FIX_SIGMA = 1.0  # m: the usual error of a wrong fix
# More direct signals fit no integer than are held. Under a right fix that takes a tree or a bridge.
_OUTVOTED = Symptom(if_sound=0.02, if_faulty=0.9)


class HeldIntegers:
    __slots__ = ("_test", "is_contradicted")

    def __init__(self) -> None:
        self.is_contradicted = False  # at the latest epoch
        self._test = SequentialTest()

    def copy(self) -> HeldIntegers:
        other = shallow_copy(self)
        other._test = shallow_copy(self._test)
        return other

    @property
    def is_refuted(self) -> bool:
        return self._test.is_raised

    @property
    def wrong_fix_sigma(self) -> float:
        """The sigma (m) of the position should the integers be wrong, while that is in question."""
        return WRONG_FIX_SIGMA / 2 if self.is_contradicted else 0.0

    def clear_contradiction(self) -> None:
        self.is_contradicted = False
        self._test.reset()

    def review(self, tag: float, is_contradicted: bool) -> None:
        """After each epoch's search for integers."""
        self.is_contradicted = is_contradicted
        self._test.observe(tag, _OUTVOTED, is_contradicted)
