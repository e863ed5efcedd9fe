"""The readings of the vehicle's other sensors, which the sources of aiding take."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from tcnav_ros.measurements import Heading, OdometryPose, Reading, WheelSpeed, WheelYawRate
from tcnav_ros.navigator.estimates import Snapshot
from tcnav_ros.navigator.events import Event
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.intake.timeline import Timeline
from tcnav_ros.navigator.plugins import Plugins

_APART = 60.0  # s


class Sensor(NamedTuple):
    section: str  # of the settings, and the start of its faults' codes
    counter: str
    name: str
    is_possible: Callable[[Any], bool]


SENSORS: dict[type, Sensor] = {
    WheelSpeed: Sensor("wheel", "wheel_speeds", "A wheel speed", lambda each: abs(each.speed) < 200),
    WheelYawRate: Sensor("wheel", "wheel_yaw_rates", "A wheel yaw rate", lambda each: abs(each.rate) < 1e4),
    Heading: Sensor("heading", "headings", "A heading", lambda each: abs(each.heading) < 13),
    OdometryPose: Sensor(
        "odometry", "odometry_poses", "An odometry pose",
        lambda each: math.hypot(*each.position) < 1e8 and abs(math.hypot(*each.quat_xyzw) - 1) < 0.1,
    ),
}  # fmt: skip


class ReadingIntake:
    def __init__(self, line: Timeline, log: FaultLog) -> None:
        self._line, self._log = line, log

    def configure(self, plugins: Plugins) -> None:
        self._settings = plugins.settings

    def add(self, reading: Reading, prior: Snapshot | None) -> Sequence[Event]:
        line, (sensor, _, name, is_possible) = self._line, SENSORS[type(reading)]
        time = reading.time - line.shift
        if not (is_possible(reading) and math.isfinite(time)):
            self._log.fault(f"{sensor}_invalid", f"{name} was dropped: it is impossible or not finite.")
        elif self._settings[f"{sensor}.enabled"] and not line.imu_is_silent():
            if abs(time - line.now) <= _APART:
                return (reading._replace(time=time) if line.shift else reading,)
            text = f"{name} was dropped: its stamp is {time - line.now:+.3g} s from the IMU's."
            self._log.fault(f"{sensor}_stray_time", text)
        return ()
