"""A second receiver in campaigns and bags. The drive is synthetic."""

import csv
import shutil

import pytest
from support import receivers
from support.bags import record
from support.two_antennas import FIRST, SECOND, twin_car

from tcnav_ros.cli.main import main
from tcnav_ros.errors import InputError
from tcnav_ros.formats.bags import open_bag
from tcnav_ros.formats.bags.definitions import make
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.inputs import open_recording
from tcnav_ros.formats.ros.messages import Encoder
from tcnav_ros.measurements import GnssEpoch, SecondEpoch


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    return twin_car(parked_time=50, duration=12).drive.write(tmp_path_factory.mktemp("twin") / "drive")


def headings(source, out, *flags):
    assert main(["run", str(source), "--out", str(out), "--no-report", *flags]) == 0
    with open(out / "trajectory.csv") as file:
        return [float(row["heading_deg"]) for row in csv.DictReader(file) if row["heading_deg"]]


@pytest.mark.slow
def test_a_campaign_and_the_bag_that_is_made_of_it_give_the_same_heading(campaign, tmp_path):
    from_files = headings(campaign, tmp_path / "files")
    assert from_files[-1] == pytest.approx(28, abs=0.5)
    assert main(["import", str(campaign), str(tmp_path / "bag")]) == 0
    assert headings(tmp_path / "bag", tmp_path / "bagged") == from_files


def test_smoothing_keeps_the_heading(campaign, tmp_path):
    smoothed = headings(campaign, tmp_path / "out", "--smooth")
    assert len(smoothed) > 80 and max(abs(each - 28) for each in smoothed) < 0.5


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (", offset: [-0.5, -0.3, 0.9]", "", "gnss.second_antenna.offset is missing"),
        ("[-0.5, -0.3, 0.9]", "0.99", r"line \d+: .*gnss.second_antenna.offset"),
        ("observations: second.obs, ", "", "gnss.second_antenna.observations is missing"),
        ("second.obs", "rover.obs", "cannot be both"),
        ("second.obs", "brdc.nav", "is needed here"),
        (" offset:", " ofset:", "did you mean offset"),
    ],
)
def test_a_bad_section_is_refused_with_its_cause(campaign, tmp_path, old, new, cause):
    folder = shutil.copytree(campaign.parent, tmp_path / "drive")
    (folder / campaign.name).write_text(campaign.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        open_recording(folder)


def test_a_recorded_bag_takes_the_offset_from_tf(tmp_path):
    trip = twin_car(parked_time=50, duration=12)
    topics = {GnssEpoch: "/gnss/observations", SecondEpoch: "/gnss/second_observations"}
    entries = [(topics[type(each)], 1, each) for each in trip.until(1).measurements if type(each) in topics]
    mounts = Encoder(make).mounts(trip.settings[FIRST], None, trip.settings[SECOND])
    bag = open_bag(record(tmp_path / "bag", [("/tf_static", 0, mounts), *entries]))
    assert bag.sensors == {"gnss", "second_antenna"} and bag.settings[SECOND] == trip.settings[SECOND]


def test_two_drivers_topics_are_told_apart_by_a_flag(tmp_path):
    def rawx(prn):
        ((kind, payload),) = receivers.raw_payloads(receivers.rawx({"sv_id": prn}))
        return receivers.driver_message(make, "ublox_ubx_msgs", kind, payload, receivers.header(make))[1]

    path = record(tmp_path / "bag", [("/front/ubx_rxm_rawx", 0, rawx(5)), ("/rear/ubx_rxm_rawx", 0, rawx(7))])
    with pytest.raises(InputError, match="--topic second_antenna="):
        open_bag(path)
    found = open_bag(path, {"second_antenna": "/rear/ubx_rxm_rawx"}).measurements(ReadLog())
    assert {type(each): each.signals["prn"][0] for each in found} == {GnssEpoch: 5, SecondEpoch: 7}
