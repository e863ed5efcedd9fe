"""Declared blocks, and the rule that `State` alone changes the covariance."""

import re
from pathlib import Path

import numpy as np
import pytest

import tcnav_ros
from tcnav_ros.calibration import Learnt
from tcnav_ros.inertial.blocks import Block, Kept
from tcnav_ros.inertial.motion import Singer
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import ABSENT, CORE_SIZE
from tcnav_ros.settings import Settings

SETTINGS = Settings({"imu.gyro_scale": 0})


def test_a_block_is_declared_once_and_found_by_its_name_its_labels_and_the_layout():
    state, arm = State(0.0, SETTINGS), Block("lever_arm", 0.3, 3, value=1.0, labels=("x", "y", "z"))
    assert state.layout.lever_arm == ABSENT
    assert state.declare(arm) == state.declare(arm) == state.layout.lever_arm == CORE_SIZE
    assert state.index("z") == CORE_SIZE + 2 and len(state.x) == CORE_SIZE + 3
    assert state.x[-1] == 1.0 and state.sigma(CORE_SIZE + 2) == pytest.approx(0.3)


def test_the_declaration_and_not_the_name_says_what_is_reported_and_kept():
    learnt = dict.fromkeys(("_shown", "hidden"), Learnt((0.5,), (0.1,), recent=True))
    state = State(0.0, SETTINGS, learnt)
    state.declare(Block("_shown", 1.0, reported=True, kept=Kept.ALWAYS))
    hidden = state.declare(Block("hidden", 1.0))
    assert state.estimates() == {"clock_bias": 0.0, "clock_drift": 0.0, "_shown": 0.5}
    assert state.x[hidden] == 0.0
    assert [label for label, *_ in state.calibration()] == ["accel_bias", "gyro_bias", "_shown"]


def test_dropping_a_block_marginalises_it_and_moves_no_other():
    state = State(0.0, SETTINGS)
    first, last = state.declare(Block("first", 1.0, 2)), state.declare(Block("last", 2.0))
    state.add_noise(np.array([first, last]), np.ones((2, 2)))
    copy = state.copy()
    state.drop("first")
    assert state.index("first") == ABSENT and state.index("last") == last
    assert state.covariance[last].tolist() == [0.0] * last + [5.0]
    assert state.declare(Block("small", 1.0)) == first and state.declare(Block("large", 1.0, 2)) == last + 1
    for name in ("large", "last", "small"):
        state.drop(name)
    assert state.covariance.shape == (CORE_SIZE, CORE_SIZE)
    assert copy.index("first") == first and copy.covariance[first, last] == 1.0


def test_a_state_with_no_imu_has_no_inertial_noise_even_after_it_is_tuned_again():
    state = State(0.0, Settings({}), motion=Singer)
    state.tune(Settings({"imu.gyro_noise": 1.0}))
    assert not state.density[:CORE_SIZE].any()
    assert state.layout.gyro_scale == ABSENT and state.layout.acceleration == CORE_SIZE


def test_nothing_but_state_assigns_to_a_states_matrices():
    package = Path(tcnav_ros.__file__).parent
    writes = re.compile(r"\b(state|summary|brief|other)\.(covariance|lagged|density|decay)(\[.*\])? [-+*]?= ")
    writers = {path.name for path in package.rglob("*.py") if writes.search(path.read_text())}
    assert writers == {"state.py"}


@pytest.mark.parametrize("copy", [State.copy, State.summary, State.without_matrices])
def test_a_copy_has_its_own_estimate_and_keeps_what_a_plugin_put_on_the_state(copy):
    state = State(0.0, SETTINGS)
    state.lake_level = 1.5
    other = copy(state)
    assert other.lake_level == 1.5
    other.lake_level, other.x[0], other.rot_ecef_body[0, 0], other.time = 2.5, 1.0, -1.0, 9.0
    assert (state.lake_level, state.x[0], state.rot_ecef_body[0, 0], state.time) == (1.5, 0.0, 1.0, 0.0)
