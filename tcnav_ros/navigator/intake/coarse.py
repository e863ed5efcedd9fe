"""A rough, robust fix that needs no first guess. It solves for a clock on each band, and optionally time."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array, Integers, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.frames.earth import EARTH_SPIN
from tcnav_ros.frames.geodesy import SEMI_MAJOR_AXIS, SPEED_OF_LIGHT
from tcnav_ros.gnss.ephemerides import BANDS, PRNS

_RANGE_SIGMA = 20.0  # m, with the atmosphere left in
_MOST_ITERATIONS = 14  # about twice what a start from the wrong continent takes
_UNWEIGHTED_ITERATIONS = 4  # until then residuals show the linearisation error, and not the outliers
_CONVERGED = 1.0  # m, or s: the largest change of an unknown in the last iteration


class CoarseFix(NamedTuple):
    position: Triple
    clocks: dict[int, float]  # m, by group
    time_error: float  # s to add to the tag
    scatter: float  # m: the median size of the residuals that the unknowns cannot absorb


@kernel
def band_groups(ranges: Array) -> Integers:
    """Number each row by its constellation and band. Unlike a row's `group`, this keeps QZSS from GPS."""
    groups = np.empty(len(ranges), np.int64)
    for i in range(len(ranges)):
        groups[i] = ranges[i]["satellite"] // PRNS * BANDS + ranges[i]["key"] % BANDS
    return groups


def coarse_fix(ranges: Array, *, with_time: bool = False) -> CoarseFix | None:
    """The fix from RANGE rows, or None if they have no redundancy.

    `with_time` also solves for the error of the time tag, which is known as coarse-time navigation.
    """
    groups, column = np.unique(band_groups(ranges), return_inverse=True)
    unknowns = 3 + with_time + len(groups)
    if len(ranges) <= unknowns or len(np.unique(ranges["satellite"])) <= 4 + with_time:
        return None
    sent, moving = (np.column_stack([ranges[each + axis] for axis in "xyz"]) for each in ("", "v"))
    x, weight = np.zeros(4 + len(groups)), np.ones(len(ranges))
    x[:3] = sent.mean(axis=0) * SEMI_MAJOR_AXIS / math.hypot(*sent.mean(axis=0))
    for step in range(_MOST_ITERATIONS):
        satellites = sent + moving * x[3]
        line = satellites - x[:3]
        distance = np.linalg.norm(line, axis=1)
        sagnac = (satellites[:, 0] * x[1] - satellites[:, 1] * x[0]) * EARTH_SPIN[2] / SPEED_OF_LIGHT
        residual = ranges["pseudorange"] - distance - sagnac - x[4:][column]
        scatter = float(np.sort(np.abs(residual))[(unknowns + len(ranges)) // 2])
        if step >= _UNWEIGHTED_ITERATIONS:
            weight = 1 / np.hypot(1, residual / max(scatter, _RANGE_SIGMA))
        line /= distance[:, None]
        design = np.column_stack(
            [-line, (line * moving).sum(axis=1) * with_time, np.eye(len(groups))[column]]
        )
        change = np.linalg.lstsq(design * weight[:, None], residual * weight, rcond=None)[0]
        x += change
        if step >= _UNWEIGHTED_ITERATIONS and np.abs(change).max() < _CONVERGED:
            break
    return CoarseFix(
        (x[0], x[1], x[2]), dict(zip(groups.tolist(), x[4:].tolist(), strict=True)), x[3], scatter
    )
