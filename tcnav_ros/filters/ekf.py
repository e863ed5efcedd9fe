"""The extended Kalman filter (thesis 3.2), reweighted for likelihoods that are not Gaussian."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from tcnav_ros.compiler.arrays import Array, Matrix
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.filters.interface import Correction, Filter, Fit, Observation
from tcnav_ros.filters.likelihoods import LOG_DENSITY, WEIGHT, look_up
from tcnav_ros.numerics.triangular import downdate, factors, project

_PASSES = 8
_LEAST_RATIO = 1e-12  # of the noise to the innovation's sigma; it keeps a singular one finite
_SETTLED = 0.1  # the largest relative change of a weight at which the passes stop


class Ekf(Filter):
    def update(self, covariance: Array, observations: Sequence[Observation]) -> Correction:
        return kalman(covariance, observations)


def kalman(covariance: Array, observations: Sequence[Observation]) -> Correction:
    """The linear update, one observation after another."""
    error, fits, evidence = np.zeros(len(covariance)), [], 0.0
    for each in observations:
        table = each.likelihood.table
        fit, score = _update(
            error, covariance, each.residual, each.jacobian, each.variance, table, each.repeats
        )
        fits.append(fit)
        evidence += score
    return Correction(error, fits, evidence)


@kernel
def _update(
    error: Array,
    covariance: Matrix,
    residual: Array,
    jacobian: Matrix,
    variance: Array,
    table: Array,
    repeats: float,
) -> tuple[Fit, float]:
    """Iteratively reweighted least squares, in place.

    Each pass solves the Gaussian problem with noise variance / weight, then takes new weights from the
    residuals. A residual is judged against its noise and the prediction's uncertainty together, so that a
    filter that knows little does not reject what would correct it.
    """
    count = len(jacobian)
    shared, predicted = project(jacobian, covariance)
    innovation, weight, fresh = residual.copy(), np.empty(count), np.empty(count)
    left, spread = np.empty(count), np.empty(count)
    innovation -= jacobian @ error
    for i in range(count):
        fresh[i] = look_up(table, WEIGHT, innovation[i] / math.sqrt(variance[i] + predicted[i, i]))
    white, evidence, whiten, noisy = innovation, 0.0, predicted, predicted.copy()
    for _ in range(_PASSES):
        for i in range(count):
            weight[i] = fresh[i]
            noisy[i, i] = predicted[i, i] + variance[i] * repeats / weight[i]
        whiten = factors(noisy)[1]
        white = whiten @ innovation
        pull, precision = white @ whiten, np.zeros(count)
        for i in range(count):
            for j in range(i + 1):
                precision[j] += whiten[i, j] * whiten[i, j]
        evidence, change = 0.0, 0.0
        for i in range(count):
            noise = variance[i] * repeats / weight[i]
            left[i] = noise * pull[i]
            spread[i] = min(max(noise - noise**2 * precision[i], 0.0), predicted[i, i])
            fresh[i] = look_up(table, WEIGHT, left[i] / math.sqrt(variance[i] + spread[i]))
            change = max(change, abs(fresh[i] - weight[i]) / (weight[i] + 0.1))
            evidence += look_up(table, LOG_DENSITY, left[i] / math.sqrt(variance[i])) / repeats
            evidence -= pull[i] * (innovation[i] - left[i]) / 2
            # A prediction that allows for more is the less likely to have given this very measurement.
            evidence += math.log(max(whiten[i, i] * math.sqrt(noise), _LEAST_RATIO))
        if change < _SETTLED:
            break
    root = whiten @ shared  # the gain is root' @ whiten
    error += white @ root
    downdate(covariance, root)
    return Fit(left, weight, spread), evidence
