"""When each measurement of a recording arrives, for writing it to a bag or playing it."""

from __future__ import annotations

import math
from collections.abc import Iterator

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.recording import Recording
from tcnav_ros.measurements import GnssEpoch, ImuSample, Measurement, PositionFix, Reading

LEAD_IN_STEP = 0.005  # s between the ephemerides that open a recording; a burst would overflow DDS's queues
LONGEST_LEAD_IN = 5.0  # s
MOST_LATE = 2.0  # s; a sensor further behind has another clock, or its clock has stepped back
LONGEST_GAP = 600.0  # s; a longer one is a bad stamp, or a pause that nobody wants to sit through


def _stamp(measurement: Measurement) -> float | None:
    """Its time on the vehicle's clock. Navigation data and a base station's epochs have none."""
    if isinstance(measurement, ImuSample | Reading | PositionFix):
        stamp = measurement.time
    elif isinstance(measurement, GnssEpoch):
        stamp = measurement.time if measurement.stamp is None else measurement.stamp
    else:
        return None
    return stamp if math.isfinite(stamp) else None


def _opening(recording: Recording) -> tuple[float, int]:
    """The first stamp, and how many measurements come before it."""
    for count, measurement in enumerate(recording.measurements(ReadLog())):
        if (stamp := _stamp(measurement)) is not None:
            return stamp, count
    raise InputError(f"{recording.path}: it holds no measurements")


def schedule(recording: Recording, log: ReadLog) -> Iterator[tuple[float, Measurement]]:
    """Each measurement, in order, with a time of arrival that never goes back.

    That is its own stamp wherever the stamps agree with the order.
    """
    now, lead_in = _opening(recording)
    step = min(LEAD_IN_STEP, LONGEST_LEAD_IN / max(lead_in, 1))
    shifts: dict[type, float] = {}
    for count, measurement in enumerate(recording.measurements(log)):
        if count < lead_in:
            yield now - (lead_in - count) * step, measurement
            continue
        if (stamp := _stamp(measurement)) is not None:
            arrival = stamp + shifts.get(type(measurement), 0.0)
            if -MOST_LATE <= arrival - now <= LONGEST_GAP:
                now = max(now, arrival)
            else:
                shifts[type(measurement)] = now - stamp
        yield now, measurement
