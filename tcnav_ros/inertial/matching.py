"""The IMU's level acceleration against that which a speed implies: its change, and speed times turn rate."""

from __future__ import annotations

import cmath
import math

_SLOPE_TIME = 6.0  # s: what is steadier than this is put down to slope, tilt and bias
_MEMORY = 60.0  # (m/s)^2 of manoeuvres, over which older ones fade
_CORRELATED = 2.0  # spans that make one independent look
_FEWEST = 2.5  # spans' worth of manoeuvres
_LEAST, _LEAST_GAIN = 0.1, 0.2  # (m/s)^2 of them, and measured over implied
_ALIGNED = 0.6  # the least mean cosine of twice their angles from the axis


class Match:
    """A fit of measured = gain * implied. Both are complex: forward, plus i times left.

    Reversing negates the gain where the speed has no sign. So its axis comes from the doubled angles.
    """

    def __init__(self) -> None:
        self._means: tuple[complex, complex] | None = None
        self._sum = self._squares = 0j  # of the products of measured and implied
        self._size = self._size_squares = self._implied = self._measured = self._count = 0.0

    def add(self, span: float, implied: complex, measured: complex, *, counts: bool = True) -> None:
        """Mean accelerations over a span."""
        implied_mean, measured_mean = self._means or (implied, measured)
        implied, measured = implied - implied_mean, measured - measured_mean
        share = min(span / _SLOPE_TIME, 1.0)
        self._means = implied_mean + share * implied, measured_mean + share * measured
        if not counts:
            return
        product = implied.conjugate() * measured * span**2
        kept = math.exp(-abs(product) / _MEMORY)
        self._sum, self._size = kept * self._sum + product, kept * self._size + abs(product)
        self._squares = kept**2 * self._squares + product**2
        self._size_squares = kept**2 * self._size_squares + abs(product) ** 2
        self._implied = kept * self._implied + abs(implied * span) ** 2
        self._measured = kept * self._measured + abs(measured * span) ** 2
        self._count = kept * self._count + 1

    @property
    def angle(self) -> float:
        """Of the usual direction of travel in the IMU's axes, anticlockwise."""
        axis = cmath.sqrt(self._squares)
        return cmath.phase(axis if (self._sum * axis.conjugate()).real >= 0 else -axis)

    @property
    def is_one_way(self) -> bool:
        return abs(self._sum) > 0.7 * self._size

    @property
    def sigma(self) -> float:
        """Of the angle. It is infinite until both have seen the same manoeuvres."""
        size, squares = self._size, self._size_squares
        if size <= max(_LEAST, _LEAST_GAIN * self._implied) or size**2 < _FEWEST * squares:
            return math.inf
        if (aligned := abs(self._squares) / squares) < _ALIGNED:
            return math.inf
        explained = aligned * size**2 / self._implied
        noise = max(self._measured - explained, 0.0) / (self._count - 1)
        return math.sqrt(_CORRELATED / 2 * ((1 - aligned) * squares / size**2 + noise / explained))
