"""Changing what the filter believes of the antenna's lever arm."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from tcnav_ros.aiding import antenna
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import ABSENT, block

MEASURED_SIGMA = 0.02  # m, of an arm that was measured with a tape


def adopt(state: State, settings: Mapping[str, Any]) -> None:
    """Take the declared arm as true so far, and from now on use what is learnt of its change.

    An arm that has proved to be another stays as it is, and the protection level goes on covering both.
    """
    if state.sees_lever_arm and not state.arm_is_adopted and not antenna.least_level(state):
        learnt = state.x[block(state.layout.lever_arm)] if state.layout.lever_arm != ABSENT else np.zeros(3)
        restart(state, settings, learnt - antenna.summary(state).point_body, MEASURED_SIGMA)
        state.arm_is_adopted = True


def restart(state: State, settings: Mapping[str, Any], change: Any, sigma: float) -> None:
    """Give the arm this change (m) from the declared one, and this sigma. The antenna stays where it is."""
    with antenna.held(state, settings):
        state.restart(block(state.declare(antenna.LEVER_ARM)), change, sigma)
    state.arm_is_adopted = False


def forget(state: State, settings: Mapping[str, Any]) -> None:
    """Go back to the declared arm, as a wrong attitude bends the one that is learnt."""
    if state.layout.lever_arm != ABSENT:
        with antenna.held(state, settings):
            state.drop(antenna.LEVER_ARM.name)
    state.learnt = {name: each for name, each in state.learnt.items() if name not in antenna.ARM}
    state.arm_is_adopted = False
