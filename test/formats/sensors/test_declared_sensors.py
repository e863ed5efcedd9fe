"""What follows from a sensor's declaration, shown on the barometer."""

from typing import get_args

import pytest
from support.drives import open_sky
from support.pressures import add_to_campaign, pressures

from tcnav_ros import aiding
from tcnav_ros.errors import InputError
from tcnav_ros.evaluation.inspection.draft import draft_campaign
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.inputs import open_recording
from tcnav_ros.formats.sensors import SENSOR_FORMATS
from tcnav_ros.formats.sensors.barometer import BarometerTable, read_pressures
from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import Pressure, Reading
from tcnav_ros.settings import CATALOGUE

NEAR = gpstime.from_week(2140, 1000.0)


def test_every_sensor_is_declared_in_full():
    assert tuple(each.sensor for each in SENSOR_FORMATS.values()) == aiding.SENSORS
    assert {each.kind for sensor in aiding.SENSORS for each in sensor.readings} == set(get_args(Reading))
    assert all(f"{sensor.name}.enabled" in CATALOGUE for sensor in aiding.SENSORS)


def read(tmp_path, header, cells, **keys):
    (tmp_path / "air.csv").write_text(f"gps_tow,{header}\n1000.0,{cells}\n1000.1,{cells}\n")
    return list(read_pressures(BarometerTable(tmp_path / "air.csv", **keys), NEAR, ReadLog()))


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("pressure", "98765"),
        ("Pressure (hPa)", "987.65"),
        ("pressure_hPa", "987.65"),
        ("pressureHPa", "987.65"),
        ("baro [mbar]", "987.65"),
        ("Air pressure / kPa", "98.765"),
        ("pressure_inHg", "29.16528"),
        ("field.fluid_pressure,field.variance", "98765,0"),
        ("diff_pressure,abs_pressure,pressure_alt", "120,98765,215"),
        ("sea_level_pressure,pressure", "101300,98765"),
    ],
)
def test_a_tables_pressure_is_read_in_pascals(tmp_path, header, cells):
    assert [each.pressure for each in read(tmp_path, header, cells)] == pytest.approx([98_765] * 2, abs=0.1)


def test_ros2_topic_echo_needs_no_header(tmp_path):
    second = gpstime.to_stamp(NEAR)[0]
    (tmp_path / "air.csv").write_text("".join(f"{second},{n}00000000,imu,98765.0,0.0\n" for n in (1, 2)))
    first, _ = read_pressures(BarometerTable(tmp_path / "air.csv"), NEAR, ReadLog())
    assert first.pressure == 98_765 and abs(first.time - NEAR) < 20


def test_the_campaign_may_give_the_unit_but_not_contradict_the_header(tmp_path):
    assert read(tmp_path, "pressure", "987.65", pressure_unit="mbar")[0] == (NEAR, 98_765, 0)
    with pytest.raises(InputError, match="it is in kPa, not hPa"):
        read(tmp_path, "pressure (kPa)", "98.765", pressure_unit="hPa")


@pytest.fixture
def campaign(tmp_path):
    """A campaign's file, and the pressures in its barometer's table."""
    drive = open_sky(duration=5, imu_rate=20)
    file, written = drive.write(tmp_path / "drive"), pressures(drive)
    add_to_campaign(file, written)
    return file, written


def pressures_of(path):
    recording = open_recording(path)
    assert "barometer" in recording.sensors
    return [each for each in recording.measurements(ReadLog()) if isinstance(each, Pressure)]


def test_a_campaign_gives_its_pressures_and_so_does_its_bag(campaign, tmp_path):
    pytest.importorskip("rosbags")
    from tcnav_ros.formats.bags import write_bag

    file, written = campaign
    given = pressures_of(file)
    assert [each.pressure for each in given] == pytest.approx([each.pressure for each in written], abs=0.01)
    assert write_bag(open_recording(file), tmp_path / "bag")["/pressure"] == len(written)
    assert pressures_of(tmp_path / "bag") == given


def test_a_loose_table_is_drafted_as_the_barometer(campaign):
    file, _ = campaign
    file.unlink()
    text = draft_campaign(file.parent, file).text
    assert "barometer:\n  file: air.csv\n" in text and "pressure_unit: hPa" in text
