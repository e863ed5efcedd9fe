"""`tcnav check` as a function."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tcnav_ros.errors import InputError
from tcnav_ros.evaluation.inspection import recording_faults as faults
from tcnav_ros.evaluation.inspection.declaration import Declaration
from tcnav_ros.evaluation.inspection.findings import Finding
from tcnav_ros.evaluation.inspection.inventory import SENSORS, Inventory
from tcnav_ros.evaluation.inspection.reference_faults import reference_findings
from tcnav_ros.evaluation.inspection.timeline import Timeline
from tcnav_ros.evaluation.inspection.trial import Trial, play
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.campaign import Campaign
from tcnav_ros.formats.recordings.campaign_recording import campaign_recording, sensor_measurements
from tcnav_ros.formats.recordings.recording import Recording, Track
from tcnav_ros.formats.trajectories.tracks import read_track
from tcnav_ros.measurements import Measurement
from tcnav_ros.settings import Settings
from tcnav_ros.solution import Level

Progress = Callable[[float], None]
_READING = 0.4  # of the work; the Navigator does the rest


@dataclass(frozen=True)
class Survey:
    facts: dict[str, Any]  # what the recording holds, ready for JSON
    findings: list[Finding]  # worst first

    @property
    def level(self) -> Level:
        return max((finding.level for finding in self.findings), default=Level.OK)


def survey(
    source: Campaign | Recording, settings: Mapping[str, Any] | None = None, progress: Progress | None = None
) -> Survey:
    """Read a recording to its end, and judge it. Raises InputError only if its GNSS data cannot be read."""
    reading = Reading(source, progress)
    return reading.survey(Settings(reading.recording.settings, settings or {}))


class Reading:
    """A recording that has been read. A campaign's tables are read apart, so one fault hides no other."""

    def __init__(self, source: Campaign | Recording, progress: Progress | None = None) -> None:
        self._campaign = source if isinstance(source, Campaign) else None
        self.recording = source if isinstance(source, Recording) else campaign_recording(source)
        self._inventory, self._log = Inventory(), ReadLog()
        self._unreadable: dict[str, Finding] = {}
        self._progress = progress or (lambda _: None)
        if isinstance(source, Campaign):
            self._read_campaign(source)
        else:
            self._read(source.measurements(self._log))
        self.track = self._inventory.watch.tracker.track()
        self._reference = self._read_reference()

    def _read(self, measurements: Iterable[Measurement]) -> None:
        self._inventory.read(measurements, lambda: self._progress(_READING * self._log.fraction))

    def _read_campaign(self, campaign: Campaign) -> None:
        gnss = _without(campaign, campaign.tables)
        self._read(campaign_recording(gnss, strict=False).measurements(self._log))
        for name in campaign.tables:
            try:
                self._read(sensor_measurements(campaign, name, self._inventory.stamps.first, self._log))
            except InputError as error:
                self._unreadable[name] = Finding(f"{name}_unreadable", Level.ERROR, str(error))

    def _read_reference(self) -> Track | None:
        campaign = self._campaign
        try:
            if campaign is None or campaign.reference is None:
                return self.recording.reference()
            near = self._inventory.stamps.first
            return read_track(campaign.reference, near=near, log=self._log, **campaign.reference_options)
        except InputError as error:
            self._unreadable["reference"] = Finding("reference_unreadable", Level.ERROR, str(error))
            return None

    def survey(self, settings: Settings) -> Survey:
        """What is declared wrongly, and what the Navigator finds wrong with the rest."""
        found = self.declaration_faults(settings)
        # The Navigator would only name what follows from those, and less clearly.
        spoilt = {each.section or each.code.partition("_")[0] for each in found if each.level == Level.ERROR}
        trial = self._play(settings, spoilt)
        told = {each.code for each in found}
        found += (each for each in trial.findings if each.code not in told)
        if self._reference is not None:
            found += reference_findings(self._reference, trial, self._campaign)
        if (evidence := self._inventory.watch.imu_evidence) is not None and evidence.steady:
            found += faults.untested(evidence, settings["platform"])
        found += (Finding("reading", Level.WARN, message) for message in self._log.warnings)
        found += (
            Finding("skipped", Level.OK, f"{what}: {n} skipped") for what, n in self._log.skipped.items()
        )
        return Survey(self._facts(settings["platform"], trial), sorted(found, key=lambda each: -each.level))

    def _play(self, settings: Settings, spoilt: Collection[str]) -> Trial:
        recording, log = self.recording, ReadLog()
        if campaign := self._campaign:
            recording = campaign_recording(_without(campaign, spoilt), strict=False)
        left_out = {kind for kind, name in SENSORS.items() if name in spoilt}
        measurements = (each for each in recording.measurements(log) if type(each) not in left_out)
        return play(measurements, settings, lambda: self._progress(_READING + (1 - _READING) * log.fraction))

    def declaration_faults(self, settings: Settings) -> list[Finding]:
        """What the files, gravity and the GNSS-only track show."""
        inventory, watch, platform = self._inventory, self._inventory.watch, settings["platform"]
        declared = (
            Declaration.of_campaign(self._campaign)
            if self._campaign
            else Declaration.of_recording(self.recording)
        )
        found = [*self._unreadable.values(), *watch.judge(declared, platform)]
        readable = self.recording.sensors - self._unreadable.keys()
        found += faults.timing_findings(inventory, readable, [finding.code for finding in found])
        found += inventory.sky.findings()
        if not any(each.code == "missing_ephemerides" and each.level == Level.ERROR for each in found):
            found += faults.fix_findings(self.track, watch.tracker.tried, "gnss" in readable)
        return found

    def _facts(self, platform: str, trial: Trial) -> dict[str, Any]:
        timelines = {name: self._inventory.timelines.get(name) for name in SENSORS.values()}
        if self._reference is not None:
            timelines["reference"] = reference = Timeline(self._reference.time.tolist())
            reference.settle()
        return {
            "input": str(self.recording.path),
            "note": self.recording.note,
            "platform": platform,
            "sensors": {name: each.facts() for name, each in timelines.items() if each and each.count},
            "rtk_lacks": self._rtk_lacks(),
            "constellations": self._inventory.sky.facts(),
            "measured": {
                key: round(value, 3) for key, value in self._measured(trial).items() if value is not None
            },
        }

    def _rtk_lacks(self) -> str | None:
        """What rules RTK out from the start. The Navigator names what hinders it on the way."""
        if "gnss" not in self.recording.sensors:
            return None
        needs = {
            "a base station": "base" in self.recording.sensors,
            "the rover's carrier phase": self._inventory.sky.has_phase(),
        }
        return " and ".join(need for need, met in needs.items() if not met) or None

    def _measured(self, trial: Trial) -> dict[str, float | None]:
        watch = self._inventory.watch
        measured: dict[str, float | None] = {"gnss_fix_share": len(self.track) / max(watch.tracker.tried, 1)}
        if imu := watch.imu_evidence:
            measured["gravity_mps2"], measured["imu_time_offset_s"] = imu.gravity, imu.offset
            measured["gyro_scale"] = 1 / imu.gyro_gain if imu.gyro_gain else None
        if wheel := watch.wheel_evidence:
            measured["wheel_time_offset_s"], measured["wheel_scale"] = wheel.offset, wheel.scale
        if (position := self._inventory.base_position_ecef) and len(self.track):
            measured["base_distance_m"] = float(np.linalg.norm(self.track.centre_ecef() - position))
        if "base" in self.recording.sensors or trial.fixed_share:
            measured["rtk_fixed_share"] = trial.fixed_share
        return measured


def _without(campaign: Campaign, sensors: Collection[str]) -> Campaign:
    return campaign.with_tables(dict.fromkeys(sensors))
