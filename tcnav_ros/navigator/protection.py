"""The protection levels: bounds on the error that hold for every hypothesis that is still alive."""

from __future__ import annotations

import math
from typing import NamedTuple

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.navigator.estimates import INTEGRITY_RISK

_FAULTED_SIGMAS = 2.0  # of noise that are added to the bias from an undetected fault
_MOST_UNDETECTED = 4.5  # sigmas of such a bias, beyond which the filter's weights reject its cause
# Satellites are only ever above, so an error in the ranges moves the height about twice as far as the
# horizontal position: the usual ratio of VDOP to HDOP. It scales what the monitors measure horizontally.
_DOP_RATIO = 2.0
# m. The phase centres of unlike antennas differ in height by up to this, and the fit is as good either way.
_PHASE_CENTRE_BIAS = 0.1


class Allowances(NamedTuple):
    """What the levels cover besides a covariance. All are in metres, and horizontal but for the last."""

    undetected: float  # the error from a satellite's fault that is not detected
    separation: float  # to where GNSS alone, or another set of faulty satellites, puts the vehicle
    least: float  # a floor, as for a fix that may be wrong
    unplaced: float  # the part of the lever arm whose direction is unknown
    # The filter's own correction to the broadcast zenith delay. The vertical level covers it whole, because
    # a wrong delay lengthens the ranges much as a wrong height and clock do.
    ionosphere: float


@kernel
def longer_sigma(covariance_enu: Array) -> float:
    """The semi-major axis of the horizontal error ellipse."""
    east, north, both = covariance_enu[0, 0], covariance_enu[1, 1], covariance_enu[0, 1]
    return math.sqrt(max((east + north) / 2 + math.sqrt((east - north) ** 2 / 4 + both**2), 0.0))


@kernel
def protect(covariance_enu: Array, factor: float, allowances: Allowances) -> tuple[float, float]:
    """The horizontal and vertical levels. The covariance is then widened by the allowances, in place.

    Each level is the larger of the bounds with no fault, and with one satellite's that is not detected.
    """
    for i in range(2):
        covariance_enu[i, i] += (allowances.separation / 2) ** 2
    sigma = longer_sigma(covariance_enu)
    faulted = min(allowances.undetected / sigma, _MOST_UNDETECTED) + _FAULTED_SIGMAS
    horizontal = max(max(factor, faulted) * sigma, allowances.least) + allowances.unplaced
    for i in range(2):
        covariance_enu[i, i] += allowances.unplaced**2

    # An undetected fault is only measured horizontally, so in height it counts at its cap.
    sigmas = max(factor, _MOST_UNDETECTED + _FAULTED_SIGMAS) if allowances.undetected else factor
    height_sigma = math.sqrt(max(covariance_enu[2, 2], 0.0) + (_DOP_RATIO * allowances.separation / 2) ** 2)
    vertical = sigmas * height_sigma + _PHASE_CENTRE_BIAS + abs(allowances.ionosphere)
    return horizontal, max(vertical, _DOP_RATIO * allowances.least)


def share_of_level(probability: float) -> float:
    """Of a rival's own level, the share that is needed to keep its part of the risk.

    A rival of probability p may exceed the bound with the risk r / p. A Gaussian's quantile grows as the
    root of the logarithm of that.
    """
    return math.sqrt(max(math.log(probability / INTEGRITY_RISK), 0.0) / -math.log(INTEGRITY_RISK))
