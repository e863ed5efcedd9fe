"""`tcnav check` on a synthetic drive, whose files are then spoilt in known ways."""

import io
import math
import re
import shutil
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from support.checks import checked, declare, faults, linked, rewrite
from support.tables import damaged

from tcnav_ros.cli.main import main
from tcnav_ros.evaluation.inspection.survey import survey
from tcnav_ros.evaluation.inspection.wording import as_text
from tcnav_ros.formats.recordings.inputs import open_recording
from tcnav_ros.measurements import GnssEpoch
from tcnav_ros.simulation import SCENARIOS, Scenario, simulate


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    scenario = Scenario(duration=200, parked_time=5, imu_rate=25, wheel_rate=5, base_rate=0.2)
    return simulate(scenario, 0).write(tmp_path_factory.mktemp("drive")).parent


@pytest.fixture
def drive(original, tmp_path):
    return linked(original, tmp_path / "drive")


@pytest.fixture
def loose(original, tmp_path):
    return linked(original, tmp_path / "loose", leave_out=["campaign.yaml"])


def scaled(accel=1.0, gyro=1.0):
    return lambda rows: rows * np.concatenate([[1], np.ones(3) * accel, np.ones(3) * gyro])


def later(seconds):
    return lambda rows: rows + np.eye(rows.shape[1])[0] * seconds


def test_a_sound_drive_is_described_and_has_no_fault(original, capsys):
    status, report = checked(capsys, original)
    assert (status, report["findings"]) == (0, [])
    rates = {name: each["rate_hz"] for name, each in report["sensors"].items()}
    assert rates == pytest.approx({**rates, "gnss": 1, "imu": 25, "wheel": 5, "base": 0.2}, rel=0.01)
    assert report["sensors"]["imu"]["span_s"] == pytest.approx(200, abs=0.1)
    assert report["measured"]["base_distance_m"] == pytest.approx(1500, abs=700)
    assert list(report["constellations"]["GPS"]["signals"]) == ["1C"]
    assert main(["check", str(original)]) == 0
    assert capsys.readouterr().out.endswith("would need the rover's carrier phase.\n\nFound no fault.\n")


SPOILT = {
    "g": ("imu", scaled(accel=1 / 9.80665), "accel_unit", {"accel_unit": "g"}),
    "mg": ("imu", scaled(accel=1000 / 9.80665), "accel_unit", {"accel_unit": "mg"}),
    "deg/s": ("imu", scaled(gyro=180 / math.pi), "gyro_unit", {"gyro_unit": "deg/s"}),
    "gravity's sign": ("imu", scaled(accel=-1), "gravity_sign", {"accel_sign": -1}),
    "clockwise gyro": ("imu", scaled(gyro=-1), "gyro_sign", {"gyro_sign": -1}),
    "increments": ("imu", scaled(0.04, 0.04), "imu_increments", {"increments": True}),
    "FRD": ("imu", scaled([1, -1, -1], [1, -1, -1]), "imu_axes", {"axes": "FRD"}),
    "on its side": ("imu", lambda rows: rows[:, [0, 3, 1, 2, 6, 4, 5]], "imu_axes", {"axes": "UFL"}),
    "UTC": ("imu", later(-18), "imu_time", {"time": "utc_tow"}),
    "a zone": ("imu", later(9 * 3600 - 18), "imu_time", {"time": "utc_tow", "time_offset": -9 * 3600}),
    "late": ("imu", later(4), "imu_time", {"time_offset": pytest.approx(-4, abs=0.1)}),
    "from power-on": ("imu", later(-298_790), "imu_time", {"time_offset": pytest.approx(298_790, abs=0.1)}),
    "gyro first": (
        "imu",
        lambda rows: scaled(0.04, 0.04)(rows)[:, [0, 4, 5, 6, 1, 2, 3]],
        "imu_columns",
        {"columns": {"time": 1, "gx": 2, "gy": 3, "gz": 4, "ax": 5, "ay": 6, "az": 7}, "increments": True},
    ),
    "km/h": ("wheel", lambda rows: rows * [1, 3.6], "wheel_unit", {"speed_unit": "km/h"}),
    "wheel in UTC": ("wheel", later(-18), "wheel_time", {"time": "utc_tow"}),
}


@pytest.mark.parametrize("fault", SPOILT)
def test_a_fault_is_named_with_the_yaml_that_mends_it(drive, capsys, fault):
    section, change, code, remedy = SPOILT[fault]
    rewrite(drive / f"{section}.csv", change)
    status, report = checked(capsys, drive)
    assert (status, faults(report)) == (2, {code: {section: remedy}})
    declare(drive, faults(report)[code])
    assert checked(capsys, drive)[1]["findings"] == []


def test_a_figure_that_rounds_to_zero_is_printed_with_no_sign(original):
    found = survey(open_recording(original))
    found.facts["measured"] |= {"imu_time_offset_s": -0.02, "wheel_time_offset_s": -0.2}
    assert re.findall(r"times behind GNSS +(\S+) s", as_text(found)) == ["0.0", "-0.2"]


def test_the_text_shows_the_lines_to_write(drive, capsys):
    declare(drive, {"imu": {"time": "utc_tow"}})
    assert main(["check", str(drive)]) == 2
    out, err = capsys.readouterr()
    assert "  In campaign.yaml:\n    imu:\n      time: gps_tow\n" in out
    assert "18 s" in err


def turned(rows):
    cosine, sine = math.cos(0.6), math.sin(0.6)
    for x in (1, 4):
        rows[:, x : x + 2] = rows[:, x : x + 2] @ [[cosine, sine], [-sine, cosine]]
    return rows


BEYOND_YAML = {
    "gravity_removed": ("imu", lambda rows: rows - [0, 0, 0, 9.8, 0, 0, 0]),
    "accel_unit": ("imu", scaled(accel=16384 / 9.8)),
    "imu_gaps": ("imu", lambda rows: np.delete(rows, slice(1000, 1200), axis=0)),
    "imu_rate": ("imu", lambda rows: rows[::5]),
    "imu_misaligned": ("imu", turned),
    "imu_mismatch": ("imu", lambda rows: np.column_stack([rows[:, :4], rows[:, [6, 4, 5]]])),
    "imu_unreadable": ("imu", lambda rows: rows[::-1]),
    "wheel_unit": ("wheel", lambda rows: rows * [1, 7]),
    "reference_mismatch": ("reference", lambda rows: rows + np.eye(rows.shape[1])[2] * 0.01),
}


@pytest.mark.parametrize("code", BEYOND_YAML)
def test_a_fault_that_no_key_mends_is_named_without_one(drive, capsys, code):
    section, change = BEYOND_YAML[code]
    rewrite(drive / f"{section}.csv", change)
    found = faults(checked(capsys, drive)[1])
    assert found.pop(code) is None
    # The Navigator may name the same sensor.
    assert all(each.startswith(section) or (section, each) == ("imu", "restarts") for each in found)


def test_a_reference_on_another_time_scale_is_mended(drive, capsys):
    rewrite(drive / "reference.csv", lambda rows: rows - np.eye(rows.shape[1])[1] * 18)
    remedy = faults(checked(capsys, drive)[1])["reference_time"]
    assert remedy == {"reference": {"file": "reference.csv", "time": "utc_tow"}}
    declare(drive, remedy)
    assert checked(capsys, drive)[1]["findings"] == []


def test_a_base_that_is_not_where_it_is_said_to_be_is_named(drive, capsys):
    x, y, z = yaml.safe_load((drive / "campaign.yaml").read_text())["base"]["position_ecef"]
    declare(drive, {"base": {"position_ecef": [x, y + 300, z]}})
    assert faults(checked(capsys, drive)[1]) == {"base_position": None}


@pytest.mark.parametrize("is_copy", [False, True])
def test_the_rover_s_file_is_refused_as_the_base_s(drive, capsys, is_copy):
    campaign = yaml.safe_load((drive / "campaign.yaml").read_text())
    rover = name = campaign["gnss"]["observations"]
    if is_copy:
        shutil.copyfile(drive / rover, drive / (name := "copy.obs"))
    declare(drive, {"base": {"observations": name}})
    assert main(["check", str(drive)]) == 2
    assert "are the same as the rover's" in capsys.readouterr().err


def test_the_navigators_fault_is_told_and_the_imu_is_not_blamed_for_it(original):
    def reversed_doppler(log):
        for item in open_recording(original).measurements(log):
            if isinstance(item, GnssEpoch):
                item.signals["doppler"] *= -1
            yield item

    found = survey(replace(open_recording(original), measurements=reversed_doppler)).findings
    assert [each.code for each in found] == ["doppler_reversed"]


def test_a_large_bias_at_rest_is_not_taken_for_another_unit(tmp_path, capsys):
    simulate(Scenario(duration=20, parked_time=20, imu_rate=25), 0).write(tmp_path)
    rewrite(tmp_path / "imu.csv", lambda rows: rows + np.eye(7)[4] * 0.2)
    assert "gyro_unit" not in faults(checked(capsys, tmp_path)[1])
    rewrite(tmp_path / "imu.csv", lambda rows: scaled(gyro=180 / math.pi)(rows - np.eye(7)[4] * 0.2))
    assert faults(checked(capsys, tmp_path)[1]) == {"gyro_unit": {"imu": {"gyro_unit": "deg/s"}}}


def test_a_robots_loose_fixes_and_sensors_are_drafted(tmp_path, capsys):
    robot = replace(SCENARIOS["robot"], duration=20, fixes="rtk", compass_rate=5, odometry_rate=10)
    simulate(robot, 0).write(tmp_path).unlink()
    (tmp_path / "scenario.yaml").unlink(missing_ok=True)
    status, report = checked(capsys, tmp_path, "--set", "platform=differential")
    draft = yaml.safe_load(report["draft"]["text"])
    assert (status, faults(report)) == (0, {})
    assert set(report["sensors"]) == {"fix", "imu", "wheel", "heading", "odometry", "reference"}
    assert (draft["gnss"]["fixes"], draft["wheel"]["yaw_rate"]) == ("fixes.pos", True)
    assert main(["check", str(tmp_path), "--out", str(tmp_path / "imu.csv"), "--force"]) == 2


def test_a_drive_with_no_turn_says_what_it_could_not_confirm(tmp_path, capsys):
    simulate(Scenario(duration=20, imu_rate=25), 0).write(tmp_path)
    status, report = checked(capsys, tmp_path)
    assert (status, [each["code"] for each in report["findings"]]) == (0, ["imu_unconfirmed"])


@pytest.fixture(scope="module")
def brief(tmp_path_factory):
    scenario = Scenario(duration=10, start="turning", imu_rate=10, wheel_rate=2)
    return simulate(scenario, 0).write(tmp_path_factory.mktemp("brief")).parent


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.sampled_from(["imu.csv", "wheel.csv", "reference.csv", "rover.obs"]), st.booleans(), st.data())
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_damaged_file_gives_a_report_or_a_refusal(brief, tmp_path_factory, name, drafted, data):
    folder = linked(brief, tmp_path_factory.mktemp("damaged"), [name, *["campaign.yaml"] * drafted])
    (folder / name).write_bytes(data.draw(damaged((brief / name).read_bytes())))
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = main(["check", str(folder), "--json"])
    assert "NaN" not in out.getvalue()
    assert status == 0 or (status == 2 and str(folder) in err.getvalue())


def test_a_bag_is_mended_by_the_nodes_parameters(drive, tmp_path, capsys):
    declare(drive, {"base": None, "wheel": None})
    rewrite(drive / "imu.csv", scaled([1, -1, -1], np.degrees([1, -1, -1])))
    assert main(["import", str(drive), str(bag := tmp_path / "bag")]) == 0
    remedies = {"imu_axes": {"imu": {"axes": "FRD"}}, "gyro_unit": {"imu": {"gyro_unit": "deg/s"}}}
    assert faults(checked(capsys, bag)[1]) == remedies
    assert faults(checked(capsys, bag, "--set", "imu.axes=FRD", "imu.gyro_unit=deg/s")[1]) == {}
    remedies["accel_unit"] = {"imu": {"accel_unit": "m/s^2"}}
    assert faults(checked(capsys, bag, "--set", "imu.axes=RFU", "imu.accel_unit=g")[1]) == remedies


def test_loose_files_are_told_by_content_and_the_draft_is_mended_and_runs(loose, tmp_path, capsys):
    rewrite(
        loose / "imu.csv", lambda rows: later(-18)(scaled(np.divide([1, -1, -1], 9.80665), [1, -1, -1])(rows))
    )
    names = {"rover.obs": "b", "base.obs": "a", "brdc.nav": "007", "imu.csv": "x: #1.txt", "wheel.csv": "no"}
    for old, new in names.items():
        (loose / old).rename(loose / new)
    (loose / "photo\n.jpg").write_bytes(b"\xff\xd8\xff\xe0" + bytes(range(256)))
    assert checked(capsys, loose)[0] == 0
    text = (loose / "campaign.yaml").read_text()
    draft = yaml.safe_load(text)
    assert (draft["gnss"]["observations"], draft["gnss"]["navigation"]) == (["b"], ["007"])
    assert (draft["platform"], draft["base"], draft["wheel"]["file"]) == (
        "car",
        {"observations": ["a"]},
        "no",
    )
    assert draft["imu"] == {
        "file": "x: #1.txt", "time": "utc_tow", "axes": "FRD", "accel_unit": "g", "gyro_unit": "rad/s"
    }  # fmt: skip
    assert "# Left out: photo .jpg" in text
    assert main(["run", str(loose), "--out", str(tmp_path / "out"), "--no-report"]) == 0
    metrics = yaml.safe_load((tmp_path / "out/metrics.json").read_text())
    assert metrics["accuracy"]["horizontal_m"]["p90"] < 5


def test_a_draft_never_replaces_a_file_and_may_go_elsewhere(loose, tmp_path, capsys):
    (target := tmp_path / "mine.yaml").write_text("mine")
    assert main(["check", str(loose), "--out", str(target)]) == 2
    assert target.read_text() == "mine"
    assert checked(capsys, loose, "--no-write")[1]["draft"]["written"] is None
    checked(capsys, loose, "--out", tmp_path / "new.yaml")
    assert checked(capsys, tmp_path / "new.yaml")[0] == 0
    assert not (loose / "campaign.yaml").exists()


def test_a_campaign_that_notepad_renamed_is_checked_and_not_drafted_again(drive, capsys):
    (drive / "campaign.yaml").rename(drive / "campaign.yaml.txt")
    assert checked(capsys, drive)[1]["draft"] is None


def test_a_folder_with_no_observations_is_refused_with_what_it_holds(original, tmp_path, capsys):
    linked(original, tmp_path, leave_out=["campaign.yaml", "rover.obs", "base.obs"])
    assert main(["check", str(tmp_path)]) == 2
    assert "brdc.nav: it holds ephemerides alone" in capsys.readouterr().err
