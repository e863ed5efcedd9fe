"""Calibrations of antennas' phase centres, as ANTEX files give them."""

from __future__ import annotations

import math
from dataclasses import dataclass

from tcnav_ros.compiler.arrays import Array, Triple
from tcnav_ros.signals import Constellation


@dataclass(frozen=True, eq=False)
class PhasePattern:
    """Where one band's phase centre lies, and how the range varies about it with the signal's direction."""

    constellation: Constellation
    band: int
    # m. A receiver's is east, north and up from its reference point. A satellite's is along its body's x, y
    # and z from its centre of mass.
    offset: Triple
    # m, added to the range. Rows are evenly spaced azimuths from 0 to 360 degrees, or one row serves all.
    # Columns are angles from the boresight: from the zenith for a receiver, from the nadir for a satellite.
    variations: Array
    first_angle: float  # rad
    angle_step: float  # rad


@dataclass(frozen=True, eq=False)
class AntennaCalibration:
    """A type of receiver antenna, or the antenna of one satellite."""

    name: str  # the IGS name and radome, such as "LEIAR25.R3      LEIT", or a block, such as "BLOCK IIF"
    patterns: tuple[PhasePattern, ...]
    satellite: tuple[Constellation, int] | None = None  # with its PRN
    valid_from: float = -math.inf  # GPS seconds; a PRN passes from one satellite to another
    valid_until: float = math.inf


@dataclass(frozen=True, eq=False)
class Antennas:
    """The calibrations that the Navigator applies. One that is left out stays as it was.

    With the rover's, solutions are of its antenna's reference point, and no longer of its phase centre.
    """

    rover: AntennaCalibration | None = None
    base: AntennaCalibration | None = None
    satellites: tuple[AntennaCalibration, ...] = ()
