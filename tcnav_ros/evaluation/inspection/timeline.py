"""When a sensor was recorded: its span, rate and gaps."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from tcnav_ros.frames import gpstime

_HELD = 4096  # times
_LISTED_GAPS = 10
_SHORTEST_GAP = 0.25  # s; drivers that deliver in bursts leave shorter ones


def reading(time: float) -> str:
    """A GPS time as a date, to the tenth of a second."""
    if not 0 <= time < 1e10:
        return f"GPS second {time:.6g}"
    return gpstime.to_calendar(time + 0.05).isoformat(" ", "milliseconds")[:-2]


class Timeline:
    """Takes times as they come, and holds few of them. A gap is over three usual intervals long."""

    def __init__(self, times: Iterable[float] = ()) -> None:
        self.count = 0
        self.first, self.last = math.inf, -math.inf
        self.backward = 0  # times that are earlier than the one before
        self.gap_count = 0
        self.gaps: list[tuple[float, float]] = []  # length and start of the longest, longest first
        self._held: list[float] = []
        self._usual = math.nan  # s
        self._steps, self._covered = 0, 0.0
        self.add(times)

    def add(self, times: Iterable[float]) -> None:
        fresh = list(filter(math.isfinite, times))
        if fresh:
            self.count += len(fresh)
            self.first, self.last = min(self.first, *fresh), max(self.last, *fresh)
            self._held += fresh
        if len(self._held) > _HELD:
            self.settle()

    def settle(self) -> None:
        """Bring the gaps and the rate up to date."""
        time = np.array(self._held)
        steps = np.diff(time)
        del self._held[:-1]
        self.backward += int(np.sum(steps < 0))
        if not np.any(steps > 0):
            return
        if len(steps) > 100 or math.isnan(self._usual):
            self._usual = float(np.median(steps[steps > 0]))
        wide = np.abs(steps) > max(_SHORTEST_GAP, 3 * self._usual + 1e-3)
        self._steps += int(np.sum(~wide))
        self._covered += float(np.sum(steps[~wide]))
        wide &= steps > 0
        self.gap_count += int(np.sum(wide))
        found = zip(steps[wide].tolist(), time[:-1][wide].tolist(), strict=True)
        self.gaps = sorted([*self.gaps, *found], reverse=True)[:_LISTED_GAPS]

    @property
    def rate(self) -> float | None:
        """Hz, outside the gaps."""
        return self._steps / self._covered if self._covered > 0 else None

    def overlap(self, other: Timeline) -> float:
        """Seconds that both span; negative for the time between them."""
        return min(self.last, other.last) - max(self.first, other.first)

    def facts(self) -> dict[str, Any]:
        return {
            "start": reading(self.first),
            "end": reading(self.last),
            "span_s": round(self.last - self.first, 3),
            "count": self.count,
            "rate_hz": None if self.rate is None else float(f"{self.rate:.4g}"),
            "gap_count": self.gap_count,
            "longest_gaps": [
                {"length_s": round(length, 3), "at_s": round(start - self.first, 3)}
                for length, start in self.gaps
            ],
        }
