import numpy as np
import pytest

from tcnav_ros.gnss.ranges import RANGE
from tcnav_ros.hindsight.integers import CarryBack, KnownIntegers
from tcnav_ros.inertial.state import State
from tcnav_ros.rtk.known import KNOWN_ARC, PhaseEpoch, known_fix
from tcnav_ros.settings import Settings

WAVELENGTH = 0.19


def ranges_of(keys):
    ranges = np.zeros(len(keys), RANGE)
    ranges["key"], ranges["family"], ranges["wavelength"], ranges["elevation"] = keys, 1, WAVELENGTH, keys
    return ranges


def epoch(tag, arcs, *, held=True, is_fixed=True, was_refuted=False):
    """`arcs` gives each key its birth and its integer. The clock adds a fraction that changes."""
    born, cycles = np.array(list(arcs.values()), float).T
    ambiguities, is_held = WAVELENGTH * (cycles + 0.37 * tag), np.full(len(arcs), held)
    return PhaseEpoch(
        tag,
        (0, 0, 0),
        ranges_of(list(arcs)),
        None,
        born,
        is_held,
        ambiguities,
        held and is_fixed,
        was_refuted,
    )


def carried(*epochs):
    carry = CarryBack()
    for each in reversed(epochs):
        carry.add(each)
    return KnownIntegers([carry.arcs()])


def cycles_at(known, tag):
    arcs = np.sort(known.at(tag), order="key")
    return dict(zip(arcs["key"].tolist(), arcs["cycles"] - arcs["cycles"][:1], strict=True))


def test_an_integer_goes_back_to_its_arcs_birth_and_no_further():
    known = carried(
        epoch(0, {1: (0, 5), 2: (0, 7), 3: (0, 40)}, held=False),
        epoch(10, {1: (0, 5), 2: (0, 7), 3: (4, 41)}),
        epoch(20, {2: (0, 7), 3: (4, 41), 4: (15, -3)}),
    )
    assert cycles_at(known, 0) == {1: 0, 2: 2}
    assert cycles_at(known, 5) == {1: 0, 2: 2, 3: 36}
    assert cycles_at(known, 16) == {2: 0, 3: 34, 4: -10}


def test_a_fix_that_was_refuted_or_never_proven_is_not_carried():
    first, second = {1: (0, 5), 2: (0, 7)}, {1: (20, 5), 2: (20, 8)}
    known = carried(epoch(10, first), epoch(20, second, held=False, was_refuted=True), epoch(30, second))
    assert (cycles_at(known, 5), cycles_at(known, 25)) == ({}, {1: 0, 2: 3})
    assert not len(carried(epoch(10, first, is_fixed=False)).arcs)


def test_a_known_integer_that_the_other_arcs_contradict_is_not_held():
    """The position is unknown to a metre, so only the arcs together can show that one is a cycle off."""
    random, keys, state = np.random.default_rng(0), np.arange(1, 11), State(0.0, Settings())
    columns = state.add("ambiguities", 0.003, size=len(keys)) + np.arange(len(keys))
    directions, cycles = random.normal(size=(len(keys), 3)), random.integers(-50, 50, len(keys))
    state.add_noise(columns, directions @ directions.T)
    state.x[columns] = WAVELENGTH * (cycles + (keys == 4)) + directions @ [0.5, -0.7, 0.2]
    known = np.array([(0, key, 0, 9, each) for key, each in zip(keys, cycles, strict=True)], KNOWN_ARC)
    fix = known_fix(known, ranges_of(keys), keys < 0, state, columns, np.full(len(keys), 0.004**2))
    assert (keys[fix.rows].tolist(), set(keys[fix.pivots])) == ([1, 2, 3, 5, 6, 7, 8, 9], {10})
    assert fix.residual == pytest.approx((directions[9] - directions[fix.rows]) @ [0.5, -0.7, 0.2])
