"""Solution separation: one epoch's pseudoranges, fitted with and without a satellite."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array, Flags, Matrix, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.filters.likelihoods import LOG_DENSITY, WEIGHT, look_up
from tcnav_ros.gnss.ranges import sight
from tcnav_ros.numerics.vectors import dot, inverse, median, norm, plus, scaled

# One row for each satellite of an epoch.
SEPARATION = np.dtype(
    [
        ("satellite", "i8"),
        ("bias", "f8"),  # m by which its ranges are longer than the others make them
        ("sigma", "f8"),  # m, of the bias of a sound satellite
        ("evidence", "f8"),  # the log of how much better the ranges fit if this one may be wrong
        ("slope", "f8"),  # m of horizontal error for each metre of bias
        ("fade", "f8"),  # dB by which it is weaker than the epoch's strongest
    ]
)
_CLOCK = 3
_GROUP_SIGMA = 30.0  # m
_SCALES = (16.0, 8.0, 4.0, 2.0, 1.0, 1.0, 1.0)  # wide first, or the fit would keep the nearest local peak
_SUSPECTS = 2  # satellites that are fitted without, in each epoch


@kernel
def separate(
    ranges: Array, variance: Array, place: Triple, excluded: Flags, table: Array, found: Array
) -> int:
    """Fill SEPARATION rows. Returns their count.

    `excluded` is by satellite, and `table` is the likelihood of multipath and NLOS. That forgives a long
    range, so the fit blames one short range on all the others. Only fitting without it shows the truth.
    """
    count, satellites, columns = len(ranges), 0, _CLOCK
    owner, column, bands = np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros(count)
    for i in range(count):
        owner[i], column[i] = satellites, columns
        for j in range(i):
            if ranges[j]["satellite"] == ranges[i]["satellite"]:
                owner[i] = owner[j]
            if ranges[j]["group"] == ranges[i]["group"]:
                column[i] = column[j]
        satellites, columns = max(satellites, owner[i] + 1), max(columns, column[i] + 1)
        found[owner[i]]["satellite"] = ranges[i]["satellite"]
        bands[owner[i]] += 1
    design, misclosure, share, strongest = np.zeros((count, columns)), np.empty(count), np.empty(count), 0.0
    for i in range(count):
        direction, distance, _ = sight(ranges[i], place, (0.0, 0.0, 0.0))
        design[i, 0], design[i, 1], design[i, 2] = scaled(direction, -1.0)
        design[i, _CLOCK] = design[i, column[i]] = 1.0
        misclosure[i], strongest = ranges[i]["pseudorange"] - distance, max(strongest, ranges[i]["cn0"])
        # A satellite's bands share its orbit, its clock and its path, so together they count once.
        share[i] = 0.0 if excluded[ranges[i]["satellite"]] else 1 / bands[owner[i]]
    clock = median(misclosure)
    for i in range(count):
        misclosure[i] -= clock
    cost, residual, weight, cofactor = _fit(design, misclosure, variance, share, table)
    up, shortness = scaled(place, 1 / norm(place)), np.zeros(satellites)
    for s in range(satellites):
        row = found[s]
        mean, total, noise, sight_line, pull, loudest = 0.0, 0.0, 0.0, np.zeros(columns), 0.0, 0.0
        for i in range(count):
            if owner[i] == s:
                part = weight[i] if share[i] else 1 / variance[i]
                mean, total, noise = mean + residual[i] * part, total + part, noise + 1 / variance[i]
                pull, loudest = pull + weight[i], max(loudest, ranges[i]["cn0"])
                for j in range(columns):
                    sight_line[j] += design[i, j] * part
        gain, spread = np.zeros(columns), 0.0
        for j in range(columns):
            for k in range(columns):
                gain[j] += cofactor[j, k] * sight_line[k] / total
            spread += gain[j] * sight_line[j] / total
        redundancy = max(1 - spread * pull, 1e-4)
        moved = (gain[0] * pull, gain[1] * pull, gain[2] * pull)
        row["bias"], row["fade"] = mean / total / redundancy, strongest - loudest
        row["sigma"] = math.sqrt(bands[s] / noise + spread / redundancy)
        row["slope"], row["evidence"] = norm(plus(moved, up, -dot(moved, up))), 0.0
        if not excluded[row["satellite"]]:
            shortness[s] = -row["bias"] / row["sigma"]
        elif row["bias"] < 0:
            trial = share.copy()
            for i in range(count):
                if owner[i] == s:
                    trial[i] = 1 / bands[s]
            row["evidence"] = _fit(design, misclosure, variance, trial, table)[0] - cost
    for _ in range(_SUSPECTS):
        suspect = 0
        for s in range(satellites):
            if shortness[s] > shortness[suspect]:
                suspect = s
        if shortness[suspect] < 1:
            break
        shortness[suspect], without = 0.0, share.copy()
        for i in range(count):
            if owner[i] == suspect:
                without[i] = 0.0
        less, left, _, _ = _fit(design, misclosure, variance, without, table)
        found[suspect]["evidence"], found[suspect]["bias"] = cost - less, 0.0
        for i in range(count):
            if owner[i] == suspect:
                found[suspect]["bias"] += left[i] / bands[suspect]
    return satellites


@kernel
def _fit(
    design: Matrix, misclosure: Array, variance: Array, share: Array, table: Array
) -> tuple[float, Array, Array, Array]:
    """Iteratively reweighted least squares: minus the log likelihood, residuals, weights and cofactors."""
    count, columns = design.shape
    residual, weight, cofactor = misclosure.copy(), np.empty(count), np.zeros((columns, columns))
    weighted = np.empty((count, columns))
    for step in range(-1, len(_SCALES)):
        normal = np.zeros((columns, columns))
        for j in range(columns):
            normal[j, j] = _GROUP_SIGMA**-2 if j > _CLOCK else 1e-8
        for i in range(count):
            weight[i] = share[i] / variance[i]
            if step >= 0:
                weight[i] *= look_up(table, WEIGHT, residual[i] / math.sqrt(variance[i]) / _SCALES[step])
            for j in range(columns):
                weighted[i, j] = design[i, j] * weight[i]
        normal += design.T @ weighted
        cofactor, residual = inverse(normal), misclosure.copy()
        residual -= design @ (cofactor @ (misclosure @ weighted))
    cost = 0.0
    for i in range(count):
        cost -= share[i] * look_up(table, LOG_DENSITY, residual[i] / math.sqrt(variance[i]))
    return cost, residual, weight, cofactor
