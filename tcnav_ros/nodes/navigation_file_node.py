"""navigation_file_node: publishes a RINEX navigation file, and follows changes to it.

Subscribes: gnss/observations, for the receiver's time; until one arrives, it publishes the newest records.
Publishes: gnss/ephemeris, /diagnostics.
Parameters: path, period.
"""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.rinex import read_navigation
from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import IonosphereTerms, NavigationData
from tcnav_ros.msg import GnssObservations
from tcnav_ros.nodes.parameters import declare
from tcnav_ros.nodes.qos import subscribe, wall_timer
from tcnav_ros.nodes.receiver.schedule import Schedule
from tcnav_ros.nodes.receiver.source import Report, SourceNode
from tcnav_ros.nodes.runner import spin
from tcnav_ros.settings import Setting

_RESELECT = 60.0  # s of the receiver's time
_USABLE_AGE = 2 * 3600.0  # s from toe, for GPS

SETTINGS = (
    Setting("path", "", "", "The RINEX navigation file, compressed or not. It need not exist yet. Required."),
    Setting("period", 2.0, "s", "How often to look for a change in the file.", 0.05, 3600),
)


class NavigationFileNode(SourceNode):
    def __init__(self, **node_options: Any) -> None:
        super().__init__("navigation_file_node", **node_options)
        values = declare(self, SETTINGS)
        if not values["path"]:
            raise InputError("parameter path is empty; give a RINEX navigation file")
        self.hardware_id = values["path"]
        self._path = Path(os.path.expanduser(values["path"]))
        self._version: tuple[int, ...] | None = None
        self._fault = ""
        self._schedule = Schedule([])
        self._published: set[NavigationData] = set()
        self._time = math.inf
        self._follow_file()
        wall_timer(self, values["period"], self._follow_file)
        subscribe(self, GnssObservations, "gnss/observations", self._follow_time)

    def _follow_file(self) -> None:
        version = _version_of(self._path)
        if version == self._version:
            return
        self._version, self.log = version, ReadLog()
        try:
            self._schedule, self._fault = Schedule(read_navigation(self._path, self.log)), ""
        except InputError as error:  # perhaps caught half written; what was read before stays in use
            self._fault = str(error)
        self._publish_new()

    def _follow_time(self, message: GnssObservations) -> None:
        time = gpstime.from_week(message.gps_week, message.gps_tow)
        if math.isfinite(time) and abs(time - self._time) >= _RESELECT:
            self._time = time
            self._publish_new()

    def _publish_new(self) -> None:
        chosen = self._schedule.around(self._time)
        self.publish_navigation(item for item in chosen if item not in self._published)
        self._published = set(chosen)

    def current(self) -> list[NavigationData]:
        return self._schedule.around(self._time, each_side=1)

    def counts(self) -> dict[str, object]:
        return {**super().counts(), **{f"skipped {what}": n for what, n in self.log.skipped.items()}}

    def report(self) -> Report:
        toes = [item.toe for item in self._published if not isinstance(item, IonosphereTerms)]
        if self._fault or not toes:
            level = DiagnosticStatus.WARN if toes else DiagnosticStatus.ERROR
            return Report(level, f"waiting for a usable file: {self._fault or f'{self._path}: no ephemeris'}")
        nearest = min(toes, key=lambda toe: abs(toe - self._time))
        if math.isfinite(self._time) and abs(nearest - self._time) > _USABLE_AGE:
            return Report(
                DiagnosticStatus.ERROR,
                f"{self._path} has no ephemeris for the receiver's time; its nearest is for "
                f"{gpstime.to_calendar(nearest):%Y-%m-%d %H:%M}; replace the file with a current one",
            )
        return Report(DiagnosticStatus.OK, f"publishing {self._path}")


def _version_of(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def main() -> int:
    return spin(NavigationFileNode)
