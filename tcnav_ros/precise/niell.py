"""Niell's mapping functions of the troposphere (Journal of Geophysical Research 101(B2), 1996)."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Matrix, Triple, Vector3
from tcnav_ros.compiler.compiled import kernel

# The coefficients a, b and c, at latitudes of 15, 30, 45, 60 and 75 degrees.
_DRY_MEAN = np.array(
    [
        [1.2769934e-3, 2.9153695e-3, 62.610505e-3],
        [1.2683230e-3, 2.9152299e-3, 62.837393e-3],
        [1.2465397e-3, 2.9288445e-3, 63.721774e-3],
        [1.2196049e-3, 2.9022565e-3, 63.824265e-3],
        [1.2045996e-3, 2.9024912e-3, 64.258455e-3],
    ]
)
_DRY_AMPLITUDE = np.array(
    [
        [0.0, 0.0, 0.0],
        [1.2709626e-5, 2.1414979e-5, 9.0128400e-5],
        [2.6523662e-5, 3.0160779e-5, 4.3497037e-5],
        [3.4000452e-5, 7.2562722e-5, 84.795348e-5],
        [4.1202191e-5, 11.723375e-5, 170.37206e-5],
    ]
)
_WET = np.array(
    [
        [5.8021897e-4, 1.4275268e-3, 4.3472961e-2],
        [5.6794847e-4, 1.5138625e-3, 4.6729510e-2],
        [5.8118019e-4, 1.4572752e-3, 4.3908931e-2],
        [5.9727542e-4, 1.5007428e-3, 4.4626982e-2],
        [6.1641693e-4, 1.7599082e-3, 5.4736038e-2],
    ]
)
_BY_HEIGHT = np.array([2.53e-5, 5.49e-3, 1.14e-3])  # for each kilometre
_YEAR = 365.25 * 86_400.0
_MIDWINTER = 22 * 86_400.0  # 28 January 1980, in GPS seconds


@kernel
def niell(time: float, geodetic: Triple, elevation: float) -> tuple[float, float]:
    """The slant delay over the zenith one, of the dry air and of the water vapour."""
    latitude, _, height = geodetic
    winter = math.cos(math.tau * (time - _MIDWINTER) / _YEAR) * math.copysign(1.0, latitude)
    dry = _at_latitude(_DRY_MEAN, latitude) - winter * _at_latitude(_DRY_AMPLITUDE, latitude)
    sine = math.sin(elevation)
    by_height = (1 / sine - _fraction(sine, _BY_HEIGHT)) * height / 1000
    return _fraction(sine, dry) + by_height, _fraction(sine, _at_latitude(_WET, latitude))


@kernel
def _at_latitude(table: Matrix, latitude: float) -> Vector3:
    place = min(max(abs(math.degrees(latitude)) / 15 - 1, 0.0), 4.0)
    row = min(int(place), 3)
    return table[row, 0:3] + (place - row) * (table[row + 1, 0:3] - table[row, 0:3])


@kernel
def _fraction(sine: float, terms: Vector3) -> float:
    """Marini's continued fraction, which is 1 at the zenith."""
    a, b, c = terms[0], terms[1], terms[2]
    return float((1 + a / (1 + b / (1 + c))) / (sine + a / (sine + b / (sine + c))))
