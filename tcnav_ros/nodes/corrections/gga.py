"""Tells a caster where the vehicle is. A network needs that to compute a virtual base."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from functools import reduce
from operator import xor

from tcnav_ros.compiler.arrays import Triple

SHORTEST_PERIOD = 5.0  # s; public casters ban clients that send it faster


class GgaSender:
    """Gives a sentence every `period` (s), or never if that is 0, however many connections there are."""

    def __init__(self, period: float, clock: Callable[[], float] = time.monotonic) -> None:
        self.geodetic: Triple | None = None  # set from another thread
        self.count = 0
        self._period, self._clock = period, clock
        self._sent_at = -math.inf

    def due(self, is_first: bool) -> bytes:
        """What to send now, if anything. A connection's first sentence waits no longer than it must."""
        wait = SHORTEST_PERIOD if is_first else max(self._period, SHORTEST_PERIOD)
        if not self._period or self.geodetic is None or self._clock() - self._sent_at < wait:
            return b""
        self._sent_at, self.count = self._clock(), self.count + 1
        return gga_sentence(self.geodetic, time.time())


def gga_sentence(geodetic: Triple, unix_time: float) -> bytes:
    """A plain fix. Its height is ellipsoidal, which a geoid height of zero makes right."""
    latitude, longitude, height = geodetic
    clock = time.strftime("%H%M%S.00", time.gmtime(unix_time))
    place = f"{_angle(latitude, 2, 'NS')},{_angle(math.remainder(longitude, math.tau), 3, 'EW')}"
    body = f"GPGGA,{clock},{place},1,12,1.0,{height:.1f},M,0.0,M,,".encode()
    return b"$%s*%02X\r\n" % (body, reduce(xor, body))


def _angle(radians: float, digits: int, sides: str) -> str:
    degrees, steps = divmod(round(abs(math.degrees(radians)) * 600_000), 600_000)
    return f"{degrees:0{digits}d}{steps / 10_000:07.4f},{sides[radians < 0]}"
