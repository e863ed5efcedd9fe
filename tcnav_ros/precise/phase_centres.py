"""Antennas' phase centres: by how much a measured range exceeds that between the reference points."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.antennas import AntennaCalibration, PhasePattern
from tcnav_ros.compiler.arrays import Array, Matrix
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.gnss.ephemerides import BANDS, PRNS
from tcnav_ros.signals import BAND_FREQUENCY, Constellation

# Every receiver antenna's variations are put on one grid, which is as fine as any that the IGS publishes.
_AZIMUTH_STEP, _ZENITH_STEP = math.radians(5.0), math.radians(1.0)
_AZIMUTHS, _ZENITHS = np.arange(73) * _AZIMUTH_STEP, np.arange(91) * _ZENITH_STEP


def pattern_of(calibration: AntennaCalibration, constellation: int, band: int) -> PhasePattern:
    """That of a band. Where it was not calibrated, that of the nearest frequency stands in."""
    frequency = BAND_FREQUENCY[constellation, band]

    def distance(pattern: PhasePattern) -> tuple[float, bool]:
        apart = abs(BAND_FREQUENCY[pattern.constellation, pattern.band] - frequency)
        return apart if math.isfinite(apart) else math.inf, pattern.constellation != constellation

    return min(calibration.patterns, key=distance)


def variations_at(pattern: PhasePattern, angles: Array) -> Array:
    """(the pattern's azimuths, angles): its variations (m) at these angles from the boresight."""
    known = pattern.first_angle + pattern.angle_step * np.arange(pattern.variations.shape[1])
    return np.array([np.interp(angles, known, row) for row in pattern.variations])


class ReceiverAntenna:
    """A level antenna whose north mark points north.

    On a vehicle it points anywhere. That costs its horizontal offset, which is a few millimetres.
    """

    def __init__(self, calibration: AntennaCalibration) -> None:
        self.name = calibration.name
        bands = len(Constellation) * BANDS
        self._offsets = np.zeros((bands, 3))
        self._variations = np.zeros((bands, len(_AZIMUTHS), len(_ZENITHS)))
        grids = {pattern: _on_grid(pattern) for pattern in calibration.patterns}
        for constellation, band in np.argwhere(np.isfinite(BAND_FREQUENCY)):
            pattern, index = pattern_of(calibration, constellation, band), constellation * BANDS + band
            self._offsets[index], self._variations[index] = pattern.offset, grids[pattern]

    def correct(self, ranges: Array) -> None:
        """Refer code and phase to the antenna's reference point, in RANGE rows that have their directions."""
        _correct(ranges, self._offsets, self._variations)


def _on_grid(pattern: PhasePattern) -> Array:
    by_zenith = variations_at(pattern, _ZENITHS)
    azimuths = np.linspace(0.0, 2 * math.pi, len(by_zenith))
    return np.array([np.interp(_AZIMUTHS, azimuths, column) for column in by_zenith.T]).T


@kernel
def _correct(ranges: Array, offsets: Array, variations: Array) -> None:
    for i in range(len(ranges)):
        signal = ranges[i]
        index = signal["satellite"] // PRNS * BANDS + signal["key"] % BANDS
        azimuth, elevation = signal["azimuth"], signal["elevation"]
        east, north, up = offsets[index, 0], offsets[index, 1], offsets[index, 2]
        level = east * math.sin(azimuth) + north * math.cos(azimuth)
        nearer = level * math.cos(elevation) + up * math.sin(elevation)
        zenith = math.pi / 2 - elevation
        excess = _bilinear(variations[index], azimuth / _AZIMUTH_STEP, zenith / _ZENITH_STEP) - nearer
        signal["pseudorange"] -= excess
        signal["phase"] -= excess


@kernel
def _bilinear(grid: Matrix, row: float, column: float) -> float:
    """The value between a grid's points. Beyond the last column, that column holds."""
    i, j = min(int(row), grid.shape[0] - 2), min(int(column), grid.shape[1] - 2)
    down, across = row - i, min(column - j, 1.0)
    upper = grid[i, j] + across * (grid[i, j + 1] - grid[i, j])
    lower = grid[i + 1, j] + across * (grid[i + 1, j + 1] - grid[i + 1, j])
    return float(upper + down * (lower - upper))
