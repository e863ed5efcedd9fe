"""The benchmark's own arithmetic and plumbing. Nothing here judges speed."""

import os
import shutil
import sys

import pytest

from benchmarks import pages, processes, speed

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the benchmark reads /proc")

HUNGRY = """
import time
block = b"x" * 100_000_000
while time.process_time() < 0.2:
    pass
time.sleep(0.5)
print("done")
"""


def test_a_cost_is_the_commands_own_and_a_failure_names_its_cause():
    cost = processes.run(sys.executable, "-c", HUNGRY)
    assert cost.output == "done\n" and cost.cpu >= 0.2
    assert 100 < max(cost.resident) <= cost.peak < 150
    with pytest.raises(RuntimeError, match="ended with 1: no such drive"):
        processes.run(sys.executable, "-c", "raise SystemExit('no such drive')")


def test_a_row_gives_both_times_and_their_ratio():
    assert speed.Row("work", 2.1, "peer", 0.5).cells() == ["work", "peer", "2.1 s", "0.5 s", "4.20"]


def test_latency_is_given_for_the_median_run_and_the_worst(monkeypatch):
    pytest.importorskip("rclpy")
    from benchmarks import node

    tails = {node.FUSION: iter([0.009, 0.001, 0.003]), node.EMPTY: iter([0.002, 0.004, 0.001])}
    monkeypatch.setattr(node, "run", lambda program, *_: node.Run(0.1, 0.0005, next(tails[program]), 100.0))
    found = node.measure_latency(1.0, repeats=3)
    assert (found["node_p99"], found["node_worst_p99"]) == (0.003, 0.009)
    assert (found["empty_p99"], found["empty_worst_p99"]) == (0.002, 0.004)


def test_a_part_that_cannot_run_keeps_its_table_and_the_others_are_written(tmp_path, monkeypatch, capsys):
    page = shutil.copyfile(pages.DOCS / "speed.md", tmp_path / "speed.md")
    pages.rewrite(page, {name: f"old {name}" for name in speed.PARTS})
    monkeypatch.setattr(pages, "DOCS", tmp_path)
    monkeypatch.setattr(os, "environ", dict(os.environ))
    monkeypatch.setitem(speed.PARTS, "long", lambda args, scratch: "new long")
    assert speed.main(["filters", "long", "--campaigns", str(tmp_path)]) == 1
    assert f"filters was not measured: it needs {tmp_path / 'tokyo'}" in capsys.readouterr().err
    text = page.read_text(encoding="utf-8")
    assert "old filters" in text and "new long" in text and "old long" not in text
