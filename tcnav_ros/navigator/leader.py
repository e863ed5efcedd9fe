"""The one place that decides which filter's solutions go out, and why."""

from __future__ import annotations

from collections.abc import Mapping
from enum import Enum
from typing import Any, NamedTuple


class Source(Enum):
    FUSION = "the GNSS/INS filter"
    GNSS_FILTER = "the filter on GNSS alone"
    SINGLE_EPOCH = "each epoch's own fix"  # least squares, or the receiver's


class Reason(Enum):
    NO_FUSION = "the setting filter is wls"
    IMU_DISTRUSTED = "the IMU is distrusted"
    IMU_SILENT = "the IMU is silent"
    NOT_STARTED = "the fusion has not started"
    FUSING = "the fusion is running"


class Leader(NamedTuple):
    source: Source
    reason: Reason

    def __str__(self) -> str:
        return f"{self.source.value}, as {self.reason.value}"


_FUSING = Leader(Source.FUSION, Reason.FUSING)


class Election:
    """What the settings allow, from which `decide` picks the leader at each GNSS epoch."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.fuses = settings["filter"].lower() != "wls"
        self.is_loose = settings["coupling"] == "loose"
        self.filters_gnss = self.fuses and settings["gnss_only.enabled"] and not self.is_loose

    def decide(
        self, *, is_raw: bool, has_started: bool, imu_is_silent: bool, imu_is_distrusted: bool
    ) -> Leader:
        """`is_raw` says whether the epoch has satellites' measurements, and not a finished fix."""
        if self.fuses and has_started and not (imu_is_distrusted or imu_is_silent):
            return _FUSING
        without_imu = Source.GNSS_FILTER if is_raw and self.filters_gnss else Source.SINGLE_EPOCH
        if not self.fuses:
            return Leader(without_imu, Reason.NO_FUSION)
        if imu_is_distrusted:
            return Leader(without_imu, Reason.IMU_DISTRUSTED)
        return Leader(without_imu, Reason.IMU_SILENT if imu_is_silent else Reason.NOT_STARTED)
