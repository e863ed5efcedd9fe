"""One rule for every command: an input is never replaced, and a foreign file only with --force."""

import os
import shutil
import tarfile
from pathlib import Path

import pytest

from tcnav_ros.cli.main import main
from tcnav_ros.evaluation.comparison import jobs, study
from tcnav_ros.evaluation.playback import Playback
from tcnav_ros.formats.io.authorship import is_ours

RUN = "run drive --filter wls --no-report --out"
COMPARE = "compare drive --filter wls --no-report --jobs 1 --out"
SIMULATE = "simulate open-sky --set duration=1 constellations=G --out"
MINE = b"a day's work\n"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    """What release 28eebd1 wrote of a synthetic drive: drive/, results/, study/ and three bags."""
    with tarfile.open(Path(__file__).parent / "stored" / "28eebd1.tar.xz") as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            put(tmp_path / member.name, archive.extractfile(member).read())
    monkeypatch.chdir(tmp_path)
    in_this_process = lambda queue, _: ((n, jobs.execute(job)) for n, job in enumerate(queue))  # noqa: E731
    monkeypatch.setattr(study, "run_locally", in_this_process)


def put(path, content=MINE):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(content)


def everything():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def tcnav(command):
    return main(command.split())


@pytest.fixture
def refused(capsys, monkeypatch):
    def check(command, name, cause):
        before = everything()
        with monkeypatch.context() as patch:
            patch.setattr(Playback, "_forward", lambda *_: pytest.fail("the work has started"))
            assert tcnav(command) == 2
        message = capsys.readouterr().err
        assert name in message and cause in message
        assert everything() == before

    return check


@pytest.mark.slow
def test_every_file_of_the_first_release_is_known_and_is_replaced_with_no_flag():
    assert len(everything()) > 20 and not [path for path in everything() if not is_ours(path)]
    exports = " ".join(f"--export {name}" for name in ("kml", "geojson", "pos", "tum", "bag"))
    commands = [
        f"{RUN} results {exports}",
        f"{COMPARE} study",
        f"{SIMULATE} drive",
        "export results --format kml",
    ]
    commands += [f"import drive {name}" for name in ("bag", "bag.mcap", "bag.db3")]
    for command in commands * 2:
        assert tcnav(command) == 0, command
    assert not [path for path in everything() if not is_ours(path)]
    assert not {Path("results/report.html"), Path("drive/wheel.csv"), Path("drive/base.obs")} & set(
        everything()
    )


@pytest.mark.parametrize(
    ("command", "name"),
    [
        *(
            (f"{RUN} results", f"results/{name}")
            for name in ("trajectory.csv", "metrics.json", "settings.yaml")
        ),
        (f"{RUN} new --export pos", "new/trajectory.pos"),
        (f"{RUN} new --export bag", "new/trajectory_bag/metadata.yaml"),
        (f"{COMPARE} study", "study/comparison.csv"),
        (f"{COMPARE} new", "new/comparison.json"),
        (f"{SIMULATE} new", "new/scenario.yaml"),
        *((f"{SIMULATE} drive", f"drive/{name}") for name in ("imu.csv", "rover.obs", "scenario.yaml")),
        ("export results --format tum", "results/trajectory.tum"),
        ("export drive/reference.csv --format kml", "drive/reference.kml"),
        ("import drive new.mcap", "new.mcap"),
        ("import drive new", "new/theirs_0.db3"),
    ],
)
def test_a_foreign_file_is_replaced_only_by_force(refused, command, name):
    put(name)
    refused(command, name, "--force")
    assert tcnav(f"{command} --force") == 0
    assert MINE not in everything().values()


@pytest.mark.parametrize("command", ["run drive --out results", "compare drive --out results"])
def test_a_foreign_report_is_refused_before_the_work(refused, command):
    put("results/report.html")
    refused(command, "report.html", "--force")


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (f"{RUN} results", "results/settings.yaml"),
        (f"{RUN} results", "results/trajectory.csv"),
        (f"{SIMULATE} drive", "drive/campaign.yaml"),
        (f"{SIMULATE} drive", "drive/imu.csv"),
    ],
)
def test_a_file_of_ours_is_the_users_once_it_is_edited(refused, command, name):
    assert tcnav(command) == 0
    put(name, Path(name).read_bytes() + b"# tuned\n")
    refused(command, name, "edited")


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (f"{RUN} results --reference results", "trajectory.csv"),
        (f"{RUN} results --export pos --reference results/trajectory.pos", "trajectory.pos"),
        (f"{RUN} results --export bag --reference results/trajectory_bag#/fix", "trajectory_bag"),
        (f"{RUN} results --config results/settings.yaml", "settings.yaml"),
        ("simulate drive/scenario.yaml --set duration=2 --out drive", "scenario.yaml"),
        (f"{COMPARE} study --track study/comparison.csv", "comparison.csv"),
        ("export results/trajectory.pos --format pos", "trajectory.pos"),
        (
            "export results --format tum --out drive/reference.csv --origin drive/reference.csv",
            "reference.csv",
        ),
        ("export bag --format bag --out bag", "bag"),
        ("import bag bag", "bag"),
        ("import bag/metadata.yaml bag", "bag"),
        ("import bag.mcap bag.mcap", "bag.mcap"),
        ("import drive drive/imu.csv", "imu.csv"),
    ],
)
def test_an_input_is_not_replaced_even_by_force(refused, command, name):
    refused(f"{command} --force", name, "an input")


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_a_file_that_a_campaign_names_is_known_under_any_name(refused, link):
    os.remove("drive/reference.csv")
    link(Path("results/trajectory.csv").resolve(), "drive/reference.csv")
    os.symlink("results", "elsewhere")
    refused(f"{RUN} elsewhere --force", "trajectory.csv", "an input")


@pytest.mark.parametrize("flag", ["", "--force"])
def test_only_our_own_stale_files_are_removed(flag):
    names = ["results/report.html", "results/trajectory.kml", "study/report.html", "drive/wheel.csv"]
    for name in names[:3]:
        put(name)
    assert tcnav(f"{RUN} results --reference results/trajectory.pos {flag}") == 0
    assert tcnav(f"{COMPARE} study {flag}") == 0
    put(names[3])
    assert tcnav(f"{SIMULATE} drive {flag}") == 0
    assert all(Path(name).read_bytes() == MINE for name in names)
    assert Path("results/trajectory.pos").exists() and not Path("results/trajectory.tum").exists()


def test_no_folder_is_emptied_by_force(refused):
    put("new/trajectory.csv/notes.txt")
    refused(f"{RUN} new --force", "notes.txt", "would be lost")
    put("bag/notes.txt")
    assert tcnav("import drive bag --storage sqlite3 --force") == 0
    assert sorted(os.listdir("bag")) == ["bag_0.db3", "metadata.yaml", "notes.txt"]


@pytest.mark.parametrize(
    ("command", "name", "old", "new"),
    [
        (
            "run drive --no-report --config {} --out results",
            "results/settings.yaml",
            "filter: ekf",
            "filter: wls",
        ),
        ("simulate {} --out drive", "drive/scenario.yaml", "duration: 4", "duration: 2"),
    ],
)
def test_work_is_repeated_from_its_own_saved_file_which_stays(command, name, old, new):
    before = everything()
    text = Path(name).read_text().replace(old, new)
    Path(name).write_text(text)
    assert tcnav(command.format(name)) == 0
    assert Path(name).read_text() == text
    assert sum(before[path] != content for path, content in everything().items() if path in before) >= 3


def test_a_copy_of_results_is_still_ours():
    assert tcnav(f"{RUN} results") == 0
    shutil.copytree("results", "copy", copy_function=shutil.copyfile)
    assert tcnav(f"{RUN} copy") == 0


def test_a_file_that_appears_during_the_work_is_not_replaced(monkeypatch, capsys):
    monkeypatch.setattr(Playback, "account", lambda _: put("new/settings.yaml") or {})
    assert tcnav(f"{RUN} new") == 2
    assert os.listdir("new") == ["settings.yaml"] and "--force" in capsys.readouterr().err
