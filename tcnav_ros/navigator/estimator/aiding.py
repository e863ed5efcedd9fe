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
from tcnav_ros.inertial.alignment import body_velocity, forward_speed
from tcnav_ros.inertial.samples import window
from tcnav_ros.inertial.state import State
from tcnav_ros.measurements import WheelSpeed
from tcnav_ros.navigator.estimator.buffers import Job, between
from tcnav_ros.navigator.events import Epoch, FixEpoch
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.solution import Notice

_MAX_LATENESS = 1.0  # s by which a reading may come after the filter has passed its time, and still be used
_CARRIED_ANGLE = math.radians(12)  # from the nose to the course, beyond any slip of wheels that roll


class MotionSensing:
    """Gathers each step's `Motion`, and gates the observations. Its check of the wheel outlasts a restart."""

    def __init__(self, log: FaultLog) -> None:
        self._log, self._wheel, self._speedometer = log, WheelCheck(), Speedometer()
        self.restart(-math.inf)

    def restart(self, time: float) -> None:
        self.time, self._start_time, self._rest = time, time, RestDetector()
        self._latest: dict[type, Any] = {}  # the latest reading of each type that a step has taken
        self._gates: defaultdict[type, Gate] = defaultdict(Gate)
        self._gnss: Epoch | None = None

    def note(self, epoch: Epoch) -> None:
        """Keep an epoch for the next step's checks of the wheel and of rest."""
        self._gnss = epoch

    def sense(self, states: Sequence[State], job: Job, settings: Mapping[str, Any]) -> Motion:
        """From the last call to the states' time. The first state leads."""
        state, time, epoch = states[0], states[0].time, self._gnss
        motion = Motion(time - self.time, window(job.imu, self.time, time), samples=job.imu)
        self.time, self._gnss = time, None
        if job.readings:
            self._take_readings(motion, job)
        if WheelSpeed in self._latest:
            latest = self._latest[WheelSpeed]
            motion.wheels_stand = latest.speed == 0 and time - latest.time < _MAX_LATENESS
            self._sense_wheel(states, motion, epoch, settings)
        if settings["rest.enabled"] or state.heading_unknown:
            if self._rest.plausible and epoch:
                self._rest.learn(state, epoch.velocity())
            motion.at_rest = self._rest.judge(state, motion)
        return motion

    def observe(
        self, aids: Sequence[Aid], states: Sequence[State], motion: Motion
    ) -> list[list[Observation]]:
        """Those of each state. A source is refused only if it agrees with none: it may tell them apart."""
        seen: list[list[Observation]] = [[] for _ in states]
        for aid in aids:
            found = {}
            for at, state in enumerate(states):
                if observation := aid.observe(state, motion):
                    found[at] = observation
            if aid.notice:
                self._report(aid.notice)
                aid.notice = None
            if 0 in found and (notice := aid.complaint):
                gate = self._gates[type(aid)]
                if not gate.admits(aid, [(states[at], each) for at, each in found.items()]):
                    if gate.is_faulty:
                        self._report(notice)
                    continue
            for at in found:
                seen[at].append(found[at])
        return seen

    def _take_readings(self, motion: Motion, job: Job) -> None:
        """Each reading is taken once, even if it came late."""
        motion.earlier, fresh = dict(self._latest), {}
        start = max(self.time - _MAX_LATENESS, self._start_time)
        for kind, readings in between(job.readings, start, self.time).items():
            taken_until = self._latest[kind].time if kind in self._latest else -math.inf
            if readings[-1].time > taken_until:
                fresh[kind] = [each for each in readings if each.time > taken_until]
                self._latest[kind] = readings[-1]
        motion.readings = fresh

    def _sense_wheel(
        self, states: Sequence[State], motion: Motion, epoch: Epoch | None, settings: Mapping[str, Any]
    ) -> None:
        """Give the motion its mean wheel speed, mended in unit and sign, unless the wheel is at fault."""
        wheel, leader, is_checked = self._wheel, states[0], settings["recovery.enabled"]
        if speeds := motion.readings.get(WheelSpeed):
            motion.wheel_age = sum(self.time - each.time for each in speeds) / len(speeds)
            reading, old_factor = sum(each.speed for each in speeds) / len(speeds), wheel.factor
            if is_checked:
                wheel.add(self.time, reading, motion.span, motion.imu)
            has_flipped = wheel.factor != old_factor and len(states) == 1 and not leader.heading_unknown
            if has_flipped and forward_speed(leader) * reading * old_factor > 0:
                forget_heading(leader, settings)  # it was chosen by the wrong sign
        if is_checked and epoch:
            self._compare_wheel(states, epoch, settings)
        if speeds and not wheel.is_excluded:
            motion.wheel_speed = reading * wheel.factor

    def _compare_wheel(self, states: Sequence[State], epoch: Epoch, settings: Mapping[str, Any]) -> None:
        wheel, was_excluded = self._wheel, self._wheel.is_excluded
        position = epoch.fix.position if isinstance(epoch, FixEpoch) else None
        if speed := self._speedometer.read(epoch.time, position, epoch.velocity):
            wheel.compare(speed, settings, _moves_sideways(states[0]))
            if notice := wheel.notice:
                self._report(notice)
        if wheel.is_excluded and not was_excluded:
            for state in states:
                forget_wheel(state, settings)

    def _report(self, notice: Notice) -> None:
        self._log.fault(notice.code, notice.message, notice.level)


def _moves_sideways(state: State) -> bool:
    forward, left, _ = body_velocity(state.x, state.rot_ecef_body)
    return not state.heading_unknown and math.atan2(abs(left), abs(forward)) > _CARRIED_ANGLE
