"""An estimate with its covariance, in declared blocks. Only this class changes the covariance."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from tcnav_ros.calibration import Learnt
from tcnav_ros.compiler.arrays import Array, Integers, Matrix3, Triple
from tcnav_ros.inertial import state_kernels
from tcnav_ros.inertial.blocks import Block, Kept, Schema
from tcnav_ros.inertial.motion import MILLI_G as MILLI_G
from tcnav_ros.inertial.motion import MotionModel, Strapdown
from tcnav_ros.layout import ABSENT, ACCEL_BIAS, CORE_SIZE, GYRO_BIAS, Layout
from tcnav_ros.numerics.copies import shallow_copy

Result = TypeVar("Result")
Measured = TypeVar("Measured")

_PLAUSIBLE_SIGMAS = 3.0  # of the prior: a saved calibration that lies further off is of another vehicle
_NO_MATRIX = np.zeros((0, 0))
_NO_CORRECTION = np.zeros(0)
# Of the first 17 states, those that are calibration. A start gives them their priors.
_BIASES = {
    ACCEL_BIAS: Block("accel_bias", size=3, kept=Kept.WHILE_IMU_STAYS),
    GYRO_BIAS: Block("gyro_bias", size=3, kept=Kept.WHILE_IMU_STAYS),
}


class State:
    """`x` holds each state's estimate, except that attitude is in `rot_ecef_body` and its block stays zero.

    Beyond the motion model, each state decays at `decay` (1/s) and gains variance at `density` (1/s).
    `lagged` is the covariance with an earlier estimate, for the smoother; without one it has no columns.
    """

    # `__dict__` is for any attributes that a plugin adds.
    __slots__ = (
        "__dict__", "_clock_noise", "_correction", "_declared_arm", "_is_invariant", "arm_is_adopted",
        "blocks", "covariance", "decay", "density", "fault_density", "heading_guess", "heading_unknown",
        "heading_unproven", "lagged", "layout", "learnt", "motion", "point_body", "rot_ecef_body", "schema",
        "sees_lever_arm", "time", "x",
    )  # fmt: skip

    def __init__(
        self,
        time: float,
        settings: Mapping[str, Any],
        learnt: Mapping[str, Learnt] | None = None,
        motion: type[MotionModel] = Strapdown,
    ) -> None:
        self.learnt = learnt or {}  # what blocks start from, if they are declared
        self.time = time  # on the IMU's clock
        self.x = np.zeros(CORE_SIZE)
        self.rot_ecef_body: Matrix3 = np.eye(3)
        self.covariance: Array = np.zeros((CORE_SIZE, CORE_SIZE))
        self.lagged: Array = np.zeros((CORE_SIZE, 0))
        self.decay: Array = np.zeros(CORE_SIZE)
        self.density: Array = np.zeros(CORE_SIZE)
        self._set_schema(Schema(_BIASES))
        self.point_body: Triple = (0.0, 0.0, 0.0)  # m from the IMU to the point that solutions are of
        self.heading_unknown = False
        self.heading_unproven = False  # it is a sensor's, whose mounting no motion has yet confirmed
        self.heading_guess = -math.inf, 0.0  # when heading was last guessed, and the sigma (rad) of that
        self._correction = _NO_CORRECTION  # the sum of those since the last step
        self.sees_lever_arm = False  # GNSS is precise enough to show it
        self.arm_is_adopted = False  # solutions are at the lever arm that is learnt, and not the declared one
        self.fault_density: Array | None = None  # process noise beyond the motion model's, for an unsound IMU
        self.motion = motion(settings)
        self.tune(settings)
        for declared in self.motion.blocks:
            self.declare(declared)

    @property
    def blind(self) -> bool:
        """`heading_unknown`, by the name that plugins know."""
        return self.heading_unknown

    @blind.setter
    def blind(self, value: bool) -> None:
        self.heading_unknown = value

    @property
    def scale_at(self) -> int:
        """`layout.gyro_scale`, by the name that plugins know."""
        return self.layout.gyro_scale

    @property
    def observable_layout(self) -> Layout:
        """Without the delays while the IMU is unsound, as a false acceleration would teach false ones."""
        if self.fault_density is None:
            return self.layout
        return self.layout._replace(time_offset=ABSENT, doppler_delay=ABSENT)

    def tune(self, settings: Mapping[str, Any]) -> None:
        """Take the process noise from the settings."""
        self.motion = type(self.motion)(settings)
        self.set_fault_density(self.fault_density)
        self._is_invariant = settings["invariant"] and self.motion.is_inertial
        self._declared_arm = settings["gnss.antenna_offset"]
        self._clock_noise = settings["clock.bias_noise"] ** 2, settings["clock.drift_noise"] ** 2

    # Blocks

    def declare(self, declared: Block) -> int:
        """Add a block, unless the state has it, and return the index of its first state.

        It starts at its prior or, if it is calibration, at what was learnt of it before.
        """
        if declared.name in self.blocks:
            return self.blocks[declared.name]
        start = self.schema.first_room(declared.size, after=CORE_SIZE)
        where = slice(start, start + declared.size)
        self._resize(max(where.stop, len(self.x)))
        self._set_schema(self.schema.with_block(start, declared))
        self.decay[where], self.density[where] = declared.decay, declared.noise_density
        self.restart(where, declared.value, declared.sigma)
        if declared.kept is not Kept.NEVER:
            for label, part in declared.parts(start):
                self.recall(label, part.start, part.stop - part.start)
        return start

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
        """`declare` in short. Solutions report its first value, unless its name starts with `_`."""
        start = self.declare(Block(name, sigma, size, value, walk, lasts, reported=not name.startswith("_")))
        self.recall(name, start, size)
        return start

    def drop(self, name: str) -> None:
        """Marginalise a block out. No other block moves, and the next that fits takes its place."""
        start = self.blocks[name]
        where = slice(start, start + self.schema.placed[start].size)
        self.restart(where, 0.0, 0.0)
        self.decay[where] = self.density[where] = 0.0
        self._set_schema(self.schema.without_block(start))
        self._resize(max(CORE_SIZE, *(at + each.size for at, each in self.schema.placed.items())))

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
            elif abs(value - self.x[index]) < _PLAUSIBLE_SIGMAS * prior:
                self.restart(index, value, min(max(sigma, prior / 2), prior))

    def index(self, name: str) -> int:
        """Of a block, by its name or one of its labels, or ABSENT."""
        return self.blocks.get(name, ABSENT)

    def estimates(self) -> dict[str, float]:
        """The values that solutions report."""
        value_at = self.x.item
        return {name: value_at(index) for name, index in self.schema.reported}

    def calibration(self) -> Iterator[tuple[str, slice, Kept]]:
        """The label and the states of each part that is kept as calibration."""
        for start, declared in self.schema.placed.items():
            if declared.kept is not Kept.NEVER:
                yield from ((label, where, declared.kept) for label, where in declared.parts(start))

    def sigma(self, index: int) -> float:
        return state_kernels.sigma_of(self.covariance, index)

    # The operations on the covariance

    def restart(self, where: int | slice, value: Any, sigma: float) -> None:
        """Forget what is known of some states, and give them this value."""
        self.x[where] = value
        state_kernels.restart_span(self.covariance, self.lagged, *_span(where), sigma)

    def restart_each(self, indices: Integers, values: Array, sigma: float) -> None:
        """The same for states that lie anywhere, with a value each."""
        state_kernels.restart(self.x, self.covariance, self.lagged, indices, values, sigma)

    def restart_correlated_errors(self) -> None:
        """Put every Gauss-Markov state back to zero, with its steady variance."""
        for index in np.flatnonzero(self.decay).tolist():
            self.restart(index, 0.0, math.sqrt(self.density[index] / (2 * self.decay[index])))

    def inflate(self, where: int | slice, sigma: float) -> None:
        """Add independent noise of this sigma to each of some states."""
        state_kernels.inflate(self.covariance, *_span(where), sigma)

    def add_noise(self, where: slice | Integers, covariance: Array) -> None:
        """Add noise with this covariance (k, k) to k states."""
        if isinstance(where, slice):
            self.covariance[where, where] += covariance
        else:
            state_kernels.add_noise(self.covariance, where, covariance)

    def add_drift_noise(self, density: float, dt: float) -> None:
        """Add what a random walk of the clock's drift ((m/s)^2/s) does to the clock in `dt` seconds."""
        state_kernels.add_drift_noise(self.covariance, density, dt)

    def share(self, one: slice, other: slice, sigma: float) -> None:
        """Add noise to two blocks with opposite signs, so that their sum stays as well known."""
        noise = sigma**2 * np.eye(len(self.x[one]))
        for rows, columns, sign in ((one, one, 1), (other, other, 1), (one, other, -1), (other, one, -1)):
            self.covariance[rows, columns] += sign * noise

    def fade(self, where: slice, kept: float, noise: float) -> None:
        """Keep a share of some states, and add noise of this sigma."""
        self.x[where] *= kept
        self.lagged[where] *= kept
        self.covariance[where] *= kept
        self.covariance[:, where] *= kept
        self.inflate(where, noise)

    def derive(self, where: slice, matrix: Array) -> None:
        """Replace the errors of k states by `matrix` (k, n) times the whole error."""
        state_kernels.derive(self.covariance, self.lagged, where.start, matrix)

    def set_steady_sigma(self, where: slice, sigma: float) -> None:
        """Change the sigma towards which the states of a Gauss-Markov block tend."""
        state_kernels.set_steady_sigma(self.decay, self.density, where.start, where.stop, sigma)

    def set_correlation_time(self, indices: Sequence[int], time: float) -> None:
        """Change the correlation time (s) of some Gauss-Markov states, and keep their steady sigma."""
        where = list(indices)
        self.density[where] /= self.decay[where] * time
        self.decay = self.decay.copy()  # summaries share it
        self.decay[where] = 1 / time

    def set_fault_density(self, density: Array | None) -> None:
        """Add this to the noise densities of the first 17 states from now on. None takes it away again."""
        self.fault_density = density
        self.density[:CORE_SIZE] = self.motion.density + (0.0 if density is None else density)

    def update(self, solve: Callable[[Array, Measured], Result], observations: Measured) -> Result:
        """The measurement update. `solve` is a filter's, and its result has the estimated `error`."""
        correction: Any = solve(self.covariance, observations)
        self.correct(correction.error)
        return correction  # type: ignore[no-any-return]

    def correct(self, error: Array) -> None:
        """Add an estimated error to the estimate."""
        total = state_kernels.inject(self.x, self.rot_ecef_body, error, self._correction)
        if self._is_invariant:
            self._correction = total

    def advance(self, samples: Array, time: float) -> None:
        """The time update. An inertial motion model needs IMU samples that span the step."""
        if time <= self.time:
            return
        if len(self._correction):  # here it is part of the transition, as the smoother needs
            correction, self._correction = self._correction, _NO_CORRECTION
            state_kernels.follow_correction(
                self.x, self.rot_ecef_body, self.covariance, self.lagged, self.observable_layout,
                correction, self._declared_arm, self.heading_unknown,
            )  # fmt: skip
        arrays = self.x, self.rot_ecef_body, self.covariance, self.lagged, self.decay, self.density
        is_unsure = self.heading_unknown or self.heading_unproven
        self.motion.propagate(arrays, self.layout, samples, self.time, time, is_unsure)
        self.time = time

    def advance_clock(self, dt: float) -> None:
        """The receiver's clock runs on its own time tags, which are exact where IMU stamps are not."""
        state_kernels.advance_clock(self.x, self.covariance, self.lagged, dt, *self._clock_noise)

    # Copies, and what the smoother needs

    def copy(self) -> State:
        other = self._sharing_matrices()
        other.covariance, other.lagged = self.covariance.copy(), self.lagged.copy()
        other.decay, other.density = self.decay.copy(), self.density.copy()
        return other

    def summary(self) -> State:
        """A copy that can only be advanced. Its covariance holds just the states that a solution needs."""
        other = self._shallow_copy()
        other.x, other.rot_ecef_body, other.covariance, other.lagged = state_kernels.summary(
            self.x, self.rot_ecef_body, self.covariance, self.layout
        )
        return other

    def summary_at(self, start: int, axes: Array) -> State:
        """The summary, with `axes` (3, 3) times the error of the block at `start` added to the position's."""
        other = self.summary()
        state_kernels.add_to_position(other.covariance, self.covariance, start, axes)
        return other

    def without_matrices(self) -> State:
        """A copy that is small to store. `take_smoothed` makes it whole enough for a solution."""
        other = self._sharing_matrices()
        other.covariance = other.lagged = other.decay = other.density = _NO_MATRIX
        other._set_schema(self.schema.for_solutions)
        return other

    def take_smoothed(self, indices: Integers, error: Array, covariance: Array) -> None:
        """Take the smoother's result for some states. The others get no variance."""
        whole = np.zeros(len(self.x))
        self.covariance = np.zeros((len(self.x), len(self.x)))
        whole[indices], self.covariance[np.ix_(indices, indices)] = error, covariance
        self.correct(whole)

    def start_lag(self, indices: Integers) -> None:
        """From now on, `lagged` is the covariance with the present errors of these states."""
        self.lagged = self.covariance.take(indices, 1)

    def _sharing_matrices(self) -> State:
        other = self._shallow_copy()
        other.x, other.rot_ecef_body = self.x.copy(), self.rot_ecef_body.copy()
        return other

    def _shallow_copy(self) -> State:
        other = shallow_copy(self)
        other.__dict__.update(self.__dict__)
        return other

    def _set_schema(self, schema: Schema) -> None:
        self.schema = schema
        self.blocks: Mapping[str, int] = schema.starts
        self.layout: Layout = schema.layout

    def _resize(self, size: int) -> None:
        """Into new arrays, since summaries share the old ones. New states are zero."""

        def resized(array: Array, *shape: int) -> Array:
            new = np.zeros(shape)
            common = tuple(slice(min(each)) for each in zip(array.shape, shape, strict=True))
            new[common] = array[common]
            return new

        self.x, self.decay, self.density = (
            resized(each, size) for each in (self.x, self.decay, self.density)
        )
        self.covariance = resized(self.covariance, size, size)
        if len(self._correction):
            self._correction = resized(self._correction, size)
        self.lagged = resized(self.lagged, size, self.lagged.shape[1])


def _span(where: int | slice) -> tuple[int, int]:
    return (where.start, where.stop) if isinstance(where, slice) else (where, where + 1)
