"""What the Navigator is waiting for, in words that say what to do."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from tcnav_ros.navigator.estimates import COASTING_AFTER, Snapshot
from tcnav_ros.navigator.intake import Intake
from tcnav_ros.solution import Level, Notice, Use

_OFFSET_SIGMAS = 4.0  # of timing.offset_sigma, beyond which the estimated time offset contradicts it
_RECEIVER_CLOCK = 0.05  # s by which a receiver's tags may be off


def waits(
    intake: Intake, snapshot: Snapshot | None, settings: Mapping[str, Any], *, fuses: bool
) -> list[Notice]:
    """Notices on what is missing now. The most important is last."""
    line = intake.line
    now, epoch_time, clock, imu_silent = line.now, line.epoch_time, line.clock, line.imu_is_silent()
    found = []

    def warn(code: str, message: str) -> None:
        found.append(Notice(code, Level.WARN, message))

    if snapshot and abs(snapshot.lead) > _OFFSET_SIGMAS * settings["timing.offset_sigma"] + _RECEIVER_CLOCK:
        warn(
            "time_offset",
            f"IMU stamps seem {snapshot.lead:+.2f} s late against GNSS, which is more than was allowed for. "
            "Raise timing.offset_sigma, or stamp each sensor as it is read.",
        )
    if snapshot and not snapshot.status.heading_valid and not imu_silent:
        warn(
            "no_heading",
            "Waiting for motion to find the heading. Drive or walk some metres, "
            "with a turn or a change of speed.",
        )
    if fuses and imu_silent:
        state = "Waiting for the IMU" if now == -math.inf else "The IMU is silent"
        warn("no_imu", f"{state}, so positions are from GNSS alone. Check its driver and topic.")
    if epoch_time == -math.inf:
        warn(
            "no_gnss",
            "Waiting for GNSS observations. Check the receiver, that its raw output is on, and the topic.",
        )
    elif (silence := now - max(epoch_time, line.offered_at)) > COASTING_AFTER and not clock.in_doubt:
        warn("no_gnss", f"GNSS has been silent for {silence:.0f} s. Check the receiver and its link.")
    elif snapshot and not imu_silent:
        if now - snapshot.status.updated > COASTING_AFTER:
            warn(
                "coasting",
                "Coasting on the IMU: no GNSS signal has been usable for "
                f"{now - snapshot.status.updated:.0f} s.",
            )
    elif not line.solved:
        warn(*_shortage(intake.gnss.report["use"].tolist(), len(intake.gnss.store)))
    return found


def _shortage(uses: list[int], ephemerides: int) -> tuple[str, str]:
    """Why the latest epoch gives no fix."""
    lacking = uses.count(Use.NO_EPHEMERIS)
    if lacking and lacking >= uses.count(Use.USED):
        cause = "are known, but none for this time" if ephemerides and Use.USED not in uses else "are missing"
        return "no_ephemeris", (
            f"Waiting for ephemerides: they {cause} for {lacking} of {len(uses)} signals. "
            "A receiver needs a minute of open sky, with its navigation messages switched on; "
            "or give a RINEX navigation file."
        )
    reasons = ", ".join(
        f"{uses.count(use)} {use.name.lower().replace('_', ' ')}" for use in Use if use in uses
    )
    return "few_satellites", (
        f"Waiting for a GNSS fix, which needs four satellites. Signals: {reasons or 'none'}. "
        "Check the antenna's view."
    )
