import math

import numpy as np
import pytest
from support.bags import START, epoch, imu, kepler, recording_of

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.schedule import LONGEST_LEAD_IN, schedule
from tcnav_ros.measurements import GnssEpoch


def arrivals(measurements):
    return np.array([now for now, _ in schedule(recording_of(measurements), ReadLog())]) - START


def test_measurements_arrive_at_their_stamps_and_gaps_are_kept():
    assert arrivals([imu(0), epoch(0), imu(0.04), imu(131)]) == pytest.approx([0, 0.05, 0.05, 131], abs=1e-6)


@pytest.mark.parametrize("count", [3, 5000])
def test_ephemerides_come_first_spread_over_a_short_time(count):
    times = arrivals([kepler()] * count + [imu(0)])
    assert times[-1] == 0 and times[0] >= -LONGEST_LEAD_IN
    assert np.diff(times).min() > 0.0009


@pytest.mark.parametrize("stamp", [1e8, -1e8, math.nan])
def test_one_wild_stamp_does_not_disturb_the_pace(stamp):
    assert arrivals([imu(0), imu(1), imu(stamp), imu(2), imu(3), imu(4)])[-3:] == pytest.approx(
        np.array([0, 1, 2]) + (2 if math.isnan(stamp) else 1)
    )


@pytest.mark.parametrize("offset", [-18, 18, 7200])
def test_sensors_on_different_clocks_keep_real_time(offset):
    drive = [each for t in range(10) for each in (imu(t), GnssEpoch(START + t + offset, epoch(0).signals))]
    assert np.diff(arrivals(drive)[4::2]) == pytest.approx(1)


def test_a_recording_of_ephemerides_alone_is_refused():
    with pytest.raises(InputError, match="holds no measurements"):
        arrivals([kepler()])
