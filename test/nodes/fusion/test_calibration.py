from tcnav_ros.calibration import Calibration, Learnt
from tcnav_ros.nodes.fusion.calibration import CalibrationStore

LEARNT = Calibration({"wheel_scale": Learnt((0.04,), (0.001,))})
SETUP = {"platform": "car"}


def test_it_comes_back_in_another_process_once_the_setup_fits(tmp_path):
    first = CalibrationStore(tmp_path / "robot.json")
    first.save(LEARNT, SETUP)
    assert first.load(SETUP) is None
    second = CalibrationStore(tmp_path / "robot.json")
    assert second.load({"platform": "differential"}) is None and "another platform" in second.state
    assert second.load(SETUP) == LEARNT and "loaded" in second.state


def test_somebody_elses_file_is_left_alone_and_named(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    store = CalibrationStore(tmp_path / "notes.txt")
    assert store.load(SETUP) is None
    store.save(LEARNT, SETUP)
    assert (tmp_path / "notes.txt").read_text() == "mine" and "notes.txt" in store.notices()[0].message
