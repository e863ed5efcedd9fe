"""A position that needs no first guess, and trusts neither the time tag nor that bands share a clock."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array, Integers, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.frames.earth import EARTH_SPIN
from tcnav_ros.frames.geodesy import SEMI_MAJOR_AXIS, SPEED_OF_LIGHT
from tcnav_ros.gnss.ephemerides import BANDS, PRNS

_NOISE = 20.0  # m, with the atmosphere left in


class CoarseFix(NamedTuple):
    position: Triple
    clocks: dict[int, float]  # m, by group
    late: float  # s to add to the tag
    scatter: float  # m: the median size of the residuals that the unknowns cannot absorb


@kernel
def band_groups(ranges: Array) -> Integers:
    """One for each band of each constellation, below GROUPS. The filter's `group` has QZSS with GPS."""
    groups = np.empty(len(ranges), np.int64)
    for i in range(len(ranges)):
        groups[i] = ranges[i]["satellite"] // PRNS * BANDS + ranges[i]["key"] % BANDS
    return groups


def coarse_fix(ranges: Array, *, with_time: bool = False) -> CoarseFix | None:
    """From RANGE rows. With the time unknown, it is coarse-time navigation. None with nothing to spare."""
    groups, column = np.unique(band_groups(ranges), return_inverse=True)
    unknowns = 3 + with_time + len(groups)
    if len(ranges) <= unknowns or len(np.unique(ranges["satellite"])) <= 4 + with_time:
        return None
    sent, moving = (np.column_stack([ranges[each + axis] for axis in "xyz"]) for each in ("", "v"))
    x, weight = np.zeros(4 + len(groups)), np.ones(len(ranges))
    x[:3] = sent.mean(axis=0) * SEMI_MAJOR_AXIS / math.hypot(*sent.mean(axis=0))
    for step in range(14):
        satellites = sent + moving * x[3]
        line = satellites - x[:3]
        distance = np.linalg.norm(line, axis=1)
        sagnac = (satellites[:, 0] * x[1] - satellites[:, 1] * x[0]) * EARTH_SPIN[2] / SPEED_OF_LIGHT
        residual = ranges["pseudorange"] - distance - sagnac - x[4:][column]
        scatter = float(np.sort(np.abs(residual))[(unknowns + len(ranges)) // 2])
        if step > 3:
            weight = 1 / np.hypot(1, residual / max(scatter, _NOISE))
        line /= distance[:, None]
        design = np.column_stack(
            [-line, (line * moving).sum(axis=1) * with_time, np.eye(len(groups))[column]]
        )
        change = np.linalg.lstsq(design * weight[:, None], residual * weight, rcond=None)[0]
        x += change
        if step > 3 and np.abs(change).max() < 1:
            break
    return CoarseFix(
        (x[0], x[1], x[2]), dict(zip(groups.tolist(), x[4:].tolist(), strict=True)), x[3], scatter
    )
