"""Telling a jump of a stream's time from one message with a wrong time."""

from __future__ import annotations

import math
from typing import Generic, TypeVar

from tcnav_ros.navigator.faults import FaultLog

Item = TypeVar("Item")


class Sequencer(Generic[Item]):
    """Holds a message whose time jumps, until later ones follow it or show it to be a stray."""

    def __init__(self, name: str, forward: float, backward: float, log: FaultLog) -> None:
        self.latest = -math.inf
        self.held: list[tuple[float, Item]] = []
        self._name, self._forward, self._backward, self._log = name, forward, backward, log

    def admit(self, time: float, item: Item, expected: bool = False) -> list[Item] | None:
        """The messages to take now, in order; None if this one is a little old, or a duplicate."""
        step = time - self.latest
        follows_held = bool(self.held) and self.held[-1][0] < time < self.latest
        is_near = -self._backward <= step <= self._forward and not follows_held
        if expected or is_near or self.latest == -math.inf:
            self._drop_held()
            if step <= 0:
                return None
            self.latest = time
            return [item]
        if self.held and time == self.held[-1][0]:
            return []
        if self.held and not (self.held[-1][0] < time and (self.held[-1][0] > self.latest) == (step > 0)):
            self._drop_held()
        self.held.append((time, item))
        return self.release() if len(self.held) >= (2 if step > 0 else 3) else []

    def release(self) -> list[Item]:
        held, self.held = self.held, []
        self.latest = held[-1][0] if held else self.latest
        return [item for _, item in held]

    def _drop_held(self) -> None:
        while self.held:
            off = self.held.pop()[0] - self.latest
            text = (
                f"A {self._name} message was dropped: its time stamp was {off:+.3g} s from its neighbours'."
            )
            self._log.fault(f"{self._name.lower()}_stray_time", text)
