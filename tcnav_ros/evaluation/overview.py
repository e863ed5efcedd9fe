"""What can be said of a trajectory with no reference, kept in bounded memory."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.formats.trajectories.trajectory import CARRIERS, MODES, ROW, joined

_MOST_KEPT = 6000
_MOVING = 0.3  # m/s; slower than this is taken for noise, which would add up over a long stop
_LONGEST_STEP = 10.0  # s; distance is not counted across longer gaps


class Overview:
    """Totals over every row, and an evenly thinned sample of the rows for plots."""

    def __init__(self) -> None:
        self.count = 0
        self.mode_counts = np.zeros(len(MODES), dtype=int)
        self.carrier_counts = np.zeros(len(CARRIERS), dtype=int)
        self.distance = 0.0  # m
        self.longest_gap = 0.0  # s
        self.heading_from = math.nan  # GPS time of the first valid heading
        self._last = self._kept = np.zeros(0, dtype=ROW)
        self._stride = 1

    def add(self, block: Array) -> None:
        """Take the next ROW records."""
        if not len(block):
            return
        self._kept = joined(self._kept, block[-self.count % self._stride :: self._stride])
        while len(self._kept) > _MOST_KEPT:
            self._kept, self._stride = self._kept[::2], 2 * self._stride
        self.count += len(block)
        self.mode_counts += np.bincount(block["mode"], minlength=len(MODES))
        self.carrier_counts += np.bincount(block["carrier"], minlength=len(CARRIERS))
        headed = block["time"][np.isfinite(block["attitude"][:, 2])]
        if len(headed) and math.isnan(self.heading_from):
            self.heading_from = float(headed[0])
        rows = joined(self._last, block)
        steps, speed = np.diff(rows["time"]), np.hypot(*rows["velocity_enu"][1:, :2].T)
        self.longest_gap = float(steps.max(initial=self.longest_gap))
        self.distance += float(np.sum(steps * speed, where=(speed > _MOVING) & (abs(steps) <= _LONGEST_STEP)))
        self._last = block[-1:].copy()

    @property
    def sample(self) -> Array:
        """A few thousand ROW records at most, with the first and the last."""
        ends_kept = (self.count - 1) % self._stride == 0
        return self._kept if ends_kept else joined(self._kept, self._last)
