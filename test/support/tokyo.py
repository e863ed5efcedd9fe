"""The tokyo drive with GNSS and IMU alone, as recorded and as a host with a poor clock would have it."""

from functools import cache

import numpy as np
from support.streams import delayed, jitter, restamped

from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.inputs import open_recording
from tcnav_ros.frames import geodesy
from tcnav_ros.measurements import BaseEpoch, WheelSpeed

OFFSET, DRIFT = 37.0, 50e-6


@cache
def recorded(shared):
    """The measurements and the reference."""
    recording = open_recording(shared / "campaigns" / "tokyo")
    measurements = [e for e in recording.measurements(ReadLog()) if not isinstance(e, BaseEpoch | WheelSpeed)]
    return measurements, recording.reference()


def on_a_poor_clock(shared):
    """The measurements, with GNSS 50 to 250 ms late, and the function from a stamp back to GPS time."""
    measurements, reference = recorded(shared)
    start = reference.time[0]

    def stamp(time):
        return time + OFFSET + DRIFT * (time - start)

    stream = restamped(delayed(measurements, jitter(0.05, 0.25)), stamp, stamp)
    return stream, lambda stamps: start + (np.asarray(stamps) - OFFSET - start) / (1 + DRIFT)


def p90(shared, times, positions_ecef):
    """Of the horizontal error at the reference's epochs, 99% of which must have a position."""
    _, reference = recorded(shared)
    after = np.clip(np.searchsorted(times, reference.time), 1, len(times) - 1)
    covered = (np.abs(times[after] - reference.time) < 0.25) & (reference.time >= times[0])
    assert covered.mean() > 0.99
    found = np.column_stack([np.interp(reference.time, times, axis) for axis in np.transpose(positions_ecef)])
    difference = found - geodesy.to_ecef(reference.geodetic)
    east, north, _ = np.einsum("nij,nj->in", geodesy.rot_enu_ecef(reference.geodetic), difference)
    return float(np.percentile(np.hypot(east, north)[covered], 90))
