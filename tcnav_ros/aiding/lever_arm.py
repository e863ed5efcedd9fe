"""Changing what the filter believes of the antenna's lever arm."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from tcnav_ros.aiding import antenna
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import ABSENT, block

_MEASURED_SIGMA = 0.02  # m, of an arm that was measured with a tape


def adopt(state: State, settings: Mapping[str, Any]) -> None:
    """Take the arm that solutions have used so far as true, and from now on use what is learnt of it."""
    at = state.layout.lever_arm
    if at == ABSENT or state.arm_is_adopted:
        return
    unproven = antenna.summary(state).point_body
    with antenna.held(state, settings):
        state.restart(block(at), state.x[block(at)] - unproven, _MEASURED_SIGMA)
    state.arm_is_adopted = True


def forget(state: State, settings: Mapping[str, Any]) -> None:
    """Go back to the declared arm, as a wrong attitude bends the one that is learnt."""
    if (at := state.layout.lever_arm) != ABSENT:
        with antenna.held(state, settings):
            state.restart(block(at), 0.0, settings["gnss.antenna_sigma"])
        state.arm_is_adopted = False
