"""Satellites' antennas: where each band leaves from, as seen from the centre of mass."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from tcnav_ros.antennas import AntennaCalibration
from tcnav_ros.compiler.arrays import Array
from tcnav_ros.gnss.ephemerides import BANDS, PRNS, SATELLITES
from tcnav_ros.precise.phase_centres import pattern_of, variations_at
from tcnav_ros.precise.source import index_of
from tcnav_ros.signals import BAND_FREQUENCY, Constellation

NADIR_STEP = math.radians(1.0)
_NADIRS = np.arange(18) * NADIR_STEP  # the Earth's limb is at most 15 degrees from the nadir
# What stands in for a calibration (m): the middle of each constellation's offsets in igs20.atx.
_USUAL_OFFSETS = {
    Constellation.GPS: (0.1, 0.0, 1.4),
    Constellation.GLONASS: (-0.5, 0.0, 2.4),
    Constellation.GALILEO: (0.12, 0.0, 0.8),
    Constellation.BEIDOU: (0.0, 0.0, 1.3),
    Constellation.QZSS: (0.0, 0.0, 3.2),
}


class SatelliteAntennas:
    """After `prepare`, `offsets` and `variations` hold by signal key, and `is_calibrated` by satellite."""

    def __init__(self, calibrations: Iterable[AntennaCalibration] = ()) -> None:
        self.offsets = np.zeros((SATELLITES * BANDS, 3))
        self.variations = np.zeros((SATELLITES * BANDS, len(_NADIRS)))
        self.is_calibrated = np.zeros(SATELLITES, np.bool_)
        self._spans = np.full((SATELLITES, 2), math.nan)  # in which what is installed holds
        self._known: dict[int, list[AntennaCalibration]] = {}
        for each in calibrations:
            if each.satellite:
                self._known.setdefault(index_of(each.satellite), []).append(each)

    @classmethod
    def at_the_positions(cls) -> SatelliteAntennas:
        """For a source whose orbits are of the phase centres already."""
        antennas = cls()
        antennas.is_calibrated[:] = True
        return antennas

    def prepare(self, time: float, satellites: Array) -> None:
        spans = self._spans[satellites]
        for index in set(satellites[~((spans[:, 0] <= time) & (time <= spans[:, 1]))].tolist()):
            self._install(index, time)

    def _install(self, index: int, time: float) -> None:
        known, constellation = self._known.get(index, []), Constellation(index // PRNS)
        valid = next((each for each in known if each.valid_from <= time <= each.valid_until), None)
        limits = [
            -math.inf,
            math.inf,
            *(end for each in known for end in (each.valid_from, each.valid_until)),
        ]
        self._spans[index] = max(t for t in limits if t <= time), min(t for t in limits if t >= time)
        self.is_calibrated[index] = valid is not None
        for band in np.flatnonzero(np.isfinite(BAND_FREQUENCY[constellation])).tolist():
            key = index * BANDS + band
            if valid:
                pattern = pattern_of(valid, constellation, band)
                self.offsets[key], self.variations[key] = pattern.offset, variations_at(pattern, _NADIRS)[0]
            else:
                self.offsets[key], self.variations[key] = _USUAL_OFFSETS[constellation], 0.0
