"""The detector of rest, with no GNSS or wheel to confirm it."""

import numpy as np
import pytest
from support.drives import flawless
from support.states import imu_rows, true_state

from tcnav_ros.aiding.interface import Motion
from tcnav_ros.aiding.rest import RestDetector
from tcnav_ros.inertial.samples import window
from tcnav_ros.layout import VELOCITY, block

TICK = 0.2  # s


def judged_at_each_tick(speed):
    """A parked vehicle, whose filter shows this speed with a sigma of 0.05 m/s."""
    drive = flawless(duration=6, parked_time=10)
    rows, state, detector = imu_rows(drive), true_state(drive, drive.start_time + 1), RestDetector()
    state.x[block(VELOCITY)] = state.rot_ecef_body @ [speed, 0, 0]
    state.inflate(block(VELOCITY), 0.05)
    at_rest = []
    for _ in range(20):
        state.time += TICK
        imu = window(rows, state.time - TICK, state.time)
        at_rest.append(detector.judge(state, Motion(TICK, imu, samples=rows)))
    return at_rest


def test_a_crawl_that_the_filter_is_sure_of_is_never_taken_for_rest():
    assert not any(judged_at_each_tick(0.25))


@pytest.mark.parametrize(("speed", "seconds"), [(0.0, 0.6), (0.11, 1.0)])
def test_a_quiet_imu_must_outlast_the_crawl_that_the_filter_still_shows(speed, seconds):
    at_rest = judged_at_each_tick(speed)
    assert (np.argmax(at_rest) + 1) * TICK == pytest.approx(seconds) and at_rest[-1]
