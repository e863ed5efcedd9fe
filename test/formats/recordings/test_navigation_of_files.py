"""From files as users have them to a track, through `tcnav run`."""

import numpy as np
import pytest
from support.android import Phone
from support.drives import open_sky, short_campaign
from support.rinex import navigation

from tcnav_ros.cli.main import main
from tcnav_ros.frames import geodesy


def run(source, out, *flags):
    """The rows of trajectory.csv, and their positions in ECEF."""
    assert main(["run", str(source), "--out", str(out), "--no-report", *map(str, flags)]) == 0
    rows = np.genfromtxt(out / "trajectory.csv", delimiter=",", names=True, usecols=range(11))
    angles = np.radians([rows["latitude_deg"], rows["longitude_deg"]])
    return rows, geodesy.to_ecef(np.column_stack([*angles, rows["height_m"]]))


def horizontal(positions, truth):
    origin = geodesy.to_geodetic(np.reshape(truth, (-1, 3))[0])
    return np.linalg.norm((positions - truth) @ geodesy.rot_enu_ecef(origin)[:2].T, axis=1)


@pytest.mark.parametrize(
    ("folder", "observations", "ephemerides", "epochs", "surveyed"),
    [
        ("geonet-rinex210", "*.05o", "*.05n", 120, (-3976219.5082, 3382372.5671, 3652512.9849)),
        ("mosaic-rinex304", "base.obs", "base.nav", 301, None),
        pytest.param(
            "esbc-rinex305-crx", "*.crx.gz", "*.rnx.gz", 2880, (3582105.2910, 532589.7313, 5232754.8054),
            marks=pytest.mark.slow,
        ),
    ],
)  # fmt: skip
def test_static_stations_are_found_within_4_m(
    shared, tmp_path, folder, observations, ephemerides, epochs, surveyed
):
    folder = shared / "formats" / folder
    if surveyed is None:
        latitude, longitude, height = map(float, (folder / "base_position.txt").read_text().split())
        surveyed = geodesy.to_ecef(np.array([*np.radians([latitude, longitude]), height]))
    _, positions = run(*folder.glob(observations), tmp_path, "--navigation", *folder.glob(ephemerides))
    assert len(positions) >= 0.99 * epochs
    assert np.median(horizontal(positions, surveyed)) <= 4


def test_the_reach_fuses_with_the_vn310s_file_unedited(shared, tmp_path):
    folder = shared / "formats/static-reach-vn310"
    (tmp_path / "campaign.yaml").write_text(
        f"gnss: {{observations: '{folder}/*.23O', navigation: '{folder}/*.nav'}}\n"
        f"imu: {{file: '{folder}/vn310-imu.csv', axes: FRD}}\n"
    )
    _, fixes = run(tmp_path, tmp_path / "wls", "--filter", "wls")
    rows, positions = run(tmp_path, tmp_path / "fused")
    fused = (rows["gps_tow"] > 385_986) & (rows["gps_tow"] < 386_013.7)  # the IMU runs from 385,980.8 s
    assert fused.sum() >= 270
    assert horizontal(positions[fused], np.median(fixes, axis=0)).max() < 3
    assert np.hypot(rows["ve_mps"], rows["vn_mps"])[fused].max() < 0.1
    # The file's mean specific force is (-0.31, -0.67, -9.78) m/s^2.
    assert rows["roll_deg"][fused] == pytest.approx(3.9, abs=0.5)
    assert rows["pitch_deg"][fused] == pytest.approx(-1.8, abs=0.5)


def test_a_synthetic_phone_log_is_fused_through_a_gap_in_gnss(tmp_path):
    drive = open_sky(duration=70, parked_time=5, imu_rate=50, constellations="GREC", outages=[(58, 64)])
    drive.write(tmp_path)
    (tmp_path / "phone.txt").write_text(Phone(drive.start_time).log_of(drive))
    rows, positions = run(tmp_path / "phone.txt", tmp_path / "out", "--navigation", tmp_path / "brdc.nav")
    late = rows["gps_tow"] > drive.scenario.start_tow + 50
    truth = drive.truth(604_800 * rows["gps_week"][late] + rows["gps_tow"][late])
    assert late.sum() >= 195
    assert horizontal(positions[late], truth.position_ecef).max() < 4
    assert np.abs((rows["heading_deg"][late] - np.degrees(truth.attitude[:, 2]) + 180) % 360 - 180).max() < 5


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("rover.obs", None, "no such file"),
        ("imu.csv", "", "the file is empty"),
        ("rover.obs", navigation(), "this is a RINEX navigation file"),
        ("brdc.nav", navigation(), "no ephemeris for 2021-01-13"),
        (
            "imu.csv",
            "time,ax,ay,az,gx,gy,gz\n299000,0,0,9.8,0,0,0\n299000.1,0,0,9.8,0,0,0\n",
            "does not overlap",
        ),
    ],
    ids=["missing", "empty", "wrong kind", "another day", "no overlap"],
)
def test_bad_input_exits_with_2_and_leaves_earlier_results(tmp_path, capsys, name, content, cause):
    folder, out = short_campaign(tmp_path / "drive", duration=5), tmp_path / "out"
    run(folder, out)
    earlier = {path: path.read_bytes() for path in out.iterdir()}
    (folder / name).unlink()
    if content is not None:
        (folder / name).write_text(content)
    capsys.readouterr()
    assert main(["run", str(folder), "--out", str(out)]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert name in message and cause in message
    assert {path: path.read_bytes() for path in out.iterdir()} == earlier
