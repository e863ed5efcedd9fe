"""Screening the readings of the declared sensors, which the sources of aiding take."""

from __future__ import annotations

import math
from collections.abc import Sequence

from tcnav_ros import aiding
from tcnav_ros.measurements import Reading
from tcnav_ros.navigator.estimates import Snapshot
from tcnav_ros.navigator.events import Event
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.intake.timeline import Timeline
from tcnav_ros.navigator.plugins import Plugins

_MAX_STAMP_DIFFERENCE = 60.0  # s from the IMU's stamp. No delay is so long, so the sensor has another clock.

# By the type of a reading: its declaration, and its sensor's name.
SENSORS = {each.kind: each for sensor in aiding.SENSORS for each in sensor.readings}
_SENSOR_NAMES = {each.kind: sensor.name for sensor in aiding.SENSORS for each in sensor.readings}


class ReadingIntake:
    def __init__(self, line: Timeline, log: FaultLog) -> None:
        self._line, self._log = line, log

    def configure(self, plugins: Plugins) -> None:
        self._settings = plugins.settings

    def add(self, reading: Reading, prior: Snapshot | None) -> Sequence[Event]:
        """The reading on the filter's clock, or nothing if it is unusable or unwanted."""
        line, declared, sensor = self._line, SENSORS[type(reading)], _SENSOR_NAMES[type(reading)]
        time = reading.time - line.shift
        if not (declared.is_possible(reading) and math.isfinite(time)):
            text = f"{declared.description} was dropped: it is impossible or not finite."
            self._log.fault(f"{sensor}_invalid", text)
        elif self._settings[f"{sensor}.enabled"] and not line.imu_is_silent():
            if abs(time - line.now) <= _MAX_STAMP_DIFFERENCE:
                return (reading._replace(time=time) if line.shift else reading,)
            text = (
                f"{declared.description} was dropped: its stamp is {time - line.now:+.3g} s from the IMU's."
            )
            self._log.fault(f"{sensor}_stray_time", text)
        return ()
