"""Campaigns of finished fixes, headings and odometry."""

import datetime
import json
import math
import unicodedata

import pytest
import yaml
from support.tables import WEEK_START

from tcnav_ros.errors import InputError
from tcnav_ros.formats.recordings.campaign import read_campaign
from tcnav_ros.formats.recordings.inputs import open_recording
from tcnav_ros.measurements import Heading, OdometryPose, WheelSpeed, WheelYawRate

FILES = {
    "fixes.csv": "gps_tow,lat,lon,height\n364510,35,139,40\n364511,35,139,40\n",
    "wheel.csv": "gps_tow,speed,yaw rate (deg/s)\n364510.1,0.5,90\n",
    "heading.csv": "gps_tow;Heading;Heading Std\n364510,2;-90,0;1,8\n",
    "poses.txt": "# timestamp tx ty tz qx qy qz qw\n1604553292.25 1 2 3 0 0 0.6 0.8\n"
    "1604553292.5 1 2 3 0 0 0 0\n",
}
GNSS = "gnss: {fixes: fixes.csv, date: 2020-11-02}\n"
AT = WEEK_START + 364_510


@pytest.fixture
def campaign(tmp_path):
    def campaign(text):
        for name, content in {**FILES, "campaign.yaml": text}.items():
            (tmp_path / name).write_text(content)
        return tmp_path / "campaign.yaml"

    return campaign


def test_every_sensor_comes_in_order_and_in_si_units(campaign, log):
    path = campaign(
        GNSS + "platform: differential\nwheel: wheel.csv\nheading: heading.csv\nodometry: poses.txt"
    )
    recording = open_recording(path)
    first, *readings, last = recording.measurements(log)
    assert recording.sensors == {"fix", "wheel", "heading", "odometry"}
    assert (first.time, last.time) == (AT, AT + 1)
    assert readings == [
        WheelSpeed(AT + 0.1, 0.5),
        WheelYawRate(AT + 0.1, math.pi / 2),
        Heading(AT + 0.2, 1.5 * math.pi, math.radians(1.8)),
        OdometryPose(AT + 0.25, (1, 2, 3), (0, 0, 0.6, 0.8)),
    ]
    assert list(log.skipped.values()) == [1]
    assert {each.name for each in read_campaign(path).files} == {*FILES, "campaign.yaml"}


@pytest.mark.parametrize(
    ("keys", "used"), [("", False), ("yaw_rate: true", True), ("columns: {yaw_rate: 3}", True)]
)
def test_a_cars_yaw_rate_is_used_only_if_asked_for(campaign, log, keys, used):
    recording = open_recording(campaign(GNSS + f"platform: car\nwheel: {{file: wheel.csv, {keys}}}"))
    assert (WheelYawRate in map(type, recording.measurements(log))) == used


@pytest.mark.parametrize(
    "written", ["2020-11-02", "2020/11/2", "20201102", "2 Nov 2020", "'2020-11-02 10:00'"]
)
def test_a_date_may_be_written_in_several_ways(campaign, written):
    assert read_campaign(campaign(GNSS.replace("2020-11-02", written))).date == datetime.date(2020, 11, 2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("gnss: {fixes: fixes.csv}", "give a day of that week as gnss.date"),
        (GNSS.replace("2020-11-02", "02/11/2020"), "line 1: gnss.date takes a day such as"),
        (GNSS + "gnss.observations: fixes.csv", "cannot go with gnss.observations"),
        (GNSS + "base: fixes.csv", "cannot go with base"),
        ("gnss:\n  fixes:\n    file: fixes.csv\n    height_unit: yards", "line 4: height_unit"),
        (GNSS + "reference: {file: fixes.csv, geoid_height: high}", "line 2: geoid_height"),
        (GNSS + "heading: wheel.csv", "no column for heading_deg"),
    ],
)
def test_a_fault_is_refused_with_its_cause(campaign, log, text, cause):
    with pytest.raises(InputError, match=cause):
        list(open_recording(campaign(text)).measurements(log))


@pytest.mark.parametrize("dump", [yaml.safe_dump, json.dumps])
@pytest.mark.parametrize(
    "name", ["données.csv", "東京 1.csv", "🚗.csv", "a\xa0b.csv", "Übung " * 20 + ".csv"], ids=len
)
def test_a_file_name_is_found_as_writers_escape_it_and_disks_store_it(campaign, tmp_path, name, dump):
    stored = tmp_path / unicodedata.normalize("NFD", name)
    stored.write_text(FILES["fixes.csv"])
    assert read_campaign(campaign(dump({"gnss": {"fixes": name}}))).fixes == stored
