"""What a sensor's time offset means, and the campaign's keys that remove it."""

from __future__ import annotations

from tcnav_ros.evaluation.inspection.findings import Finding
from tcnav_ros.frames import gpstime
from tcnav_ros.solution import Level

_ZONE_STEP = 900  # s; every time zone is a multiple
_WIDEST_ZONE = 14.1 * 3600
_SYSTEMS = {"gps": "GPS time", "utc": "UTC"}


def offset_finding(
    section: str, offset: float, when: float, scale: str | None, declared_offset: float, small: float
) -> Finding:
    """`offset` must be added to times that were read on `scale`, which is None for a bag's stamps.

    A remainder under `small` is left to the Navigator.
    """
    sensor = "IMU" if section == "imu" else section
    message = f"The {sensor} times are {abs(offset):.2f} s {'behind' if offset > 0 else 'ahead of'} GNSS"
    code, leap = f"{section}_time", gpstime.leap_seconds(when)
    if scale is None:
        cause = ", about the leap seconds between GPS time and UTC" if abs(abs(offset) - leap) < 1 else ""
        advice = "Stamp both with one clock, or take the offset off the stamps."
        return Finding(code, Level.WARN, f"{message}{cause}. {advice}")

    system, count = scale.split("_")
    other, switch = ("utc", leap) if system == "gps" else ("gps", -leap)
    total = offset + declared_offset
    changes: dict[str, object] = {}
    causes = []
    if count == "tow" and abs(total) > _WIDEST_ZONE:
        total %= gpstime.WEEK
        message = f"The {sensor} times seem to count from the logger's start, not from the week's"
    if abs(_beyond_zone(total - switch)) < min(1.5, abs(_beyond_zone(total))):
        total -= switch
        changes["time"] = f"{other}_{count}"
        causes.append(f"{_SYSTEMS[other]} read as {_SYSTEMS[system]}, {leap} s apart")
    if abs(_beyond_zone(total)) < small:
        total = round(total - _beyond_zone(total))
        if total:
            causes.append(f"a time zone of {-total / 3600:+g} h")
    if total or declared_offset:
        changes["time_offset"] = round(total, 2)
    cause = f": the time scale is wrong ({' and '.join(causes)})" if causes else ""
    return Finding(code, Level.ERROR, f"{message}{cause}.", section, changes)


def _beyond_zone(offset: float) -> float:
    return offset if abs(offset) > _WIDEST_ZONE else offset - _ZONE_STEP * round(offset / _ZONE_STEP)
