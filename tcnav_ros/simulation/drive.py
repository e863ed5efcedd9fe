"""A synthetic drive, to navigate as it is or to write to disk."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.recording import Recording
from tcnav_ros.measurements import GnssEpoch, Measurement, PositionFix
from tcnav_ros.simulation.files import write_campaign
from tcnav_ros.simulation.scenario import SCENARIOS, Scenario
from tcnav_ros.simulation.sensors import Sensors


class Drive(Sensors):
    """A scenario's sensors, as a recording or a campaign."""

    def recording(self) -> Recording:
        """The drive as an opened recording, with no files."""
        scenario = self.scenario

        def measurements(log: ReadLog) -> Iterator[Measurement]:
            for measurement in self.measurements():
                if isinstance(measurement, GnssEpoch | PositionFix):
                    log.fraction = (measurement.time - self.start_time) / scenario.duration
                yield measurement

        settings = {"platform": scenario.platform, "gnss.antenna_offset": scenario.antenna_offset}
        if scenario.odometry_rate:
            settings["odometry.offset"] = scenario.odometry_offset
        if "second_antenna" in self.names:
            settings["gnss.second_antenna.offset"] = scenario.second_offset
        return Recording(Path("synthetic"), measurements, self.names, settings, self.reference, self.note)

    def write(self, folder: Path | str) -> Path:
        """Write an ordinary campaign into a folder, and return the path of its campaign.yaml."""
        return write_campaign(self, Path(folder))


def simulate(scenario: Scenario | str = "city", seed: int = 0) -> Drive:
    """A drive from a scenario or its name. The seed picks the errors; the route stays the same."""
    if isinstance(scenario, str):
        if scenario not in SCENARIOS:
            raise InputError(f"unknown scenario {scenario!r:.80}; valid: {', '.join(SCENARIOS)}")
        scenario = SCENARIOS[scenario]
    return Drive(scenario, seed)
