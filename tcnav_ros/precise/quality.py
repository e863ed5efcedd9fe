"""What error is left in a range that PPP has corrected."""

from __future__ import annotations

import math
from typing import NamedTuple

from tcnav_ros.compiler.arrays import Array, Flags
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.corrections import Corrections
from tcnav_ros.gnss.ephemerides import BANDS, PRNS
from tcnav_ros.precise.source import Status
from tcnav_ros.signals import Constellation


class Quality(NamedTuple):
    """Of a source's orbits, clocks and biases, along the line of sight."""

    sigma: float  # m that lasts
    walk: float  # m/sqrt(s) by which that changes


# Final products are good to 2 or 3 cm. Streams are good to about 10 cm, and change by that in half an hour.
QUALITIES = {
    Corrections.PRECISE: Quality(0.04, 2e-4),
    Corrections.SSR: Quality(0.1, 2e-3),
    Corrections.HAS: Quality(0.1, 2e-3),
}
_TURNING_WALK = 0.005  # a half turn in 30 minutes moves an antenna's range and winds its phase by 0.2 m
# An antenna with no model: its constellation's offsets spread by 0.6 m, and 0.4 m across the boresight
# changes a range by up to 0.2 m in a pass.
_UNCALIBRATED = Quality(0.6, 0.002)
_GPS_SIGMA = 0.15  # m: each make of receiver reads the shape of each satellite's chips a little differently
_GLONASS_SIGMA = 3.0  # m: each channel has its own delay in the receiver
_BEIDOU_2_SIGMA, _LAST_BEIDOU_2 = 1.0, 18  # m, and a PRN: these satellites' codes vary with the elevation
_IONOSPHERE_FREE_GAIN = 2.5  # of an error in each of two bands, once the ionosphere has taken its part

_CORRECTED = Status.CORRECTED.value
_GPS, _GLONASS, _BEIDOU = Constellation.GPS.value, Constellation.GLONASS.value, Constellation.BEIDOU.value
_SEMI_CODELESS = ord("W")


@kernel
def rate_errors(ranges: Array, states: Array, changes: Array, is_calibrated: Flags, source: Quality) -> None:
    """Fill in `precise_sigma` and `precise_walk` of the RANGE rows that were corrected."""
    for i in range(len(ranges)):
        signal, satellite = ranges[i], ranges[i]["satellite"]
        if states[i]["status"] != _CORRECTED:
            continue
        sigma, walk = math.hypot(source.sigma, _bias_sigma(ranges, satellite)), source.walk
        if changes[i]["is_turning"]:
            walk = max(walk, _TURNING_WALK)
        if not is_calibrated[satellite]:
            sigma, walk = math.hypot(sigma, _UNCALIBRATED.sigma), max(walk, _UNCALIBRATED.walk)
        if satellite // PRNS == _GPS:
            sigma = math.hypot(sigma, _GPS_SIGMA)
        elif satellite // PRNS == _GLONASS:
            sigma = math.hypot(sigma, _GLONASS_SIGMA)
        elif satellite // PRNS == _BEIDOU and satellite % PRNS <= _LAST_BEIDOU_2:
            sigma = math.hypot(sigma, _BEIDOU_2_SIGMA)
        signal["precise_sigma"], signal["precise_walk"] = sigma, walk
        if satellite // PRNS == _GPS and signal["attribute"] == _SEMI_CODELESS:
            _borrow_strength(signal, ranges)


@kernel
def _bias_sigma(ranges: Array, satellite: int) -> float:
    """What the unknown biases of a satellite's two best-known bands do to its range."""
    least, next_least = math.inf, math.inf
    for i in range(len(ranges)):
        if ranges[i]["satellite"] == satellite:
            sigma = float(ranges[i]["delay_sigma"])
            least, next_least = min(least, sigma), min(next_least, max(least, sigma))
    if next_least == math.inf:
        return least
    return _IONOSPHERE_FREE_GAIN * math.sqrt((least**2 + next_least**2) / 2)


@kernel
def _borrow_strength(signal: Array, ranges: Array) -> None:
    """The encrypted code is tracked with L1's help. It reads up to 20 dB weak, and is as quiet as L1."""
    for i in range(len(ranges)):
        if ranges[i]["key"] == signal["satellite"] * BANDS + 1:
            signal["cn0"] = max(signal["cn0"], ranges[i]["cn0"])
