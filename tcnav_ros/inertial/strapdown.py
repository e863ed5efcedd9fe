"""ECEF strapdown (thesis 1.4), and the dynamics of its errors (2.2). An error is truth minus estimate.

Equation numbers are those of Groves, Principles of GNSS, Inertial, and Multisensor Integrated Navigation
Systems, 2nd edition (2013). Vectors are in ECEF unless they are the IMU's, or are named for the body.
"""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import ZERO3, Array, Matrix, Matrix3, Triple, Vector3
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.frames.earth import EARTH_SPIN, gravity_at
from tcnav_ros.inertial.samples import ACCEL_NOISE, COLUMNS, GYRO_NOISE, TIME, last_at, reading
from tcnav_ros.layout import (
    ABSENT,
    ACCEL_BIAS,
    ACCEL_BIAS_BLOCK,
    ATTITUDE_BLOCK,
    CORE_SIZE,
    GYRO_BIAS,
    GYRO_BIAS_BLOCK,
    POSITION,
    POSITION_BLOCK,
    VELOCITY,
    VELOCITY_BLOCK,
    Layout,
)
from tcnav_ros.numerics.vectors import rotated, rotation_matrix, skew, triple, unit, vector

_EARTH_RATE = np.array(EARTH_SPIN)  # rad/s
_NAVIGATION_STATES = ACCEL_BIAS  # position, velocity and attitude: the transition's other rows are diagonal
_NOMINAL_GRAVITY = 9.8  # m/s^2: enough for the gravity gradient, which acts over minutes
_COVARIANCE_STEP = 0.1  # s: over this, a vehicle turns little, and a second-order transition holds
_STEP_SLACK = 0.05  # of a step, so that jitter in a span of whole steps does not add another
_LONGEST_SAMPLE_INTERVAL = 0.06  # s: just over that of a 20 Hz IMU. In a longer gap, motion goes unseen
_UNSEEN_ACCELERATION = 1.0  # m/s^2 in a gap of one second: ordinary braking
_UNSEEN_RATE = 0.1  # rad/s in a gap of one second: the start of a turn
_MANOEUVRE_TIME = 4.0  # s for which an acceleration of unknown direction lasts, as in pulling away


@kernel
def true_rate(x: Array, gyro: Triple, layout: Layout) -> Triple:
    """A gyro reading less the estimated bias and scale error."""
    rate = np.array(gyro) - vector(x, GYRO_BIAS)
    if layout.gyro_scale != ABSENT:
        rate = rate * (1 - vector(x, layout.gyro_scale))
    return triple(rate, 0)


@kernel
def _corrected_reading(
    x: Array, layout: Layout, samples: Array, index: int, time: float
) -> tuple[Vector3, Vector3]:
    """Specific force and angular rate at a time that follows sample `index`."""
    accel, gyro = reading(samples, index, time)
    return np.array(accel) - vector(x, ACCEL_BIAS), np.array(true_rate(x, gyro, layout))


@kernel
def _increments(
    force: Vector3, rate: Vector3, next_force: Vector3, next_rate: Vector3, dt: float
) -> tuple[Vector3, Vector3]:
    """The rotation vector and the velocity increment of one interval, in the body as it was at its start.

    Readings vary linearly between samples, which gives the coning and sculling terms at any spacing.
    """
    delta_angle = (rate + next_rate) * (dt / 2)
    delta_v = (force + next_force) * (dt / 2)
    coning = np.cross(rate, next_rate) * (dt**2 / 12)
    sculling = (np.cross(rate, next_force) + np.cross(force, next_rate)) * (dt**2 / 12)
    rotation = np.cross(delta_angle, delta_v)  # the body turns while the force acts: the series of (5.84)
    return delta_angle + coning, delta_v + rotation / 2 + np.cross(delta_angle, rotation) / 6 + sculling


@kernel
def integrate(
    x: Array, rot_ecef_body: Matrix3, samples: Array, start: float, end: float, layout: Layout
) -> tuple[Vector3, Vector3, float]:
    """Move the estimate in place.

    Returns the mean specific force in ECEF, the mean rate in the body, and the longest gap between samples.
    """
    position, velocity = vector(x, POSITION), vector(x, VELOCITY)
    gravity = np.array(gravity_at(triple(position + velocity * ((end - start) / 2), 0)))
    total_delta_v, total_angle, longest_gap = ZERO3, ZERO3, 0.0
    index, now = last_at(samples, start), start
    force, rate = _corrected_reading(x, layout, samples, index, now)
    while now < end:
        next_sample_time = samples[index + 1, TIME] if index + 1 < len(samples) else end
        longest_gap = max(longest_gap, next_sample_time - samples[index, TIME])
        until = min(next_sample_time, end)
        dt = until - now
        next_force, next_rate = _corrected_reading(x, layout, samples, index, until)
        angle, delta_v_body = _increments(force, rate, next_force, next_rate, dt)

        earth_angle = _EARTH_RATE * dt
        delta_v = rotated(rot_ecef_body @ delta_v_body, -earth_angle / 2)  # (5.85)
        rot_ecef_body[:] = rotation_matrix(-earth_angle) @ rot_ecef_body @ rotation_matrix(angle)  # (5.75)
        # (5.36), with the Coriolis term taken at the middle of the interval.
        change = delta_v + gravity * dt
        change = change - 2 * np.cross(earth_angle, velocity + change / 2)
        position = position + (velocity + change / 2) * dt  # (5.38)
        velocity = velocity + change

        total_delta_v, total_angle = total_delta_v + delta_v, total_angle + angle
        now, force, rate, index = until, next_force, next_rate, min(index + 1, len(samples) - 1)
    x[POSITION_BLOCK], x[VELOCITY_BLOCK] = position, velocity
    return total_delta_v / (end - start), total_angle / (end - start), longest_gap


@kernel
def transition(
    x: Array, rot_ecef_body: Matrix3, force: Vector3, rate_body: Vector3, dt: float, layout: Layout
) -> Array:
    """The rows of position, velocity and attitude in exp(F dt) - I: (14.50), carried to second order."""
    radius = np.linalg.norm(vector(x, POSITION))
    up = vector(x, POSITION) / radius
    gravity_gradient = _NOMINAL_GRAVITY / radius * (3 * np.outer(up, up) - np.eye(3))

    f_dt = np.zeros((_NAVIGATION_STATES, _coupled_states(layout)))
    f_dt[POSITION_BLOCK, VELOCITY_BLOCK] = np.eye(3) * dt
    f_dt[VELOCITY_BLOCK, POSITION_BLOCK] = gravity_gradient * dt
    f_dt[VELOCITY_BLOCK, VELOCITY_BLOCK] = -2 * skew(_EARTH_RATE) * dt
    f_dt[VELOCITY_BLOCK, ATTITUDE_BLOCK] = -skew(force) * dt
    f_dt[VELOCITY_BLOCK, ACCEL_BIAS_BLOCK] = -rot_ecef_body * dt
    f_dt[ATTITUDE_BLOCK, ATTITUDE_BLOCK] = -skew(_EARTH_RATE) * dt
    f_dt[ATTITUDE_BLOCK, GYRO_BIAS_BLOCK] = -rot_ecef_body * dt
    if layout.gyro_scale != ABSENT:
        f_dt[ATTITUDE_BLOCK, layout.gyro_scale : layout.gyro_scale + 3] = -rot_ecef_body * rate_body * dt

    squared = f_dt[:, :_NAVIGATION_STATES] @ f_dt
    for i in range(_NAVIGATION_STATES):
        for j in range(f_dt.shape[1]):
            f_dt[i, j] += squared[i, j] / 2
    return f_dt


@kernel
def _coupled_states(layout: Layout) -> int:
    """How many states, from the first, can drive the navigation errors. The rest only decay."""
    return max(CORE_SIZE, layout.gyro_scale + 3)


@kernel
def propagate(
    x: Array,
    rot_ecef_body: Matrix3,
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
    steps = max(math.ceil((end - start) / _COVARIANCE_STEP - _STEP_SLACK), 1)
    dt, size, coupled = (end - start) / steps, len(covariance), _coupled_states(layout)
    retained = np.empty(size)  # the share of each state that is left after a step
    for i in range(size):
        retained[i] = retained[i - 1] if i and decay[i] == decay[i - 1] else math.exp(-decay[i] * dt)
    for step in range(steps):
        rot_before = +rot_ecef_body  # a copy, which stays on the stack
        until = end if step == steps - 1 else start + (step + 1) * dt
        force, rate, gap = integrate(x, rot_ecef_body, samples, start + step * dt, until, layout)
        rot_middle = rot_before @ rotation_matrix(rate * (dt / 2))
        rows = transition(x, rot_middle, force, rate, dt, layout)

        velocity_noise, attitude_noise = _motion_noise(x, force, rate, gap, turn_noise, heading_unknown)
        if samples.shape[1] == COLUMNS:  # the samples tell of noise beyond the settings'
            sample = samples[last_at(samples, until)]
            velocity_noise = velocity_noise + (rot_middle * vector(sample, ACCEL_NOISE)) @ rot_middle.T
            attitude_noise = attitude_noise + (rot_middle * vector(sample, GYRO_NOISE)) @ rot_middle.T

        # P = Phi (P + Q / 2) Phi' + Q / 2, which is (3.46).
        _add_noise(covariance, density[:coupled], velocity_noise, attitude_noise, dt / 2)
        _apply_transition(covariance[:coupled], rows, retained)
        core = covariance[:coupled, :coupled].T.copy()
        _apply_transition(core, rows, retained)
        covariance[:coupled, :coupled] = core
        _add_noise(covariance, density[:coupled], velocity_noise, attitude_noise, dt / 2)

        _apply_transition(lagged[:coupled], rows, retained)
        for i in range(size):
            x[i] *= retained[i]
    _decay_uncoupled(covariance, lagged, coupled, retained, density, dt, steps)


@kernel
def _motion_noise(
    x: Array, force: Vector3, rate: Vector3, gap: float, turn_noise: float, heading_unknown: bool
) -> tuple[Matrix3, Matrix3]:
    """The noise densities of velocity and attitude that come from the motion, and not from the sensors."""
    unseen = gap**3 if gap > _LONGEST_SAMPLE_INTERVAL else 0.0
    velocity_noise = _UNSEEN_ACCELERATION**2 * unseen * np.eye(3)
    if heading_unknown:
        up = unit(vector(x, POSITION))
        horizontal_force_squared = force @ force - (force @ up) ** 2
        horizontal = np.eye(3) - np.outer(up, up)
        velocity_noise = velocity_noise + _MANOEUVRE_TIME * horizontal_force_squared * horizontal
    return velocity_noise, (turn_noise**2 * (rate @ rate) + _UNSEEN_RATE**2 * unseen) * np.eye(3)


@kernel
def _add_noise(
    covariance: Matrix, density: Array, velocity_noise: Matrix3, attitude_noise: Matrix3, dt: float
) -> None:
    for i in range(len(density)):
        covariance[i, i] += density[i] * dt
    covariance[VELOCITY_BLOCK, VELOCITY_BLOCK] += velocity_noise * dt
    covariance[ATTITUDE_BLOCK, ATTITUDE_BLOCK] += attitude_noise * dt


@kernel
def _apply_transition(matrix: Matrix, rows: Matrix, retained: Array) -> None:
    """In place: matrix = transition @ matrix."""
    matrix[:_NAVIGATION_STATES] += rows @ matrix
    for i in range(_NAVIGATION_STATES, len(matrix)):
        if retained[i] != 1:
            for j in range(matrix.shape[1]):
                matrix[i, j] *= retained[i]


@kernel
def _decay_uncoupled(
    covariance: Matrix, lagged: Matrix, first: int, retained: Array, density: Array, dt: float, steps: int
) -> None:
    """Take the states from `first` through all steps at once. The rows above them have been moved."""
    size, total = len(covariance), np.ones(len(covariance))
    for _ in range(steps):
        for i in range(first, size):
            total[i] *= retained[i]
    for i in range(size):
        own = total[i]
        for j in range(first, size):
            covariance[i, j] *= own * total[j]
    covariance[first:, :first] = covariance[:first, first:].T
    for i in range(first, size):
        noise, added = density[i] * dt / 2, 0.0
        for _ in range(steps):
            added = (added + noise) * retained[i] ** 2 + noise
        covariance[i, i] += added
        for j in range(lagged.shape[1]):
            lagged[i, j] *= total[i]
