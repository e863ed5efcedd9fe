from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import yaml
from mcap.reader import make_reader
from rosbags.highlevel import AnyReader
from rosbags.interfaces import QosDurability
from support.bags import START, bits, epoch, imu, kepler, one_of_each, read, record, recording_of

from tcnav_ros.cli.main import main
from tcnav_ros.errors import InputError
from tcnav_ros.formats.bags import open_bag, read_bag_track, write_bag
from tcnav_ros.formats.bags.definitions import make
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.recording import Track
from tcnav_ros.measurements import Heading, OdometryPose, PositionFix, WheelSpeed, WheelYawRate
from tcnav_ros.signals import Carrier

SETTINGS = {"platform": "handheld", "gnss.antenna_offset": (0.1, -0.2, 1 / 3)}
TRACK = Track(
    START + np.array([-50, 0.25, 50]),
    np.array([[0.6, 2.4, 40], [0.61, -2.4, 41], [-0.6, 0.1, 42]]),
    np.array([[0.1, -0.2, 3.0], [0, 0, np.pi / 2], [np.nan] * 3]),
)
RECORDING = recording_of(one_of_each(), settings=SETTINGS, note="synthetic IMU", reference=lambda: TRACK)
ROBOT = [
    imu(0),
    PositionFix(START, (0.5, 2.0, 40.0), np.eye(3) / 1e4, (0.3, 0.1, 0.0), np.eye(3) / 100, Carrier.FIXED),
    WheelSpeed(START + 0.1, 0.3),
    WheelYawRate(START + 0.1, -0.2),
    Heading(START + 0.2, 1.0, 0.01),
    OdometryPose(START + 0.3, (1.0, 2.0, 3.0), (0.0, 0.0, 0.6, 0.8)),
    PositionFix(START + 1, (0.5, 2.0, np.nan), carrier=Carrier.FLOAT),
]


def messages_in(path):
    """As `rosbags` reads them from the bag's own definitions, whose hashes it checks."""
    with AnyReader([path]) as reader:
        return [(c, time, reader.deserialize(data, c.msgtype)) for c, time, data in reader.messages()]


def assert_is_the_recording(bag):
    assert read(bag) == [bits(each) for each in one_of_each()]
    assert (bag.settings, bag.note, bag.sensors) == (SETTINGS, "synthetic IMU", RECORDING.sensors)
    reference = bag.reference()
    assert np.array_equal(reference.time, TRACK.time)
    np.testing.assert_allclose(reference.geodetic, TRACK.geodetic, rtol=1e-15)
    np.testing.assert_allclose(reference.attitude, TRACK.attitude, atol=1e-14)


@pytest.mark.parametrize(
    ("name", "storage"),
    [
        ("bag", "mcap"),
        ("bag", "sqlite3"),
        ("bag.mcap", None),
        ("bag.db3", None),
        ("a #1?/50%25 é", "sqlite3"),
    ],
)
def test_a_bag_reads_back_as_the_recording(tmp_path, name, storage):
    write_bag(RECORDING, tmp_path / name, storage=storage)
    assert_is_the_recording(open_bag(tmp_path / name))
    assert [path.name for path in tmp_path.iterdir()] == [name.split("/")[0]]


@pytest.mark.parametrize("name", ["format1.mcap", "format1.db3.zstd"])
def test_bags_of_released_formats_keep_opening(name):
    assert_is_the_recording(open_bag(Path(__file__).parent / "stored" / name))


def assert_is_the_robot(bag):
    assert bag.sensors == {"imu", "fix", "wheel", "heading", "odometry"}
    read_back = list(bag.measurements(ReadLog()))
    assert list(map(type, read_back)) == list(map(type, ROBOT))
    for ours, theirs in zip(read_back, ROBOT, strict=True):
        if isinstance(theirs, PositionFix):
            np.testing.assert_equal(vars(ours), vars(theirs))
        else:
            np.testing.assert_allclose(np.hstack(ours), np.hstack(theirs), rtol=1e-15)


def test_a_robots_readings_and_its_fixes_velocity_and_status_read_back(tmp_path):
    write_bag(recording_of(ROBOT), tmp_path / "bag")
    assert_is_the_robot(open_bag(tmp_path / "bag"))


def test_a_stored_bag_of_format_2_keeps_opening():
    assert_is_the_robot(open_bag(Path(__file__).parent / "stored" / "format2.mcap"))


def test_the_mcap_library_reads_our_bag_with_its_checksums(tmp_path):
    counts = write_bag(RECORDING, tmp_path / "bag.mcap")
    with (tmp_path / "bag.mcap").open("rb") as file:
        content = list(make_reader(file, validate_crcs=True).iter_messages())
    assert Counter(channel.topic for _, channel, _ in content) == counts
    assert {(s.encoding, c.message_encoding) for s, c, _ in content} == {("ros2msg", "cdr")}


def test_a_bag_of_a_newer_format_is_refused(tmp_path):
    note = make("std_msgs/msg/String", data='{"format_version": 99}')
    record(tmp_path / "bag", [("/tcnav/recording", 0, note), ("/raw", 1, epoch(1))])
    with pytest.raises(InputError, match="format 99 needs a newer version"):
        open_bag(tmp_path / "bag")


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_the_bag_has_the_topics_and_offers_that_the_node_needs(tmp_path, storage):
    write_bag(RECORDING, tmp_path / "bag", storage=storage)
    content = messages_in(tmp_path / "bag")
    assert {c.topic: c.msgtype for c, _, _ in content}.items() >= {
        "/imu/data": "sensor_msgs/msg/Imu",
        "/gnss/observations": "tcnav_ros/msg/GnssObservations",
        "/gnss/base_observations": "tcnav_ros/msg/GnssObservations",
        "/gnss/ephemeris": "tcnav_ros/msg/GnssEphemeris",
        "/wheel/twist": "geometry_msgs/msg/TwistWithCovarianceStamped",
    }.items()
    offers = {c.topic: c.ext.offered_qos_profiles[0].durability for c, _, _ in content}
    latched = {topic for topic, durability in offers.items() if durability == QosDurability.TRANSIENT_LOCAL}
    assert latched == {"/gnss/ephemeris", "/tf_static", "/tcnav/recording"}
    first = {c.topic: (time, message) for c, time, message in reversed(content)}
    assert first["/tf_static"][0] < first["/gnss/ephemeris"][0] < first["/imu/data"][0]
    assert first["/imu/data"][1].header.frame_id == "imu_link"
    link = first["/tf_static"][1].transforms[-1]
    assert (link.header.frame_id, link.child_frame_id) == ("imu_link", "gnss_link")
    assert link.transform.translation.z == 1 / 3
    # Humble reads each offer as text.
    metadata = yaml.safe_load((tmp_path / "bag" / "metadata.yaml").read_text())["rosbag2_bagfile_information"]
    assert isinstance(metadata["topics_with_message_count"][0]["topic_metadata"]["offered_qos_profiles"], str)


def test_the_reference_attitude_is_forward_left_up_in_east_north_up(tmp_path):
    write_bag(RECORDING, tmp_path / "bag")
    facing_east = [m.quaternion for c, _, m in messages_in(tmp_path / "bag") if "attitude" in c.topic][1]
    assert facing_east.w == pytest.approx(1)


def test_current_ephemerides_are_repeated_for_a_late_node_and_read_once(tmp_path):
    ephemerides = [kepler(), kepler(toe=START + 9000), kepler(prn=8, toe=START - 86_400)]
    drive = ephemerides + [epoch(second) for second in range(70)]
    write_bag(recording_of(drive), tmp_path / "bag")
    sent = [m.gps_tow for c, _, m in messages_in(tmp_path / "bag") if c.topic == "/gnss/ephemeris"]
    assert sent[3:] == [sent[0], sent[0]]
    assert read(open_bag(tmp_path / "bag")) == [bits(each) for each in drive]


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_the_order_of_arrival_is_kept_when_stamps_disagree_with_it(tmp_path, storage):
    drive = [imu(1), imu(1.1), epoch(0.5), imu(1.1), imu(-40), epoch(-40), imu(1e6), imu(-39.9)]
    write_bag(recording_of(drive), tmp_path / "bag", storage=storage)
    assert read(open_bag(tmp_path / "bag")) == [bits(each) for each in drive]


@pytest.mark.parametrize("name", ["bag", "bag.db3"])
def test_a_failed_import_leaves_the_earlier_bag_and_a_good_one_replaces_it(tmp_path, name):
    def broken():
        yield epoch(0)
        raise InputError("line 9 is bad")

    class Twice:
        __iter__ = staticmethod(broken)

    write_bag(RECORDING, tmp_path / name)
    with pytest.raises(InputError, match="line 9"):
        write_bag(recording_of(Twice()), tmp_path / name)
    assert_is_the_recording(open_bag(tmp_path / name))
    write_bag(recording_of([epoch(0)]), tmp_path / name, storage="sqlite3")
    assert read(open_bag(tmp_path / name)) == [bits(epoch(0))]
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_only_our_own_bags_are_replaced(tmp_path):
    theirs = record(tmp_path / "theirs", [("/raw", 0, epoch(0))])
    write_bag(RECORDING, tmp_path / "ours")
    (tmp_path / "ours" / "notes.txt").write_text("keep")
    for path in (theirs, theirs / "theirs.mcap", tmp_path / "ours", tmp_path):
        with pytest.raises(InputError, match="not written by tcnav"):
            write_bag(RECORDING, path)


def test_the_reference_can_be_read_as_a_track(tmp_path):
    write_bag(RECORDING, tmp_path / "bag")
    assert np.array_equal(read_bag_track(tmp_path / "bag").time, TRACK.time)


@pytest.mark.slow
def test_tokyo_as_a_bag_gives_the_identical_trajectory(shared, tmp_path):
    campaign, bag = shared / "campaigns" / "tokyo", tmp_path / "bag"
    assert main(["import", str(campaign), str(bag)]) == 0
    for source in (campaign, bag):
        assert main(["run", str(source), "--out", str(tmp_path / "of" / source.name), "--no-report"]) == 0
    first, second = (file.read_text().splitlines() for file in tmp_path.glob("of/*/trajectory.csv"))
    assert len(first) > 8000
    assert [pair for pair in zip(first, second, strict=True) if pair[0] != pair[1]][:1] == []
