"""The sources of aiding at each step: what they are told, and which of them are believed."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from tcnav_ros.aiding import Aid, Motion
from tcnav_ros.aiding.antenna import forget_heading
from tcnav_ros.aiding.gate import Gate
from tcnav_ros.aiding.rest import RestDetector
from tcnav_ros.aiding.road import forget_wheel
from tcnav_ros.aiding.speedometer import Speedometer
from tcnav_ros.aiding.wheel_check import WheelCheck
from tcnav_ros.filters import Observation
from tcnav_ros.inertial.alignment import forward_speed
from tcnav_ros.inertial.samples import window
from tcnav_ros.inertial.state import State
from tcnav_ros.measurements import WheelSpeed
from tcnav_ros.navigator.estimator.buffers import Job, between
from tcnav_ros.navigator.events import Epoch, FixEpoch
from tcnav_ros.navigator.faults import FaultLog

_LATEST = 1.0  # s by which a reading may come after the filter has passed its time


class MotionSensing:
    """What it knows of the wheel outlasts a restart."""

    def __init__(self, log: FaultLog) -> None:
        self._log, self._wheel, self._speedometer = log, WheelCheck(), Speedometer()
        self.restart(-math.inf)

    def restart(self, time: float) -> None:
        self.time, self._began, self._rest = time, time, RestDetector()
        self._taken: dict[type, Any] = {}  # the latest reading of each sensor
        self._gates: defaultdict[type, Gate] = defaultdict(Gate)
        self._gnss: Epoch | None = None

    def note(self, epoch: Epoch) -> None:
        self._gnss = epoch

    def sense(self, states: Sequence[State], job: Job, settings: Mapping[str, Any]) -> Motion:
        """From the last call to the states' time. The first state leads."""
        state, time, epoch = states[0], states[0].time, self._gnss
        motion = Motion(time - self.time, window(job.imu, self.time, time), samples=job.imu)
        self.time, self._gnss = time, None
        if job.readings:
            self._read(motion, job)
        if speeds := motion.readings.get(WheelSpeed):
            motion.wheel_age = sum(time - each.time for each in speeds) / len(speeds)
            reading, factor = sum(each.speed for each in speeds) / len(speeds), self._wheel.factor
            if settings["recovery.enabled"]:
                self._wheel.take(time, reading, motion.span, motion.imu)
            is_mended = self._wheel.factor != factor and len(states) == 1 and not state.heading_unknown
            if is_mended and forward_speed(state) * reading * factor > 0:  # the wrong sign gave the heading
                forget_heading(state, settings)
        if WheelSpeed in self._taken and settings["recovery.enabled"]:
            self._check_wheel(states, epoch, settings)
        if speeds and not self._wheel.is_out:
            motion.wheel_speed = reading * self._wheel.factor
        if settings["rest.enabled"] or state.heading_unknown:
            if self._rest.plausible and epoch:
                self._rest.learn(state, epoch.velocity())
            motion.at_rest = self._rest.judge(state, motion)
        return motion

    def observe(
        self, aids: Sequence[Aid], states: Sequence[State], motion: Motion
    ) -> dict[int, list[Observation]]:
        """By each state's index. A source is refused only if it agrees with none: it may tell them apart."""
        seen: dict[int, list[Observation]] = {}
        for aid in aids:
            found = {at: each for at, state in enumerate(states) if (each := aid.observe(state, motion))}
            if aid.notice:
                self._log.fault(aid.notice.code, aid.notice.message, aid.notice.level)
                aid.notice = None
            if 0 in found and (notice := aid.complaint):
                gate = self._gates[type(aid)]
                if not gate.admits(aid, [(states[at], each) for at, each in found.items()]):
                    if gate.is_faulty:
                        self._log.fault(notice.code, notice.message, notice.level)
                    continue
            for at in found:
                seen.setdefault(at, []).append(found[at])
        return seen

    def _read(self, motion: Motion, job: Job) -> None:
        """Each reading is taken once, even if it came late."""
        motion.earlier, fresh = dict(self._taken), {}
        for kind, readings in between(job.readings, max(self.time - _LATEST, self._began), self.time).items():
            after = self._taken[kind].time if kind in self._taken else -math.inf
            if readings[-1].time > after:
                fresh[kind], self._taken[kind] = (
                    [each for each in readings if each.time > after],
                    readings[-1],
                )
        motion.readings = fresh

    def _check_wheel(self, states: Sequence[State], epoch: Epoch | None, settings: Mapping[str, Any]) -> None:
        wheel, was_out = self._wheel, self._wheel.is_out
        here = epoch.fix.position if isinstance(epoch, FixEpoch) else None
        if epoch and (speed := self._speedometer.read(epoch.time, here, epoch.velocity)):
            wheel.compare(speed, settings)
            if notice := wheel.notice:
                self._log.fault(notice.code, notice.message, notice.level)
        for state in states if wheel.is_out and not was_out else ():
            forget_wheel(state, settings)
