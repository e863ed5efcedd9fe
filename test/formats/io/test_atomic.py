"""Output appears whole or not at all."""

import os
import signal
import subprocess
import sys

import pytest

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.atomic import atomic_directory, atomic_write

EARLIER = {"trajectory.csv": "old", "report.html": "old", "notes.txt": "mine"}


@pytest.fixture
def out(tmp_path):
    for name, text in EARLIER.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def contents(folder):
    return {path.name: path.is_file() and path.read_text() for path in folder.iterdir()}


def in_another_process(code, folder):
    opening = "import os, resource, signal, sys\nfrom tcnav_ros.formats.io.atomic import *\n"
    opening += "out = sys.argv[1]\n"
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", opening + code, str(folder)]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)


def test_a_file_changes_only_when_it_is_complete_and_keeps_its_mode(out):
    (out / "trajectory.csv").chmod(0o640)
    with atomic_write(out / "trajectory.csv") as file:
        file.write("new")
        file.flush()
        assert (out / "trajectory.csv").read_text() == "old"
    assert contents(out) == {**EARLIER, "trajectory.csv": "new"}
    assert (out / "trajectory.csv").stat().st_mode & 0o777 == 0o640


def test_a_link_is_written_through_and_folders_are_made(out):
    (out / "link").symlink_to(out / "a/b/track.csv")
    with atomic_write(out / "link", "wb") as file:
        file.write(b"new")
    assert (out / "link").is_symlink() and (out / "a/b/track.csv").read_text() == "new"


def test_an_interrupt_leaves_things_as_they_were(out):
    with pytest.raises(KeyboardInterrupt), atomic_write(out / "trajectory.csv") as file:
        file.write("new")
        raise KeyboardInterrupt
    with pytest.raises(KeyboardInterrupt), atomic_directory(out, remove=["report.html"]) as draft:
        (draft / "trajectory.csv").write_text("new")
        raise KeyboardInterrupt
    assert contents(out) == EARLIER


@pytest.mark.parametrize(
    "opened",
    [
        "atomic_write(out + '/trajectory.csv') as file",
        "atomic_directory(out) as d, open(d / 'report.html', 'w') as file",
    ],
)
def test_a_disk_that_fills_is_reported_and_loses_nothing(out, opened):
    limit = "resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))"
    result = in_another_process(f"{limit}\nwith {opened}: file.write('x' * 5000)", out)
    assert "InputError" in result.stderr and "cannot be written (File too large)" in result.stderr
    assert contents(out) == EARLIER


def test_a_killed_process_leaves_earlier_results_whole(out):
    code = "with atomic_directory(out) as d: (d / 'report.html').write_text('new'); os.kill(os.getpid(), 9)"
    assert in_another_process(code, out).returncode == -signal.SIGKILL
    assert {name: text for name, text in contents(out).items() if not name.startswith(".")} == EARLIER


def test_a_folder_keeps_other_files_and_loses_stale_ones(out):
    with atomic_directory(out, remove=["report.html"]) as draft:
        (draft / "trajectory.csv").write_text("new")
    assert contents(out) == {"trajectory.csv": "new", "notes.txt": "mine"}
    with atomic_directory(out, replace=True) as draft:
        (draft / "bag.mcap").write_text("new")
    assert contents(out) == {"bag.mcap": "new"}


@pytest.mark.parametrize("failing", range(4))
def test_results_are_never_a_mixture_of_two_runs(out, monkeypatch, failing):
    rename, calls = os.rename, iter(range(100))

    def unreliable(source, target):
        if next(calls) == failing:
            raise OSError(28, "No space left on device")
        rename(source, target)

    monkeypatch.setattr(os, "rename", unreliable)
    with pytest.raises(InputError, match="No space left"), atomic_directory(out) as draft:
        (draft / "trajectory.csv").write_text("new")
        (draft / "report.html").write_text("new")
    assert contents(out) == EARLIER


def test_a_target_of_the_wrong_kind_is_named(out):
    with pytest.raises(InputError, match="it is a folder"), atomic_write(out):
        pass
    with pytest.raises(InputError, match="a folder is needed"), atomic_directory(out / "notes.txt"):
        pass
    with pytest.raises(InputError, match="notes.txt is a file"), atomic_write(out / "notes.txt/track.csv"):
        pass
    assert contents(out) == EARLIER
