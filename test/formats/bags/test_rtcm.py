"""RTCM topics in a bag, against the same public streams read as files."""

import numpy as np
import pytest
from support.bags import ENCODER, START, epoch, fix, imu, read, record

from tcnav_ros.formats.bags import open_bag, write_bag
from tcnav_ros.formats.bags.definitions import make
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.inputs import open_recording
from tcnav_ros.measurements import BaseEpoch, GnssEpoch


def piece(data=b"\xd3", kind="rtcm_msgs/msg/Message"):
    field = "message" if kind.startswith("rtcm") else "data"
    return make(kind, header=ENCODER.header(None, ""), **{field: np.frombuffer(data, np.uint8)})


@pytest.mark.parametrize(
    ("streams", "others", "sensors"),
    [
        (["/rtcm"], [("/raw", 0, epoch(0))], {"gnss", "base"}),
        (["/rtcm", "/ntrip_client/rtcm"], [("/raw", 0, epoch(0))], {"gnss", "base"}),
        (["/a/rtcm", "/b/rtcm"], [("/raw", 0, epoch(0))], {"gnss"}),
        (["/rover/rtcm"], [("/raw", 0, epoch(0))], {"gnss"}),
        (["/rtcm"], [("/fix", 0, fix(0)), ("/imu", 0, imu(0))], {"fix", "imu"}),
        (["/rtcm"], [("/imu", 0, imu(0))], {"gnss", "imu"}),
    ],
)
def test_a_stream_is_the_base_unless_nothing_else_can_be_the_rover(tmp_path, streams, others, sensors):
    assert (
        open_bag(record(tmp_path / "bag", [*others, *((name, 1, piece()) for name in streams)])).sensors
        == sensors
    )


def test_a_stream_that_is_not_rtcm_is_named(tmp_path):
    log = ReadLog()
    read(
        open_bag(record(tmp_path / "bag", [("/raw", 0, epoch(0)), ("/rtcm", 1, piece(b"CMR+" * 1000))])), log
    )
    assert "/rtcm: its bytes are not RTCM 3" in log.warnings[0]


def epochs_of(recording, kind):
    return {each.time: each for each in recording.measurements(ReadLog()) if type(each) is kind}


@pytest.mark.parametrize("kind", ["rtcm_msgs/msg/Message", "mavros_msgs/msg/RTCM"])
def test_streams_cut_anywhere_give_what_their_files_do_and_so_does_an_import(shared, tmp_path, kind):
    source = shared / "campaigns" / "stromlo"
    streams = {name: (source / f"{name}.rtcm3").read_bytes()[:30_000] for name in ("rover", "base")}
    for name, data in streams.items():
        (tmp_path / f"{name}.rtcm3").write_bytes(data)
    (tmp_path / "campaign.yaml").write_text(
        f"gnss: {{observations: rover.rtcm3, navigation: '{source / 'brdc.nav'}'}}\nbase: base.rtcm3\n"
    )
    files = open_recording(tmp_path)
    begin = min(epochs_of(files, GnssEpoch)) - START
    entries = [
        (topic, begin + at / 3000, piece(streams[name][at : at + 333], kind))
        for at in range(0, 30_000, 333)
        for name, topic in (("rover", "/rover/rtcm"), ("base", "/rtcm"))
    ]
    write_bag(files, tmp_path / "imported")
    for bag in (record(tmp_path / "bag", entries), tmp_path / "imported"):
        for epoch_kind in (GnssEpoch, BaseEpoch):
            ours, theirs = epochs_of(open_bag(bag), epoch_kind), epochs_of(files, epoch_kind)
            both = sorted(ours.keys() & theirs.keys())
            assert len(both) >= max(5, len(theirs) - 3)
            ours, theirs = ours[both[-1]], theirs[both[-1]]
            np.testing.assert_array_equal(ours.signals["pseudorange"], theirs.signals["pseudorange"])
        assert (ours.station, ours.position_ecef) == (theirs.station, theirs.position_ecef)
