"""The examples of docs/python.md run, and print what the page says."""

import re
from pathlib import Path

from support.drives import short_campaign

PAGE = (Path(__file__).parents[2] / "docs/python.md").read_text(encoding="utf-8")
FEEDING, RUNNING = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)


def test_a_navigator_that_is_fed_gives_the_drives_positions(capsys):
    names = {}
    exec(FEEDING, names)
    solution, drive = names["solution"], names["drive"]
    error = solution.position_ecef - drive.truth(solution.time).position_ecef[0]
    assert sum(error**2) ** 0.5 < 5 and capsys.readouterr().out.splitlines()[-1].startswith("fused")


def test_a_recording_is_run_in_one_call(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    short_campaign(tmp_path / "drive")
    exec(RUNNING, {})
    assert (tmp_path / "results/trajectory.csv").exists() and "p90" in capsys.readouterr().out
