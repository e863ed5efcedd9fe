"""A receiver's signals as corrected ranges and range rates to known satellites."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tcnav_ros.compiler.arrays import Array, Bytes, Flags, Integers, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.frames.earth import EARTH_SPIN, enu_axes, geodetic_of
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.gnss.atmosphere import (
    beidou_klobuchar,
    klobuchar,
    obliquity,
    troposphere_mapping,
    zenith_troposphere,
)
from tcnav_ros.gnss.ephemerides import (
    BANDS,
    CODES,
    HIGHEST_CHANNEL,
    LOWEST_CHANNEL,
    PRNS,
    SATELLITES,
    EphemerisStore,
)
from tcnav_ros.gnss.exclusions import Exclusions
from tcnav_ros.gnss.orbits import SUPPORTED, state_at
from tcnav_ros.numerics.vectors import cross, dot, norm, plus, scaled, turned
from tcnav_ros.signals import (
    BAND_FREQUENCY,
    CHANNEL_SPACING,
    L1_FREQUENCY,
    UNKNOWN_CHANNEL,
    Constellation,
)
from tcnav_ros.solution import SIGNAL_REPORT, Use

# One row for each usable signal.
RANGE = np.dtype(
    [
        ("key", "i8"),  # the same for a satellite's band in every epoch; below KEYS
        ("satellite", "i8"),  # its index in the EphemerisStore
        ("group", "i8"),  # signals that share a delay in the receiver; below GROUPS
        ("row", "i8"),  # in the epoch and its report
        ("attribute", "i8"),  # the tracking code's letter, in ASCII
        ("wavelength", "f8"),  # m
        ("lock", "i8"),
        ("lock_time", "f8"),
        ("pseudorange", "f8"),  # m, less the satellite's clock and group delay, and the atmosphere
        ("rate", "f8"),  # m/s, from Doppler, less the satellite's clock drift; NaN if there is none
        ("phase", "f8"),  # m, corrected like the pseudorange; NaN if there is none
        ("cn0", "f8"),  # dB-Hz; a usual value where the receiver gave none
        ("pseudorange_sigma", "f8"),  # m, the receiver's own, or NaN
        ("rate_sigma", "f8"),  # m/s
        ("phase_sigma", "f8"),  # m
        ("delay_sigma", "f8"),  # m: the uncertainty of a group delay that is not broadcast, or 0
        ("azimuth", "f8"),  # rad, clockwise from north
        ("elevation", "f8"),  # rad
        ("spread", "f8"),  # its time-correlated error, as a multiple of a GPS satellite's at the zenith
        ("ionosphere", "f8"),  # its delay for each metre of L1's vertical delay
        ("troposphere", "f8"),  # m, the slant delay that was taken out
        # These six are blank until the phase is followed and differenced.
        ("arc", "i8"),  # numbers the phase's unbroken arc; 0 if it has none
        ("base_arc", "i8"),  # that of the base's phase that was subtracted; 0 if none was
        ("family", "i8"),  # phases of one family differ by whole cycles; 0 if it is in none
        ("correction_age", "f8"),  # s, of the base's phase
        ("baseline", "f8"),  # m to that base
        ("staleness", "f8"),  # m: the sigma that its age gives the base's phase
        ("diffraction", "f8"),  # m of extra path, if it is in shadow at the rover or at the base
        ("base_offset", "f8"),  # m from the base's stated position to where its ranges put it, if far
        ("base_shift", "f8"),  # m that the base's antenna has moved since it stated its position
        # These two are 0 unless PPP has corrected it.
        ("precise_sigma", "f8"),  # m: the lasting error that its satellite's pseudoranges share
        ("precise_walk", "f8"),  # m/sqrt(s) by which its satellite's phases wander together
        # The satellite when it sent, in the ECEF of that instant.
        *[(name, "f8") for name in ("x", "y", "z", "vx", "vy", "vz")],
    ]
)
KEYS = SATELLITES * BANDS
GROUPS = len(Constellation) * BANDS

_USUAL_CN0 = 40.0  # dB-Hz, assumed where the receiver gives none
_UPPER_BAND = 1.5e9  # Hz; L1, E1, B1 and G1 lie above it, and every other band below
_LEAST_SINE = 0.1  # of the elevation (6 degrees), below which a range's error is not taken to grow

# Limits that no real signal comes near.
_LARGEST_CN0 = 70  # dB-Hz
_LARGEST_RATE = 2e4  # m/s, with the drift of a poor clock
_SHORTEST_PSEUDORANGE = 1e6  # m; a true range is at least 19,000 km, less the receiver's clock bias
_LONGEST_PSEUDORANGE = 1e8  # m
_LEAST_ORBIT_RADIUS = 2e7  # m; GLONASS has 25,510 km
_LARGEST_ORBIT_RADIUS = 6e7  # m; QZSS reaches 45,000 km
_LARGEST_SATELLITE_CLOCK = 0.1  # s; Galileo's message can hold 0.06 s, and the others less

# Kernels take plain integers.
_GPS = Constellation.GPS.value
_GLONASS = Constellation.GLONASS.value
_QZSS = Constellation.QZSS.value
_BEIDOU = Constellation.BEIDOU.value
_USED = Use.USED.value
_LOW = Use.LOW_ELEVATION.value
_WEAK = Use.WEAK.value
_NO_RANGE = Use.NO_RANGE.value
_DISABLED = Use.DISABLED.value
_DUPLICATE = Use.DUPLICATE.value
_NO_EPHEMERIS = Use.NO_EPHEMERIS.value


class Ranger:
    """Selects the signals that the settings allow, and turns them into RANGE rows in two steps."""

    def __init__(self, store: EphemerisStore, settings: Mapping[str, Any]) -> None:
        self._store = store
        self._enabled = np.zeros(BAND_FREQUENCY.shape, dtype=np.bool_)
        for each in SUPPORTED:
            if each.letter in settings["gnss.constellations"].upper():
                near_l1 = BAND_FREQUENCY[each] > _UPPER_BAND
                self._enabled[each] = (
                    np.isfinite(BAND_FREQUENCY[each]) if settings["gnss.all_bands"] else near_l1
                )
        self._mask = math.radians(settings["gnss.elevation_mask"])
        self._least_cn0 = settings["gnss.cn0_mask"]
        self._exclusions = Exclusions(settings["gnss.exclude"])

    def locate(self, time: float, signals: Array) -> tuple[Array, Array]:
        """Find each satellite's position and clock. This step needs no position of the receiver.

        Returns RANGE rows with the atmosphere still in them, and a SIGNAL_REPORT row for every signal.
        """
        store = self._store
        store.prepare(time)
        ranges, report = _locate(
            time, signals, store.orbits, store.status, store.channels, store.spreads,
            store.group_delays, store.delay_sigmas, self._enabled, self._least_cn0,
        )  # fmt: skip
        if self._exclusions:
            is_left_out = self._exclusions.left_out(time, ranges)
            report["use"][ranges["row"][is_left_out]] = Use.DISABLED
            ranges = chosen(ranges, ~is_left_out)
        return ranges, report

    def correct(self, time: float, ranges: Array, report: Array, position_ecef: Triple) -> Array:
        """Subtract the atmosphere's delays, in place, and return the rows above the elevation mask."""
        terms, beidou = self._store.klobuchar, self._store.klobuchar_from == _BEIDOU
        return ranges[: _correct(time, ranges, report, position_ecef, terms, beidou, self._mask)]


@kernel
def rated_count(ranges: Array) -> int:
    """How many RANGE rows have a rate."""
    count = 0
    for i in range(len(ranges)):
        count += math.isfinite(ranges[i]["rate"])
    return count


@kernel
def satellite_count(ranges: Array) -> int:
    """How many satellites the RANGE rows are of."""
    is_seen, count = np.zeros(SATELLITES, np.bool_), 0
    for i in range(len(ranges)):
        count += not is_seen[ranges[i]["satellite"]]
        is_seen[ranges[i]["satellite"]] = True
    return count


@kernel
def least_correction_age(ranges: Array) -> float:
    """Seconds; NaN if no row has a correction."""
    least = math.nan
    for i in range(len(ranges)):
        if math.isnan(least) or ranges[i]["correction_age"] < least:
            least = float(ranges[i]["correction_age"])
    return least


@kernel
def chosen(ranges: Array, is_chosen: Flags) -> Array:
    """`ranges[is_chosen]`, which numpy would copy field by field."""
    result, count = np.empty(len(ranges), RANGE), 0
    for i in range(len(ranges)):
        if is_chosen[i]:
            result[count] = ranges[i]
            count += 1
    return result[:count]


@kernel
def sight(signal: Array, position: Triple, velocity: Triple) -> tuple[Triple, float, float]:
    """The line of sight to a RANGE row's satellite: its unit vector in ECEF, the range and the range rate.

    They allow for the Earth's rotation during the signal's flight (the Sagnac effect).
    """
    sent = (float(signal["x"]), float(signal["y"]), float(signal["z"]))
    moving = (float(signal["vx"]), float(signal["vy"]), float(signal["vz"]))
    back = scaled(EARTH_SPIN, -norm(plus(sent, position, -1.0)) / SPEED_OF_LIGHT)
    satellite, moving = turned(sent, back), turned(moving, back)
    line = plus(satellite, position, -1.0)
    distance = norm(line)
    direction = scaled(line, 1 / distance)
    # The instant of sending advances more slowly than that of arrival while the range grows.
    light_time_factor = 1 + dot(direction, plus(moving, cross(EARTH_SPIN, satellite), 1.0)) / SPEED_OF_LIGHT
    return direction, distance, dot(direction, plus(moving, velocity, -1.0)) / light_time_factor


@kernel
def _locate(
    time: float,
    signals: Array,
    orbits: Array,
    status: Bytes,
    channels: Integers,
    spreads: Array,
    group_delays: Array,
    delay_sigmas: Array,
    enabled: Flags,
    least_cn0: float,
) -> tuple[Array, Array]:
    ranges, report, count = np.empty(len(signals), RANGE), np.zeros(len(signals), SIGNAL_REPORT), 0
    located, located_before = -1, 0.0  # the satellite whose `state` was last found, and for when
    state = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 0.0, 0.0
    for row in range(len(signals)):
        signal, entry = signals[row], report[row]
        _start_report(signal, entry)
        system, prn, band = int(signal["constellation"]), int(signal["prn"]), int(signal["band"])
        if system >= len(enabled) or prn >= PRNS or band >= BANDS or not enabled[system, band]:
            entry["use"] = _DISABLED
            continue
        satellite = system * PRNS + prn
        key, code = satellite * BANDS + band, int(signal["attribute"]) % CODES
        frequency = BAND_FREQUENCY[system, band]
        if system == _GLONASS and CHANNEL_SPACING[band]:
            channel = signal["channel"] if signal["channel"] != UNKNOWN_CHANNEL else channels[satellite]
            is_known = LOWEST_CHANNEL <= channel <= HIGHEST_CHANNEL
            frequency = frequency + channel * CHANNEL_SPACING[band] if is_known else math.nan
        entry["use"] = status[satellite]
        if not _SHORTEST_PSEUDORANGE < signal["pseudorange"] < _LONGEST_PSEUDORANGE:
            entry["use"] = _NO_RANGE
        elif entry["use"] == _USED and math.isnan(frequency):
            entry["use"] = _NO_EPHEMERIS
        elif entry["use"] == _USED and 0 < signal["cn0"] < least_cn0:
            entry["use"] = _WEAK
        for earlier in range(count):
            if entry["use"] == _USED and ranges[earlier]["key"] == key:
                entry["use"] = _DUPLICATE
        if entry["use"] != _USED:
            continue

        orbit = orbits[satellite]
        before = signal["pseudorange"] / SPEED_OF_LIGHT + orbit["af0"] + orbit["af1"] * (time - orbit["toc"])
        if satellite != located:
            located, located_before, state = satellite, before, state_at(orbits, satellite, time, before)
        position, velocity, bias, drift = state
        later = located_before - before  # a satellite's other signals left it within microseconds
        position, bias = plus(position, velocity, later), bias + drift * later
        is_in_orbit = _LEAST_ORBIT_RADIUS < norm(position) < _LARGEST_ORBIT_RADIUS
        if not (is_in_orbit and abs(bias) < _LARGEST_SATELLITE_CLOCK):
            entry["use"] = _NO_EPHEMERIS
            continue
        out, wavelength = ranges[count], SPEED_OF_LIGHT / frequency
        count += 1
        out["key"], out["satellite"], out["row"] = key, satellite, row
        out["attribute"], out["wavelength"] = signal["attribute"], wavelength
        out["group"] = (_GPS if system == _QZSS else system) * BANDS + band
        out["lock"], out["lock_time"] = signal["lock"], signal["lock_time"]
        out["pseudorange"] = signal["pseudorange"] + SPEED_OF_LIGHT * (bias - group_delays[key, code])
        rate = -wavelength * signal["doppler"]
        out["rate"] = rate + SPEED_OF_LIGHT * drift if abs(rate) < _LARGEST_RATE else math.nan
        out["phase"] = wavelength * signal["phase"] + SPEED_OF_LIGHT * bias
        out["cn0"] = signal["cn0"] if 0 < signal["cn0"] < _LARGEST_CN0 else _USUAL_CN0
        out["pseudorange_sigma"] = signal["pseudorange_sigma"]
        out["rate_sigma"] = wavelength * signal["doppler_sigma"]
        out["phase_sigma"], out["delay_sigma"] = wavelength * signal["phase_sigma"], delay_sigmas[key, code]
        out["elevation"], out["ionosphere"] = math.pi / 2, (L1_FREQUENCY / frequency) ** 2
        out["staleness"] = out["precise_sigma"] = out["precise_walk"] = 0.0
        out["diffraction"] = out["base_offset"] = out["base_shift"] = 0.0
        out["azimuth"], out["spread"], out["troposphere"] = 0.0, spreads[satellite], 0.0
        out["arc"], out["base_arc"], out["family"] = 0, 0, 0
        out["correction_age"], out["baseline"] = math.nan, math.nan
        out["x"], out["y"], out["z"] = position
        out["vx"], out["vy"], out["vz"] = velocity
    return ranges[:count], report


@kernel
def _start_report(signal: Array, entry: Array) -> None:
    entry["constellation"], entry["prn"] = signal["constellation"], signal["prn"]
    entry["band"], entry["attribute"], entry["cn0"] = signal["band"], signal["attribute"], signal["cn0"]
    entry["azimuth"] = entry["elevation"] = math.nan
    entry["pseudorange_residual"] = entry["pseudorange_sigma"] = entry["pseudorange_weight"] = math.nan
    entry["doppler_residual"] = entry["doppler_sigma"] = entry["doppler_weight"] = math.nan
    entry["phase_residual"] = math.nan


@kernel
def _correct(
    time: float, ranges: Array, report: Array, position: Triple, terms: Array, beidou: bool, mask: float
) -> int:
    geodetic = geodetic_of(position)
    axes, zenith = enu_axes(geodetic), zenith_troposphere(geodetic)
    count = 0
    for index in range(len(ranges)):
        signal = ranges[index]
        east, north, up = axes @ np.array(sight(signal, position, (0.0, 0.0, 0.0))[0])
        azimuth, elevation = math.atan2(east, north) % (2 * math.pi), math.asin(min(max(up, -1.0), 1.0))
        entry = report[signal["row"]]
        entry["azimuth"], entry["elevation"] = azimuth, elevation
        if not elevation > mask:
            entry["use"] = _LOW
            continue
        if beidou:
            ionosphere = signal["ionosphere"] * beidou_klobuchar(terms, time, geodetic, azimuth, elevation)
        else:
            ionosphere = signal["ionosphere"] * klobuchar(terms, time, geodetic, azimuth, elevation)
        troposphere = zenith * troposphere_mapping(elevation)
        signal["pseudorange"] -= troposphere + ionosphere
        signal["phase"] -= troposphere - ionosphere
        signal["azimuth"], signal["elevation"], signal["troposphere"] = azimuth, elevation, troposphere
        signal["spread"] /= math.sqrt(max(math.sin(elevation), _LEAST_SINE))
        signal["ionosphere"] *= obliquity(elevation)
        ranges[count] = signal
        count += 1
    return count
