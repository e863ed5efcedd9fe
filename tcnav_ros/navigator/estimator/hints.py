"""Headings that come from outside: a user's word, and the pose in which an earlier run parked.

Each is taken on trust, so that the vehicle may move, and then competes with the headings that motion shows.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

from tcnav_ros.aiding.antenna import forget_heading
from tcnav_ros.inertial import alignment
from tcnav_ros.inertial.state import State
from tcnav_ros.navigator.estimator.bank import Bank
from tcnav_ros.navigator.estimator.heading import MOUNTINGS, HeadingSearch
from tcnav_ros.navigator.estimator.hypothesis import Hypothesis
from tcnav_ros.navigator.estimator.parked import Parked
from tcnav_ros.navigator.events import Epoch
from tcnav_ros.navigator.faults import FaultLog

_DISAGREEMENT = math.radians(20)  # between two headings, beyond what a drawn arrow is off by
_STATED, _SAVED = "initial_pose", "saved_pose"  # the first words of the notices' codes


class Hints:
    """Any thread may `state` a heading or `resume` a pose. The filter's thread does the rest."""

    def __init__(self, log: FaultLog) -> None:
        self._log = log
        self._stated: deque[tuple[float, float]] = deque(maxlen=1)  # yaw and sigma
        self._saved: Parked | None = None  # until the filter starts
        self.stop()

    def state(self, yaw: float, sigma: float) -> None:
        self._stated.append((yaw, sigma))

    def resume(self, parked: Parked) -> None:
        self._saved = parked

    def stop(self) -> None:
        """The filter has stopped. What it has yet to take stays."""
        self._source = ""
        self._hinted: Hypothesis | None = None  # the one that holds the hint, until motion has judged it
        self._parked: Parked | None = None  # the saved pose, until the vehicle moves
        self._has_stood = False

    def offer(self, bank: Bank, search: HeadingSearch, epoch: Epoch, settings: Mapping[str, Any]) -> None:
        """At each epoch, before the search settles."""
        if self._stated:
            self._saved = None
            self._take_stated(bank, search, *self._stated.pop(), settings)
        elif self._saved and (fix := epoch.solve()):
            saved, self._saved = self._saved, None
            if not saved.still_holds(fix):
                self._name_move()
            elif bank.leader.state.heading_unknown:
                search.suggest(saved.yaw, saved.yaw_sigma)
                self._source, self._hinted, self._parked = _SAVED, bank.leader, saved

    def follow(self, bank: Bank, settings: Mapping[str, Any]) -> None:
        """At the end of each step: see what has become of the hint."""
        if self._hinted is None:
            return
        leader, hinted = bank.leader.state, self._hinted.state
        if self._hinted not in bank.hypotheses:
            if (error := _angle_to(leader, alignment.yaw_of(hinted))) > _DISAGREEMENT:
                text = f"Motion showed the {self._source.replace('_', ' ')}'s heading to be wrong"
                self._log.fault(f"{self._source}_refuted", f"{text} by {math.degrees(error):.0f} deg.")
            self.stop()
        elif _has_sensor(hinted) or (not hinted.heading_unproven and len(bank.hypotheses) == 1):
            self.stop()
        elif self._parked:
            self._check_place(bank, self._parked, settings)

    def _take_stated(
        self, bank: Bank, search: HeadingSearch, yaw: float, sigma: float, settings: Mapping[str, Any]
    ) -> None:
        """It replaces an earlier hint, but no heading that motion or a sensor has given."""
        state = bank.leader.state
        is_measured = _has_sensor(state) or not (state.heading_unproven or self._hinted)
        if bank.status.heading_valid and is_measured:
            if (error := _angle_to(state, yaw)) > _DISAGREEMENT:
                text = f"The initial pose is {math.degrees(error):.0f} deg from the measured heading."
                self._log.fault(
                    f"{_STATED}_refuted", f"{text} It is not used; to start from it, reset the filter first."
                )
            return
        for each in bank.hypotheses:
            forget_heading(each.state, settings)
        search.suggest(yaw, sigma)
        self.stop()
        self._source, self._hinted = _STATED, bank.leader

    def _check_place(self, bank: Bank, saved: Parked, settings: Mapping[str, Any]) -> None:
        """The first fix is good to metres. Later ones, with RTK, show that the vehicle was moved by less."""
        now = Parked.of(bank.snapshot().state, bank.status, settings)
        if now is None:
            if self._has_stood:
                self._parked = None
        elif not saved.is_near(now.antenna, now.variance):
            for each in bank.hypotheses:
                forget_heading(each.state, settings)
            self._name_move()
            self.stop()
        self._has_stood = now is not None

    def _name_move(self) -> None:
        text = "The vehicle is not standing where it was parked, so the saved heading is not used."
        self._log.fault(f"{_SAVED}_moved", text)


def _has_sensor(state: State) -> bool:
    """Whether a sensor has given it a heading."""
    return any(name in state.blocks for name in MOUNTINGS)


def _angle_to(state: State, yaw: float) -> float:
    return abs(math.remainder(yaw - alignment.yaw_of(state), math.tau))
