"""Tells a true jump in a stream's time from a message with a wrong time."""

from __future__ import annotations

import math
from typing import Generic, TypeVar

from tcnav_ros.navigator.faults import FaultLog

Item = TypeVar("Item")

# Messages in a row that confirm a jump. A jump back costs a restart, so it needs more.
_CONFIRM_FORWARD = 2
_CONFIRM_BACK = 3


class Sequencer(Generic[Item]):
    """Holds a message whose time jumps, until later messages confirm the jump or contradict it.

    `forward` and `backward` are the seconds by which a time may differ from the last without being held.
    """

    def __init__(self, name: str, forward: float, backward: float, log: FaultLog) -> None:
        self.latest = -math.inf
        self.held: list[tuple[float, Item]] = []
        self._name, self._forward, self._backward, self._log = name, forward, backward, log

    def admit(self, time: float, item: Item, expected: bool = False) -> list[Item] | None:
        """The messages to take now, in order; None if this one is slightly old, or a duplicate.

        `expected` says that another clock has already confirmed its time.
        """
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
        return self.release() if len(self.held) >= (_CONFIRM_FORWARD if step > 0 else _CONFIRM_BACK) else []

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
