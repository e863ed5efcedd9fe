"""Solution separation: one epoch's pseudoranges, fitted without some of the satellites."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array, Flags, Integers, Matrix, Triple, Vector3
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.filters.likelihoods import LOG_DENSITY, WEIGHT, look_up
from tcnav_ros.gnss.adjustment import CLOCK
from tcnav_ros.gnss.ranges import sight
from tcnav_ros.numerics.vectors import inverse, median, triple, unit, vector

_GROUP_SIGMA = 30.0  # m: the prior of an inter-system or inter-frequency bias, as the filter has it
_NO_PRIOR = 1e-8  # 1/m^2: only enough to keep the normal matrix invertible
_LEAST_REDUNDANCY_NUMBER = 1e-4  # keeps the bias finite for a satellite that no other checks
# Graduated non-convexity: the likelihood starts this many times too wide, or the fit would stop at the
# nearest local peak.
_WIDTHS = (16.0, 8.0, 4.0, 2.0, 1.0, 1.0, 1.0)


class SubsetFit(NamedTuple):
    """The fit of a subset of the satellites. The arrays have an element for each satellite of the epoch."""

    cost: float  # minus the log likelihood of the subset's pseudoranges
    shift: Triple  # m of horizontal offset from the approximate position, in ECEF
    bias: Array  # m by which its pseudoranges are longer than the rest of the subset makes them
    sigma: Array  # m: the sigma of that, if the satellite is sound
    slope: Array  # m of horizontal error for each metre of bias; 0 outside the subset
    sigmas: Array  # bias over sigma
    median_sigmas: float  # of their sizes
    largest_sigmas: float
    largest_effect: float  # m of horizontal error for one sigma of bias


class Sky:
    """One epoch's pseudoranges, linearised once so that many subsets can be fitted."""

    def __init__(self, ranges: Array, variance: Array, place: Triple) -> None:
        self._design, self._misclosure, self._owner, satellites, self.cn0 = _linearise(ranges, place)
        self.satellites: list[int] = satellites.tolist()
        self._variance, self._place = variance, place

    def fit(self, left_out: Collection[int], table: Array) -> SubsetFit:
        """A robust fit without some satellites. `table` is that of the pseudoranges' likelihood."""
        is_out = np.array([each in left_out for each in self.satellites])
        return _fit_subset(
            self._design, self._misclosure, self._variance, self._owner, is_out, table, self._place
        )

    def worst_three(self) -> list[int]:
        """Of all sets of three satellites, the one without which least squares fits best."""
        count = len(self.satellites)
        found = _worst_three(self._design, self._misclosure, self._variance, self._owner, count)
        return [self.satellites[index] for index in found if index >= 0]


@kernel
def _linearise(ranges: Array, place: Triple) -> tuple[Array, Array, Integers, Integers, Array]:
    """The design matrix, misclosures and each row's satellite; then the satellites and their best C/N0."""
    count, satellite_count, columns = len(ranges), 0, CLOCK
    owner, column = np.zeros(count, np.int64), np.zeros(count, np.int64)
    satellites, cn0 = np.zeros(count, np.int64), np.zeros(count)
    for i in range(count):
        owner[i], column[i] = satellite_count, columns
        for j in range(i):
            if ranges[j]["satellite"] == ranges[i]["satellite"]:
                owner[i] = owner[j]
            if ranges[j]["group"] == ranges[i]["group"]:
                column[i] = column[j]
        satellite_count, columns = max(satellite_count, owner[i] + 1), max(columns, column[i] + 1)
        satellites[owner[i]], cn0[owner[i]] = ranges[i]["satellite"], max(cn0[owner[i]], ranges[i]["cn0"])
    design, misclosure = np.zeros((count, columns)), np.empty(count)
    for i in range(count):
        direction, distance, _ = sight(ranges[i], place, (0.0, 0.0, 0.0))
        design[i, 0], design[i, 1], design[i, 2] = -direction[0], -direction[1], -direction[2]
        design[i, CLOCK] = design[i, column[i]] = 1.0
        misclosure[i] = ranges[i]["pseudorange"] - distance
    rough_clock = median(misclosure)
    for i in range(count):
        misclosure[i] -= rough_clock
    return design, misclosure, owner, satellites[:satellite_count], cn0[:satellite_count]


@kernel
def _fit_subset(
    design: Matrix,
    misclosure: Array,
    variance: Array,
    owner: Integers,
    is_out: Flags,
    table: Array,
    place: Triple,
) -> SubsetFit:
    (count, columns), up = design.shape, unit(np.array(place))
    band_share, share = _band_shares(owner), np.empty(count)
    for i in range(count):
        share[i] = 0.0 if is_out[owner[i]] else band_share[i]
    x, residual, weight, cofactor = _reweighted_fit(design, misclosure, variance, share, table)
    cost = 0.0
    for i in range(count):
        cost -= share[i] * look_up(table, LOG_DENSITY, residual[i] / math.sqrt(variance[i]))

    # Each satellite's rows are averaged into one, of which the usual formulas for leaving one out are taken.
    bias, sigma, slope = np.empty(len(is_out)), np.empty(len(is_out)), np.empty(len(is_out))
    for satellite in range(len(is_out)):
        row, mean_residual, total, weight_in_fit, precision = np.zeros(columns), 0.0, 0.0, 0.0, 0.0
        for i in range(count):
            if owner[i] == satellite:
                part = 1 / variance[i] if is_out[satellite] else weight[i]
                mean_residual += residual[i] * part
                total += part
                weight_in_fit += weight[i]
                precision += band_share[i] / variance[i]
                for j in range(columns):
                    row[j] += design[i, j] * part
        gain, predicted_variance = np.zeros(columns), 0.0
        for j in range(columns):
            for k in range(columns):
                gain[j] += cofactor[j, k] * row[k] / total
            predicted_variance += gain[j] * row[j] / total
        redundancy_number = max(1 - predicted_variance * weight_in_fit, _LEAST_REDUNDANCY_NUMBER)
        bias[satellite] = mean_residual / total / redundancy_number
        sigma[satellite] = math.sqrt(1 / precision + predicted_variance / redundancy_number)
        slope[satellite] = weight_in_fit * np.linalg.norm(_horizontal(gain, up))

    sigmas, sizes, largest, effect = np.empty(len(is_out)), np.empty(len(is_out)), 0.0, 0.0
    for satellite in range(len(is_out)):
        sigmas[satellite] = bias[satellite] / sigma[satellite]
        sizes[satellite] = abs(sigmas[satellite])
        largest, effect = max(largest, sizes[satellite]), max(effect, slope[satellite] * sigma[satellite])
    shift = triple(_horizontal(x, up), 0)
    return SubsetFit(cost, shift, bias, sigma, slope, sigmas, median(sizes), largest, effect)


@kernel
def _reweighted_fit(
    design: Matrix, misclosure: Array, variance: Array, share: Array, table: Array
) -> tuple[Array, Array, Array, Array]:
    """Iteratively reweighted least squares: the unknowns, residuals, weights and cofactor matrix."""
    count, columns = design.shape
    x, residual, weight = np.zeros(columns), misclosure.copy(), np.empty(count)
    weighted, cofactor = np.empty((count, columns)), np.zeros((columns, columns))
    for step in range(-1, len(_WIDTHS)):
        normal = _prior_information(columns)
        for i in range(count):
            weight[i] = share[i] / variance[i]
            if step >= 0:
                weight[i] *= look_up(table, WEIGHT, residual[i] / math.sqrt(variance[i]) / _WIDTHS[step])
            for j in range(columns):
                weighted[i, j] = design[i, j] * weight[i]
        normal += design.T @ weighted
        cofactor, residual = inverse(normal), misclosure.copy()
        x = cofactor @ (misclosure @ weighted)
        residual -= design @ x
    return x, residual, weight, cofactor


@kernel
def _worst_three(
    design: Matrix, misclosure: Array, variance: Array, owner: Integers, satellites: int
) -> tuple[int, int, int]:
    """Their indices, or -1 if no three can be spared.

    Give each satellite a bias, and let N b = g be the biases' normal equations once the position and the
    clocks are eliminated. Freeing a subset lowers the sum of squares by g' inv(N) g over that subset. The
    loops build that up by Cholesky's method, one satellite in each.
    """
    count, columns = design.shape
    share, weighted = _band_shares(owner), np.empty((count, columns))
    coupling, n, g = np.zeros((satellites, columns)), np.zeros((satellites, satellites)), np.zeros(satellites)
    for i in range(count):
        weight = share[i] / variance[i]
        n[owner[i], owner[i]] += weight
        g[owner[i]] += weight * misclosure[i]
        for j in range(columns):
            weighted[i, j] = design[i, j] * weight
            coupling[owner[i], j] += weighted[i, j]
    normal = _prior_information(columns)
    normal += design.T @ weighted
    gain = coupling @ inverse(normal)
    n -= gain @ coupling.T
    g -= gain @ (misclosure @ weighted)

    worst, largest = (-1, -1, -1), 0.0
    for a in range(satellites):
        if not n[a, a] > _NO_PRIOR:
            continue
        for b in range(a):
            n_bb, g_b = n[b, b] - n[a, b] ** 2 / n[a, a], g[b] - n[a, b] * g[a] / n[a, a]
            if not n_bb > _NO_PRIOR:
                continue
            for c in range(b):
                n_bc = n[b, c] - n[a, b] * n[a, c] / n[a, a]
                n_cc = n[c, c] - n[a, c] ** 2 / n[a, a] - n_bc**2 / n_bb
                g_c = g[c] - n[a, c] * g[a] / n[a, a] - n_bc * g_b / n_bb
                if n_cc > _NO_PRIOR:
                    reduction = g[a] ** 2 / n[a, a] + g_b**2 / n_bb + g_c**2 / n_cc
                    if reduction > largest:
                        worst, largest = (a, b, c), reduction
    return worst


@kernel
def _band_shares(owner: Integers) -> Array:
    """Each row's share of its satellite. Bands have one orbit, clock and path, so they count as one."""
    bands, share = np.zeros(len(owner)), np.empty(len(owner))
    for i in range(len(owner)):
        bands[owner[i]] += 1
    for i in range(len(owner)):
        share[i] = 1 / bands[owner[i]]
    return share


@kernel
def _prior_information(columns: int) -> Array:
    information = np.zeros((columns, columns))
    for j in range(columns):
        information[j, j] = _GROUP_SIGMA**-2 if j > CLOCK else _NO_PRIOR
    return information


@kernel
def _horizontal(x: Array, up: Vector3) -> Vector3:
    """The horizontal part of the first three elements."""
    return vector(x, 0) - up * float(vector(x, 0) @ up)
