from dataclasses import replace

import numpy as np
import pytest
from support.drives import flawless

from tcnav_ros.simulation import SCENARIOS, simulate


def truth_of(drive, rate=10):
    return drive.truth(drive.start_time + np.arange(0, drive.scenario.duration, 1 / rate))


def velocity_body(truth):
    return np.einsum("nji,nj->ni", truth.rot_enu_body, truth.velocity_enu)


@pytest.mark.parametrize("rough", [{"ruts": (0.03, 2)}, {"swell": (0.03, 2)}])
def test_ruts_and_waves_have_their_stated_size(rough):
    fields = {"duration": 200, "route": "rows", "speed": 1.5, "start": "driving"}
    smooth, rocked = truth_of(flawless(**fields)), truth_of(flawless(**fields, **rough))
    assert (rocked.geodetic - smooth.geodetic)[:, 2].std() == pytest.approx(0.03, rel=0.1)
    assert np.degrees(rocked.attitude - smooth.attitude)[:, :2].std(axis=0) == pytest.approx(2, rel=0.1)


def test_a_vehicle_parked_in_ruts_is_still_and_a_moored_boat_is_not():
    parked = {"duration": 10, "imu_height": 1}
    assert not truth_of(flawless(ruts=(0.05, 3), **parked)).velocity_enu.any()
    assert np.abs(truth_of(flawless(swell=(0.2, 3), **parked)).velocity_enu).max() > 0.2


def test_a_high_imu_swings_about_the_point_under_it():
    fields = {"duration": 20, "start": "driving", "speed": 2, "ruts": (0, 3)}
    low, high = truth_of(flawless(**fields)), truth_of(flawless(imu_height=2, **fields))
    swing = np.einsum(
        "nij,nkj,nk->ni", low.rot_enu_body, low.rot_ecef_body, high.position_ecef - low.position_ecef
    )
    assert swing == pytest.approx(2 * (low.rot_enu_body[:, :, 2] - [0, 0, 1]), abs=1e-6)
    assert np.abs(velocity_body(high)[:, 1]).max() > 0.3


def test_rows_lie_their_spacing_apart():
    drive = flawless(
        duration=60, route="rows", row_length=10, row_spacing=4, speed=1, heading=0, parked_time=0
    )
    truth = truth_of(drive)
    east = (truth.position_ecef - truth.position_ecef[0]) @ (
        truth.rot_ecef_body[0] @ truth.rot_enu_body[0].T
    )[:, 0]
    going_south = truth.velocity_enu[:, 1] < -0.99
    assert np.abs(np.median(east[going_south])) == pytest.approx(4, abs=0.2)


def test_a_creeping_tractor_backs_out_at_its_own_speed_and_shuttles():
    fields = {"start": "backing-out", "route": "shuttle", "speed": 0.3, "row_length": 5, "parked_time": 5}
    forward = velocity_body(truth_of(flawless(duration=60, **fields), rate=1))[:, 0]
    assert forward[[3, 12, 30, 55]] == pytest.approx([0, -0.3, 0.3, -0.3], abs=0.01)


def test_a_boat_points_clockwise_of_its_course():
    truth = truth_of(flawless(duration=5, start="driving", crab=12))
    course = np.arctan2(truth.velocity_enu[:, 0], truth.velocity_enu[:, 1])
    assert np.degrees(truth.attitude[:, 2] - course) == pytest.approx(12)


def test_a_multirotor_holds_its_heading_and_feels_only_its_thrust():
    drive = flawless(
        duration=40, route="rows", speed=6, row_spacing=25, multirotor=True, parked_time=1, imu_rate=10
    )
    attitude = np.degrees(truth_of(drive).attitude)
    assert attitude[:, 2] == pytest.approx(28) and np.abs(attitude[:, :2]).max() > 15
    assert np.abs([each.accel[:2] for each in drive.imu_samples()]).max() < 0.1


@pytest.mark.parametrize("name", ["tractor", "mower", "boat", "drone"])
def test_each_working_vehicle_has_what_rtk_needs(name):
    drive = simulate(replace(SCENARIOS[name], duration=1))
    assert {"gnss", "base", "imu"} <= drive.recording().sensors
    assert np.isfinite(next(drive.gnss_epochs()).signals["phase"]).sum() > 20
