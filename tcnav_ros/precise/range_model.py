"""What PPP changes in ranges that broadcast ephemerides corrected (Kouba, A guide to using IGS products)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array, Matrix, Triple, Vector3
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.frames.earth import enu_axes, geodetic_of
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.gnss.atmosphere import zenith_troposphere
from tcnav_ros.gnss.ephemerides import CODES
from tcnav_ros.gnss.orbits import state_at
from tcnav_ros.precise.attitude import body_axes, may_be_turning, wind_up
from tcnav_ros.precise.code_biases import code_bias
from tcnav_ros.precise.niell import niell
from tcnav_ros.precise.satellite_antennas import NADIR_STEP
from tcnav_ros.precise.source import Status
from tcnav_ros.precise.sun_moon import sun_position
from tcnav_ros.precise.tides import solid_tide

# One row for each RANGE row.
CHANGE = np.dtype(
    [
        ("code", "f8"),  # m, to add to the pseudorange
        ("phase", "f8"),  # m, to add to the phase
        ("bias_sigma", "f8"),  # m, of a code bias that the source did not give
        ("departure", "f8"),  # m by which the pseudorange's residual changes; NaN if it is not corrected
        ("is_turning", "i8"),  # its satellite's yaw is unsure
    ]
)
_SCHWARZSCHILD_RADIUS = 2 * 3.986004418e14 / SPEED_OF_LIGHT**2  # m, of the Earth
_WET_SHARE = 0.05  # of the standard atmosphere's delay
_CORRECTED = Status.CORRECTED.value


class Tables(NamedTuple):
    """What is known of satellites and their signals."""

    group_delays: Matrix  # s, as broadcast, by signal key and code
    biases: Matrix  # m, of the source, likewise
    offsets: Matrix  # m from the source's positions to the phase centres, by signal key
    variations: Matrix  # m, by signal key and angle from the nadir
    wind_ups: Array  # cycles, by satellite; renewed by `range_changes`


@kernel
def range_changes(
    time: float, ranges: Array, states: Array, place: Triple, orbits: Array, tables: Tables
) -> Array:
    """CHANGE rows. The PRECISE_STATE rows' positions move to the signals' phase centres.

    `orbits` are the broadcast ephemerides that the ranges were corrected by.
    """
    changes = np.zeros(len(ranges), CHANGE)
    receiver, geodetic = np.array(place), geodetic_of(place)
    rot_enu_ecef, zenith_delay = enu_axes(geodetic), zenith_troposphere(geodetic)
    sun, tide = sun_position(time), solid_tide(time, receiver)
    for i in range(len(ranges)):
        signal, state, change = ranges[i], states[i], changes[i]
        change["departure"] = math.nan
        if state["status"] != _CORRECTED:
            continue
        key, satellite = signal["key"], signal["satellite"]
        centre = np.array((state["x"], state["y"], state["z"]))
        x, y, z = body_axes(centre, sun)
        antenna = (
            centre + tables.offsets[key, 0] * x + tables.offsets[key, 1] * y + tables.offsets[key, 2] * z
        )
        state["x"], state["y"], state["z"] = antenna[0], antenna[1], antenna[2]
        distance = np.linalg.norm(antenna - receiver)
        direction = (antenna - receiver) / distance

        _, _, broadcast_clock, _ = state_at(orbits, satellite, time, signal["pseudorange"] / SPEED_OF_LIGHT)
        dry, wet = niell(time, geodetic, signal["elevation"])
        troposphere = zenith_delay * (dry + _WET_SHARE * (wet - dry))
        nadir = math.acos(min(-np.dot(direction, z), 1.0))
        common = (
            (state["clock"] - SPEED_OF_LIGHT * broadcast_clock)
            - (troposphere - signal["troposphere"])
            - _variation(tables.variations[key], nadir)
            - _shapiro_delay(antenna, receiver)
            + np.dot(direction, tide)
        )
        bias, change["bias_sigma"] = code_bias(signal, tables.biases, tables.group_delays)
        change["code"] = (
            common + bias + SPEED_OF_LIGHT * tables.group_delays[key, signal["attribute"] % CODES]
        )
        tables.wind_ups[satellite] = wind_up(x, y, direction, rot_enu_ecef, tables.wind_ups[satellite])
        change["phase"] = common - signal["wavelength"] * tables.wind_ups[satellite]
        change["is_turning"] = may_be_turning(centre, sun)
        broadcast = np.array((signal["x"], signal["y"], signal["z"]))
        change["departure"] = change["code"] - (distance - np.linalg.norm(broadcast - receiver))
    return changes


@kernel
def _variation(by_nadir: Array, nadir: float) -> float:
    place = min(nadir / NADIR_STEP, len(by_nadir) - 1.0)
    below = min(int(place), len(by_nadir) - 2)
    return float(by_nadir[below] + (place - below) * (by_nadir[below + 1] - by_nadir[below]))


@kernel
def _shapiro_delay(satellite: Vector3, receiver: Vector3) -> float:
    """By which the Earth's gravity lengthens the path (m): IERS Conventions 2010, equation 11.17."""
    radii, distance = (
        np.linalg.norm(satellite) + np.linalg.norm(receiver),
        np.linalg.norm(satellite - receiver),
    )
    return _SCHWARZSCHILD_RADIUS * math.log((radii + distance) / (radii - distance))
