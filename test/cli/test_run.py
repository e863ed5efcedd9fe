import csv
import json
import logging
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from support.drives import open_sky, short_campaign, without
from support.results import Page, content

import tcnav_ros
from tcnav_ros.cli.main import main
from tcnav_ros.evaluation import playback, runs
from tcnav_ros.formats.recordings.settings_file import read_settings

HEADER = (
    "gps_week,gps_tow,latitude_deg,longitude_deg,height_m,ve_mps,vn_mps,vu_mps,roll_deg,pitch_deg,heading_deg,"
    "sd_east_m,sd_north_m,sd_up_m,cov_east_north_m2,protection_level_m,satellites,mode,carrier,correction_age_s"
    ",vertical_level_m,corrections"
)


def run(source, out, *words):
    return main(["run", str(source), "--out", str(out), "--no-report", *map(str, words)])


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def metrics(out):
    return json.loads((out / "metrics.json").read_bytes())


def trajectory(out):
    return (out / "trajectory.csv").read_text()


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return short_campaign(tmp_path_factory.mktemp("drive"))


@pytest.fixture(scope="module")
def results(original, tmp_path_factory):
    out = tmp_path_factory.mktemp("results")
    assert run(original, out) == 0
    return out


@pytest.fixture
def campaign(original, tmp_path):
    return Path(shutil.copytree(original, tmp_path / "drive"))


def test_the_trajectory_follows_the_truth_and_the_metrics_say_how_well(original, results):
    assert sorted(content(results)) == ["metrics.json", "settings.yaml", "trajectory.csv"]
    assert trajectory(results).splitlines()[0] == HEADER
    ours, truth = (
        np.array(
            [[float(row[key]) for key in ("gps_tow", "latitude_deg", "longitude_deg")] for row in table(path)]
        )
        for path in (results / "trajectory.csv", original / "reference.csv")
    )
    assert np.diff(ours[:, 0]).min() > 0 and np.median(np.diff(ours[:, 0])) < 0.101
    ahead = ours[:, 0] - truth[:, :1]
    before, after = (((side > -0.01) & (side < 0.6)).any(axis=1) for side in (-ahead, ahead))
    truth = truth[before & after]
    north, east = (np.interp(truth[:, 0], ours[:, 0], ours[:, axis]) - truth[:, axis] for axis in (1, 2))
    errors = np.hypot(111_140 * north, 78_760 * east)  # metres in a degree at 45 N
    stated = metrics(results)["accuracy"]
    assert stated["scored_epochs"] == len(errors) >= 20
    assert stated["horizontal_m"]["p90"] == pytest.approx(np.percentile(errors, 90), rel=0.005)
    assert errors.max() < 10
    assert metrics(results)["cost"]["gnss_epochs"] == 21 and not metrics(results)["warnings"]


def test_with_no_reference_the_track_is_the_same_and_the_report_still_useful(
    campaign, results, tmp_path, capsys
):
    assert main(["run", str(without("reference", campaign)), "--out", str(tmp_path / "out")]) == 0
    assert trajectory(tmp_path / "out") == trajectory(results)
    assert metrics(tmp_path / "out")["accuracy"] is None and "No reference" in capsys.readouterr().out
    wanted = {"Track", "Horizontal uncertainty over time", "Satellites in use", "Estimated IMU biases"}
    assert wanted <= set(Page(tmp_path / "out" / "report.html").titles)


def test_another_reference_can_be_given(original, results, tmp_path):
    assert run(original, tmp_path, "--reference", results / "trajectory.csv") == 0
    assert metrics(tmp_path)["accuracy"]["horizontal_m"]["max"] < 0.001


def test_set_goes_over_flags_and_flags_over_config_and_the_saved_settings_repeat_a_run(original, tmp_path):
    (tmp_path / "mine.yaml").write_text("filter: pf\nnoise: rae\noutput: {rate: 25}\n")
    words = [
        "--set",
        "noise=constant",
        "--filter",
        "ukf",
        "--noise",
        "cn0",
        "--config",
        tmp_path / "mine.yaml",
    ]
    assert run(original, tmp_path / "a", *words) == 0
    used = read_settings(tmp_path / "a" / "settings.yaml")
    assert (used["filter"], used["noise"], used["output.rate"]) == ("ukf", "constant", 25)
    assert run(original, tmp_path / "b", "--config", tmp_path / "a" / "settings.yaml") == 0
    assert trajectory(tmp_path / "a") == trajectory(tmp_path / "b")


def test_smoothing_narrows_the_uncertainty_and_exports_come_with_the_rest(original, results, tmp_path):
    assert run(original, tmp_path, "--smooth", "--export", "KML") == 0
    smoothed, forward = (
        metrics(out)["trajectory"]["median_horizontal_sigma_m"] for out in (tmp_path, results)
    )
    assert smoothed < forward
    assert "trajectory.kml" in metrics(tmp_path)["files"] and "trajectory.kml" in content(tmp_path)


def test_with_no_imu_the_kalman_filter_is_the_default_and_only_wls_runs_besides(campaign, tmp_path, capsys):
    assert run(without("imu", campaign), tmp_path / "out") == 0
    rows = table(tmp_path / "out" / "trajectory.csv")
    assert [(row["mode"], row["heading_deg"]) for row in rows] == [("gnss", "")] * 21
    assert not metrics(tmp_path / "out")["warnings"]
    assert run(campaign, tmp_path / "wls", "--filter", "WLS") == 0
    filtered, alone = (metrics(tmp_path / name)["accuracy"]["horizontal_m"]["rms"] for name in ("out", "wls"))
    assert filtered < alone
    assert run(campaign, tmp_path / "out", "--filter", "ukf") == 2
    assert "it has no IMU" in capsys.readouterr().err


def test_a_long_compile_is_explained(original, tmp_path, monkeypatch, caplog):
    def compile_until_told(settings):
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer):
                thread.join(10)

    monkeypatch.setattr(playback, "_PATIENCE", 0)
    monkeypatch.setattr(playback, "warm_up", compile_until_told)
    # Once ROS's `launch` has been imported, new loggers pass nothing on to the root.
    monkeypatch.setattr(logging.getLogger(playback.__name__), "handlers", [caplog.handler])
    assert run(original, tmp_path, "--filter", "wls") == 0
    assert "first use compiles" in caplog.text


def another_days(name):
    def damage(campaign):
        other = short_campaign(campaign / "other", duration=2, start_tow=100_000)
        shutil.copy(other / name, campaign / name)

    return damage


@pytest.mark.parametrize(
    ("damage", "words", "cause"),
    [
        (lambda folder: (folder / "imu.csv").unlink(), [], "imu.csv"),
        (lambda folder: (folder / "rover.obs").write_text(""), [], "empty"),
        (lambda folder: shutil.copy(folder / "brdc.nav", folder / "rover.obs"), [], "navigation"),
        (another_days("brdc.nav"), [], "ephemeri"),
        (another_days("imu.csv"), [], "overlap"),
        (None, ["--set", "gnss.constellations=E"], "no solution"),
        (None, ["--filter", "kalman"], "ukf"),
        (None, ["--set", "particles.count=5"], "from 100 to"),
        (None, ["--set", "imu.axes=FRD"], "say it in a campaign.yaml"),
        (None, ["--config", "absent.yaml"], "absent.yaml"),
    ],
)
def test_bad_input_exits_2_with_its_cause_and_leaves_earlier_results(
    campaign, results, tmp_path, capsys, damage, words, cause
):
    out = Path(shutil.copytree(results, tmp_path / "out"))
    if damage:
        damage(campaign)
    assert run(campaign, out, *words) == 2
    assert cause in capsys.readouterr().err.replace(str(tmp_path), "")
    assert content(out) == content(results)


def test_a_run_with_no_report_loads_no_heavy_library_that_it_does_not_use(original, results, tmp_path):
    script = "import sys; from tcnav_ros.cli.main import main; assert main() == 0; print(*sys.modules)"
    command = [sys.executable, "-c", script, "run", original, "--out", tmp_path, "--no-report"]
    done = subprocess.run(
        command, cwd=Path(tcnav_ros.__file__).parents[1], capture_output=True, text=True, check=True
    )
    heavy = {"matplotlib", "rosbags", "distributed", "tqdm", "hatanaka", "rclpy", "tcnav_ros.simulation"}
    heavy |= {"transforms3d"}
    heavy |= {f"scipy.{part}" for part in ("stats", "optimize", "spatial", "signal", "interpolate")}
    assert not heavy & set(done.stdout.split())
    assert trajectory(tmp_path) == trajectory(results)


def test_a_forward_run_keeps_neither_measurements_nor_solutions(tmp_path):
    """Counts live objects. Keeping either kind would add over 30,000 between the two looks."""
    held = {}

    def look(share):
        held.setdefault(int(share * 4), []).append(sys.getallocatedblocks())

    recording = open_sky(duration=240, imu_rate=50).recording()
    runs.run(recording, tmp_path, {"output.rate": 50}, report=False, progress=look)
    assert min(held[3]) - min(held[1]) < 10_000
