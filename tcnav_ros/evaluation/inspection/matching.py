"""Fitting one signal to another, and finding the time offset at which they fit best."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.evaluation.inspection.manoeuvres import Manoeuvres
from tcnav_ros.evaluation.inspection.series import Series

FEWEST_INTERVALS = 25
_BY_CHANCE = 18  # intervals: one manoeuvre, which some offset will match with any other
_CANDIDATES = 3


@dataclass(frozen=True, eq=False)
class Fit:
    gain: Array  # (k,) target per unit of each regressor
    correlation: float  # 0 to 1, less what chance would give with so few intervals


def fit(regressors: Array, target: Array, nuisance: Array | None = None) -> Fit:
    """Least squares of a target (n,) on regressors (n, k) and a nuisance term (a constant by default).

    GNSS velocities in a city have heavy tails, so rows with large residuals lose weight.
    """
    known = np.isfinite(regressors).all(axis=1)
    if known.sum() < FEWEST_INTERVALS:
        return Fit(np.zeros(regressors.shape[1]), 0.0)
    extra = np.ones(known.sum()) if nuisance is None else nuisance[known]
    columns = np.column_stack([regressors[known], target[known]])
    weights = np.ones(len(columns))
    for _ in range(3):
        centred = columns - np.outer(extra, (weights * extra) @ columns / np.sum(weights * extra**2))
        moments = centred.T @ (centred * weights[:, None])
        ridge = np.eye(len(moments) - 1) * (1e-6 * np.trace(moments[:-1, :-1]) + 1e-30)
        gain = np.linalg.solve(moments[:-1, :-1] + ridge, moments[:-1, -1])
        residual = centred[:, -1] - centred[:, :-1] @ gain
        # The scale is the target's own, so that a poor fit cannot discard what it fails to explain.
        weights = 1 / (1 + residual**2 / (4 * np.mean(centred[:, -1] ** 2) + 1e-12))
    unexplained = 1 - float(gain @ moments[:-1, -1] / (moments[-1, -1] + 1e-12))
    return Fit(gain, math.sqrt(max(1 - unexplained * len(columns) / (len(columns) - _BY_CHANCE), 0.0)))


def likely_offsets(sensor: Series, moves: Manoeuvres, targets: Sequence[Array]) -> list[float]:
    """Offsets, to the second, at which the sensor's columns correlate best with their targets.

    An offset is what must be added to the sensor's times. Every overlap of the two logs is tried.
    """
    grid = np.arange(sensor.time[0], sensor.time[-1] - 1, 1.0)
    if len(grid) < FEWEST_INTERVALS:
        return []
    origin = float(moves.start.min())
    cells = np.round(moves.start - origin).astype(int)
    span = float(np.median(moves.end - moves.start))
    size = 1 << int(len(grid) + cells.max() + 1).bit_length()
    score = np.zeros(size)
    for readings, target in zip(sensor.mean(grid, grid + span).T, targets, strict=True):
        if np.isfinite(readings).any():
            readings = np.nan_to_num(readings - np.nanmean(readings))
            seen = np.zeros(size)
            seen[cells] = target - np.mean(target)
            product = np.fft.irfft(np.fft.rfft(seen) * np.fft.rfft(readings, size).conj(), size)
            score += product**2 / (np.sum(seen**2) * np.sum(readings**2) + 1e-30)
    shifts = np.arange(size) - size * (np.arange(size) > cells.max())
    offsets = []
    for _ in range(_CANDIDATES):
        shift = shifts[np.argmax(score)]
        offsets.append(float(origin + shift - grid[0]))
        score[np.abs(shifts - shift) <= 3] = 0
    return offsets


def refine(misfit: Callable[[float], float], offset: float, steps: Sequence[float]) -> float:
    """Walk downhill from an offset, with ever smaller steps."""
    value = misfit(offset)
    for step in steps:
        for _ in range(3):
            best, place = min((misfit(offset + change), offset + change) for change in (-step, step))
            if best >= value:
                break
            value, offset = best, place
    return offset


def best_offset(misfit: Callable[[float], float], candidates: Sequence[float]) -> float:
    """The offset with the least misfit (0 to 1). One away from zero must be beyond doubt."""
    near = refine(misfit, 0.0, (0.4,))
    least = misfit(near)
    distant = [refine(misfit, start, (0.4,)) for start in candidates if abs(start - near) > 1]
    far = min(distant, key=misfit, default=near)
    # Laps of a circuit match each other, and a short overlap can match by chance.
    return refine(misfit, far if misfit(far) < min(0.25, least / 3) else near, (0.16, 0.05, 0.02))
