"""The unscented Kalman filter (thesis 3.3).

The errors' dynamics are linear, where the unscented transform is exact, so only the update uses it.
Sigma points are errors; the observation's model puts them on the rotation group.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from tcnav_ros.compiler.arrays import Array, Matrix
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.filters.ekf import kalman
from tcnav_ros.filters.interface import Correction, Filter, Observation
from tcnav_ros.numerics.triangular import factors


class Ukf(Filter):
    def update(self, covariance: Array, observations: Sequence[Observation]) -> Correction:
        return kalman(covariance, self.regress(covariance, observations))

    def regress(self, covariance: Array, observations: Sequence[Observation]) -> list[Observation]:
        """Each observation as the line through its sigma points.

        The Kalman update with that line has the unscented transform's mean, variances and cross-covariance.
        What the line leaves out is taken as independent between rows, so that each keeps its own weight.
        """
        whiten, points = _sigma_points(covariance)
        curved = self.settings["ukf.observation"] == "nonlinear"
        lines = []
        for each in observations:
            predicted = each.model(points) if curved and each.model else points @ each.jacobian.T
            residual, slope, variance = _line(whiten, predicted, each.residual, each.variance)
            lines.append(Observation(residual, slope, variance, each.likelihood, each.repeats, each.focus))
        return lines


@kernel
def _sigma_points(covariance: Matrix) -> tuple[Array, Array]:
    """The inverse of the Cholesky factor, and 2n points of weight 1 / 2n: those of kappa = 0."""
    size = len(covariance)
    (upper, whiten), points, reach = factors(covariance), np.empty((2 * size, size)), math.sqrt(size)
    for k in range(size):
        for i in range(size):
            points[k, i], points[size + k, i] = reach * upper[k, i], -reach * upper[k, i]
    return whiten, points


@kernel
def _line(whiten: Matrix, predicted: Matrix, residual: Array, variance: Array) -> tuple[Array, Array, Array]:
    """The residual from the mean prediction, the slope, and the noise with what the line leaves out."""
    size, count = len(whiten), len(residual)
    mean, square, differences = np.zeros(count), np.zeros(count), np.empty((size, count))
    weight, span = 1 / size, 1 / math.sqrt(size)
    for k in range(size):
        for i in range(count):
            even = (predicted[k, i] + predicted[size + k, i]) / 2
            mean[i] += even * weight
            square[i] += even**2 * weight
            differences[k, i] = (predicted[k, i] - even) * span
    residual, variance = residual.copy(), variance.copy()
    for i in range(count):
        residual[i] -= mean[i]
        variance[i] += max(square[i] - mean[i] ** 2, 0.0)
    return residual, differences.T @ whiten, variance
