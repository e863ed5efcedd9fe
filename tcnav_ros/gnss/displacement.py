"""How far an antenna that should stand still has moved, from the changes of its ranges."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.gnss.ephemerides import SATELLITES
from tcnav_ros.gnss.ranges import GROUPS
from tcnav_ros.numerics.vectors import dot, inverse, plus, put, rotate, scaled, triple

MIN_SATELLITES = 7  # with fewer, one satellite's fault can pass for a move
_UNKNOWNS = 5  # three axes, and the clocks of typically two constellations


@kernel
def fit_displacement(ranges: Array, directions: Array, change: Array) -> tuple[Triple, float]:
    """The least-squares move (m, ECEF) for each RANGE row's `change` (m, or NaN), and its 3D sigma.

    Each group has a clock of its own, as another receiver has other delays. Taking the group's mean from
    its rows eliminates it. The sigma follows from the residuals. With too few satellites the move is zero.
    """
    members, direction_sum, change_sum = np.zeros(GROUPS), np.zeros((GROUPS, 3)), np.zeros(GROUPS)
    for i in range(len(ranges)):
        if math.isfinite(change[i]):
            group = ranges[i]["group"]
            members[group] += 1
            change_sum[group] += change[i]
            for axis in range(3):
                direction_sum[group, axis] += directions[i, axis]

    normal_matrix, normal_vector, sum_of_squares = np.zeros((3, 3)), (0.0, 0.0, 0.0), 0.0
    is_counted, satellites = np.zeros(SATELLITES, np.bool_), 0
    for i in range(len(ranges)):
        if not math.isfinite(change[i]):
            continue
        group, satellite = ranges[i]["group"], ranges[i]["satellite"]
        mean_direction = scaled(triple(direction_sum[group], 0), 1 / members[group])
        design = plus(mean_direction, triple(directions[i], 0), -1.0)
        observed = change[i] - change_sum[group] / members[group]
        for axis in range(3):
            put(normal_matrix[axis], 0, plus(triple(normal_matrix[axis], 0), design, design[axis]))
        normal_vector = plus(normal_vector, design, observed)
        sum_of_squares += observed**2
        satellites += not is_counted[satellite] and members[group] > 1
        is_counted[satellite] = True
    if satellites < MIN_SATELLITES:
        return (0.0, 0.0, 0.0), 0.0

    cofactor = inverse(normal_matrix)
    move = rotate(cofactor, normal_vector)
    unit_variance = max(sum_of_squares - dot(move, normal_vector), 0.0) / (satellites - _UNKNOWNS)
    return move, math.sqrt(unit_variance * (cofactor[0, 0] + cofactor[1, 1] + cofactor[2, 2]))
