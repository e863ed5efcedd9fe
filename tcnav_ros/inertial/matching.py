"""Finds the direction of travel in an IMU's axes, by comparing two horizontal accelerations.

One is measured by the IMU. The other is implied by a speed: its rate of change forward, and speed times turn
rate to the left.
"""

from __future__ import annotations

import cmath
import math

_SLOPE_TIME = 6.0  # s: the high-pass filter. Steadier accelerations are put down to slope, tilt and bias
_MEMORY = 60.0  # (m/s)^2 of manoeuvres, over which older ones fade. Driving straight forgets nothing
_CORRELATED_SPANS = 2.0  # spans that make one independent sample
_FEWEST_SPANS = 2.5  # effective spans of manoeuvres, so that one bump decides nothing
_LEAST_MANOEUVRE = 0.1  # (m/s)^2; less is noise
_LEAST_GAIN = 0.2  # measured over implied; below it, the IMU has not felt the same manoeuvres
_LEAST_ALIGNMENT = (
    0.6  # the mean cosine of twice the spans' angles from the axis: about 27 degrees of scatter
)
_ONE_WAY = 0.7  # the net share of manoeuvres in one direction, when 85% of them agree


class Match:
    """A fit of measured = gain * implied. Both are complex: forward, plus i times left.

    If the speed has no sign, reversing negates the gain. So the axis of travel is averaged over doubled
    angles, on which the two directions agree, and the more usual direction is chosen afterwards.
    """

    def __init__(self) -> None:
        self._means: tuple[complex, complex] | None = None
        self._sum = self._squares = 0j  # of the products of measured and implied
        self._size = self._size_squares = self._implied = self._measured = self._count = 0.0

    def add(self, span: float, implied: complex, measured: complex, *, counts: bool = True) -> None:
        """Take the mean accelerations over `span` seconds. Without `counts`, only their means are updated."""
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
        """The angle (rad) of the usual direction of travel in the IMU's axes, anticlockwise."""
        axis = cmath.sqrt(self._squares)
        return cmath.phase(axis if (self._sum * axis.conjugate()).real >= 0 else -axis)

    @property
    def is_one_way(self) -> bool:
        """Whether nearly all travel has been in one direction along the axis."""
        return abs(self._sum) > _ONE_WAY * self._size

    @property
    def sigma(self) -> float:
        """The sigma of `angle`. It is infinite until both accelerations have shown the same manoeuvres."""
        size, squares = self._size, self._size_squares
        if size <= max(_LEAST_MANOEUVRE, _LEAST_GAIN * self._implied) or size**2 < _FEWEST_SPANS * squares:
            return math.inf
        if (aligned := abs(self._squares) / squares) < _LEAST_ALIGNMENT:
            return math.inf
        explained = aligned * size**2 / self._implied
        noise = max(self._measured - explained, 0.0) / (self._count - 1)
        return math.sqrt(_CORRELATED_SPANS / 2 * ((1 - aligned) * squares / size**2 + noise / explained))
