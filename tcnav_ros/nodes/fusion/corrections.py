"""The topics `rtcm` and `gnss/corrections`, and what the diagnostics say of them."""

from __future__ import annotations

import math

from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.rtcm.topic import RtcmTopic
from tcnav_ros.formats.ssr.topic import SsrTopic
from tcnav_ros.measurements import Measurement
from tcnav_ros.solution import Level, Notice, Solution

POSITION_PATIENCE = 60  # epochs of a base, which sends one a second and its position every 10 to 30


class Corrections(RtcmTopic):
    def __init__(self) -> None:
        self._log = ReadLog()
        super().__init__(self._log)
        self.state_space = SsrTopic(self._log)

    def note(self, measurement: Measurement) -> None:
        super().note(measurement)
        self.state_space.note(measurement)

    def notices(self) -> list[Notice]:
        if not (lacks := self.lacks()):
            return []
        if self.position_ecef is None and len(lacks) == 1 and 0 < self.epochs <= POSITION_PATIENCE:
            text = "Waiting for the base station's position, which message 1005 or 1006 brings within 30 s."
            return [Notice("rtcm_waiting", Level.OK, text)]
        return [Notice("rtcm_lacks", Level.WARN, f"The corrections are of no use: {'; '.join(lacks)}.")]

    def values(self, solution: Solution | None) -> dict[str, object]:
        values: dict[str, object] = {f"RTCM {key}": value for key, value in self.summary().items()}
        values |= {f"RTCM skipped: {reason}": count for reason, count in self._log.skipped.items()}
        if solution is not None and self.position_ecef is not None:
            values["baseline (m)"] = f"{math.dist(self.position_ecef, solution.position_ecef):.1f}"
        return values
