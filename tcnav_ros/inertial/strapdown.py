"""ECEF strapdown (thesis 1.4), and the dynamics of its errors (2.2). An error is truth minus estimate."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array, Matrix, Matrix3, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.frames.earth import EARTH_SPIN, gravity_at
from tcnav_ros.inertial.samples import ACCEL_NOISE, COLUMNS, GYRO_NOISE, TIME, last_at, reading
from tcnav_ros.layout import ABSENT, ACCEL_BIAS, ATTITUDE, CORE_SIZE, GYRO_BIAS, POSITION, VELOCITY, Layout
from tcnav_ros.numerics.vectors import (
    cross,
    dot,
    norm,
    plus,
    put,
    rotate,
    scaled,
    triple,
    turn_in_world,
    turned,
)

_STEP = 0.1  # s: the longest step of the covariance
_MOVED = ACCEL_BIAS  # position, velocity and attitude: the rows of the transition that are not diagonal
_GAP = 0.06  # s between samples, beyond which the motion between them is partly unknown
_GAP_ACCEL, _GAP_RATE = 1.0, 0.1  # m/s^2 and rad/s that go unseen in a gap of one second
_UNKNOWN_LASTS = 4.0  # s for which an acceleration of unknown direction is taken to last


@kernel
def true_rate(x: Array, gyro: Triple, layout: Layout) -> Triple:
    """A gyro reading less the estimated errors."""
    rate = plus(gyro, triple(x, GYRO_BIAS), -1.0)
    scale_at = layout.gyro_scale
    if scale_at == ABSENT:
        return rate
    return rate[0] * (1 - x[scale_at]), rate[1] * (1 - x[scale_at + 1]), rate[2] * (1 - x[scale_at + 2])


@kernel
def integrate(
    x: Array, rot: Matrix3, samples: Array, start: float, end: float, layout: Layout
) -> tuple[Triple, Triple, float]:
    """Move the estimate in place. Returns the mean force in ECEF, the mean rate, and the longest gap.

    Readings vary linearly between samples, which gives the coning and sculling terms at any spacing.
    """
    position, velocity, bias = triple(x, POSITION), triple(x, VELOCITY), triple(x, ACCEL_BIAS)
    gravity = gravity_at(plus(position, velocity, (end - start) / 2))
    gained, swept, gap = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 0.0
    index, now = last_at(samples, start), start
    force, rate = reading(samples, index, now)
    force, rate = plus(force, bias, -1.0), true_rate(x, rate, layout)
    while now < end:
        following = samples[index + 1, TIME] if index + 1 < len(samples) else end
        gap = max(gap, following - samples[index, TIME])
        dt, now = min(following, end) - now, min(following, end)
        next_force, next_rate = reading(samples, index, now)
        next_force, next_rate = plus(next_force, bias, -1.0), true_rate(x, next_rate, layout)
        angle, push = scaled(plus(rate, next_rate, 1.0), dt / 2), scaled(plus(force, next_force, 1.0), dt / 2)
        sculling = plus(cross(rate, next_force), cross(force, next_rate), 1.0)
        across = cross(angle, push)
        push = plus(plus(plus(push, across, 0.5), cross(angle, across), 1 / 6), sculling, dt * dt / 12)
        angle = plus(angle, cross(rate, next_rate), dt * dt / 12)

        push = turned(rotate(rot, push), scaled(EARTH_SPIN, -dt / 2))
        change = plus(push, gravity, dt)
        change = plus(change, cross(EARTH_SPIN, plus(velocity, change, 0.5)), -2 * dt)
        position = plus(position, plus(velocity, change, 0.5), dt)
        velocity = plus(velocity, change, 1.0)
        turn_in_world(rot, rotate(rot, angle))
        turn_in_world(rot, scaled(EARTH_SPIN, -dt))
        gained, swept = plus(gained, push, 1.0), plus(swept, angle, 1.0)
        force, rate, index = next_force, next_rate, min(index + 1, len(samples) - 1)
    put(x, POSITION, position)
    put(x, VELOCITY, velocity)
    return scaled(gained, 1 / (end - start)), scaled(swept, 1 / (end - start)), gap


@kernel
def transition(x: Array, rot: Matrix3, force: Triple, rate: Triple, dt: float, layout: Layout) -> Array:
    """The rows of position, velocity and attitude in exp(F dt) - I, to second order."""
    scale_at = layout.gyro_scale
    step = np.zeros((_MOVED, max(CORE_SIZE, scale_at + 3)))
    position = triple(x, POSITION)
    radius = norm(position)
    gradient = 9.8 / radius
    for j in range(3):
        unit = (1.0 * (j == 0), 1.0 * (j == 1), 1.0 * (j == 2))
        spun, tipped = cross(EARTH_SPIN, unit), cross(unit, force)
        step[POSITION + j, VELOCITY + j] = dt
        for i in range(3):
            step[VELOCITY + i, POSITION + j] = (
                gradient * (3 * position[i] * position[j] / radius**2 - unit[i]) * dt
            )
            step[VELOCITY + i, VELOCITY + j] = -2 * spun[i] * dt
            step[VELOCITY + i, ATTITUDE + j] = tipped[i] * dt
            step[ATTITUDE + i, ATTITUDE + j] = -spun[i] * dt
            step[VELOCITY + i, ACCEL_BIAS + j] = step[ATTITUDE + i, GYRO_BIAS + j] = -rot[i, j] * dt
            if scale_at != ABSENT:
                step[ATTITUDE + i, scale_at + j] = -rot[i, j] * rate[j] * dt
    square = step[:, :_MOVED] @ step
    for i in range(_MOVED):
        for j in range(step.shape[1]):
            step[i, j] += square[i, j] / 2
    return step


@kernel
def propagate(
    x: Array,
    rot: Matrix3,
    covariance: Array,
    lagged: Array,
    decay: Array,
    density: Array,
    samples: Array,
    start: float,
    end: float,
    layout: Layout,
    turn_noise: float,
    heading_unknown: bool,
) -> None:
    """Advance an estimate and its covariance in place; see `State` for the arrays.

    `turn_noise` is attitude noise (rad/sqrt(s)) for each rad/s of turning. While heading is unknown,
    so is the direction of a horizontal acceleration, which then counts as noise.
    """
    steps = max(math.ceil((end - start) / _STEP - 0.05), 1)
    dt, size = (end - start) / steps, len(covariance)
    coupled = max(CORE_SIZE, layout.gyro_scale + 3)  # the states after these only decay, and do so at the end
    kept, measured = np.empty(size), np.zeros((6, 3))
    for i in range(size):
        kept[i] = kept[i - 1] if i and decay[i] == decay[i - 1] else math.exp(-decay[i] * dt)
    for step in range(steps):
        middle = rot.copy()
        until = end if step == steps - 1 else start + (step + 1) * dt
        force, rate, gap = integrate(x, rot, samples, start + step * dt, until, layout)
        turn_in_world(middle, rotate(middle, scaled(rate, dt / 2)))
        rows = transition(x, middle, force, rate, dt, layout)

        unseen = gap**3 if gap > _GAP else 0.0
        up = scaled(triple(x, POSITION), 1 / norm(triple(x, POSITION)))
        sideways = _UNKNOWN_LASTS * (dot(force, force) - dot(force, up) ** 2) if heading_unknown else 0.0
        _measured_noise(measured, middle, samples[last_at(samples, until)])
        # Half of the noise goes in before the transition and half after: the trapezoid rule.
        for half in range(2):
            for i in range(coupled):
                covariance[i, i] += density[i] * dt / 2
            for i in range(3):
                covariance[ATTITUDE + i, ATTITUDE + i] += (
                    (turn_noise**2 * dot(rate, rate) + _GAP_RATE**2 * unseen) * dt / 2
                )
                covariance[VELOCITY + i, VELOCITY + i] += (_GAP_ACCEL**2 * unseen + sideways) * dt / 2
                for j in range(3):
                    covariance[VELOCITY + i, VELOCITY + j] += (
                        (measured[i, j] - sideways * up[i] * up[j]) * dt / 2
                    )
                    covariance[ATTITUDE + i, ATTITUDE + j] += measured[3 + i, j] * dt / 2
            if half == 0:
                _move_rows(covariance[:coupled], rows, kept)
                core = covariance[:coupled, :coupled].T.copy()
                _move_rows(core, rows, kept)
                covariance[:coupled, :coupled] = core
        _move_rows(lagged[:coupled], rows, kept)
        for i in range(size):
            x[i] *= kept[i]
    _decay_rest(covariance, lagged, coupled, kept, density, dt, steps)


@kernel
def _measured_noise(density: Array, rot: Matrix3, sample: Array) -> None:
    """A sample's own noise in ECEF: three rows for the velocity, and three for the attitude."""
    for i in range(3 if len(sample) == COLUMNS else 0):
        for j in range(3):
            density[i, j] = density[3 + i, j] = 0.0
            for k in range(3):
                density[i, j] += rot[i, k] * sample[ACCEL_NOISE + k] * rot[j, k]
                density[3 + i, j] += rot[i, k] * sample[GYRO_NOISE + k] * rot[j, k]


@kernel
def _move_rows(matrix: Matrix, rows: Matrix, kept: Array) -> None:
    """In place: matrix = transition @ matrix."""
    matrix[:_MOVED] += rows @ matrix
    for i in range(_MOVED, len(matrix)):
        if kept[i] != 1:
            for j in range(matrix.shape[1]):
                matrix[i, j] *= kept[i]


@kernel
def _decay_rest(
    covariance: Matrix, lagged: Matrix, first: int, kept: Array, density: Array, dt: float, steps: int
) -> None:
    """Take the states from `first` through all steps at once. The rows above them have been moved."""
    size, total = len(covariance), np.ones(len(covariance))
    for _ in range(steps):
        for i in range(first, size):
            total[i] *= kept[i]
    for i in range(size):
        own = total[i]
        for j in range(first, size):
            covariance[i, j] *= own * total[j]
    covariance[first:, :first] = covariance[:first, first:].T
    for i in range(first, size):
        noise, added = density[i] * dt / 2, 0.0
        for _ in range(steps):
            added = (added + noise) * kept[i] ** 2 + noise
        covariance[i, i] += added
        for j in range(lagged.shape[1]):
            lagged[i, j] *= total[i]
