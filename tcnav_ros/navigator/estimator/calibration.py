"""What the filter has learnt of its sensors, kept through a restart and offered for the next run."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

from tcnav_ros.aiding.antenna import ARM
from tcnav_ros.calibration import Learnt
from tcnav_ros.inertial.blocks import Kept
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import POSITION
from tcnav_ros.navigator.faults import FaultLog

_NOTE_PERIOD = 10.0  # s
_NOTES_KEPT = 3  # the oldest is used, as a fault is noticed after it has done harm
_HARM_TIME = 5.0  # s before a restart in which its cause may have bent the calibration
_SIGMA_FACTOR = 2.0  # widens a note's sigmas, for the correlations that it leaves out
_TRIAL_TIME = 60.0  # s within which a second contradiction condemns all that was learnt
# Beyond these, the user is told. A datasheet's worst biases and a careless mounting are within them.
_LARGE_RATE = math.radians(5)  # rad/s
_LARGE_FORCE = 1.5  # m/s^2
_LARGE_ARM = 0.25  # m
_LARGE_TURN = math.radians(15)
_ARM_MATTERS = 0.4  # m: the sigma of a position, the unknown part of the arm included


class Memory:
    def __init__(self, log: FaultLog) -> None:
        self._log, self._notes = log, deque[dict[str, Learnt]](maxlen=_NOTES_KEPT)
        self._given: dict[str, Learnt] = {}
        self._noted = self._contradicted = -math.inf
        self._settled = self._fresh = 0  # notes from before the latest start, and since
        self._told: set[str] = set()
        self._outlasts_turn: set[str] = set()  # the labels that do not depend on the IMU's axes
        self.doubts_biases = False  # they may be far beyond the settings

    def give(self, blocks: Mapping[str, Learnt]) -> None:
        """From an earlier run."""
        self._given = {name: each._replace(recent=False) for name, each in blocks.items() if each.is_sound()}

    def latest(self) -> dict[str, Learnt]:
        notes = list(self._notes)
        return {**self._given, **notes[-1]} if notes else {}

    def recall(self, time: float) -> dict[str, Learnt]:
        """For a start at this time."""
        self._noted = time
        return {**self._given, **(self._notes[0] if self._notes else {})}

    def stop(self, state: State) -> None:
        """The filter has ended with this state. What it noted since a fault may have begun is dropped."""
        self._outlasts_turn |= {label for label, _, kept in state.calibration() if kept is Kept.ALWAYS}
        keep = self._settled + (self._fresh > 1 or abs(state.time - self._noted) > _HARM_TIME)
        while len(self._notes) > min(keep, 1):
            self._notes.pop()
        self._settled, self._fresh = len(self._notes), 0

    def is_due(self, time: float) -> bool:
        return abs(time - self._noted) >= _NOTE_PERIOD

    def note(self, state: State, settings: Mapping[str, Any]) -> None:
        """Call it while the filter is sound."""
        self._noted, self.doubts_biases = state.time, False
        note = {
            label: Learnt(
                tuple(state.x[where].tolist()),
                tuple(_SIGMA_FACTOR * state.sigma(index) for index in range(where.start, where.stop)),
                recent=True,
            )
            for label, where, _ in state.calibration()
        }
        self._fresh += 1
        self._notes.append({**(self._notes[-1] if self._notes else {}), **note})
        self._tell(note, settings, state.sigma(POSITION) < _ARM_MATTERS)

    def contradict(self, time: float) -> None:
        """GNSS has shown the IMU's motion to be wrong."""
        is_again, self._contradicted = abs(time - self._contradicted) < _TRIAL_TIME, time
        self._given, self.doubts_biases = {}, True
        self.forget(*(self._labels() if is_again else ("accel_bias", "gyro_bias")))

    def turn(self) -> None:
        """The IMU's axes have changed."""
        self.forget(*(self._labels() - self._outlasts_turn))
        self.doubts_biases = False

    def forget(self, *names: str) -> None:
        for blocks in (self._given, *self._notes):
            for name in names:
                blocks.pop(name, None)

    def _labels(self) -> set[str]:
        return set(self._given).union(*self._notes)

    def _tell(self, note: Mapping[str, Learnt], settings: Mapping[str, Any], is_precise: bool) -> None:
        if (rate := _beyond(note["gyro_bias"], _LARGE_RATE)) is not None:
            text = (
                f"The gyro's bias is {math.degrees(rate):.0f} deg/s, which is allowed for. Calibrate the IMU."
            )
            self._once("imu_gyro_bias", text)
        if (force := _beyond(note["accel_bias"], _LARGE_FORCE)) is not None:
            text = f"The accelerometer's bias is {force:.1f} m/s^2, which is allowed for. Calibrate the IMU."
            self._once("imu_accel_bias", text)
        if "heading_offset" in note and _beyond(note["heading_offset"], _LARGE_TURN):
            offset = math.remainder(
                settings["heading.offset"] + math.degrees(note["heading_offset"].values[0]), 360
            )
            text = f"The heading sensor is not mounted as declared. Set heading.offset to about {offset:.0f}."
            self._once("heading_offset", text)
        if is_precise and ARM[0] in note and any(_beyond(note[name], _LARGE_ARM) for name in ARM):
            changes = (note[name].values[0] if _beyond(note[name], 0.0) else 0.0 for name in ARM)
            arm = ", ".join(
                f"{given + change:.2f}"
                for given, change in zip(settings["gnss.antenna_offset"], changes, strict=True)
            )
            text = f"The antenna is not where it is declared. Set gnss.antenna_offset to about [{arm}]."
            self._once("antenna_offset", text)

    def _once(self, code: str, text: str) -> None:
        if code not in self._told:
            self._told.add(code)
            self._log.fault(code, text)


def _beyond(learnt: Learnt, limit: float) -> float | None:
    """The size of the largest value that is surely over the limit."""
    pairs = zip(learnt.values, learnt.sigmas, strict=True)
    return max((abs(value) for value, sigma in pairs if abs(value) > limit + 2 * sigma), default=None)
