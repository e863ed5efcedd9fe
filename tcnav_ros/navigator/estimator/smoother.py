"""The Rauch-Tung-Striebel backward pass, and the history that a forward pass keeps for it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array, Integers, Matrix
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.hindsight.record import Hindsight
from tcnav_ros.hindsight.spool import Spool
from tcnav_ros.inertial.blocks import Schema
from tcnav_ros.inertial.state import State
from tcnav_ros.navigator.estimates import Step
from tcnav_ros.numerics.triangular import downdate, factor, substitute
from tcnav_ros.rtk.datum import summary
from tcnav_ros.rtk.known import PhaseEpoch
from tcnav_ros.solution import NO_SIGNALS, Solution

START = -1  # what the first entry of a history points back to
_MOST_STATES = 60  # that are all smoothed: 22 kB a step
_PHASE_SPACING = 0.95  # s between the epochs whose phases are kept: one a second, with room for jitter
_CLOCK_STEP = 1.0  # s by which time must go back for that to be a new start, and not two filters' overlap

Convert = Callable[[State, Step], Solution]
Progress = Callable[[float], None]  # takes the share of the work that is done


class Mark(NamedTuple):
    """The end of one step of the forward pass."""

    state: State  # with no matrices
    step: Step
    kept: Integers  # the states that are smoothed
    phases_at: int | None  # the index of its epoch in `History.phases`


class Link(NamedTuple):
    """A mark's error is `offset` + `gain` @ the next mark's error, and an independent rest."""

    offset: Array
    gain: Array | None  # None at the end of a filter's run
    rest: Array  # the lower triangle of its covariance


class History:
    """Entries that each point to the one before, so that hypotheses can share a past.

    `step` (s) is the longest that the forward pass may go between two marks.
    """

    def __init__(self, step: float = math.inf, hindsight: Hindsight | None = None) -> None:
        self.step, self.hindsight = step, hindsight or Hindsight()
        self.head = START  # the end of the line that counts
        self.entries: Spool[tuple[int, Solution | Mark, Link | None]] = Spool()
        self.phases: Spool[PhaseEpoch] = Spool()

    def add_finished(self, solution: Solution) -> None:
        """Add a solution that no filter made, and that is not smoothed."""
        self.head = self.entries.append((self.head, solution, None))

    def backward(self, progress: Progress) -> Iterator[tuple[Mark, Array, bool]]:
        """Each mark from the last, with its smoothed error and whether a filter's run ends there."""
        error = np.zeros(0)
        for mark, link in self._line(progress):
            if isinstance(mark, Mark) and link:
                error = link.offset if link.gain is None else link.offset + link.gain @ error
                yield mark, error, link.gain is None

    def smoothed(self, convert: Convert, progress: Progress) -> Iterator[Solution]:
        """In order of time."""
        with closing(Spool[Solution]()) as results:
            for solution in self._solutions_backward(convert, progress):
                results.append(solution)
            latest = -math.inf
            for index in reversed(range(len(results))):
                solution = results[index]
                if not latest - _CLOCK_STEP <= solution.time <= latest:
                    latest = solution.time
                    yield solution

    def close(self) -> None:
        self.entries.close()
        self.phases.close()

    def _line(self, progress: Progress) -> Iterator[tuple[Solution | Mark, Link | None]]:
        index = self.head
        while index != START:
            progress(1 - index / len(self.entries))
            index, mark, link = self.entries[index]
            yield mark, link

    def _solutions_backward(self, convert: Convert, progress: Progress) -> Iterator[Solution]:
        error, covariance = np.zeros(0), np.zeros((0, 0))
        for mark, link in self._line(progress):
            if isinstance(mark, Solution):
                yield mark
                continue
            assert link is not None
            gain = np.zeros((len(mark.kept), len(error))) if link.gain is None else link.gain.astype(float)
            error, covariance = _step_back(link.offset, gain, link.rest.astype(float), error, covariance)
            state = mark.state.without_matrices()
            state.take_smoothed(mark.kept, error, covariance)
            yield convert(summary(state), mark.step)


class Recorder:
    """One hypothesis's line of the history. Each step is: predict, `before_update`, update, `mark`.

    A large state is smoothed without its states of single satellites and signals, which would fill the disk.
    What they know of the motion within a step is kept, as the gain is then taken after the update.
    """

    def __init__(self, history: History) -> None:
        self._history, self._head, self.hindsight = history, history.head, history.hindsight
        self._marked: Mark | None = None
        # The covariance of the marked states; and before the update, that of the present ones and of both.
        self._covariance = self._prior = self._lagged = np.zeros((0, 0))
        self._signals = NO_SIGNALS
        self._phases_at: int | None = None
        self._phases_tag = -math.inf

    def before_update(self, state: State) -> None:
        self._prior, self._lagged = state.covariance.copy(), state.lagged.copy()

    def note_phases(self, phases: PhaseEpoch) -> None:
        """Those of the epoch that this step fuses."""
        if phases.was_refuted or abs(phases.tag - self._phases_tag) > _PHASE_SPACING:
            self._phases_at, self._phases_tag = self._history.phases.append(phases), phases.tag

    def mark(self, state: State, correction: Array, step: Step) -> None:
        """`correction` is the sum of what the step's updates added to the estimate."""
        kept = _smoothed_states(state.schema, len(state.x))
        is_epoch, self._signals = step.status.signals is not self._signals, step.status.signals
        covariance = _square(state.covariance, kept)
        if self._marked is not None:
            if is_epoch and len(kept) < len(state.x):
                gain, rest = _regress(self._prior, self._lagged, self._covariance)
                offset, lagged = gain @ correction, state.covariance @ gain.T
                gain, rest = _regress(covariance, lagged[kept], rest + gain @ lagged)
            else:
                gain, rest = _regress(_square(self._prior, kept), self._lagged[kept], self._covariance)
                offset = gain @ correction[kept]
            link = Link(offset, gain.astype(np.float32), _triangle(rest).astype(np.float32))
            self._head = self._history.entries.append((self._head, self._marked, link))
        self._marked = Mark(state.without_matrices(), step, kept, self._phases_at)
        self._covariance, self._phases_at = covariance, None
        state.start_lag(kept)

    def end(self) -> None:
        """Make this line the one that counts."""
        if self._marked is not None:
            link = Link(np.zeros(len(self._covariance)), None, _triangle(self._covariance))
            self._history.head = self._history.entries.append((self._head, self._marked, link))


@lru_cache(maxsize=16)
def _smoothed_states(schema: Schema, size: int) -> Integers:
    is_kept = np.ones(size, np.bool_)
    if size > _MOST_STATES:
        for start, declared in schema.placed.items():
            is_kept[start : start + declared.size] = not declared.per_signal
    return np.flatnonzero(is_kept)


@kernel
def _regress(present: Matrix, lagged: Matrix, earlier: Matrix) -> tuple[Array, Array]:
    """The earlier errors' gain on the present ones, and their covariance were those known exactly.

    By the factor U, as held integers leave the covariance nearly singular.
    """
    upper, half, rest = present.copy(), lagged.copy(), earlier.copy()
    factor(upper)
    substitute(upper, half)  # U' half = lagged
    downdate(rest, half)
    for i in range(len(upper) - 1, -1, -1):  # and then U gain' = half
        half[i] -= upper[i, i + 1 :] @ half[i + 1 :]
        scale = 1 / upper[i, i] if upper[i, i] else 0.0
        for j in range(half.shape[1]):
            half[i, j] *= scale
    return half.T.copy(), rest


@kernel
def _step_back(
    offset: Array, gain: Matrix, rest: Array, error: Array, covariance: Matrix
) -> tuple[Array, Array]:
    """A mark's smoothed error and its covariance, from the next mark's."""
    earlier_error, earlier, place = offset.copy(), (gain @ covariance) @ gain.T.copy(), 0
    earlier_error += gain @ error
    for i in range(len(earlier)):
        for j in range(i + 1):
            earlier[i, j] = earlier[j, i] = earlier[i, j] + rest[place]
            place += 1
    return earlier_error, earlier


@kernel
def _square(symmetric: Matrix, indices: Integers) -> Array:
    part = np.empty((len(indices), len(indices)))
    for i in range(len(indices)):
        for j in range(len(indices)):
            part[i, j] = symmetric[indices[i], indices[j]]
    return part


@kernel
def _triangle(symmetric: Matrix) -> Array:
    packed, place = np.empty(len(symmetric) * (len(symmetric) + 1) // 2), 0
    for i in range(len(symmetric)):
        for j in range(i + 1):
            packed[place] = symmetric[i, j]
            place += 1
    return packed
