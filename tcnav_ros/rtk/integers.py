"""Integer least squares by LAMBDA (Teunissen 1995), and the chance that its answer is wrong."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.compiler.compiled import kernel

_RIVALS = 8  # candidates kept beside the best; those further behind add little to its failure chance
_MARGIN = 40.0  # of squared distance behind the best, where a rival's odds are 2e-9
_MAX_NODES = 20_000  # bounds the time of a search among floats that fit no integers
_MIN_VARIANCE = 1e-12  # cycles^2, against rounding in a covariance that is nearly singular
_SWAP_GAIN = 0.99  # a swap must shrink a variance to this share, or rounding could make swaps go on for ever


@kernel
def decorrelate(floats: Array, covariance: Array) -> tuple[Array, Array, Array, Array]:
    """An integer change of basis after which the conditional variances are nearly equal.

    Returns the new floats; L and the diagonal of D, where L D L' is their covariance; and the matrix whose
    rows are the new basis: integers = new integers @ basis.
    """
    size = len(floats)
    values, lower, variance = floats.copy(), np.zeros((size, size)), np.empty(size)
    basis, scaled = np.zeros((size, size)), np.empty(size)
    for i in range(size):
        for j in range(i + 1):
            rest = covariance[i, j]
            for k in range(j):
                rest -= scaled[k] * lower[j, k]
            if j < i:
                scaled[j], lower[i, j] = rest, rest / variance[j]
            else:
                variance[i] = max(rest, _MIN_VARIANCE)
        lower[i, i] = basis[i, i] = 1.0
    k = 1
    while k < size:
        _gauss_transform(values, lower, basis, k, k - 1)
        link = lower[k, k - 1]
        first = variance[k] + link * link * variance[k - 1]
        if not first < _SWAP_GAIN * variance[k - 1]:
            for j in range(k - 2, -1, -1):
                _gauss_transform(values, lower, basis, k, j)
            k += 1
            continue
        new_link, kept = link * variance[k - 1] / first, variance[k] / first
        variance[k - 1], variance[k] = first, variance[k - 1] * kept
        values[k - 1], values[k] = values[k], values[k - 1]
        for j in range(k - 1):
            lower[k - 1, j], lower[k, j] = lower[k, j], lower[k - 1, j]
        lower[k, k - 1] = new_link
        for i in range(k + 1, size):
            one, other = lower[i, k - 1], lower[i, k]
            lower[i, k - 1], lower[i, k] = one * new_link + other * kept, one - other * link
        for j in range(size):
            basis[k - 1, j], basis[k, j] = basis[k, j], basis[k - 1, j]
        k = max(k - 1, 1)
    return values, lower, variance, basis


@kernel
def _gauss_transform(values: Array, lower: Array, basis: Array, i: int, j: int) -> None:
    """The integer Gauss transformation that brings L[i, j] within a half."""
    if abs(lower[i, j]) > 0.5:
        times = float(math.floor(lower[i, j] + 0.5))
        values[i] -= times * values[j]
        for k in range(j + 1):
            lower[i, k] -= times * lower[j, k]
        for k in range(len(basis)):
            basis[j, k] += times * basis[i, k]


@kernel
def success_rate(variance: Array) -> float:
    """Of integer bootstrapping, by the conditional variances. It bounds that of least squares from below."""
    rate = 1.0
    for each in variance:
        rate *= math.erf(1 / math.sqrt(8 * each))
    return rate


@kernel
def search(values: Array, lower: Array, variance: Array) -> tuple[Array, Array]:
    """The nearest integers, and the squared distances of them and of their closest rivals, ascending.

    A rival too far behind to matter has an infinite distance. If the search was cut short, none is behind.
    """
    size = len(values)
    best, distances = np.zeros(size), np.full(1 + _RIVALS, math.inf)
    centre, trial, stride = np.empty(size), np.empty(size), np.empty(size)
    above = np.zeros(size)  # the distance of the levels before each
    level, radius, descending = 0, math.inf, True
    for _ in range(_MAX_NODES):
        if descending:
            middle = values[level]
            for j in range(level):
                middle -= lower[level, j] * (centre[j] - trial[j])
            centre[level], trial[level] = middle, math.floor(middle + 0.5)
            stride[level] = 1.0 if middle > trial[level] else -1.0
        else:  # outward from the centre, on alternate sides (Schnorr and Euchner)
            trial[level] += stride[level]
            stride[level] = -stride[level] - (1.0 if stride[level] > 0 else -1.0)
        distance = above[level] + (centre[level] - trial[level]) ** 2 / variance[level]
        descending = distance < radius and level < size - 1
        if descending:
            level += 1
            above[level] = distance
        elif distance < radius:
            place = _RIVALS
            while place and distances[place - 1] > distance:
                distances[place] = distances[place - 1]
                place -= 1
            distances[place] = distance
            for j in range(0 if place else size):
                best[j] = trial[j]
            radius = min(distances[_RIVALS], distances[0] + _MARGIN * max(distances[0] / size, 1.0))
        elif level:
            level -= 1
        else:
            return best, distances
    distances[1] = distances[0]
    return best, distances


@kernel
def failure_chance(distances: Array, size: int) -> float:
    """That the nearest integers are not the true ones, given the floats.

    Accepting below a limit fails at under that rate (Teunissen 2005, optimal integer aperture estimation).
    Floats that lie further from the nearest than their covariance allows are taken to be that much noisier.
    """
    scale, odds = max(distances[0] / size, 1.0), 0.0
    for k in range(1, len(distances)):
        odds += math.exp((distances[0] - distances[k]) / (2 * scale))
    return odds / (1 + odds)


@kernel
def restore(integers: Array, basis: Array) -> Array:
    """Decorrelated integers in the original basis."""
    original = np.zeros(len(integers))
    for i in range(len(integers)):
        for j in range(len(integers)):
            original[j] += integers[i] * basis[i, j]
    return original
