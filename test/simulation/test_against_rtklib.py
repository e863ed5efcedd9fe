"""RTKLIB shares no code with the simulator, and must find its truth in its RINEX."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from support.drives import flawless

from tcnav_ros.frames.gpstime import WEEK
from tcnav_ros.simulation import SCENARIOS, simulate

pytestmark = pytest.mark.skipif(not shutil.which("rnx2rtkp"), reason="needs RTKLIB's rnx2rtkp")

SYSTEMS = {"G": 1, "R": 4, "E": 8, "J": 16, "C": 32}
TOKYO = {"latitude": 35.67, "longitude": 139.79, "height": 40}


def solve(drive, folder, options, *base):
    """RTKLIB's position and velocity errors (n, 3) at the antenna's true place, and its quality flags."""
    drive.write(folder)
    options = {
        "pos1-navsys": sum(SYSTEMS[letter] for letter in drive.scenario.constellations),
        "pos1-elmask": 15,
        "out-solformat": "xyz",
        "out-timeform": "tow",
        "out-timendec": 6,
        "out-outvel": "on",
        **options,
    }
    (folder / "rtklib.conf").write_text("".join(f"{key}={value}\n" for key, value in options.items()))
    command = ["rnx2rtkp", "-k", "rtklib.conf", "-o", "out.pos", "rover.obs", *base, "brdc.nav"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    rows = np.loadtxt(folder / "out.pos", comments="%")
    truth = drive.truth(rows[:, 0] * WEEK + rows[:, 1])
    antenna = truth.position_ecef + truth.rot_ecef_body @ drive.scenario.antenna_offset
    return rows[:, 2:5] - antenna, rows[:, 15:18] - truth.velocity_ecef, rows[:, 5]


@pytest.mark.parametrize("letters", ["G", "R", "E", "C", "GJ"])
def test_each_constellation_gives_the_true_position_and_velocity(tmp_path, letters):
    drive = flawless(
        duration=30, start="driving", constellations=letters, atmosphere=False, imu_rate=1, **TOKYO
    )
    # RTKLIB's range rates are good to a few mm/s, which the five satellites above 15 degrees would magnify.
    options = {"pos1-ionoopt": "off", "pos1-tropopt": "off", "pos1-elmask": 5}
    position, velocity, _ = solve(drive, tmp_path, options)
    assert len(position) == 31
    assert np.abs(position).max() < 0.01
    assert np.abs(velocity).max() < 0.01


def test_the_atmosphere_is_what_the_standard_models_remove(tmp_path):
    drive = flawless(duration=10, imu_rate=1)
    corrected, _, _ = solve(drive, tmp_path, {"pos1-ionoopt": "brdc", "pos1-tropopt": "saas"})
    uncorrected, _, _ = solve(drive, tmp_path, {"pos1-ionoopt": "off", "pos1-tropopt": "off"})
    assert np.linalg.norm(corrected, axis=1).max() < 0.3
    assert np.linalg.norm(uncorrected, axis=1).min() > 5


def test_second_band_cancels_the_ionosphere_and_the_group_delay(tmp_path):
    drive = flawless(duration=10, second_band=True, ionosphere_error=1, imu_rate=1)
    position, _, _ = solve(drive, tmp_path, {"pos1-ionoopt": "dual-freq", "pos1-tropopt": "saas"})
    assert np.linalg.norm(position, axis=1).max() < 0.3


def test_fixes_stay_true_for_an_hour_across_a_week_rollover_and_clock_jumps(tmp_path):
    drive = flawless(
        duration=4000,
        start_tow=WEEK - 2000,
        route="highway",
        speed=25,
        gnss_rate=0.1,
        imu_rate=1,
        constellations="GREC",
        atmosphere=False,
        antenna_offset=(1, -0.5, 2),
        mount=(2, 5, 10),
        clock_jumps=((1000, 1), (3000, -2)),
    )
    position, _, _ = solve(drive, tmp_path, {"pos1-ionoopt": "off", "pos1-tropopt": "off"})
    assert len(position) == 401
    assert np.abs(position).max() < 0.01


def test_carrier_phase_with_a_base_fixes_its_integers(tmp_path):
    drive = flawless(
        duration=60,
        start="driving",
        second_band=True,
        carrier_phase=True,
        slip_rate=0.01,
        base_rate=1,
        satellite_error=2,
        imu_rate=1,
    )
    options = {"pos1-posmode": "kinematic", "pos1-frequency": 2, "ant2-postype": "rinexhead"}
    position, _, quality = solve(
        drive, tmp_path, {**options, "pos1-ionoopt": "brdc", "pos1-tropopt": "saas"}, "base.obs"
    )
    assert np.mean(quality == 1) > 0.9
    assert np.linalg.norm(position[quality == 1], axis=1).max() < 0.08


def test_the_rtk_scenario_fixes_before_its_canyon(tmp_path):
    drive = simulate(replace(SCENARIOS["rtk"], duration=38, gnss_rate=1, imu_rate=1, hidden_slip_rate=0))
    options = {"pos1-posmode": "kinematic", "pos1-frequency": 2, "ant2-postype": "rinexhead"}
    position, _, quality = solve(drive, tmp_path, options, "base.obs")
    assert np.mean(quality == 1) > 0.8
    assert np.linalg.norm(position[quality == 1], axis=1).max() < 0.1
