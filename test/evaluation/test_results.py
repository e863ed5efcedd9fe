import json

import numpy as np
import pytest
from support.results import HOSTILE, Page, content
from support.trajectories import road, solutions

from tcnav_ros.errors import InputError
from tcnav_ros.evaluation.metrics import summary
from tcnav_ros.evaluation.results import write_results
from tcnav_ros.settings import Settings
from tcnav_ros.signals import Carrier
from tcnav_ros.solution import SIGNAL_REPORT, Mode

TIMES = np.arange(0, 60, 0.5)


def test_the_report_is_one_offline_file_in_which_names_stay_text(tmp_path):
    made = solutions(TIMES[:80], [3, 4, 0]) + solutions(TIMES[80:], [6, 8, 0], mode=Mode.COASTING)
    told = {"warnings": [HOSTILE], "counters": {HOSTILE: 1}}
    metrics = write_results(
        made,
        tmp_path,
        reference=road(TIMES),
        title=HOSTILE,
        note=HOSTILE,
        settings=Settings(),
        account=lambda: told,
    )
    page = Page(tmp_path / "report.html")
    wanted = ["Track", "Horizontal error over time", "Error distribution (ECDF)", "Percentiles"]
    assert {*wanted, "Satellites in use", "Estimated IMU biases", "Warnings"} <= set(page.titles)
    assert {"5.00 m", "10.00 m", "3-sigma bound"} <= set(page.texts)
    assert "script" not in page.tags and page.texts.count(HOSTILE) == 5
    assert all(link.startswith("#") for link in page.links) and "http" not in page.source.replace(
        "http-equiv", ""
    )
    assert json.loads((tmp_path / "metrics.json").read_bytes()) == metrics
    assert metrics["files"] == sorted(content(tmp_path)) and len(metrics["files"]) == 4


def test_a_single_fix_with_a_reference_of_another_day_still_gives_a_report(tmp_path):
    unknown = dict.fromkeys(["velocity_enu", "rot_enu_body", "accel_bias", "gyro_bias"])
    metrics = write_results(
        solutions([0], mode=Mode.GNSS, **unknown), tmp_path, reference=road(TIMES + 86_400)
    )
    titles = Page(tmp_path / "report.html").titles
    assert {"Track", "Horizontal uncertainty over time", "Satellites in use"} <= set(titles)
    assert not {"Percentiles", "Estimated IMU biases"} & set(titles)
    assert "check the reference's date" in metrics["warnings"][0]


@pytest.mark.parametrize("failure", [InputError("cut short"), KeyboardInterrupt()])
def test_a_run_that_stops_leaves_earlier_results_whole(tmp_path, failure):
    def stopping():
        yield from solutions(np.arange(1500) / 10)
        raise failure

    write_results(solutions(TIMES), tmp_path, report=False)
    before = content(tmp_path)
    with pytest.raises(type(failure)):
        write_results(stopping(), tmp_path, report=False)
    assert content(tmp_path) == before


def test_stale_results_go_and_a_users_own_files_stay(tmp_path):
    write_results(solutions(TIMES), tmp_path, report=False, exports=["kml", "tum"], settings=Settings())
    (tmp_path / "trajectory.pos").write_text("mine")
    (tmp_path / "report.html").write_text("mine")
    write_results(solutions(TIMES), tmp_path, report=False)
    assert sorted(content(tmp_path)) == ["metrics.json", "report.html", "trajectory.csv", "trajectory.pos"]


def test_a_users_own_settings_file_is_not_overwritten(tmp_path):
    (tmp_path / "settings.yaml").write_text("filter: ukf  # a day's tuning\n")
    with pytest.raises(InputError, match="settings.yaml: it was not written by tcnav"):
        write_results(solutions(TIMES), tmp_path, settings=Settings(), report=False)
    assert content(tmp_path) == {"settings.yaml": b"filter: ukf  # a day's tuning\n"}


def test_fixes_wrong_fixes_and_the_calibration_are_counted_printed_and_drawn(tmp_path):
    sky = np.zeros(3, dtype=SIGNAL_REPORT)
    sky["constellation"], sky["prn"], sky["elevation"] = (0, 2, 3), (5, 11, 7), (0.5, 1.0, np.nan)
    rtk = {"correction_age": 1.5, "signals": sky, "protection_level": 0.2}
    made = [
        *solutions(TIMES[:60], [0.003, 0.004, 0], carrier=Carrier.FIXED, **rtk),
        *solutions(TIMES[60:66], [0.29, 0, 0], carrier=Carrier.FIXED, **rtk),
        *solutions(TIMES[66:72], [0.31, 0, 0], carrier=Carrier.FIXED, **rtk),
        *solutions(TIMES[72:102], [0.5, 0, 0], carrier=Carrier.FLOAT),
        *solutions(TIMES[102:], [0.004, 0, 0]),
    ]
    errors = {"antenna_forward": 0.0014, "antenna_left": 0, "antenna_up": -0.1, "time_offset": 0.012}
    declared, told = Settings({"gnss.antenna_offset": (0.3, 0, 1)}), {"estimates": errors}
    metrics = write_results(made, tmp_path, reference=road(TIMES), settings=declared, account=lambda: told)
    assert metrics["trajectory"]["carrier_shares"] == {"none": 0.15, "float": 0.25, "fixed": 0.6}
    assert (metrics["accuracy"]["fixed"], metrics["accuracy"]["wrong_fixes"]) == (0.6, 6)
    printed = summary(metrics)
    assert "p50 0.005" in printed and "10.00% are beyond the protection level" in printed
    assert "60.0% of solutions fixed, 25.0% float; wrong fixes (over 0.3 m off): 6" in printed
    assert (
        "gnss.antenna_offset: [0.301, 0.000, 0.900]\n" in printed
        and "add -0.0120 to imu.time_offset" in printed
    )
    page = Page(tmp_path / "report.html")
    assert {"Sky plot", "Calibration"} <= set(page.titles)
    assert {"RTK fixed", "RTK float", "No RTK", "G05", "E11"} <= set(page.texts) and "C07" not in page.texts
