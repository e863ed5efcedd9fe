"""The float ambiguities of a stretch of epochs, from all of them together.

A Kalman filter keeps the ambiguity of every arc, also after the arc has ended. Each epoch has a position and
clocks of its own, so nothing is assumed of the motion. Every code and phase has an error that lasts, as a
Gauss-Markov process: taking reflections for white noise is what makes a search on one band go wrong.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array, Integers
from tcnav_ros.gnss.atmosphere import troposphere_mapping
from tcnav_ros.gnss.ephemerides import PRNS
from tcnav_ros.gnss.ranges import sight
from tcnav_ros.numerics.triangular import downdate, factors, project
from tcnav_ros.rtk.known import PhaseEpoch
from tcnav_ros.signals import Constellation

# Each error's sigma, as a multiple of the one that the navigation filter gives the signal's phase. They suit
# a patch antenna in the hand. `Scales` then fits them to the recording.
_PHASE_NOISE, _PHASE_MULTIPATH = 0.9, 1.3
_CODE_NOISE, _CODE_MULTIPATH = 200.0, 250.0
_SIGNAL_BIAS = 0.5  # for the whole stretch: the antennas' patterns, and reflections at the base
_ARC_BIAS = 0.5  # for one arc: a signal loses lock where it is bent around an obstacle
_GLONASS_CODE = 3.0  # times larger, as each channel has its own delay in each receiver
_PHASE_MULTIPATH_TIME, _CODE_MULTIPATH_TIME, _IONOSPHERE_TIME = 15.0, 60.0, 600.0  # s
_TROPOSPHERE_GRADIENT = 1e-6  # m of zenith delay for each metre of baseline
_FREE = 100.0  # m: the sigma of what is not known at all

_SHORTEST_ARC = 3  # epochs; one that is shorter tells nothing, and costs a state
_SLIP_SIGMAS, _OUTLIER_SIGMAS = 4.5, 3.0
_LEAST_SLIP = 0.06  # m: a third of a cycle
_MOST_SLIPS = 8  # in one epoch


class Scales(NamedTuple):
    """Factors on the sigmas of phase and code."""

    phase: float = 1.0
    code: float = 1.0


@dataclass(eq=False)
class Arc:
    """An unbroken arc of one signal's phase."""

    signal: Array  # its first RANGE row
    offset: float  # m: its ambiguity is this and its state together
    start: float  # tags
    end: float
    variance_sum: float = 0.0  # m^2, of its phases
    count: int = 0


class Floats(NamedTuple):
    arcs: list[Arc]
    ambiguities: Array  # m, with one unknown constant for each group of signals
    covariance: Array
    misfit: Scales  # the RMS of the normalised innovations, which is 1 if the scales were right


def solve_floats(epochs: Sequence[PhaseEpoch], gradient: float, scales: Scales) -> Floats:
    """`gradient` is the sigma of the ionosphere's vertical delay, in metres for each metre of baseline."""
    solver = _Solver(epochs, gradient, scales)
    for epoch in epochs:
        solver.add(epoch)
    return solver.floats()


def _arc_names(epoch: PhaseEpoch) -> list[tuple[int, int, int]]:
    """By the two receivers' own account. The navigation filter starts arcs anew far more readily."""
    return list(zip(*(epoch.ranges[name].tolist() for name in ("key", "arc", "base_arc")), strict=True))


class _Solver:
    """The states are each signal's two lasting errors, each satellite's ionosphere, the troposphere, and then
    the arcs. All but the arcs have unit variance."""

    def __init__(self, epochs: Sequence[PhaseEpoch], gradient: float, scales: Scales) -> None:
        self._gradient, self._scales, self._tag = gradient, scales, epochs[0].tag
        self._first_tag = epochs[0].tag
        self._lengths = Counter(name for epoch in epochs for name in _arc_names(epoch))
        self._keys, self._satellites = (
            np.unique(np.concatenate([epoch.ranges[name] for epoch in epochs]))
            for name in ("key", "satellite")
        )
        self._times = np.repeat(
            [_PHASE_MULTIPATH_TIME, _CODE_MULTIPATH_TIME, _IONOSPHERE_TIME, math.inf],
            [len(self._keys), len(self._keys), len(self._satellites), 1],
        )
        self._x, self._covariance = np.zeros(len(self._times)), np.eye(len(self._times))
        self._arcs: list[Arc] = []
        self._numbers: dict[tuple[int, int, int], int] = {}  # of the arc that now goes by each name
        self._squares, self._counts = np.zeros(2), np.zeros(2)  # of the normalised innovations

    def add(self, epoch: PhaseEpoch) -> None:
        self._advance(epoch.tag)
        ranges, names = epoch.ranges, _arc_names(epoch)
        rows = [row for row, name in enumerate(names) if self._lengths[name] >= _SHORTEST_ARC]
        if not rows:
            return
        sights = [sight(signal, epoch.position, (0.0, 0.0, 0.0)) for signal in ranges]
        directions, distances = np.array([each[0] for each in sights]), np.array([each[1] for each in sights])
        phase, code = ranges["phase"] - distances, ranges["pseudorange"] - distances
        going = [
            phase[row] - self._arcs[self._numbers[names[row]]].offset
            for row in rows
            if names[row] in self._numbers
        ]
        phase -= np.median(going) if going else 0.0
        for row in rows:
            if names[row] not in self._numbers:
                born = max(self._first_tag, max(names[row][1:]) / 1000)  # arcs are named by their millisecond
                self._begin_arc(names[row], ranges[row], phase[row], born)

        for slips in range(_MOST_SLIPS + 1):
            numbers = np.array([self._numbers[names[row]] for row in rows])
            jacobian, noise = self._model(epoch, np.array(rows), numbers, directions)
            measured = np.concatenate(
                [phase[rows] - [self._arcs[each].offset for each in numbers], code - np.median(code)]
            )
            innovation = measured - jacobian @ self._x
            shared, predicted = project(jacobian, self._covariance)
            sizes, sigmas = _own_errors(predicted + noise, innovation)
            ratios = np.abs(sizes / sigmas)
            worst = int(ratios[: len(rows)].argmax())
            if slips == _MOST_SLIPS or ratios[worst] < _SLIP_SIGMAS or abs(sizes[worst]) < _LEAST_SLIP:
                break
            self._begin_arc(names[rows[worst]], ranges[rows[worst]], phase[rows[worst]], epoch.tag)

        is_tested = [self._arcs[each].count > 0 for each in numbers]
        for kind, tested in enumerate((ratios[: len(rows)][is_tested], ratios[len(rows) :])):
            self._squares[kind] += (np.minimum(tested, _SLIP_SIGMAS) ** 2).sum()
            self._counts[kind] += len(tested)
        noise += np.diag(np.maximum((ratios / _OUTLIER_SIGMAS) ** 2 - 1, 0.0) * sigmas**2)
        whiten = factors(predicted + noise)[1]
        root = whiten @ shared
        self._x += (whiten @ innovation) @ root
        downdate(self._covariance, root)
        for row, number in zip(rows, numbers.tolist(), strict=True):
            arc = self._arcs[number]
            arc.end, arc.count, arc.variance_sum = (
                epoch.tag,
                arc.count + 1,
                arc.variance_sum + epoch.variance[row],
            )

    def floats(self) -> Floats:
        first, arcs = len(self._times), self._arcs
        keys = np.array([arc.signal["key"] for arc in arcs])
        sigmas = self._scales.phase * np.sqrt([arc.variance_sum / max(arc.count, 1) for arc in arcs])
        # No measurement tells a constant error from an ambiguity, so those are added only now.
        biases = _SIGNAL_BIAS**2 * (keys[:, None] == keys) + _ARC_BIAS**2 * np.eye(len(arcs))
        return Floats(
            arcs,
            self._x[first:] + [arc.offset for arc in arcs],
            self._covariance[first:, first:] + biases * np.outer(sigmas, sigmas),
            Scales(*np.sqrt(self._squares / np.maximum(self._counts, 1)).tolist()),
        )

    def _advance(self, tag: float) -> None:
        kept, count = np.exp((self._tag - tag) / self._times), len(self._times)
        self._x[:count] *= kept
        self._covariance[:count] *= kept[:, None]
        self._covariance[:, :count] *= kept
        self._covariance[range(count), range(count)] += 1 - kept**2
        self._tag = tag

    def _begin_arc(self, name: tuple[int, int, int], signal: Array, phase: float, start: float) -> None:
        self._numbers[name] = len(self._arcs)
        self._arcs.append(Arc(signal, phase, start, start))
        self._x, self._covariance = np.append(self._x, 0.0), np.pad(self._covariance, (0, 1))
        self._covariance[-1, -1] = _FREE**2

    def _model(
        self, epoch: PhaseEpoch, rows: Integers, numbers: Integers, directions: Array
    ) -> tuple[Array, Array]:
        """The Jacobian and the noise's covariance: of the phases of `rows`, and then of every code."""
        ranges, count, signals = epoch.ranges, len(rows), len(self._keys)
        is_glonass = ranges["satellite"] // PRNS == Constellation.GLONASS
        phase_sigma = self._scales.phase * np.sqrt(epoch.variance[rows])
        code_sigma = self._scales.code * np.sqrt(epoch.variance) * np.where(is_glonass, _GLONASS_CODE, 1.0)
        keys, each = np.searchsorted(self._keys, ranges["key"]), np.arange(count)
        satellites = np.searchsorted(self._satellites, ranges["satellite"][rows])
        baseline = ranges["baseline"][rows]
        mappings = np.array([troposphere_mapping(each) for each in ranges["elevation"][rows].tolist()])
        jacobian = np.zeros((count + len(ranges), len(self._x)))
        jacobian[each, keys[rows]] = _PHASE_MULTIPATH * phase_sigma
        jacobian[each, 2 * signals + satellites] = -self._gradient * baseline * ranges["ionosphere"][rows]
        jacobian[each, len(self._times) - 1] = _TROPOSPHERE_GRADIENT * baseline * mappings
        jacobian[each, len(self._times) + numbers] = 1.0
        jacobian[count + np.arange(len(ranges)), signals + keys] = _CODE_MULTIPATH * code_sigma

        # The epoch's own position, and its clock for each group's phase and code, act as very large noise.
        lines = np.vstack([directions[rows], directions])
        clocks = np.concatenate([ranges["group"][rows], -1 - ranges["group"]])
        noise = _FREE**2 * (lines @ lines.T + (clocks[:, None] == clocks))
        return jacobian, noise + np.diag(
            np.concatenate([_PHASE_NOISE * phase_sigma, _CODE_NOISE * code_sigma]) ** 2
        )


def _own_errors(covariance: Array, innovation: Array) -> tuple[Array, Array]:
    """By how much each measurement is off what all the others predict, and the sigma of that (Baarda)."""
    whiten = factors(covariance)[1]
    precision = np.maximum((whiten**2).sum(axis=0), 1e-12)
    return (whiten @ innovation) @ whiten / precision, 1 / np.sqrt(precision)
