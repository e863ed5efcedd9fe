"""Statistics that a few wild values do not move."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.numerics.vectors import median


@kernel
def median_scatter(values: Array) -> tuple[float, float, int]:
    """Of the finite values: their median, their median absolute deviation (MAD) from it, and their count."""
    middle, distance, count = median(values), np.empty(len(values)), 0
    for i in range(len(values)):
        distance[i] = abs(values[i] - middle)
        count += math.isfinite(values[i])
    return middle, median(distance), count
