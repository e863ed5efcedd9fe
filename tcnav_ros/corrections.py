"""Corrections of satellites' orbits, clocks and code biases, which the Navigator takes for PPP.

Times are GPS seconds. A satellite is a `Constellation` and its PRN.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple, TypeAlias

from tcnav_ros.compiler.arrays import Array, Triple
from tcnav_ros.signals import Constellation

Satellite: TypeAlias = tuple[Constellation, int]


class Corrections(str, Enum):
    """What corrected a solution's ranges. The value is the `corrections` column of `trajectory.csv`."""

    NONE = "none"
    BASE = "base"  # a base station
    HAS = "has"  # Galileo's High Accuracy Service, from the pages on E6
    SSR = "ssr"  # an RTCM or IGS state-space stream
    PRECISE = "precise"  # SP3 orbits, with their own clocks or those of a RINEX clock file


class OrbitCorrection(NamedTuple):
    """What to add to the position that one broadcast ephemeris gives."""

    satellite: Satellite
    issue: int  # which ephemeris: see `precise.streams.issue_of`
    time: float  # at which `offset` holds
    expires: float
    offset: Triple  # m: radial, along-track and cross-track
    rate: Triple = (0.0, 0.0, 0.0)  # m/s


class ClockCorrection(NamedTuple):
    """What to add to the clock that one broadcast ephemeris gives."""

    satellite: Satellite
    issue: int | None  # None for the ephemeris that the satellite's orbit correction names
    time: float  # from which the polynomial counts
    expires: float
    polynomial: Triple  # m, m/s and m/s^2


class CodeBias(NamedTuple):
    """What to add to one signal's pseudorange, in place of taking off the broadcast group delay."""

    satellite: Satellite
    code: str  # RINEX's band and tracking code, such as "1C"
    bias: float  # m
    start: float = -math.inf
    expires: float = math.inf


@dataclass(frozen=True, eq=False)
class SsrMessage:
    """One message of Galileo HAS, or of an RTCM or IGS state-space stream."""

    time: float  # when it was received
    source: Corrections  # HAS or SSR
    # Corrections belong together only while this stays the same: the provider, its solution and the IOD SSR.
    solution: tuple[int, ...] = ()
    orbits: tuple[OrbitCorrection, ...] = ()
    clocks: tuple[ClockCorrection, ...] = ()
    biases: tuple[CodeBias, ...] = ()
    unavailable: tuple[Satellite, ...] = ()  # those that the service says it cannot correct now
    forbidden: tuple[Satellite, ...] = ()  # those that the service says not to use
    frames: bytes = b""  # the RTCM or UBX frames that it was decoded from, which topics and bags carry


@dataclass(frozen=True, eq=False)
class PreciseClocks:
    """Satellites' clocks at a series of times."""

    times: Array  # (n,), rising
    satellites: tuple[Satellite, ...]
    biases: Array  # (n, satellites) in s, with no relativistic term; NaN where there is none


@dataclass(frozen=True, eq=False)
class PreciseOrbits:
    """Satellites' centres of mass and clocks at a series of times."""

    clocks: PreciseClocks
    positions: Array  # (n, satellites, 3) in ECEF, at the clocks' times; NaN where there is none


@dataclass(frozen=True, eq=False)
class PreciseBiases:
    """The code biases that go with precise clocks."""

    biases: tuple[CodeBias, ...]


PreciseProduct: TypeAlias = PreciseOrbits | PreciseClocks | PreciseBiases
SatelliteCorrections: TypeAlias = SsrMessage | PreciseProduct

# The two bands whose ionosphere-free combination the IGS's clocks describe.
CLOCK_BANDS = {
    Constellation.GPS: (1, 2),
    Constellation.GLONASS: (1, 2),
    Constellation.GALILEO: (1, 5),
    Constellation.BEIDOU: (2, 6),
    Constellation.QZSS: (1, 2),
}
