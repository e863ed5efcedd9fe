"""Constellations, carrier frequencies, and the record of one tracked signal."""

from __future__ import annotations

from enum import Enum, IntEnum, IntFlag

import numpy as np

from tcnav_ros.compiler.arrays import Array


class Constellation(IntEnum):
    """The values are stored in bags and must not change."""

    GPS = 0
    GLONASS = 1
    GALILEO = 2
    BEIDOU = 3
    QZSS = 4
    SBAS = 5
    NAVIC = 6

    @property
    def letter(self) -> str:
        """The RINEX letter."""
        return LETTERS[self]


LETTERS = "GRECJSI"
MAX_PRN = 63
UNKNOWN_CHANNEL = -128


class Lock(IntFlag):
    """State of the carrier loop. The values are stored in bags and must not change."""

    SLIP = 1  # lock was lost since this signal's previous epoch
    HALF_CYCLE_UNRESOLVED = 2


class Carrier(str, Enum):
    """What is known of the carrier's integer ambiguities. The value is a column of `trajectory.csv`."""

    NONE = "none"  # no phase is differenced with a base's
    FLOAT = "float"
    FIXED = "fixed"


# One row for each signal. A value that the receiver did not give is NaN.
SIGNAL = np.dtype(
    [
        ("constellation", "u1"),
        ("prn", "u1"),  # as in RINEX: J01 is 1, S28 is 28, and GLONASS gives its slot
        ("band", "u1"),  # the digit of the RINEX 3.04 code: 1 for "1C"; BeiDou B1I is 2
        ("attribute", "u1"),  # the letter of that code, in ASCII: ord("C") for "1C"
        ("channel", "i1"),  # GLONASS frequency channel, -7 to 6, or UNKNOWN_CHANNEL
        ("lock", "u1"),  # Lock flags
        ("pseudorange", "f8"),  # m
        ("doppler", "f8"),  # Hz, positive when the satellite approaches
        ("phase", "f8"),  # cycles, growing with range
        ("cn0", "f8"),  # dB-Hz
        ("pseudorange_sigma", "f8"),  # m, the receiver's own estimate
        ("doppler_sigma", "f8"),  # Hz
        ("phase_sigma", "f8"),  # cycles
        ("lock_time", "f8"),  # s of unbroken carrier lock
    ],
    align=True,
)

_BLANK = np.array([(0, 0, 0, 0, UNKNOWN_CHANNEL, 0, *[np.nan] * 8)], dtype=SIGNAL)

_MEGAHERTZ = {
    Constellation.GPS: {1: 1575.42, 2: 1227.60, 5: 1176.45},
    Constellation.GLONASS: {1: 1602.0, 2: 1246.0, 3: 1202.025, 4: 1600.995, 6: 1248.06},
    Constellation.GALILEO: {1: 1575.42, 5: 1176.45, 6: 1278.75, 7: 1207.14, 8: 1191.795},
    Constellation.BEIDOU: {1: 1575.42, 2: 1561.098, 5: 1176.45, 6: 1268.52, 7: 1207.14, 8: 1191.795},
    Constellation.QZSS: {1: 1575.42, 2: 1227.60, 5: 1176.45, 6: 1278.75},
    Constellation.SBAS: {1: 1575.42, 5: 1176.45},
    Constellation.NAVIC: {1: 1575.42, 5: 1176.45, 9: 2492.028},
}
L1_FREQUENCY = 1575.42e6
# Hz by [constellation, band]; NaN where there is no such band.
BAND_FREQUENCY = np.array(
    [[_MEGAHERTZ[c].get(band, np.nan) * 1e6 for band in range(10)] for c in Constellation]
)
# Hz between GLONASS channels, by band.
CHANNEL_SPACING = np.array([0.0, 562_500.0, 437_500.0, *[0.0] * 7])


def blank_signals(count: int) -> Array:
    """`count` SIGNAL rows with every value unknown."""
    return np.repeat(_BLANK, count)


def carrier_frequency(constellation: int, band: int, channel: int = UNKNOWN_CHANNEL) -> float:
    """Carrier frequency (Hz), or NaN if the band or a needed GLONASS channel is unknown."""
    frequency = float(BAND_FREQUENCY[constellation, band])
    if constellation != Constellation.GLONASS or not CHANNEL_SPACING[band]:
        return frequency
    return np.nan if channel == UNKNOWN_CHANNEL else frequency + channel * float(CHANNEL_SPACING[band])


def satellite_name(constellation: int, prn: int) -> str:
    """The RINEX name, such as G05."""
    return f"{LETTERS[constellation]}{prn:02d}"
