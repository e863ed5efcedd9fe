"""Cycle slips, from a receiver's lock timers."""

from __future__ import annotations

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.signals import MAX_PRN, Constellation, Lock

_TIMER_JITTER = 0.01  # s by which time tags and lock timers may disagree


class SlipDetector:
    """Flags a phase whose lock timer has not run unbroken since that signal's previous phase.

    Comparing with the time that has passed also finds slips inside lost epochs, and a restarted receiver.
    """

    def __init__(self, signal_ids: int, ceiling: float, resolution: float | None) -> None:
        """The receiver's timers stop at `ceiling` (s), and may read up to `resolution` (s) short.

        With no resolution, they are only lower bounds, which must reach back to the previous phase.
        """
        self._ceiling = ceiling
        self._resolution = resolution
        shape = (len(Constellation), MAX_PRN + 1, signal_ids)
        self._time = np.full(shape, -np.inf)
        self._lock_time = np.zeros(shape)
        self._shifted = np.zeros(shape, dtype=np.uint8)

    def flag(self, time: float, signals: Array, signal_id: Array, shifted: Array | None = None) -> None:
        """Set `Lock.SLIP` in SIGNAL rows. A change in `shifted`, as by half a cycle, is a slip too."""
        rows = np.flatnonzero(np.isfinite(signals["phase"]))
        key = (signals["constellation"][rows], signals["prn"][rows], signal_id[rows])
        lock_time, before = np.minimum(signals["lock_time"][rows], self._ceiling), self._lock_time[key]
        elapsed = time - self._time[key]
        if self._resolution is None:
            expected = elapsed - _TIMER_JITTER
        else:
            expected = np.minimum(before + elapsed, self._ceiling) - self._resolution
        unbroken = (elapsed >= 0) & (elapsed < self._ceiling) & (lock_time >= np.maximum(expected, before))
        unbroken &= lock_time > 0
        if shifted is not None:
            unbroken &= shifted[rows] == self._shifted[key]
            self._shifted[key] = shifted[rows]
        signals["lock"][rows[~unbroken]] |= np.uint8(Lock.SLIP)
        self._time[key] = time
        self._lock_time[key] = lock_time
