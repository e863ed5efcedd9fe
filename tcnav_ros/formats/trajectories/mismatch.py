"""Why a reference may not be what it was read as, from the drive's own track."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.formats.recordings.recording import Track
from tcnav_ros.formats.tables import units
from tcnav_ros.frames import geodesy, gpstime

FAR = 30.0  # m; a city puts half of a receiver's fixes nowhere near so far off
_FAR_IN_HEIGHT = 12.0  # m
_VERTICAL_OVER_LEVEL = 3.0  # times its level error by which a receiver may err in height, with no sky below
_GEOID = 110.0  # m, the most by which sea level and the ellipsoid differ
_MAD_TO_SIGMA = 1.4826  # a normal distribution's sigma over its median absolute deviation
_FAR_IN_HEADING = math.radians(20)
_WIDEST_STEP = 2.5  # s between the rows of a track, across which it is interpolated
_CLEARER = 3.0  # times by which another reading must fit better, to be named


def mismatches(reference: Track, own: Track, sigma_up: float = math.nan) -> Iterator[str]:
    """How a reference differs from the drive's own track by more than navigation errs, and perhaps why."""
    if (apart := distance(reference, own)) > FAR:
        cause = next(
            (
                words
                for words, other in _other_readings(reference)
                if distance(other, own) < min(10 * FAR, apart / _CLEARER)
            ),
            "Unless the solution is at fault, it is not of this drive, or its time is wrong",
        )
        yield f"The reference lies {apart:,.0f} m from the drive's own track. {cause}."
        return
    covered, theirs = _at(reference, own.time)
    if not any("`geoid_height`" in each for each in reference.warnings):
        yield from _heights(
            theirs[:, 2], own.geodetic[covered, 2], sigma_up, apart, reference.states_ellipsoid
        )
    if reference.attitude is not None and own.attitude is not None:
        nearest = np.searchsorted(reference.time, own.time[covered])
        yield from _headings(reference.attitude[nearest, 2], own.attitude[covered, 2])


def distance(reference: Track, own: Track) -> float:
    """The median horizontal distance (m) at the times that the reference covers; NaN if there are none."""
    covered, theirs = _at(reference, own.time)
    level = [geodesy.to_ecef(np.nan_to_num(each) * [1, 1, 0]) for each in (theirs, own.geodetic[covered])]
    return _typical(np.linalg.norm(level[0] - level[1], axis=1))


def _at(track: Track, time: Array) -> tuple[Array, Array]:
    """Which times a track covers, and its geodetic coordinates at those."""
    after = np.minimum(np.searchsorted(track.time, time), len(track.time) - 1)
    step = track.time[after] - track.time[np.maximum(after - 1, 0)]
    covered = (track.time[after] == time) | (step < _WIDEST_STEP) & (track.time[0] < time) & (
        time < track.time[-1]
    )
    columns = (track.geodetic[:, 0], np.unwrap(track.geodetic[:, 1]), track.geodetic[:, 2])
    return covered, np.column_stack([np.interp(time[covered], track.time, each) for each in columns])


def _typical(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else math.nan


def _other_readings(reference: Track) -> Iterator[tuple[str, Track]]:
    leap = gpstime.leap_seconds(float(reference.time[0]))
    for shift, meant in ((leap, "UTC, and were read as GPS time"), (-leap, "GPS time, and were read as UTC")):
        words = f"It would fit if its times are {meant}, {leap} s apart: declare its `time`"
        yield words, replace(reference, time=reference.time + shift)
    angles = np.degrees(reference.geodetic[:, :2])
    whole, hundredths = np.trunc(angles), np.fmod(angles, 1) * 100
    others = {
        "its angles are in radians: end their names with `_rad`": np.degrees(angles),
        "latitude and longitude are swapped: name them under `columns`": angles[:, ::-1],
        "its latitude lacks the sign of the hemisphere": angles * [-1, 1],
        "its longitude lacks the sign of the hemisphere": angles * [1, -1],
        "its latitude and longitude lack the signs of their hemispheres": -angles,
        "its decimals are minutes (DD.MMmm): write decimal degrees": whole + hundredths / 60,
        "its decimals are minutes and seconds (DD.MMSSss): write decimal degrees": (
            whole + np.trunc(hundredths) / 60 + np.fmod(hundredths, 1) / 36
        ),
    }
    for words, other in others.items():
        geodetic = np.column_stack([np.radians(other), reference.geodetic[:, 2]])
        yield f"It would fit if {words}", replace(reference, geodetic=geodetic)


def _heights(theirs: Array, ours: Array, sigma: float, apart: float, is_ellipsoidal: bool) -> Iterator[str]:
    """`sigma` is what the track claims of its height, and `apart` its level distance from the reference."""
    offset = _typical(theirs - ours)
    # The geoid shifts all heights alike, so any scatter about the offset is the two tracks' own error.
    scatter = _MAD_TO_SIGMA * _typical(np.abs(theirs - ours - offset))
    own_error = np.nanmax([0.0, 3 * sigma, 3 * scatter, _VERTICAL_OVER_LEVEL * apart])
    allowed = np.clip(own_error, _FAR_IN_HEIGHT, _GEOID)
    if not abs(offset) > allowed:
        return
    causes = [
        f"If they are in {name}, write `height_unit: {name}`."
        for name, (size, _) in units.LENGTH.table.items()
        if abs(_typical(theirs * size - ours))
        < min(abs(offset) / _CLEARER, allowed if abs(offset) < _GEOID else _GEOID)
    ]
    if abs(offset) < _GEOID:
        if not is_ellipsoidal:
            causes.append("If they are above sea level, give the geoid's height as `geoid_height`.")
        causes.append(
            "The error may be the track's own: a phone, reflections or a lack of ionosphere terms can each "
            "cause tens of metres."
        )
    yield (
        f"The reference's heights lie {abs(offset):,.1f} m {'above' if offset > 0 else 'below'} the track's. "
        f"{' '.join(causes) or 'Check their column and its unit.'}"
    )


def _headings(theirs: Array, ours: Array) -> Iterator[str]:
    def misfit(heading: Array) -> float:
        return _typical(
            np.abs(np.angle(np.exp(1j * np.nan_to_num(heading - ours))))[np.isfinite(heading - ours)]
        )

    if not (apart := misfit(theirs)) > _FAR_IN_HEADING:
        return
    others = {
        "it runs anticlockwise from east, as a yaw does in ROS": math.pi / 2 - theirs,
        "it runs anticlockwise from north": -theirs,
        "it is in radians: end its name with `_rad`": np.degrees(theirs),
    }
    best = min(others, key=lambda words: misfit(others[words]))
    cause = "Unless the solution is at fault, its sensor points another way than the IMU"
    if misfit(others[best]) < min(apart / _CLEARER, _FAR_IN_HEADING):
        cause = f"It would fit if {best}"
    yield f"The reference's heading is {math.degrees(apart):.0f} deg from the drive's own. {cause}."
