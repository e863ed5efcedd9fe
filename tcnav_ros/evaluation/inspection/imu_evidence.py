"""What gravity and the GNSS-only track say about an IMU's readings."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from tcnav_ros.compiler.arrays import Array, Vector3
from tcnav_ros.evaluation.inspection.manoeuvres import Manoeuvres
from tcnav_ros.evaluation.inspection.matching import FEWEST_INTERVALS, Fit, best_offset, fit, likely_offsets
from tcnav_ros.evaluation.inspection.series import Series
from tcnav_ros.frames.geodesy import STANDARD_GRAVITY

TURNS_MATCH = 0.85  # correlations that count as a match
ACCELERATIONS_MATCH = 0.7
_UP_WINDOW = 20.0  # s over which the mean specific force is taken for up


@dataclass(frozen=True, eq=False)
class ImuEvidence:
    """Vectors are unit vectors in the axes as they were read. What cannot be told is None."""

    gravity: float  # the usual size of the specific force
    steady: bool  # whether that size holds, as gravity's does
    up: Vector3 | None  # where the specific force points; None if the sensor does not keep one attitude
    still_rate: float  # rad/s: the usual size of the angular rate where the specific force stays put
    peak_rate: float  # rad/s
    rate_noise: float = 0.0  # rad/s: how far the angular rate usually lies from its median
    steady_rate: float = 0.0  # the usual size of the angular rate, if that holds as gravity's does
    intervals: int = 0  # of the GNSS track, in which the vehicle moved
    turning: bool = False  # whether the GNSS track has clear turns
    offset: float | None = None  # s to add to the IMU's times
    gyro_gain: float | None = None  # true rate of turn per unit read about `up`
    forward: Vector3 | None = None  # where the specific force grows as the vehicle speeds up
    left: Vector3 | None = None  # where it grows in a left turn


def gather(imu: Series, moves: Manoeuvres) -> ImuEvidence:
    """Compare specific force and angular rate (n, 6) with gravity and with the manoeuvres."""
    accel, gyro = imu.values[:, :3], imu.values[:, 3:]
    low, gravity, high = np.percentile(np.linalg.norm(accel, axis=1), [25, 50, 75]).tolist()
    lasting = imu.smoothed(_UP_WINDOW)[:, :3]
    local_up = _unit(lasting)
    mean_up = np.mean(local_up, axis=0)
    rate = np.linalg.norm(gyro, axis=1)
    still = np.linalg.norm(accel - lasting, axis=1) < 0.01 * gravity
    slow, usual, fast = np.percentile(rate, [25, 50, 75]).tolist()
    evidence = ImuEvidence(
        gravity=gravity,
        steady=high - low < 0.4 * gravity,
        up=_unit(mean_up) if np.linalg.norm(mean_up) > 0.95 else None,
        still_rate=float(np.median(rate[still])) if still.mean() > 0.9 else 0.0,
        peak_rate=float(np.percentile(rate, 99)),
        rate_noise=float(np.median(np.linalg.norm(gyro - np.median(gyro, axis=0), axis=1))),
        steady_rate=usual if fast - slow < 0.2 * usual else 0.0,
    )
    if not evidence.steady or len(moves) < FEWEST_INTERVALS:
        return evidence
    plane = _horizontal_plane(_unit(mean_up))
    level = accel @ plane.T * (STANDARD_GRAVITY / gravity)
    return _compare(
        evidence, Series(imu.time, np.column_stack([np.sum(gyro * local_up, axis=1), level])), plane, moves
    )


def _unit(vectors: Array) -> Array:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-30)


def _horizontal_plane(up: Vector3) -> Array:
    """Two unit vectors (2, 3) at right angles to `up`."""
    return np.linalg.svd(up[None])[2][1:]


def _compare(evidence: ImuEvidence, sensor: Series, plane: Array, moves: Manoeuvres) -> ImuEvidence:
    """`sensor` holds the rate about up, and the specific force along each vector of `plane`."""

    @cache
    def fits(offset: float) -> tuple[Fit, Fit]:
        means = sensor.mean(moves.start - offset, moves.end - offset)
        # The gyro's bias adds a term that grows with speed.
        turns = fit(means[:, :1] * moves.speed[:, None], moves.across, moves.speed)
        return turns, fit(means[:, 1:], moves.along)

    def misfit(offset: float) -> float:
        turns, along = fits(offset)
        return (1 - turns.correlation**2) * (1 - along.correlation**2)

    rate_of_turn = moves.across / np.maximum(moves.speed, 3.0)
    offset = best_offset(misfit, likely_offsets(sensor, moves, [rate_of_turn, moves.along, moves.along]))
    turns, along = fits(offset)
    level = sensor.mean(moves.start - offset, moves.end - offset)[:, 1:]
    evidence = replace(evidence, intervals=len(moves), turning=moves.have_clear_turns())
    if turns.correlation > TURNS_MATCH:
        evidence = replace(evidence, offset=offset, gyro_gain=float(turns.gain[0]))
    if evidence.up is None:
        return evidence
    forward, left = (_direction(level, target) for target in (moves.along, moves.across))
    if forward is not None and (evidence.offset is not None or along.correlation > TURNS_MATCH):
        evidence = replace(evidence, offset=offset, forward=forward @ plane)
    if left is not None and evidence.offset is not None:
        evidence = replace(evidence, left=left @ plane)
    return evidence


def _direction(level: Array, target: Array) -> Array | None:
    """The direction (2,) in which the level specific force (n, 2) follows an acceleration, if it does."""
    fits = [
        fit(np.where(np.isfinite(column), target, np.nan)[:, None], np.nan_to_num(column))
        for column in level.T
    ]
    response = np.array([each.gain[0] for each in fits])
    direction = _unit(response)
    follows = fit((level @ direction)[:, None], target).correlation > ACCELERATIONS_MATCH
    return direction if follows and 0.5 < np.linalg.norm(response) < 1.5 else None
