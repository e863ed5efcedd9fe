"""Input beyond a limit is refused by count, and a full temporary folder is named."""

import errno
import gzip
import io
import tempfile

import pytest
from support.bags import epoch, record
from support.drives import short_campaign

from tcnav_ros.cli.main import main
from tcnav_ros.errors import InputError
from tcnav_ros.formats.bags import open_bag, storage
from tcnav_ros.formats.io.files import line_blocks


class Full(io.BytesIO):
    def write(self, _):
        raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize(
    "blank", [b"\n", b"\r\n", b" \t      \n", b",,,,,,\n", b"# note\n", b"\n" * 50_000 + b"1,2\n"], ids=len
)
def test_endless_blank_lines_are_refused(tmp_path, blank):
    (tmp_path / "imu.csv").write_bytes(b"time,ax\n1,2\n" + blank * (1_500_000 // blank.count(b"\n")))
    with pytest.raises(InputError, match="more blank lines and comments than the limit"):
        list(line_blocks(tmp_path / "imu.csv"))


def test_a_long_file_with_a_blank_line_after_every_row_is_read(tmp_path):
    (tmp_path / "imu.csv").write_bytes(b"364672.00,0.1\n\n" * 1_100_000)
    assert sum(block.count(b"\n") for block in line_blocks(tmp_path / "imu.csv")) == 2_200_000


@pytest.mark.parametrize(("lists", "seeds", "runs"), [(5, 1, 40**5), (2, 7, 11_200)])
def test_too_many_runs_are_refused_by_count(tmp_path, capsys, lists, seeds, runs):
    keys = ("gnss.elevation_mask", "gnss.cn0_mask", "output.rate", "protection.factor", "seed")[:lists]
    varied = [f"--vary={key}={','.join(map(str, range(1, 41)))}" for key in keys]
    assert main(["compare", "absent", "--filter=ekf", f"--out={tmp_path}", f"--seeds={seeds}", *varied]) == 2
    assert f"come to {runs} runs, and the limit is 10000" in capsys.readouterr().err


def test_a_full_temporary_folder_is_named_when_smoothing(tmp_path, capsys, monkeypatch):
    drive = short_campaign(tmp_path / "drive", duration=30)  # more than waits in memory
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda *_, **__: Full())
    assert main(["run", str(drive), "--smooth", "--no-report", "--out", str(tmp_path / "results")]) == 2
    message = capsys.readouterr().err
    assert "TMPDIR" in message and "--smooth" in message and "results" not in message


def test_a_full_temporary_folder_is_named_when_unpacking_a_bag(tmp_path, monkeypatch):
    bag = record(tmp_path / "bag", [("/raw", 0, epoch(0))])
    (tmp_path / "packed.mcap.gz").write_bytes(gzip.compress((bag / "bag.mcap").read_bytes()))
    monkeypatch.setattr(storage.shutil, "copyfileobj", Full.write)
    with pytest.raises(InputError, match="temporary folder has no room .* set TMPDIR"):
        open_bag(tmp_path / "packed.mcap.gz")
