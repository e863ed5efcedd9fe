"""An estimate with its covariance, in named blocks."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tcnav_ros.calibration import Learnt
from tcnav_ros.compiler.arrays import Array, Matrix, Matrix3, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.frames.geodesy import STANDARD_GRAVITY
from tcnav_ros.inertial.strapdown import propagate
from tcnav_ros.layout import (
    ABSENT,
    ACCEL_BIAS,
    ATTITUDE,
    CLOCK_BIAS,
    CLOCK_DRIFT,
    CORE_SIZE,
    GYRO_BIAS,
    VELOCITY,
    block,
)
from tcnav_ros.numerics.triangular import project
from tcnav_ros.numerics.vectors import cross, plus, put, rotate_back, scaled, triple, turn_in_world, turned

MILLI_G = STANDARD_GRAVITY / 1000
_PLAUSIBLE = 3.0  # sigmas of the prior


class State:
    """`x` holds each state's estimate, except that attitude is in `rot_ecef_body` and its block stays zero.

    Beyond the strapdown, each state decays at `decay` (1/s) and gains variance at `density` (1/s).
    `lagged` is the covariance with an earlier estimate, for the smoother; without one it has no columns.
    """

    def __init__(
        self, time: float, settings: Mapping[str, Any], learnt: Mapping[str, Learnt] | None = None
    ) -> None:
        self.learnt = learnt or {}  # what blocks start from, if they are added
        self.time = time  # on the IMU's clock
        self.x = np.zeros(CORE_SIZE)
        self.rot_ecef_body: Matrix3 = np.eye(3)
        self.covariance = np.zeros((CORE_SIZE, CORE_SIZE))
        self.lagged = np.zeros((CORE_SIZE, 0))
        self.decay, self.density = np.zeros(CORE_SIZE), np.zeros(CORE_SIZE)
        self.blocks: dict[str, int] = {}
        self._reported: tuple[str, ...] = ("clock_bias", "clock_drift")
        self._reported_at = np.array([CLOCK_BIAS, CLOCK_DRIFT])
        self.scale_at = ABSENT
        self.point_body: Triple = (0.0, 0.0, 0.0)  # m from the IMU to the point that solutions are of
        self.heading_unknown = False
        self.heading_unproven = False  # it is a sensor's, whose mounting no motion has yet confirmed
        self._corrected: Array | None = None  # the corrections since the last step
        self.tune(settings)
        if settings["imu.gyro_scale"]:
            self.scale_at = self.add("_gyro_scale", settings["imu.gyro_scale"] / 100, size=3)

    @property
    def blind(self) -> bool:
        """`heading_unknown`, by the name that plugins know."""
        return self.heading_unknown

    @blind.setter
    def blind(self, value: bool) -> None:
        self.heading_unknown = value

    def tune(self, settings: Mapping[str, Any]) -> None:
        """Take the process noise from the settings."""
        # A bias wanders as fast as its Gauss-Markov model says, but does not decay: most of it is the
        # turn-on bias, which stays.
        wander = 2 / settings["imu.bias_time"]
        self.density[block(VELOCITY)] = (settings["imu.accel_noise"] * MILLI_G / 1000) ** 2
        self.density[block(ATTITUDE)] = math.radians(settings["imu.gyro_noise"]) ** 2
        self.density[block(ACCEL_BIAS)] = wander * (settings["imu.accel_instability"] * MILLI_G) ** 2
        self.density[block(GYRO_BIAS)] = wander * math.radians(settings["imu.gyro_instability"] / 3600) ** 2
        self._is_invariant = settings["invariant"]
        self._turn_noise = settings["imu.turn_noise"] / 100
        self._clock_noise = settings["clock.bias_noise"] ** 2, settings["clock.drift_noise"] ** 2

    def add(
        self,
        name: str,
        sigma: float,
        *,
        walk: float = 0.0,
        lasts: float = 0.0,
        size: int = 1,
        value: float = 0.0,
    ) -> int:
        """Append a block that starts at `value`, or at what was learnt of it before, and return its index.

        It is a Gauss-Markov process if it `lasts` (s), and otherwise a random walk of `walk` per sqrt(s).
        Solutions report its first value, unless its name starts with an underscore.
        """
        start = len(self.x)
        self.blocks = {**self.blocks, name: start}  # copies share the old one
        if not name.startswith("_"):
            self._reported, self._reported_at = (*self._reported, name), np.append(self._reported_at, start)
        self.x = np.concatenate([self.x, np.full(size, value)])
        self.decay = np.concatenate([self.decay, np.full(size, 1 / lasts if lasts else 0.0)])
        self.density = np.concatenate(
            [self.density, np.full(size, 2 * sigma**2 / lasts if lasts else walk**2)]
        )
        self.lagged = np.concatenate([self.lagged, np.zeros((size, self.lagged.shape[1]))])
        grown = np.eye(start + size) * sigma**2
        grown[:start, :start] = self.covariance
        self.covariance = grown
        self.recall(name, start, size)
        return start

    def recall(self, name: str, start: int, size: int) -> None:
        """Give a block that is still at its prior what was learnt of it.

        Unless that is `recent`, it may be of another vehicle, and only halves the prior's sigma.
        """
        learnt = self.learnt.get(name)
        if learnt is None or len(learnt.values) != size:
            return
        for index, value, sigma in zip(range(start, start + size), learnt.values, learnt.sigmas, strict=True):
            prior = self.sigma(index)
            if learnt.recent:
                self.restart(index, value, min(sigma, max(prior, abs(value - self.x[index]))))
            elif abs(value - self.x[index]) < _PLAUSIBLE * prior:
                self.restart(index, value, min(max(sigma, prior / 2), prior))

    def estimates(self) -> dict[str, float]:
        """The values that solutions report."""
        return dict(zip(self._reported, self.x[self._reported_at].tolist(), strict=True))

    def index(self, name: str) -> int:
        """Of a block that was added, or ABSENT."""
        return self.blocks.get(name, ABSENT)

    def restart(self, where: int | slice, value: Any, sigma: float) -> None:
        """Forget what is known of some states, and give them this value."""
        self.x[where] = value
        self.covariance[where] = self.covariance[:, where] = self.lagged[where] = 0.0
        diagonal = np.arange(len(self.x))[where]
        self.covariance[diagonal, diagonal] = sigma**2

    def derive(self, where: slice, matrix: Array) -> None:
        """Replace the errors of k states by `matrix` (k, n) times the whole error."""
        _derive(self.covariance, self.lagged, where.start, matrix)

    def fade(self, where: slice, kept: float, noise: float) -> None:
        """Keep a share of some states, and add noise of this sigma."""
        self.x[where] *= kept
        self.lagged[where] *= kept
        self.covariance[where] *= kept
        self.covariance[:, where] *= kept
        for index in range(where.start, where.stop):
            self.covariance[index, index] += noise**2

    def share(self, one: slice, other: slice, sigma: float) -> None:
        """Add noise to two blocks with opposite signs, so that their sum stays as well known."""
        noise = sigma**2 * np.eye(len(self.x[one]))
        for rows, columns, sign in ((one, one, 1), (other, other, 1), (one, other, -1), (other, one, -1)):
            self.covariance[rows, columns] += sign * noise

    def sigma(self, index: int) -> float:
        return math.sqrt(max(self.covariance[index, index], 0.0))

    def advance(self, samples: Array, time: float) -> None:
        """Propagate through IMU samples, which should span the step."""
        if time > self.time:
            if self._corrected is not None:  # here it is part of the transition, as the smoother needs
                *_, vx, vy, vz, x, y, z = self._corrected.tolist()
                sped, self._corrected = (0.0, 0.0, 0.0) if self.heading_unknown else (vx, vy, vz), None
                _follow(self.covariance, self.lagged, self.rot_ecef_body, sped, (x, y, z))
            propagate(
                self.x, self.rot_ecef_body, self.covariance, self.lagged, self.decay, self.density,
                samples, self.time, time, self.scale_at, self._turn_noise,
                self.heading_unknown or self.heading_unproven,
            )  # fmt: skip
            self.time = time

    def advance_clock(self, dt: float) -> None:
        """The receiver's clock runs on its own time tags, which are exact where IMU stamps are not."""
        _advance_clock(self.x, self.covariance, self.lagged, dt, *self._clock_noise)

    def correct(self, error: Array) -> None:
        inject(self.x, self.rot_ecef_body, error)
        if self._is_invariant:
            self._corrected = error[: ATTITUDE + 3] + (0.0 if self._corrected is None else self._corrected)

    def copy(self) -> State:
        other = self._twin()
        other.covariance, other.lagged = self.covariance.copy(), self.lagged.copy()
        other.density = self.density.copy()
        return other

    def summary(self) -> State:
        """A copy that can only be advanced. Its covariance holds just the states that a solution needs."""
        size = max(CORE_SIZE, self.scale_at + 3, self.index("time_offset") + 1)
        other = self._twin()
        other.covariance, other.lagged = self.covariance[:size, :size].copy(), np.empty((size, 0))
        return other

    def _twin(self) -> State:
        other = State.__new__(State)
        other.__dict__.update(self.__dict__)
        other.x, other.rot_ecef_body = self.x.copy(), self.rot_ecef_body.copy()
        return other


@kernel
def inject(x: Array, rot_ecef_body: Matrix3, error: Array) -> None:
    """Add an estimated error to the estimate, in place."""
    for i in range(len(x)):
        x[i] += error[i]
    turn_in_world(rot_ecef_body, triple(error, ATTITUDE))
    put(x, ATTITUDE, (0.0, 0.0, 0.0))


@kernel
def _derive(covariance: Matrix, lagged: Matrix, start: int, matrix: Matrix) -> None:
    stop = start + len(matrix)
    shared, own = project(matrix, covariance)
    covariance[start:stop], covariance[:, start:stop] = shared, shared.T
    covariance[start:stop, start:stop], lagged[start:stop] = own, matrix @ lagged


@kernel
def _follow(covariance: Array, lagged: Array, rot: Matrix3, sped: Triple, turn: Triple) -> None:
    """Carry the covariance along with corrections of velocity and attitude, as an invariant EKF does.

    Otherwise the filter takes its own corrections for manoeuvres, and learns from them what it cannot see:
    heading from the non-holonomic constraint, or a tilt apart from an accelerometer's bias.
    """
    back = rotate_back(rot, scaled(turn, -1.0))
    _follow_rows(covariance, sped, back)
    _follow_rows(lagged, sped, back)
    for i in range(len(covariance)):
        row = covariance[i]
        put(row, VELOCITY, plus(triple(row, VELOCITY), cross(triple(row, ATTITUDE), sped), 1.0))
        put(row, ACCEL_BIAS, turned(triple(row, ACCEL_BIAS), back))


@kernel
def _follow_rows(matrix: Array, sped: Triple, back: Triple) -> None:
    for j in range(matrix.shape[1]):
        added = cross((matrix[ATTITUDE, j], matrix[ATTITUDE + 1, j], matrix[ATTITUDE + 2, j]), sped)
        bias = turned((matrix[ACCEL_BIAS, j], matrix[ACCEL_BIAS + 1, j], matrix[ACCEL_BIAS + 2, j]), back)
        for i in range(3):
            matrix[VELOCITY + i, j] += added[i]
            matrix[ACCEL_BIAS + i, j] = bias[i]


@kernel
def _advance_clock(x: Array, covariance: Array, lagged: Array, dt: float, white: float, walk: float) -> None:
    x[CLOCK_BIAS] += x[CLOCK_DRIFT] * dt
    for j in range(len(x)):
        covariance[CLOCK_BIAS, j] += covariance[CLOCK_DRIFT, j] * dt
    for j in range(len(x)):
        covariance[j, CLOCK_BIAS] += covariance[j, CLOCK_DRIFT] * dt
    for j in range(lagged.shape[1]):
        lagged[CLOCK_BIAS, j] += lagged[CLOCK_DRIFT, j] * dt
    covariance[CLOCK_BIAS, CLOCK_BIAS] += white * dt + walk * dt**3 / 3
    covariance[CLOCK_BIAS, CLOCK_DRIFT] += walk * dt**2 / 2
    covariance[CLOCK_DRIFT, CLOCK_BIAS] += walk * dt**2 / 2
    covariance[CLOCK_DRIFT, CLOCK_DRIFT] += walk * dt
