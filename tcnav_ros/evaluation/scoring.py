"""A trajectory's errors at the times of a reference. Nothing is aligned or trimmed."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.formats.recordings.recording import Track
from tcnav_ros.formats.trajectories.mismatch import mismatches
from tcnav_ros.formats.trajectories.trajectory import CARRIERS, ROW, joined
from tcnav_ros.frames.geodesy import rot_enu_ecef, to_ecef, to_geodetic

REACH = 0.6  # s: a reference epoch needs a solution this near on both sides
COINCIDENT = 0.01  # s: a solution this near is on both sides, as a receiver's epochs are milliseconds off
_ROUNDING = 1e-6  # s
_CHI_SQUARE_95 = -2 * math.log(0.05)  # for two degrees of freedom


@dataclass(frozen=True, eq=False)
class Errors:
    """One row for each reference epoch. It is NaN where there is no solution or the value is not known."""

    time: Array
    error_enu: Array  # (n, 3) m, trajectory minus reference
    sigma_enu: Array  # (n, 3) m
    cov_east_north: Array  # m^2
    protection_level: Array  # m
    vertical_level: Array  # m
    heading_error: Array  # rad
    fixed: Array  # 1 where the nearer solution has its ambiguities fixed

    @property
    def horizontal(self) -> Array:
        """Horizontal distance (m)."""
        return np.hypot(self.error_enu[:, 0], self.error_enu[:, 1])

    @property
    def horizontal_sigma(self) -> Array:
        """The RMS horizontal error that the covariance predicts (m)."""
        return np.hypot(self.sigma_enu[:, 0], self.sigma_enu[:, 1])

    @property
    def available(self) -> Array:
        """Which epochs have a solution."""
        return np.isfinite(self.error_enu[:, 0])

    @property
    def inside_ellipse(self) -> Array:
        """Which epochs lie in their 95% ellipse. An ellipse with no area holds none."""
        east, north = self.error_enu[:, :2].T
        (var_east, var_north), cov = self.sigma_enu[:, :2].T ** 2, self.cov_east_north
        determinant = var_east * var_north - cov**2
        spread = east**2 * var_north - 2 * east * north * cov + north**2 * var_east
        return (determinant > 0) & (spread <= _CHI_SQUARE_95 * determinant)


class Scorer:
    """Takes a trajectory a block at a time, and keeps only what falls on the reference's epochs."""

    def __init__(self, reference: Track) -> None:
        self._reference = reference
        self._values = np.full((len(reference.time), 11), np.nan)
        self._last = np.zeros(0, dtype=ROW)

    def add(self, block: Array) -> None:
        """Take the next ROW records."""
        if not len(block):
            return
        rows = joined(self._last, block)
        rows, self._last = rows.take(np.argsort(rows["time"], kind="stable")), rows[-1:].copy()
        time = rows["time"]
        first, end = np.searchsorted(self._reference.time, [time[0] - COINCIDENT, time[-1] + COINCIDENT])
        wanted = self._reference.time[first:end]
        after = np.minimum(np.searchsorted(time, wanted), len(time) - 1)
        before = np.maximum(np.searchsorted(time, wanted, side="right") - 1, 0)
        since, until = np.abs(wanted - time[before]), np.abs(time[after] - wanted)
        reached = (np.maximum(since, until) <= REACH + _ROUNDING) & (before != after)
        usable = reached | (np.minimum(since, until) <= COINCIDENT)
        # An epoch just before this block was scored with the previous one, which held both its neighbours.
        usable &= (wanted >= time[0]) | np.isnan(self._values[first:end, 0])
        share = (since / np.maximum(since + until, _ROUNDING))[usable, None]
        epochs = np.arange(first, end)[usable]
        self._values[epochs] = self._compare(
            rows.take(before[usable]), rows.take(after[usable]), share, epochs
        )

    def errors(self) -> Errors:
        """The errors so far."""
        values = self._values
        return Errors(self._reference.time, values[:, :3], values[:, 3:6], *values[:, 6:].T)

    def _compare(self, before: Array, after: Array, share: Array, epochs: Array) -> Array:
        truth = self._reference.geodetic[epochs]
        # Where a height is not known the other's serves, and there is no vertical error.
        heights = np.array([each[:, 2] for each in (truth, before["geodetic"], after["geodetic"])])
        known = np.nan_to_num(np.fmax.reduce(heights))
        for each in (truth, before["geodetic"], after["geodetic"]):
            each[:, 2] = np.where(np.isnan(each[:, 2]), known, each[:, 2])
        start, end = _interpolable(before), _interpolable(after)
        between = start + share * (end - start)
        error_enu = np.einsum("nij,nj->ni", rot_enu_ecef(truth), between[:, :3] - to_ecef(truth))
        error_enu[np.isnan(heights).any(axis=0), 2] = np.nan
        fixed = np.where(share[:, 0] < 0.5, before["carrier"], after["carrier"]) == CARRIERS.index("fixed")
        heading = before["attitude"][:, 2]
        heading = heading + share[:, 0] * _wrapped(after["attitude"][:, 2] - heading)
        true_heading = np.nan if self._reference.attitude is None else self._reference.attitude[epochs, 2]
        return np.column_stack([error_enu, between[:, 3:], _wrapped(heading - true_heading), fixed])


def track_rows(track: Track) -> Array:
    """Another program's track as ROW records."""
    rows = np.zeros(len(track.time), dtype=ROW)
    for name in ROW.names or ():
        if ROW[name].base.kind == "f":
            rows[name] = np.nan
    rows["time"], rows["geodetic"] = track.time, track.geodetic
    if track.attitude is not None:
        rows["attitude"] = track.attitude
    if track.carrier is not None:
        rows["carrier"] = np.where(np.isin(track.carrier, range(len(CARRIERS))), track.carrier, 0)
    return rows


def score(rows: Array, reference: Track) -> Errors:
    """The errors of ROW records that are all in memory."""
    scorer = Scorer(reference)
    scorer.add(rows)
    return scorer.errors()


def reference_doubts(errors: Errors, reference: Track) -> list[str]:
    """Its reader's warnings, and what a scored trajectory shows to be wrong with it. No score changes."""
    scored = errors.available
    if not scored.any():
        return [
            *reference.warnings,
            "no reference epoch has a solution near it in time; check the reference's date and time scale",
        ]
    truth, error = reference.take(scored), errors.error_enu[scored]
    place = np.nan_to_num(truth.geodetic)
    shift = np.einsum("nji,nj->ni", rot_enu_ecef(place), np.nan_to_num(error))
    own = Track(truth.time, to_geodetic(to_ecef(place) + shift))
    own.geodetic[np.isnan(error[:, 2]), 2] = np.nan
    if truth.attitude is not None:
        own = replace(own, attitude=truth.attitude + np.outer(errors.heading_error[scored], [0, 0, 1]))
    return [*reference.warnings, *mismatches(reference, own, float(np.median(errors.sigma_enu[scored, 2])))]


def _interpolable(rows: Array) -> Array:
    position = to_ecef(rows["geodetic"])
    stated = ("sigma_enu", "cov_east_north", "protection_level", "vertical_level")
    return np.column_stack([position, *(rows[name] for name in stated)])


def _wrapped(angle: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return (angle + math.pi) % math.tau - math.pi
