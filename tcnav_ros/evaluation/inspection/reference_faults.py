"""The reference against the drive's own track. Nothing else is ever judged by the reference."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress

from tcnav_ros.errors import InputError
from tcnav_ros.evaluation.inspection.findings import Finding
from tcnav_ros.evaluation.inspection.trial import Trial
from tcnav_ros.formats.recordings.campaign import Campaign
from tcnav_ros.formats.recordings.recording import Track
from tcnav_ros.formats.tables.clock import TIME_SCALES
from tcnav_ros.formats.trajectories.mismatch import FAR, distance, mismatches
from tcnav_ros.formats.trajectories.tracks import read_track
from tcnav_ros.solution import Level


def reference_findings(reference: Track, trial: Trial, campaign: Campaign | None) -> Iterator[Finding]:
    own = trial.track
    if not len(own.time):
        return
    overlaps = reference.time[-1] > own.time[0] - 1 and reference.time[0] < own.time[-1] + 1
    apart = distance(reference, own) if overlaps else math.inf
    if apart > FAR and campaign and (mended := _time_scale(campaign, own, apart)):
        yield mended
    elif overlaps:
        doubts = mismatches(reference, own, trial.sigma_up)
        yield from (Finding("reference_mismatch", Level.WARN, doubt) for doubt in doubts)
    else:
        message = "The reference does not overlap GNSS in time. Is it of this drive?"
        yield Finding("reference_mismatch", Level.WARN, message)


def _time_scale(campaign: Campaign, own: Track, apart: float) -> Finding | None:
    """The remedy, if the reference fits on another time scale."""
    if campaign.reference is None:
        return None
    for scale in TIME_SCALES:
        options = {**campaign.reference_options, "time": scale}
        with suppress(InputError):
            other = read_track(campaign.reference, near=float(own.time[0]), **options)
            if distance(other, own) < min(FAR, apart / 3):
                changes = {"file": campaign.reference.name, "time": scale}
                if campaign.reference_options or campaign.reference.parent != campaign.path.parent:
                    del changes["file"]
                how = f"lies {apart:.0f} m from the GNSS track" if apart < math.inf else "misses GNSS in time"
                message = f"The reference {how}: its time scale is wrong."
                return Finding(
                    "reference_time", Level.ERROR, message, "reference", changes, campaign.path.name
                )
    return None
