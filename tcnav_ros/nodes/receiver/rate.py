"""How often a u-blox receiver should measure, and whether it does."""

from __future__ import annotations

from collections import deque

USUAL_RATE = 5.0  # Hz, which an F9P sustains with four constellations and its own RTK
EPOCH_BYTES = 4000  # RXM-RAWX of 80 signals, with the NMEA that a receiver sends by default
_BITS_A_BYTE = 10  # on a UART, with the start and stop bits
_INTERVALS = 4  # of which the shortest is the period, as epochs may be lost
_TOLERANCE = 0.05  # of the rate; periods are whole milliseconds
_MOST_ATTEMPTS = 4
_SLOWEST = 0.5  # Hz; any slower, and the nodes would take the receiver for silent


class RateControl:
    """`rate` (Hz) is the user's. With 0, a slower receiver is raised to what the link carries.

    `baud_rate` is None on USB.
    """

    def __init__(self, rate: float, baud_rate: int | None) -> None:
        carried = USUAL_RATE if baud_rate is None else max(baud_rate // (_BITS_A_BYTE * EPOCH_BYTES), 1)
        self.wanted = max(rate, _SLOWEST) if rate else min(USUAL_RATE, carried)
        self._accepts_faster = not rate
        self._times: deque[float] = deque(maxlen=_INTERVALS + 1)
        self._attempts = 0

    def hear(self, time: float) -> None:
        """Take an epoch's time (s)."""
        if self._times and time <= self._times[-1]:
            self._times.clear()
        self._times.append(time)

    @property
    def measured(self) -> float | None:
        if len(self._times) <= _INTERVALS:
            return None
        return 1 / min(self._times[k + 1] - self._times[k] for k in range(_INTERVALS))

    @property
    def is_refused(self) -> bool:
        return self._attempts >= _MOST_ATTEMPTS and self._is_wrong()

    def next_attempt(self) -> int | None:
        """The number of the attempt to make now, from 0, or None if no command is due."""
        if self.measured is not None and not self._is_wrong():
            self._attempts = 0  # a receiver that restarts forgets, and must be told again
        if not self._is_wrong() or self._attempts >= _MOST_ATTEMPTS:
            return None
        self._times.clear()
        self._attempts += 1
        return self._attempts - 1

    def _is_wrong(self) -> bool:
        if (measured := self.measured) is None:
            return False
        excess = measured / self.wanted - 1
        return excess < -_TOLERANCE or (excess > _TOLERANCE and not self._accepts_faster)
