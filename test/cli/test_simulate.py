import re
from pathlib import Path

import numpy as np
import pytest
from support.results import content

from tcnav_ros.cli.main import main
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.inputs import open_recording
from tcnav_ros.frames.gpstime import WEEK
from tcnav_ros.measurements import BaseEpoch, GnssEpoch, ImuSample, WheelSpeed
from tcnav_ros.simulation import simulate
from tcnav_ros.simulation.scenario_file import load_scenario


def write(folder, *words, scenario="demo"):
    return main(["simulate", str(scenario), "--out", str(folder), *words])


def test_the_campaign_holds_the_drive_across_a_week_rollover(tmp_path):
    fields = ["duration=4", f"start_tow={WEEK - 2}", "start=driving", "wheel_rate=5", "base_rate=1"]
    assert write(tmp_path, "--seed", "4", "--set", *fields) == 0
    drive, recording = simulate(*load_scenario(str(tmp_path / "scenario.yaml"))), open_recording(tmp_path)
    read, made = list(recording.measurements(ReadLog())), list(drive.measurements())
    numbers = {
        ImuSample: lambda each: [each.time, *each.accel, *each.gyro],
        WheelSpeed: list,
        GnssEpoch: lambda each: [each.time, *np.sort(each.signals["pseudorange"]) / 100],
        BaseEpoch: lambda each: [each.time, *np.sort(each.signals["pseudorange"]) / 100],
    }
    for kind, flat in numbers.items():
        ours, theirs = (np.concatenate([flat(x) for x in each if type(x) is kind]) for each in (read, made))
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-4)
    np.testing.assert_allclose(recording.reference().time, drive.reference().time, rtol=0, atol=1e-6)
    assert tuple(recording.settings["gnss.antenna_offset"]) == (0.3, 0, 0.9)
    assert recording.note == "synthetic drive, seed 4"


def test_its_scenario_file_makes_the_same_files_again(tmp_path):
    assert write(tmp_path / "a", "--seed", "7", "--set", "duration=3", "outages=[[1, 2]]") == 0
    assert write(tmp_path / "b", scenario=tmp_path / "a" / "scenario.yaml") == 0
    assert content(tmp_path / "a") == content(tmp_path / "b")


def test_the_scenario_in_the_manual_is_read(tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "simulate.md").read_text(encoding="utf-8")
    (tmp_path / "mine.yaml").write_text(re.search(r"```yaml\n(.*?)```", manual, flags=re.S)[1])
    scenario, seed = load_scenario(str(tmp_path / "mine.yaml"))
    assert (seed, scenario.duration, scenario.sectors) == (3, 150, ((30, 60, "glass"),))


def test_a_second_drive_leaves_no_file_of_the_first(tmp_path):
    assert write(tmp_path, "--set", "duration=1", "wheel_rate=5") == 0
    assert "wheel.csv" in content(tmp_path)
    assert write(tmp_path, "--set", "duration=1") == 0
    assert "wheel.csv" not in content(tmp_path)


def test_a_real_recording_is_not_overwritten(tmp_path, capsys):
    (tmp_path / "imu.csv").write_text("mine")
    assert write(tmp_path) == 2
    assert "imu.csv: it was not written by tcnav" in capsys.readouterr().err
    assert content(tmp_path) == {"imu.csv": b"mine"}


@pytest.mark.parametrize(
    ("scenario", "words", "message"),
    [
        ("moon", [], "city, demo, open-sky"),
        ("demo", ["--set", "durration=5"], "valid: duration"),
        ("demo", ["--set", "duration"], "FIELD=VALUE"),
        ("demo", ["--set", "outages=[[5"], "a list of [start, end]"),
        ("demo", ["--set", "duration=2", "outages=[[0, 9]]"], "no GNSS epoch"),
        ("demo", ["--seed", "-1"], "seed cannot be -1"),
        ("seed: 1\nspeed: fast\n", [], "line 2: setting speed cannot be 'fast'"),
        ("seed: 1\nspeed: 5\nSpeed: 6\n", [], "line 3: speed is given twice"),
        ("- demo\n", [], "not a scenario"),
    ],
)
def test_bad_input_is_refused_with_its_cause(tmp_path, capsys, scenario, words, message):
    if "\n" in scenario:
        (tmp_path / "mine.yaml").write_text(scenario)
        scenario = tmp_path / "mine.yaml"
    assert write(tmp_path / "out", *words, scenario=scenario) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
