"""Single differences between two receivers on one vehicle."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.gnss.arcs import has_phase
from tcnav_ros.gnss.base import family_of
from tcnav_ros.gnss.baseline import DIFFERENCE
from tcnav_ros.gnss.ranges import KEYS, RANGE, sight
from tcnav_ros.numerics.vectors import median, plus
from tcnav_ros.rtk.phases import phase_variance

_STILL = (0.0, 0.0, 0.0)


@kernel
def clock_of(ranges: Array, position: Triple) -> float:
    """By how many seconds a receiver's time tag is ahead, from its RANGE rows."""
    excess = np.empty(len(ranges))
    for i in range(len(ranges)):
        excess[i] = ranges[i]["pseudorange"] - sight(ranges[i], position, _STILL)[1]
    return median(excess) / SPEED_OF_LIGHT


@kernel
def subtracted(first: Array, second: Array, position: Triple, velocity: Triple, lag: float) -> Array:
    """The first receiver's RANGE rows, with code and phase that are the second's less its own.

    The second receiver measured `lag` seconds later, and its antenna had moved on at `velocity`. Signals that
    lack a phase in either receiver, or whose ambiguity is no integer, are left out.
    """
    row_of_key = np.full(KEYS, -1, np.int64)
    for j in range(len(second)):
        row_of_key[second[j]["key"]] = j
    later = plus(position, velocity, lag)
    result, count = np.empty(len(first), RANGE), 0
    for i in range(len(first)):
        if row_of_key[first[i]["key"]] < 0:
            continue
        one, other = first[i], second[row_of_key[first[i]["key"]]]
        if not (has_phase(one) and has_phase(other) and family_of(one, other)):
            continue
        result[count] = one
        row, count = result[count], count + 1
        distance = sight(other, later, _STILL)[1] - sight(one, position, _STILL)[1]
        row["pseudorange"] = other["pseudorange"] - one["pseudorange"] - distance
        row["phase"] = other["phase"] - one["phase"] - distance
        row["family"], row["lock"] = family_of(one, other), one["lock"] | other["lock"]
        row["cn0"] = -10 * math.log10((10 ** (-one["cn0"] / 10) + 10 ** (-other["cn0"] / 10)) / 2)
        if not one["lock_time"] < other["lock_time"]:
            row["lock_time"] = other["lock_time"]
    return result[:count]


@kernel
def differences(ranges: Array, position: Triple, phase_sigma: float) -> Array:
    """DIFFERENCE rows, of what `subtracted` gave once its arcs are numbered."""
    variance, rows, families = phase_variance(ranges, phase_sigma), np.empty(len(ranges), DIFFERENCE), 0
    for i in range(len(ranges)):
        signal, row = ranges[i], rows[i]
        row["key"], row["satellite"], row["arc"] = signal["key"], signal["satellite"], signal["arc"]
        row["code"], row["phase"] = signal["pseudorange"], signal["phase"]
        row["wavelength"], row["variance"] = signal["wavelength"], variance[i]
        row["x"], row["y"], row["z"] = sight(signal, position, _STILL)[0]
        row["family"] = families
        for j in range(i):
            if ranges[j]["family"] == signal["family"]:
                row["family"] = rows[j]["family"]
        families += row["family"] == families
    return rows
