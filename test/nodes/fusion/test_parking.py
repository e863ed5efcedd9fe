import json
import math

import pytest

from tcnav_ros.frames import geodesy
from tcnav_ros.navigator import Parked
from tcnav_ros.nodes.fusion.parking import ParkingStore

PARKED = Parked(tuple(geodesy.to_ecef((0.8, -2.0, 300.0)).tolist()), 1e-4, math.radians(120), 0.01)


@pytest.fixture
def saved(tmp_path):
    ParkingStore(tmp_path / "robot.json").keep(PARKED, has_heading=True)
    return tmp_path / "robot.pose.json"


def test_it_comes_back_once_in_another_process(saved):
    assert json.loads(saved.read_text())["heading_deg"] == pytest.approx(330)
    store = ParkingStore(saved.with_name("robot.json"))
    found = store.take()
    assert math.dist(found.antenna, PARKED.antenna) < 1e-6 and found[1:] == pytest.approx(PARKED[1:])
    assert store.take() is None and not store.notices()


def test_it_stays_while_the_filter_starts_and_goes_as_the_vehicle_drives_off(saved):
    store = ParkingStore(saved.with_name("robot.json"))
    for has_heading in (False, False, False, True):
        store.keep(None, has_heading)
    assert saved.exists()
    store.keep(None, True)
    assert not saved.exists()


def test_a_vehicle_that_stands_writes_it_once(saved):
    store = ParkingStore(saved.with_name("robot.json"))
    store.keep(PARKED, True)
    saved.unlink()
    store.keep(PARKED._replace(yaw=PARKED.yaw + 1e-3), True)
    assert not saved.exists()
    store.keep(PARKED._replace(yaw=PARKED.yaw + 0.1), True)
    assert saved.exists()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text[:100], "damaged"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "another version"),
        (lambda text: text.replace('"heading_deg": ', '"heading_deg": NaN, "x": '), "impossible"),
        (lambda text: text.replace('"height_m": ', '"height_m": null, "x": '), "damaged"),
    ],
)
def test_a_spoilt_file_is_named_and_then_replaced(saved, change, cause):
    saved.write_text(change(saved.read_text()))
    store = ParkingStore(saved.with_name("robot.json"))
    assert store.take() is None and cause in store.notices()[0].message
    store.keep(PARKED, True)
    assert not store.notices() and ParkingStore(saved.with_name("robot.json")).take()


def test_somebody_elses_file_is_neither_overwritten_nor_removed(saved):
    saved.write_text("mine")
    store = ParkingStore(saved.with_name("robot.json"))
    for parked in (PARKED, None, None):
        store.keep(parked, True)
    assert saved.read_text() == "mine" and "left as it is" in store.notices()[0].message
