from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.drives import short_campaign, without

from tcnav_ros.evaluation import interpolation
from tcnav_ros.evaluation.runs import run
from tcnav_ros.formats.trajectories.trajectory import HEADER, ROW, read_trajectory, to_attitude
from tcnav_ros.frames import geodesy, gpstime
from tcnav_ros.simulation import SCENARIOS, simulate

ORIGIN = np.array([0.6, 2.4, 40.0])


def rows_of(path):
    return np.concatenate(list(read_trajectory(path)))


def enu(geodetic, origin):
    apart = geodesy.to_ecef(geodetic) - geodesy.to_ecef(origin)
    return np.einsum("...ij,...j->...i", geodesy.rot_enu_ecef(origin), apart)


def shaken(time):
    """A body that heaves, sways and rolls at 3 Hz, in closed form: its ROW records, and its IMU's samples."""
    rate, size = 2 * np.pi * 3, np.array([0.0, 0.02, 0.04])
    wave, slope = np.sin(rate * time)[:, None], rate * np.cos(rate * time)[:, None]
    rot = Rotation.from_rotvec(0.05 * wave * [1, 0, 0])
    rows = np.zeros(len(time), ROW)
    rows["time"], rows["attitude"] = time, to_attitude(rot.as_matrix())
    rows["geodetic"] = [
        interpolation.shifted(ORIGIN, each) for each in np.outer(time, [10, 0, 0]) + size * wave
    ]
    rows["velocity_enu"] = [10, 0, 0] + size * slope
    force = rot.inv().apply([0, 0, 9.8] - rate**2 * size * wave)
    return rows, np.column_stack([time, force + [0.2, -0.1, 0.3], 0.05 * slope * [1, 0, 0] + 0.01])


def test_a_biased_imu_gives_the_shake_between_solutions_that_a_curve_misses():
    (before, truth, after), _ = shaken(np.array([0.0, 0.4137, 1.0]))
    samples = shaken(np.arange(-0.1, 1.1, 0.0025))[1]
    departure = interpolation.imu_departure(before, after, truth["time"], samples, np.zeros(3))
    pose = interpolation.between(before, after, truth["time"], departure)
    assert enu(pose["geodetic"], truth["geodetic"]) == pytest.approx([0, 0, 0], abs=5e-4)
    assert pose["velocity_enu"] == pytest.approx(truth["velocity_enu"], abs=5e-3)
    assert pose["attitude"] == pytest.approx(truth["attitude"], abs=2e-4)
    plain = interpolation.between(before, after, truth["time"], None)
    assert np.linalg.norm(enu(plain["geodetic"], truth["geodetic"])) > 0.005


@pytest.mark.parametrize("fault", ["a gap", "degrees"])
def test_an_imu_that_is_at_fault_is_not_used(fault):
    (before, after), _ = shaken(np.array([0.0, 0.75]))
    samples = shaken(np.arange(-0.1, 1.1, 0.01))[1]
    samples = np.delete(samples, range(30, 50), 0) if fault == "a gap" else samples * [1, 1, 1, 1, 57, 57, 57]
    assert interpolation.imu_departure(before, after, 0.3, samples, np.zeros(3)) is None


@pytest.mark.parametrize("smooth", [False, True])
def test_events_get_poses_and_those_outside_the_track_are_named(tmp_path, smooth):
    drive = simulate(
        replace(
            SCENARIOS["rtk"],
            duration=40,
            start="driving",
            sectors=(),
            outages=(),
            base_outages=(),
            surroundings="open",
        )
    )
    times = drive.start_time + np.array([-5.0, *np.arange(25.0137, 39, 0.77), 90.0])
    tows = [gpstime.to_week(time)[1] for time in times]
    (tmp_path / "times.csv").write_text("gps_tow\n" + "".join(f"{tow:.6f}\n" for tow in tows))
    settings = {"smooth": smooth, "output.rate": 1}
    metrics = run(drive.recording(), tmp_path / "out", settings, report=False, events=tmp_path / "times.csv")
    assert (tmp_path / "out/events.csv").read_text().startswith(HEADER + "\n")
    poses = rows_of(tmp_path / "out/events.csv")
    assert poses["time"] == pytest.approx(times[1:-1], abs=2e-6, rel=0)
    assert np.abs(enu(poses["geodetic"], drive.truth(times[1:-1]).geodetic)).max() < 0.06
    account = metrics["events"]
    assert (account["count"], account["written"], account["by_imu"]) == (len(times), len(poses), len(poses))
    assert [each["name"] for each in account["outside"]] == [
        "times.csv, line 2",
        f"times.csv, line {len(times) + 1}",
    ]
    assert "2 of 21 events lie outside the track" in metrics["warnings"][-1]


def test_rinex_events_need_no_key_and_an_mrk_file_moves_its_own_to_the_camera(tmp_path):
    campaign, out = (
        without("imu", short_campaign(tmp_path / "drive", antenna_offset=(0, 0, 0))),
        tmp_path / "out",
    )
    lines = (campaign / "rover.obs").read_text().splitlines(keepends=True)
    at = [index for index, line in enumerate(lines) if line.startswith(">")][12]
    lines.insert(at, f"{lines[at][:22]}4000000  5  0\n")
    (campaign / "rover.obs").write_text("".join(lines))
    assert run(campaign, out, report=False)["events"]["written"] == 1
    (antenna,) = rows_of(out / "events.csv")
    assert antenna["time"] % 1 == pytest.approx(0.4, abs=1e-6)

    week, tow = gpstime.to_week(antenna["time"])
    (campaign / "a.MRK").write_text(f"1\t{tow:.6f}\t[{week}]\t  100,N\t  -200,E\t  300,V\t0,Lat\n")
    with (campaign / "campaign.yaml").open("a") as file:
        file.write("events: a.MRK\n")
    run(campaign, out, report=False)
    (camera,) = rows_of(out / "events.csv")
    assert enu(camera["geodetic"], antenna["geodetic"]) == pytest.approx([-0.2, 0.1, -0.3], abs=5e-4)

    run(short_campaign(tmp_path / "other"), out, report=False)
    assert not (out / "events.csv").exists()


def test_with_no_imu_the_sigma_covers_the_motion_between_epochs():
    random = np.random.default_rng(1)
    velocity = np.cumsum(random.normal(0, 0.1, (20_000, 3)), axis=0)  # white acceleration, at 100 Hz
    place, rows = np.cumsum(velocity, axis=0) / 100, np.zeros(200, ROW)
    rows["time"], rows["velocity_enu"], rows["attitude"] = np.arange(200), velocity[::100], np.nan
    rows["geodetic"] = [interpolation.shifted(ORIGIN, each) for each in place[::100]]
    ratios = []
    for k in range(3, 195):
        pose = interpolation.between(rows[k], rows[k + 1], k + 0.5, None)
        error = enu(pose["geodetic"], ORIGIN) - place[100 * k + 50]
        ratios.append(error / interpolation.unseen_sigma(rows[k - 2 : k + 4], k, k + 1, k + 0.5))
    assert 0.8 < np.sqrt(np.mean(np.square(ratios))) < 1.2
