"""What every source of precise orbits and clocks gives for an epoch's signals."""

from __future__ import annotations

from enum import IntEnum
from typing import Protocol

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.corrections import Corrections, Satellite
from tcnav_ros.gnss.ephemerides import PRNS
from tcnav_ros.precise.code_biases import BiasTable


class Status(IntEnum):
    """Whether a satellite can be corrected, or why not."""

    ABSENT = 0  # the source has never had it
    CORRECTED = 1
    STALE = 2  # what the source has of it is for another time
    MISMATCHED = 3  # its correction is for an ephemeris that is not known
    WILD = 4  # its correction is far larger than a broadcast ephemeris's error
    FORBIDDEN = 5  # the service says not to use it


# One row for each RANGE row: its satellite when it sent.
PRECISE_STATE = np.dtype(
    [
        ("status", "i8"),
        *[(name, "f8") for name in ("x", "y", "z")],  # m, in the ECEF of that instant
        ("clock", "f8"),  # m, with the relativistic term
        ("clock_sigma", "f8"),  # m: what the age or the interpolation of the clock adds to its error
        ("age", "f8"),  # s since the time of the clock correction; 0 for a product
    ]
)


class Source(Protocol):
    kind: Corrections
    biases: BiasTable
    is_of_mass_centres: bool  # else its positions are of the antennas' phase centres
    generation: int  # changes when its corrections no longer continue the earlier ones

    def states(self, time: float, ranges: Array) -> Array:
        """PRECISE_STATE rows for RANGE rows."""


def index_of(satellite: Satellite) -> int:
    """As in the EphemerisStore."""
    return satellite[0] * PRNS + satellite[1]
