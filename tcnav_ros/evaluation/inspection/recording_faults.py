"""Faults of a recording as a whole: no fix, and sensors that miss each other."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from tcnav_ros.evaluation.inspection.findings import Finding
from tcnav_ros.evaluation.inspection.gnss_track import GnssTrack
from tcnav_ros.evaluation.inspection.imu_evidence import ImuEvidence
from tcnav_ros.evaluation.inspection.inventory import Inventory
from tcnav_ros.evaluation.inspection.timeline import reading
from tcnav_ros.formats.sensors import SENSOR_FORMATS
from tcnav_ros.solution import Level

_OTHER_RECEIVERS = ("second_antenna", "base")  # whose times are GNSS time tags, and not stamps
_SLOWEST_IMU = 9.0  # Hz


def fix_findings(track: GnssTrack, tried: int, raw: bool) -> Iterator[Finding]:
    solved, jumps = len(track), track.jumps()
    if len(jumps) > max(2, solved / 50):
        yield Finding(
            "wild_fixes",
            Level.WARN,
            f"GNSS alone jumps by over 500 m at {len(jumps)} fixes, from {reading(jumps[0])} to "
            f"{reading(jumps[-1])}. Jamming, a loose antenna or a damaged file can do this.",
        )
    if not solved:
        cause = (
            "no epoch has four usable satellites with an ephemeris" if raw else "none of its own is usable"
        )
        message = f"GNSS gives no fix: {cause}."
        yield Finding("no_fix", Level.ERROR, message)
    elif solved < tried / 2:
        yield Finding(
            "few_fixes", Level.WARN, f"GNSS alone gives a fix at only {solved / tried:.0%} of epochs."
        )


def timing_findings(
    inventory: Inventory, sensors: Collection[str], mended: Collection[str]
) -> Iterator[Finding]:
    """`sensors` were read without error, and `mended` are the codes of the findings so far."""
    for name in (name for name in ("imu", *SENSOR_FORMATS, *_OTHER_RECEIVERS) if name in sensors):
        timeline = inventory.timelines.get(name)
        gnss = (
            inventory.timelines.get("gnss", inventory.stamps)
            if name in _OTHER_RECEIVERS
            else inventory.stamps
        )
        if f"{name}_time" in mended or not gnss.count:
            continue
        if timeline is None or not timeline.count:
            yield Finding(
                f"{name}_overlap", Level.ERROR, f"There is no {name} data from the time of the drive."
            )
        elif timeline.overlap(gnss) < 0:
            yield Finding(
                f"{name}_overlap",
                Level.ERROR,
                f"The {name} data does not overlap GNSS in time: it starts at {reading(timeline.first)}, and "
                f"GNSS at {reading(gnss.first)}. If it is of this drive, check its `time`, `time_unit` and "
                "`time_offset`.",
            )
    imu = inventory.timelines.get("imu")
    if imu and imu.rate is not None and imu.rate < _SLOWEST_IMU:
        message = (
            f"The IMU's rate is {imu.rate:.3g} Hz, too slow to follow a vehicle. Log it at 50 Hz or more, "
            "or check its `time_unit`."
        )
        yield Finding("imu_rate", Level.WARN, message)
    for name, timeline in inventory.timelines.items():
        if timeline.backward > max(2, timeline.count / 100):
            message = f"Of the {name} times, {timeline.backward} go back."
            yield Finding(f"{name}_order", Level.WARN, message)


def untested(evidence: ImuEvidence, platform: str) -> Iterator[Finding]:
    """A note of what the drive had too little motion to show, so that silence is not taken for a pass."""
    unknown = {
        "time offset": evidence.offset is None,
        "gyro unit": evidence.gyro_gain is None,
        "forward axis": platform != "handheld" and evidence.forward is None and evidence.left is None,
    }
    if names := [name for name, lacking in unknown.items() if lacking]:
        message = f"Too few turns match the GNSS track to confirm the IMU's {', '.join(names)}."
        yield Finding("imu_unconfirmed", Level.OK, message)
