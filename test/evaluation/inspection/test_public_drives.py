"""Real recordings: no false alarm as they are, and a remedy for each wrong declaration."""

import math
from collections import deque

import pytest
import yaml
from support.checks import checked, faults, linked

from tcnav_ros.cli.main import main
from tcnav_ros.evaluation.inspection import MotionWatch
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.inputs import open_recording
from tcnav_ros.measurements import GnssEpoch

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", ["tokyo", "hongkong", "boulder-walk"])
def test_a_sound_campaign_raises_no_alarm_and_its_imu_is_confirmed(shared, capsys, name):
    status, report = checked(capsys, shared / "campaigns" / name)
    assert (status, faults(report)) == (0, {})
    assert "imu_unconfirmed" not in [each["code"] for each in report["findings"]]
    assert report["measured"]["gyro_scale"] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("name", ["tokyo", "hongkong"])
def test_no_short_stretch_of_a_sound_drive_raises_an_alarm(shared, name):
    recording = open_recording(shared / "campaigns" / name)
    everything = list(recording.measurements(ReadLog()))
    navigation = [each for each in everything if not hasattr(each, "time")]
    timed = everything[len(navigation) :]
    size = len(timed) // 18  # about 45 s
    for start in range(0, len(timed), size):
        watch = MotionWatch()
        watch.add(navigation + timed[start : start + size])
        assert watch.findings(recording) == []


def test_reflections_in_a_track_with_no_doppler_raise_no_alarm(shared):
    def without_doppler(item):
        if isinstance(item, GnssEpoch):
            item.signals["doppler"] = math.nan
        return item

    recording, watch = open_recording(shared / "campaigns/hongkong"), MotionWatch()
    deque(watch.tap(map(without_doppler, recording.measurements(ReadLog()))), 0)
    assert watch.imu_evidence.intervals > 100
    assert watch.findings(recording) == []


# The right values are those of the campaign's README.
WRONG = {
    "axes turned": ({"axes": "FLU"}, {"imu_axes": {"axes": "RFU"}}),
    "time scale": ({"time": "gps_tow"}, {"imu_time": {"time": "utc_tow"}}),
    "all at once": (
        {"axes": "FRD", "accel_unit": "g", "gyro_unit": "deg/s", "time": "gps_tow"},
        {
            "imu_axes": {"axes": "RFU"},
            "accel_unit": {"accel_unit": "m/s^2"},
            "gyro_unit": {"gyro_unit": "rad/s"},
            "imu_time": {"time": "utc_tow"},
        },
    ),
}


@pytest.mark.parametrize("fault", WRONG)
def test_tokyo_declared_wrongly_is_named_by_check_and_by_run(shared, tmp_path, capsys, fault):
    keys, remedies = WRONG[fault]
    folder = linked(shared / "campaigns/tokyo", tmp_path / "drive", imu=keys, base=None, wheel=None)
    status, report = checked(capsys, folder)
    assert (status, faults(report)) == (2, {code: {"imu": fix} for code, fix in remedies.items()})

    main(["run", str(folder), "--out", str(tmp_path / "out"), "--no-report", "--filter", "wls"])
    told = capsys.readouterr().err
    assert all(f"`{key}: {value}`" in told for fix in remedies.values() for key, value in fix.items())


def test_tokyos_draft_finds_what_its_publisher_declared(shared, tmp_path, capsys):
    folder = linked(shared / "campaigns/tokyo", tmp_path / "drive", leave_out=["campaign.yaml"])
    status, report = checked(capsys, folder)
    draft = yaml.safe_load((folder / "campaign.yaml").read_text())
    stated = yaml.safe_load((shared / "campaigns/tokyo/campaign.yaml").read_text())
    assert status == 0
    assert (draft["platform"], draft["imu"]) == (stated["platform"], stated["imu"])
    assert draft["wheel"] == {**stated["wheel"], "speed_unit": "m/s"}
    assert (draft["gnss"]["observations"], draft["base"]["observations"]) == (["rover.obs"], ["base.obs"])


# Each folder's SOURCE.md bears these out, but for the jumps, which RTKLIB's track has too.
FOLDERS = {
    "android-gnsslogger": (2, {"missing_ephemerides", "reading"}),
    "eijs-rinex211-crx": (0, {"missing_ephemerides", "few_fixes"}),
    "geonet-rinex210": (0, set()),
    "mosaic-rinex304": (0, set()),
    "sbf": (0, set()),
    "rinex2-misc": (2, {"missing_ephemerides", "reading"}),
    "static-reach-vn310": (0, set()),
    "ubx-multi-gnss": (0, set()),
    "ubx-with-rinex": (0, {"wild_fixes"}),
}


@pytest.mark.parametrize("name", FOLDERS)
def test_a_public_folder_is_drafted_with_its_true_faults_alone(shared, capsys, name):
    status, report = checked(capsys, shared / "formats" / name, "--no-write")
    found, (wanted_status, wanted) = set(faults(report)), FOLDERS[name]
    # The Navigator's monitors add what follows from a true fault.
    assert (status, found & wanted, bool(found)) == (wanted_status, wanted, bool(wanted))


def test_the_vn310_draft_fuses_its_imu_file_unedited(shared, tmp_path, capsys):
    checked(capsys, shared / "formats/static-reach-vn310", "--out", tmp_path)
    assert main(["run", str(tmp_path), "--out", str(tmp_path / "out"), "--no-report"]) == 0
    rows = [line.split(",") for line in (tmp_path / "out/trajectory.csv").read_text().splitlines()]
    level = [row for row in rows if "aligning" in row]
    assert len(level) > 250  # of 33 s at 10 Hz
    assert max(abs(float(angle)) for row in level for angle in row[8:10]) < 5
