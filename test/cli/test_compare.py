"""The command, with its runs done in this process. evaluation/comparison/test_workers.py has real workers."""

import csv
import json
import shutil
import subprocess

import pytest
from support.drives import short_campaign, without
from support.results import HOSTILE, Page, content

from tcnav_ros.cli.main import main
from tcnav_ros.evaluation.comparison import study
from tcnav_ros.evaluation.comparison.jobs import execute


@pytest.fixture(autouse=True)
def done(monkeypatch):
    """The jobs that were run."""
    jobs = []

    def run_here(queue, workers):
        for index, job in enumerate(queue):
            jobs.append(job)
            yield index, execute(job)

    monkeypatch.setattr(study, "run_locally", run_here)
    return jobs


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    return short_campaign(tmp_path_factory.mktemp("drives") / "town")


def compare(out, *words, report=False):
    return main(["compare", *map(str, words), "--out", str(out), *([] if report else ["--no-report"])])


def summary(out):
    return json.loads((out / "comparison.json").read_bytes())


def rows(out):
    return {row["name"]: row for row in summary(out)["inputs"][0]["rows"]}


def test_every_combination_is_run_and_gives_what_tcnav_run_gives(drive, tmp_path, done):
    words = ["--filter", "ekf,wls", "--vary", "gnss.antenna_offset=[0,0,0],[2,0,0]", "--set", "noise=cn0"]
    assert compare(tmp_path / "all", drive, *words, "--seeds", 2) == 0
    assert len({(job.variant, job.settings["seed"]) for job in done}) == 8
    one = ["--set", "noise=cn0", "gnss.antenna_offset=[2,0,0]", "--no-report"]
    assert main(["run", str(drive), "--out", str(tmp_path / "one"), *one]) == 0
    alone = json.loads((tmp_path / "one" / "metrics.json").read_bytes())["accuracy"]["horizontal_m"]
    row = rows(tmp_path / "all")["ekf gnss.antenna_offset=[2,0,0]"]
    assert row["p90_by_seed_m"] == pytest.approx([alone["p90"]] * 2, abs=0.001)


def test_only_what_is_missing_damaged_or_changed_is_run_again(tmp_path, done):
    drive, out = short_campaign(tmp_path / "drive"), tmp_path / "out"

    def ran(*words):
        done.clear()
        assert compare(out, drive, "--filter", "wls,ekf", *words) == 0
        return [job.variant for job in done]

    assert ran() == ["wls", "ekf"]
    first = rows(out)
    assert ran() == [] and rows(out) == first and summary(out)["reused_runs"] == 2
    assert ran("--filter", "ukf") == ["ukf"]
    stored = out / summary(out)["runs"][1]["folder"] / "trajectory.csv"
    stored.write_bytes(stored.read_bytes()[:-9])
    assert ran() == ["ekf"]
    assert ran("--fresh") == ran("--set", "gnss.elevation_mask=20") == ["wls", "ekf"]
    short_campaign(drive, seed=1)
    assert ran() == ["wls", "ekf"]


def test_an_interrupted_comparison_keeps_its_finished_runs(drive, tmp_path, done, monkeypatch):
    def interrupted(queue, workers):
        yield 0, execute(queue[0])
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(study, "run_locally", interrupted)
        assert compare(tmp_path, drive, "--filter", "wls,ekf") == 130
    assert compare(tmp_path, drive, "--filter", "wls,ekf") == 0
    assert [job.variant for job in done] == ["ekf"]


def test_the_report_has_the_thesis_parts_and_names_stay_text(drive, tmp_path):
    variants = {HOSTILE: {"filter": "wls"}, "=1+1": {"filter": "ekf"}}
    (tmp_path / "variants.yaml").write_text(json.dumps(variants))
    unscored = without("reference", shutil.copytree(drive, tmp_path / "<img src=x>"))
    words = ["--variants", tmp_path / "variants.yaml", "--sector", "<i>$x_{$=5:15", "--baseline", "=1+1"]
    assert compare(tmp_path / "out", drive, unscored, *words, report=True) == 0
    page = Page(tmp_path / "out" / "report.html")
    wanted = ["Horizontal error and cost", "Error distributions (ECDF)", "Error over time", "Gain by epoch"]
    assert {*wanted, "Gain over =1+1", "Every pair", "All recordings"} <= set(page.titles)
    assert page.titles.count("Tracks") == 2
    assert {HOSTILE, "<img src=x>", "Sector <i>$x_{$"} <= {text.strip() for text in page.texts}
    assert not {"script", "img"} & set(page.tags) and all(link.startswith("#") for link in page.links)
    table = csv.DictReader((tmp_path / "out" / "comparison.csv").read_text().splitlines())
    assert [row["name"] for row in table] == [HOSTILE, "'=1+1"] * 2


@pytest.mark.skipif(not shutil.which("rnx2rtkp"), reason="needs RTKLIB's rnx2rtkp")
def test_rtklibs_track_stands_beside_its_own_recording_alone(drive, tmp_path):
    (tmp_path / "rtklib.conf").write_text("pos1-ionoopt=brdc\npos1-tropopt=saas\n")
    command = [
        "rnx2rtkp",
        "-k",
        "rtklib.conf",
        "-p",
        "0",
        "-o",
        "single.pos",
        drive / "rover.obs",
        drive / "brdc.nav",
    ]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    elsewhere = short_campaign(tmp_path / "elsewhere", latitude=46)
    words = ["--vary", "filter=wls", "--track", f"RTKLIB={tmp_path / 'single.pos'}", "--baseline", "RTKLIB"]
    assert compare(tmp_path, drive, elsewhere, *words) == 0
    names = [[row["name"] for row in part["rows"]] for part in summary(tmp_path)["inputs"]]
    assert names == [["wls", "RTKLIB"], ["wls"]]
    theirs = rows(tmp_path)["RTKLIB"]
    assert theirs["availability"] == 1 and theirs["horizontal_m"]["p50"] < 6 and theirs["runs"] == 0


def test_a_navsatfix_topic_scores_as_the_trajectory_that_it_was_made_from(drive, tmp_path):
    assert main(["run", str(drive), "--out", str(tmp_path / "run"), "--no-report", "--export", "bag"]) == 0
    assert (
        compare(tmp_path, drive, "--filter", "ekf,wls", "--track", f"{tmp_path}/run/trajectory_bag#/fix") == 0
    )
    assert rows(tmp_path)["/fix"]["horizontal_m"] == pytest.approx(
        rows(tmp_path)["ekf"]["horizontal_m"], abs=0.001
    )


def test_a_bad_recording_or_track_is_named_and_the_rest_is_reported(drive, tmp_path, capsys):
    no_imu = without("imu", shutil.copytree(drive, tmp_path / "no-imu"))
    (tmp_path / "empty.pos").touch()
    words = ["--filter", "wls,ukf", "--track", tmp_path / "empty.pos"]
    assert compare(tmp_path, tmp_path / "absent", no_imu, drive, *words) == 2
    assert [each["what"] for each in summary(tmp_path)["failures"]] == [
        "absent, every run",
        "no-imu, ukf",
        "empty.pos",
    ]
    assert [len(part["rows"]) for part in summary(tmp_path)["inputs"]] == [1, 2]
    assert "it has no IMU" in capsys.readouterr().err

    before = content(tmp_path)
    assert compare(tmp_path, tmp_path / "absent") == 2
    assert content(tmp_path) == before


def test_by_default_every_filter_that_a_recording_allows_is_run(drive, tmp_path, done):
    no_imu = without("imu", shutil.copytree(drive, tmp_path / "no-imu"))
    assert compare(tmp_path, drive, no_imu) == 0
    assert [job.variant for job in done] == ["ekf", "ukf", "pf", "upf", "upf-split", "wls", "ekf", "wls"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--filter", "ekf,kalman"], "ukf"),
        (["--vary", "particles.count=100,5"], "from 100 to"),
        (["--vary", "seed"], "KEY=A,B"),
        (["--noise", "cn0,rae", "--set", "noise=iae"], "both to --set and"),
        (["--baseline", "best"], "valid: ekf; ukf"),
        (["--sector", "A=9:3"], "NAME=START:END"),
        (["--seeds", "0"], "--seeds cannot be 0"),
        (["--track", "absent.pos"], "absent.pos: no such file"),
    ],
)
def test_a_mistake_in_the_command_is_refused_before_any_run(drive, tmp_path, capsys, done, words, cause):
    assert compare(tmp_path / "out", drive, *words) == 2
    assert cause in capsys.readouterr().err
    assert not done and not (tmp_path / "out").exists()
