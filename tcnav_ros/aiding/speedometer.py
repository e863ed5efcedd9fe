"""The speed over ground by GNSS alone, against which the IMU and the wheels are checked."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from tcnav_ros.compiler.arrays import Matrix3, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.frames.earth import enu_axes, geodetic_of
from tcnav_ros.gnss.least_squares import Estimate
from tcnav_ros.numerics.vectors import dot, triple, vector

_MIN_INTERVAL = 0.95  # s: once a second, allowing for jitter
_MAX_INTERVAL = 3.0  # s between two fixes, beyond which the chord is much shorter than the way


class Speed(NamedTuple):
    time: float
    value: float  # m/s
    sigma: float


class Speedometer:
    """From Doppler, or else from one finished fix to the next."""

    def __init__(self) -> None:
        self._time = -math.inf
        self._position: Estimate | None = None

    def read(self, time: float, here: Estimate | None, solve: Callable[[], Estimate | None]) -> Speed | None:
        """At most once a second. `here` is a finished fix's position, and `solve` gives the velocity."""
        span = time - self._time
        if 0 <= span < _MIN_INTERVAL:
            return None
        before, self._position, self._time, velocity = self._position, here, time, solve()
        if velocity is not None and (here is not None or velocity.redundancy > 0):
            return Speed(time, *_horizontal_length(velocity.vector, velocity, here))
        if before is None or here is None or not 0 < span < _MAX_INTERVAL:
            return None
        x, y, z = (now - then for now, then in zip(here.vector, before.vector, strict=True))
        distance, sigma = _horizontal_length((x, y, z), here, here)
        return Speed(time - span / 2, distance / span, math.sqrt(2) * sigma / span)


def _horizontal_length(given: Triple, estimate: Estimate, place: Estimate | None) -> tuple[float, float]:
    """A vector's length and sigma. Where the place is given, its vertical part is left out."""
    return _length(given, estimate.covariance, place.vector if place else (0.0, 0.0, 0.0), place is not None)


@kernel
def _length(given: Triple, covariance: Matrix3, place: Triple, is_horizontal: bool) -> tuple[float, float]:
    variance, square = covariance[0, 0] + covariance[1, 1] + covariance[2, 2], dot(given, given)
    if not is_horizontal:
        return math.sqrt(square), math.sqrt(variance / 3)
    up = vector(enu_axes(geodetic_of(place))[2], 0)
    variance -= float(up @ covariance @ up)
    return math.sqrt(max(square - dot(triple(up, 0), given) ** 2, 0.0)), math.sqrt(max(variance, 0.0) / 2)
