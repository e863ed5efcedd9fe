"""The integers of a stretch in which the navigation filter stayed float, from all of its epochs at once."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.gnss.ephemerides import BANDS, PRNS
from tcnav_ros.hindsight.float_solution import Arc, Floats, Scales, solve_floats
from tcnav_ros.rtk.integers import decorrelate, failure_chance, search, success_rate
from tcnav_ros.rtk.known import KNOWN_ARC, PhaseEpoch
from tcnav_ros.signals import BAND_FREQUENCY, CHANNEL_SPACING, Constellation, Lock

_EPOCH_SPACING = 2.9  # s; closer epochs share most of their errors
_MOST_EPOCHS = 200  # in a stretch, which bounds its memory
_SHORTEST_STRETCH = 60.0  # s: several times as long as a reflection lasts, so that none passes for a position
_SHORTEST_ARC = 15.0  # s, for the same reason
_SCALE_LIMITS, _SCALE_TOLERANCE = (0.7, 4.0), 0.2
_STORM = 3.0  # times rtk.ionosphere: the search is not repeated, so it allows for an active ionosphere

_LEAST_SUCCESS = 0.99  # of bootstrapping, for a set of integers to be tried
_LEAST_INTEGERS = 8  # fewer leave too little redundancy to show a wrong model
_SHARES = (1.0, 0.95, 0.9, 0.8, 0.65)  # of that set, tried in turn with the least sure left out
_LARGEST_MISFIT = 6.0  # the variance of the floats about the integers, over what the model says
_SURE_SIGMA, _SURE_DISTANCE = 0.12, 0.25  # cycles, for an arc's integer to follow from the validated ones


def stretches(epochs: Iterable[PhaseEpoch]) -> Iterator[list[PhaseEpoch]]:
    """Thinned runs of epochs. One ends where no arc goes on, or when it is full."""
    stretch: list[PhaseEpoch] = []
    for epoch in epochs:
        if stretch:
            began = np.maximum(epoch.ranges["arc"], epoch.ranges["base_arc"]).min() / 1000
            is_broken = began > stretch[-1].tag or epoch.tag < stretch[-1].tag
            if is_broken or len(stretch) == _MOST_EPOCHS:
                yield stretch
                stretch = [] if is_broken else stretch[-_MOST_EPOCHS // 4 :]  # so that the last is not short
        if not stretch or epoch.tag - stretch[-1].tag > _EPOCH_SPACING:
            stretch.append(epoch)
    if stretch:
        yield stretch


def find_integers(stretch: Sequence[PhaseEpoch], gradient: float, failure_rate: float) -> Array:
    """KNOWN_ARC rows, or none. `gradient` is that of the ionosphere's vertical delay, in m for each m."""
    if stretch[-1].tag - stretch[0].tag < _SHORTEST_STRETCH:
        return np.zeros(0, KNOWN_ARC)
    floats = solve_floats(stretch, _STORM * gradient, Scales())
    scales = np.clip(floats.misfit, *_SCALE_LIMITS)
    if np.abs(scales - 1).max() > _SCALE_TOLERANCE:
        floats = solve_floats(stretch, _STORM * gradient, Scales(*scales.tolist()))
    fixed = _fix(floats, failure_rate)
    return np.array([] if fixed is None else list(_sure_arcs(floats.arcs, *fixed)), KNOWN_ARC)


def _fix(floats: Floats, failure_rate: float) -> tuple[Array, Array] | None:
    """The ambiguities and their covariance in cycles, given the largest set of integers that is validated."""
    combinations = _integer_combinations(floats.arcs)
    if len(combinations) < _LEAST_INTEGERS:
        return None
    wavelengths = np.array([arc.signal["wavelength"] for arc in floats.arcs])
    cycles, covariance = (
        floats.ambiguities / wavelengths,
        floats.covariance / np.outer(wavelengths, wavelengths),
    )
    values, lower, variance, basis = decorrelate(
        combinations @ cycles, combinations @ covariance @ combinations.T
    )
    # Decorrelation puts the surest combinations first.
    sure = sum(success_rate(variance[:size]) > _LEAST_SUCCESS for size in range(1, len(variance) + 1))
    for size in (round(share * sure) for share in _SHARES):
        if size < _LEAST_INTEGERS:
            break
        best, distances = search(values[:size], lower[:size, :size], variance[:size])
        misfit = max(distances[0] / size, 1.0)
        # Each attempt is another chance to be wrong.
        if misfit < _LARGEST_MISFIT and failure_chance(distances, size) < failure_rate / len(_SHARES):
            fixed = np.round(np.linalg.inv(basis)).T[:size] @ combinations
            shared = fixed @ covariance
            gain = np.linalg.solve(shared @ fixed.T, shared).T
            return cycles + gain @ (best - values[:size]), misfit * (covariance - gain @ shared)
    return None


def _integer_combinations(arcs: Sequence[Arc]) -> Array:
    """Rows of whole numbers that combine the arcs' ambiguities, in cycles, into integers."""
    families: dict[tuple[str, object], list[int]] = defaultdict(list)
    for number, arc in enumerate(arcs):
        signal = arc.signal
        if arc.end - arc.start < _SHORTEST_ARC:
            continue
        if signal["family"]:
            families["family", signal["family"]].append(number)
        elif _channel(signal) is not None and not signal["lock"] & Lock.HALF_CYCLE_UNRESOLVED:
            families["channels", (signal["group"], signal["attribute"])].append(number)
    rows = [np.zeros((0, len(arcs)))]
    for (kind, _), members in families.items():
        pivot, *others = sorted(members, key=lambda number: -arcs[number].count)
        differences = np.eye(len(arcs))[others]
        differences[:, pivot] = -1.0
        if kind == "channels":
            differences = _free_of_channels(
                differences, np.array([_channel(arc.signal) or 0 for arc in arcs])
            )
        rows.append(differences)
    return np.vstack(rows)


def _channel(signal: Array) -> int | None:
    """A GLONASS signal's frequency channel, if its band has channels."""
    band = signal["key"] % BANDS
    if signal["satellite"] // PRNS != Constellation.GLONASS or not CHANNEL_SPACING[band]:
        return None
    above = SPEED_OF_LIGHT / signal["wavelength"] - BAND_FREQUENCY[Constellation.GLONASS, band]
    return round(float(above / CHANNEL_SPACING[band]))


def _free_of_channels(differences: Array, channels: Array) -> Array:
    """The whole combinations of GLONASS's double differences in which the channels' numbers add up to zero.

    The receivers' clocks, and their delays that grow evenly with the channel, both add a fraction of a cycle
    for each channel. These combinations are free of that, whoever made the receivers. Euclid's algorithm
    finds them, at the cost of one difference.
    """
    sums = differences @ channels
    while np.count_nonzero(sums) > 1:
        least = np.where(sums != 0, np.abs(sums), math.inf).argmin()
        times = np.round(sums / sums[least])
        times[least] = 0.0
        differences, sums = differences - np.outer(times, differences[least]), sums - times * sums[least]
    return differences[sums == 0]


def _sure_arcs(
    arcs: Sequence[Arc], cycles: Array, covariance: Array
) -> Iterator[tuple[int, int, float, float, float]]:
    """KNOWN_ARC rows of the arcs whose integers are now plain. Each set is counted from its longest arc."""
    left = [number for number, arc in enumerate(arcs) if arc.signal["family"] and arc.count]
    left.sort(key=lambda number: -arcs[number].count)
    while left:
        pivot = left[0]
        differences = cycles - cycles[pivot]
        variances = covariance.diagonal() - 2 * covariance[pivot] + covariance[pivot, pivot]
        is_sure = (variances < _SURE_SIGMA**2) & (np.abs(differences - differences.round()) < _SURE_DISTANCE)
        family = arcs[pivot].signal["family"]
        members = [each for each in left if is_sure[each] and arcs[each].signal["family"] == family]
        # Arcs of one satellite differ by integers that are plain wherever the antenna is.
        if len({int(arcs[each].signal["satellite"]) for each in members}) > 1:
            for each in members:
                arc = arcs[each]
                yield pivot, int(arc.signal["key"]), arc.start, arc.end, round(differences[each])
        left = [each for each in left[1:] if each not in members]
