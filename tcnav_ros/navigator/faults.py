"""Counters, and the faults that were met. Every stage reports here, as to a logger."""

from __future__ import annotations

import math
from collections import Counter

from tcnav_ros.solution import Level, Notice

_RECENT = 10.0  # s for which a fault still stands among the notices


class FaultLog:
    def __init__(self) -> None:
        self.counters: Counter[str] = Counter()
        self.faults: dict[str, Notice] = {}
        self._clock, self._seen = 0.0, dict[str, float]()

    def fault(self, code: str, message: str, level: Level = Level.WARN) -> None:
        self.counters[code] += 1
        self._seen[code], self.faults[code] = self._clock, Notice(code, level, message)

    def resolve(self, code: str) -> None:
        """The fault is over, so it stands among the notices no longer. It stays among the faults."""
        self._seen[code] = -math.inf

    def age(self, seconds: float) -> None:
        self._clock += max(seconds, 0.0)

    def recent(self) -> list[Notice]:
        return [each for each in list(self.faults.values()) if self._clock - self._seen[each.code] < _RECENT]
