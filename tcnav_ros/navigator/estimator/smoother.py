"""The Rauch-Tung-Striebel backward pass. The forward pass's history waits in a temporary file."""

from __future__ import annotations

import os
import pickle
import tempfile
from array import array
from collections.abc import Callable, Iterator
from functools import cache, lru_cache
from typing import IO, Any, NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array, Flags, Integers
from tcnav_ros.inertial.blocks import Schema
from tcnav_ros.inertial.state import State
from tcnav_ros.navigator.estimates import Step
from tcnav_ros.numerics.triangular import factor, substitute, whitener
from tcnav_ros.rtk.carrier import summary
from tcnav_ros.solution import NO_SIGNALS, Solution

START = -1
_MOST_STATES = 60  # that are all smoothed: 22 kB a step
Convert = Callable[[State, Step], Solution]


class History:
    """Records that each point to the one before, so that hypotheses can share a past."""

    def __init__(self) -> None:
        self.head = START  # the end of the line that counts
        self._file = tempfile.TemporaryFile(prefix="tcnav-")  # noqa: SIM115

    def write(self, before: int, record: Any) -> int:
        return _write(self._file, (before, record))

    def add_finished(self, solution: Solution) -> None:
        self.head = self.write(self.head, solution)

    def smoothed(self, convert: Convert) -> Iterator[Solution]:
        with tempfile.TemporaryFile(prefix="tcnav-") as results:
            places = array("q", (_write(results, each) for each in self._backward(convert)))
            latest, signals_at, signals = -np.inf, START, NO_SIGNALS
            for place in reversed(places):
                solution, at = _read(results, place)
                if at != START:
                    signals = signals if at == signals_at else _read(self._file, at)[1]
                    solution.signals, signals_at = signals, at
                if solution.time > latest or solution.time < latest - 1:
                    latest = solution.time
                    yield solution

    def close(self) -> None:
        self._file.close()

    def _backward(self, convert: Convert) -> Iterator[tuple[Solution, int]]:
        """Each solution, and where its signals are."""
        place, error, covariance = self.head, np.zeros(0), np.zeros((0, 0))
        while place != START:
            place, record = _read(self._file, place)
            if isinstance(record, Solution):
                yield record, START
                continue
            (state, step, signals_at, kept), (offset, gain, rest) = record
            if gain is None:
                error, covariance = offset, _unpacked(rest, len(kept))
            else:
                gain = gain.astype(float)
                error, covariance = (
                    offset + gain @ error,
                    _unpacked(rest, len(kept)) + gain @ covariance @ gain.T,
                )
            state.take_smoothed(kept, error, covariance)
            yield convert(summary(state), step), signals_at


class _Mark(NamedTuple):
    state: State  # with no matrices
    step: Step  # with no signals
    signals_at: int
    kept: Integers  # the states that are smoothed


class Recorder:
    """One hypothesis's line of the history. Each step is: predict, `before_update`, update, `mark`.

    A large state is smoothed without its states of single satellites and signals, which would fill the disk.
    What they know of the motion within a step is kept, as the gain is then taken after the update.
    """

    def __init__(self, history: History) -> None:
        self._history, self._head = history, history.head
        self._marked: _Mark | None = None
        self._covariance = self._prior = np.zeros((0, 0))  # of the marked states, and before the update
        self._signals = NO_SIGNALS, START

    def before_update(self, state: State) -> None:
        self._prior, self._lagged = state.covariance.copy(), state.lagged.copy()

    def mark(self, state: State, correction: Array, step: Step) -> None:
        kept, signals = _smoothed_states(state.schema, len(state.x)), step.status.signals
        is_epoch = signals is not self._signals[0]
        if is_epoch:
            self._signals = signals, self._history.write(START, signals)
        square = state.covariance.take(kept, 0).take(kept, 1)
        if self._marked is not None:
            if is_epoch and len(kept) < len(state.x):
                gain, rest = _regress(self._prior, self._lagged, self._covariance)
                offset, lagged = gain @ correction, state.covariance @ gain.T
                gain, rest = _regress(square, lagged[kept], rest + gain @ lagged)
            else:
                gain, rest = _regress(
                    self._prior.take(kept, 0).take(kept, 1), self._lagged[kept], self._covariance
                )
                offset = gain @ correction[kept]
            link = offset, gain.astype(np.float32), _packed(rest)
            self._head = self._history.write(self._head, (tuple(self._marked), link))
        light = state.without_matrices()
        step = step._replace(status=step.status._replace(signals=NO_SIGNALS))
        self._marked, self._covariance = _Mark(light, step, self._signals[1], kept.astype(np.int16)), square
        state.start_lag(kept)

    def end(self) -> None:
        """Make this line the one that counts."""
        if self._marked is not None:
            link = np.zeros(len(self._covariance)), None, _packed(self._covariance)
            self._history.head = self._history.write(self._head, (tuple(self._marked), link))


@lru_cache(maxsize=16)
def _smoothed_states(schema: Schema, size: int) -> Integers:
    is_kept = np.ones(size, np.bool_)
    if size > _MOST_STATES:
        for start, declared in schema.placed.items():
            is_kept[start : start + declared.size] = not declared.per_signal
    return np.flatnonzero(is_kept)


def _regress(present: Array, lagged: Array, earlier: Array) -> tuple[Array, Array]:
    """The earlier errors' gain on the present ones, and their covariance were those known exactly.

    By the factor, as held integers leave the covariance nearly singular.
    """
    upper, half = present.copy(), lagged.copy()
    factor(upper)
    substitute(upper, half)
    return half.T @ whitener(upper), earlier - half.T @ half


def _packed(symmetric: Array) -> Array:
    return symmetric[_triangle(len(symmetric))].astype(np.float32)


def _unpacked(packed: Array, size: int) -> Array:
    symmetric = np.empty((size, size))
    symmetric[_triangle(size)] = symmetric.T[_triangle(size)] = packed
    return symmetric


@cache
def _triangle(size: int) -> Flags:
    return np.tri(size, dtype=np.bool_)


def _write(file: IO[bytes], item: Any) -> int:
    place = file.seek(0, os.SEEK_END)
    pickle.dump(item, file, pickle.HIGHEST_PROTOCOL)
    return place


def _read(file: IO[bytes], place: int) -> Any:
    file.seek(place)
    return pickle.load(file)
