import json

import pytest

from tcnav_ros.calibration import Calibration, Learnt
from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.calibration_file import LASTS, load_calibration, save_calibration
from tcnav_ros.settings import Settings

NOW = 1.8e9
SETUP = {**Settings({"gnss.antenna_offset": [0.3, 0, 1]}), "imu.axes": "RFU"}
LEARNT = Calibration(
    {"gyro_bias": Learnt((0.01, -0.02, 1 / 3), (1e-4,) * 3), "wheel_scale": Learnt((1.02,), (0.001,))}, 1.5
)


@pytest.fixture
def path(tmp_path):
    save_calibration(tmp_path / "new" / "calibration.json", LEARNT, SETUP, NOW)
    return tmp_path / "new" / "calibration.json"


def refusal(path, setup=SETUP, now=NOW):
    log = ReadLog()
    assert load_calibration(path, setup, now, log) is None
    return " ".join(log.warnings)


@pytest.mark.parametrize("now", [NOW + 86400, 0.0])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_it_comes_back_exactly(path, now, encoding):
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert load_calibration(path, {**SETUP, "output.rate": 50}, now) == LEARNT


def test_a_missing_file_is_no_fault(tmp_path):
    assert refusal(tmp_path / "none.json") == ""


def test_a_stale_or_foreign_one_is_named_and_left(path):
    assert "31 days old" in refusal(path, now=NOW + LASTS + 86400)
    assert "another imu.axes" in refusal(path, {**SETUP, "imu.axes": "FLU"})
    assert "another gnss.antenna_offset" in refusal(path, {**SETUP, "gnss.antenna_offset": (0.3, 0.1, 1)})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "another version"),
        ({"imu_yaw": float("nan")}, "impossible"),
        ({"blocks": {"gyro_bias": {"values": [1, 2], "sigmas": [1]}}}, "impossible"),
        ({"blocks": [1]}, "damaged"),
        ({"saved": "today"}, "damaged"),
    ],
)
def test_a_broken_one_is_named(path, change, cause):
    path.write_text(json.dumps({**json.loads(path.read_text()), **change}))
    assert cause in refusal(path)


@pytest.mark.parametrize("length", [0, 40, 300])
def test_one_that_was_cut_short_is_replaced(path, length):
    path.write_bytes(path.read_bytes()[:length])
    assert refusal(path)
    save_calibration(path, LEARNT, SETUP, NOW)
    assert load_calibration(path, SETUP, NOW) == LEARNT


def test_another_kind_of_file_is_never_overwritten(path):
    path.write_text('{"waypoints": []}')
    assert "not a calibration" in refusal(path)
    with pytest.raises(InputError, match="not overwritten"):
        save_calibration(path, LEARNT, SETUP, NOW)
    assert path.read_text() == '{"waypoints": []}'
