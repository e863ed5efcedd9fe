import tracemalloc
from contextlib import closing

import numpy as np
import pytest
from support.drives import open_sky
from support.navigating import errors, navigate
from support.rtk import Run, rtk_drive

from tcnav_ros.evaluation.runs import run
from tcnav_ros.measurements import ImuSample, ImuSamples
from tcnav_ros.navigator import Navigator


def test_integers_that_are_found_late_hold_from_the_start_of_their_arcs():
    drive, measurements = rtk_drive(duration=80, second_band=False, range_noise=(4.0, 80000.0))
    forward, smoothed = (Run(drive, measurements, smooth=smooth) for smooth in (False, True))
    assert not forward.is_fixed(1.5)
    assert smoothed.is_fixed(1.5) and smoothed.is_honest()


def test_the_heading_that_motion_shows_is_known_while_the_vehicle_still_stands():
    drive = open_sky(duration=60, imu_rate=25)
    measurements = list(drive.measurements())
    settings = drive.recording().settings
    forward, smoothed = (navigate(measurements, settings, smooth=smooth) for smooth in (False, True))
    standing = [each for each in smoothed if 3 < each.time - drive.start_time < 8]
    assert not any(each.heading_valid for each in forward if each.time - drive.start_time < 8)
    assert all(each.heading_valid for each in standing)
    yaw_error, yaw_sigma = (
        errors(drive, standing)[:, 8],
        np.sqrt([each.covariance[8, 8] for each in standing]),
    )
    assert (np.abs(yaw_error) < np.minimum(3 * yaw_sigma, np.radians(3))).all()


def test_a_caller_may_fill_its_arrays_again_and_is_shown_progress():
    drive, row, shares = open_sky(duration=15, start="driving", imu_rate=25), np.zeros((1, 7)), []
    with closing(Navigator({"smooth": True})) as navigator:
        for each in drive.measurements():
            if isinstance(each, ImuSample):
                row[0] = each.time, *each.accel, *each.gyro
            navigator.add(ImuSamples(row) if isinstance(each, ImuSample) else each)
        navigator.finish()
        last = list(navigator.smoothed(shares.append))[-1]
    assert (last.position_ecef == navigate(drive.measurements(), {}, smooth=True)[-1].position_ecef).all()
    assert shares == sorted(shares) and 0.95 < shares[-1] <= 1


@pytest.mark.slow
def test_memory_does_not_grow_with_the_drive():
    def peak(duration):
        measurements = rtk_drive(duration=duration, imu_rate=10)[1]
        tracemalloc.start()
        with closing(Navigator({"smooth": True, "output.rate": 2})) as navigator:
            for each in measurements:
                navigator.add(each)
            navigator.finish()
            assert sum(1 for _ in navigator.smoothed()) > duration
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(180) < 1.2 * peak(90)


@pytest.mark.slow
def test_a_walk_on_one_band_is_fixed_where_the_receivers_own_rtk_is(shared, tmp_path):
    metrics = run(shared / "campaigns/corrib", tmp_path, {"smooth": True}, report=False)
    assert metrics["trajectory"]["carrier_shares"]["fixed"] > 0.5
    assert metrics["accuracy"]["wrong_fixes"] == 0 and metrics["accuracy"]["horizontal_m"]["p50"] < 0.02
