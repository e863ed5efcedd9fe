import math
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from rosbags import rosbag1
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from support import receivers
from support.bags import ENCODER, START, bits, epoch, fix, imu, kepler, read, record

from tcnav_ros.errors import InputError
from tcnav_ros.formats.bags import open_bag, read_bag_track
from tcnav_ros.formats.bags.definitions import make
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.ros import messages
from tcnav_ros.formats.ubx import read_ubx
from tcnav_ros.measurements import BaseEpoch, GnssEpoch, ImuSample, Pressure, WheelSpeed, WheelYawRate

RAW = ("/raw", 0.5, epoch(0))


@pytest.fixture
def bag_of(tmp_path):
    return lambda *entries, storage="mcap": record(tmp_path / "bag", entries, storage)


def measurements(recording):
    return list(recording.measurements(ReadLog()))


def test_the_user_is_asked_to_choose_when_several_topics_fit(bag_of):
    bag = bag_of(("/a/imu", 0, imu(0)), ("/b/imu", 0.1, imu(0.1)), RAW)
    with pytest.raises(InputError, match="choose with --topic imu=/a/imu or --topic imu=/b/imu"):
        open_bag(bag)
    assert read(open_bag(bag, {"IMU": "b/imu"})) == [imu(0.1), bits(epoch(0))]
    assert open_bag(bag, {"imu": "none"}).sensors == {"gnss"}


@pytest.mark.parametrize(
    ("topics", "cause"),
    [
        ({"gyro": "/imu"}, "not a role .* valid: imu, gnss"),
        ({"imu": "/imu/data"}, "has no messages in this bag; valid: /imu, none"),
        ({"imu": "/raw"}, "has the type tcnav_ros/msg/GnssObservations"),
        ({"fix": "/fix"}, "add --topic gnss=none"),
        ({"fix": "/fix", "reference": "/fix", "gnss": "none"}, "cannot play two roles"),
    ],
)
def test_a_choice_that_cannot_be_is_refused_with_the_valid_ones(bag_of, topics, cause):
    with pytest.raises(InputError, match=cause):
        open_bag(bag_of(("/imu", 0, imu(0)), ("/fix", 0, fix(0)), RAW), topics)


def test_a_base_station_is_told_by_name_or_by_choice(bag_of):
    station = BaseEpoch(START, epoch(0).signals)
    bag = bag_of(("/car/gnss/base_observations", 0, station), RAW, ("/nav", 1, kepler()))
    assert read(open_bag(bag)) == [bits(station), bits(epoch(0)), kepler()]
    swapped = open_bag(bag, {"gnss": "/car/gnss/base_observations", "base": "/raw"})
    assert [type(each) for each in measurements(swapped)[:2]] == [GnssEpoch, BaseEpoch]


def test_a_receivers_velocity_is_not_taken_for_wheel_speed(bag_of):
    bag, log = bag_of(("/ublox/fix_velocity", 0, WheelSpeed(START, 3.0)), RAW), ReadLog()
    assert read(open_bag(bag), log) == [bits(epoch(0))]
    assert "--topic wheel=/ublox/fix_velocity" in log.warnings[0]
    assert read(open_bag(bag, {"wheel": "/ublox/fix_velocity"}))[0] == WheelSpeed(START, 3.0)


def wheels(kind="nav_msgs/msg/Odometry"):
    message = make(kind, header=ENCODER.header(START, "odom"))
    twist = getattr(message.twist, "twist", message.twist)
    twist.linear.x, twist.angular.z = 2.5, 0.25
    return message


TURNING = [WheelSpeed(START, 2.5), WheelYawRate(START, 0.25)]


@pytest.mark.parametrize("name", ["/wheel/twist", "/diff_drive_controller/odom", "/encoders"])
@pytest.mark.parametrize("kind", ["nav_msgs/msg/Odometry", "geometry_msgs/msg/TwistStamped"])
def test_wheels_of_any_type_are_found_by_name_and_give_their_yaw_rate(bag_of, name, kind):
    bag = bag_of(
        (name, 0, wheels(kind)), ("/cmd_vel", 0, wheels(kind)), ("/odometry/global", 0, wheels()), RAW
    )
    assert read(open_bag(bag)) == [*TURNING, bits(epoch(0))]


@pytest.mark.parametrize("names", [["/odom"], ["/front/wheel", "/rear/wheel"]])
def test_odometry_in_doubt_is_left_out_with_the_flag_that_takes_it(bag_of, names):
    bag, log = bag_of(*((name, 0, wheels()) for name in names), RAW), ReadLog()
    assert read(open_bag(bag), log) == [bits(epoch(0))] and f"--topic wheel={names[0]}" in log.warnings[0]
    assert read(open_bag(bag, {"wheel": names[0]}))[:2] == TURNING


def test_a_receivers_heading_is_not_taken_for_a_second_imu(bag_of):
    facing_north = ENCODER.encode(imu(1))
    facing_north.orientation = ENCODER.quaternion((math.sqrt(0.5), 0, 0, math.sqrt(0.5)))
    facing_north.orientation_covariance[[0, 8]] = 1e-4
    bag = bag_of(("/imu", 0, imu(0)), RAW, ("/ublox/navheading", 1, facing_north))
    *_, heading = measurements(open_bag(bag))
    assert (math.cos(heading.heading), heading.sigma) == pytest.approx((1, 0.01))


def test_a_pitot_tube_is_not_taken_for_the_barometer(bag_of):
    static, pitot = Pressure(START, 98_000.0, 2.0), Pressure(START, 120.0)
    bag = bag_of(("/mavros/imu/diff_pressure", 0, pitot), ("/mavros/imu/static_pressure", 0.1, static), RAW)
    assert [each for each in measurements(open_bag(bag)) if isinstance(each, Pressure)] == [static]


def test_a_fix_takes_the_velocity_of_its_own_receiver(bag_of):
    velocity, other = wheels(messages.TWIST), make(messages.TWIST, header=ENCODER.header(START, ""))
    entries = (
        ("/ublox/fix_velocity", 0, velocity),
        ("/other/fix_velocity", 0, other),
        ("/ublox/fix", 0.01, fix(0)),
    )
    log = ReadLog()
    *_, joined = open_bag(bag_of(("/imu", 0, imu(0)), *entries)).measurements(log)
    assert joined.velocity_enu == (2.5, 0, 0) and "/ublox" not in "".join(log.warnings)


def test_fixes_are_input_only_without_raw_gnss_and_the_reference_never_is(bag_of):
    bag = bag_of(("/imu", 0, imu(0)), ("/fix", 0.1, fix(0.1)), ("/ground_truth", 0.2, fix(0.2, 0.7)), RAW)
    assert open_bag(bag).sensors == {"imu", "gnss"}
    loose = open_bag(bag, {"gnss": "none"})
    assert [each.geodetic[0] for each in measurements(loose)[1:]] == pytest.approx([0.6])
    assert loose.reference().geodetic[:, 0] == pytest.approx([0.7])
    for topics in ({"fix": "none"}, {"reference": "/fix"}):
        with pytest.raises(InputError, match="no raw GNSS observations"):
            open_bag(bag, {"gnss": "none", **topics})


def test_a_message_with_no_stamp_takes_the_time_at_which_it_was_received(bag_of):
    unstamped = [ENCODER.encode(each) for each in (imu(0), epoch(0))]
    for message in unstamped:
        message.header = ENCODER.header(None, "")
    sample, observed = measurements(open_bag(bag_of(("/imu", 37, unstamped[0]), ("/raw", 38, unstamped[1]))))
    assert (sample.time, observed.time, observed.stamp) == (START + 37, START, START + 38)


def test_an_unusable_message_is_counted_and_the_rest_are_read(bag_of):
    bad, log = ENCODER.encode(kepler(prn=99)), ReadLog()
    assert read(open_bag(bag_of(("/nav", 0, bad), RAW)), log) == [bits(epoch(0))]
    assert log.skipped == {"bag: unusable messages on /nav": 1} and "PRN 99" in log.warnings[0]


def static(*links):
    return make("tf2_msgs/msg/TFMessage", transforms=[ENCODER.transform(None, *link) for link in links])


def test_mounts_come_from_tf_static_even_if_it_is_recorded_late(bag_of):
    upside_down, turned_left = (0, 1, 0, 0), (math.sqrt(0.5), 0, 0, math.sqrt(0.5))
    tree = static(
        ("base_link", "imu_link", (1, 0, 0.5), upside_down),
        ("base_link", "mast", (0, 0, 2), turned_left),
        ("mast", "gnss_link", (0.25, 0, 0), (1, 0, 0, 0)),
    )
    recording = open_bag(bag_of(("/imu", 0, imu(0, (1, 2, -9.8), (0, 0, 0.1))), RAW, ("/tf_static", 9, tree)))
    sample = measurements(recording)[0]
    assert (*sample.accel, *sample.gyro) == pytest.approx((1, -2, 9.8, 0, 0, -0.1))
    assert recording.settings["gnss.antenna_offset"] == pytest.approx((-1, 0.25, 1.5))


def test_an_imu_that_tf_static_does_not_place_is_warned_of(bag_of):
    tree, log = static(("chassis", "imu_link", (0, 0, 0), (0, 1, 0, 0))), ReadLog()
    bag = bag_of(("/tf_static", 0, tree), ("/imu", 0.1, imu(0, (0, 0, -9.8))), RAW)
    read(open_bag(bag), log)
    assert "does not link the IMU's frame 'imu_link'" in log.warnings[0]
    assert measurements(open_bag(bag, vehicle={"frames.base": "chassis"}))[0].accel[2] == pytest.approx(9.8)


def test_the_nodes_parameters_apply_to_the_imu(bag_of):
    vehicle = {"imu.axes": "RFU", "imu.accel_unit": "g", "imu.gyro_unit": "deg/s"}
    bag = bag_of(("/imu", 0, imu(0, (1, 0, 1), (0, 180, 0))), RAW)
    sample = measurements(open_bag(bag, None, vehicle))[0]
    assert sample == ImuSample(START, pytest.approx((0, -9.80665, 9.80665)), pytest.approx((math.pi, 0, 0)))


@pytest.mark.parametrize("package", ["ublox_ubx_msgs", "ublox_msgs"])
def test_a_humble_bag_of_a_ublox_driver_gives_what_the_receivers_log_does(shared, bag_of, package):
    path, entries = shared / receivers.OXFORD, []
    for index, (kind, payload) in enumerate(receivers.raw_payloads(path.read_bytes())):
        name, message = receivers.driver_message(make, package, kind, payload, receivers.header(make))
        entries.append((f"/ublox/{name.split('/')[-1].lower()}", index / 8, message))
    bag = bag_of(*entries, storage="sqlite3")
    with closing(sqlite3.connect(bag / "bag.db3")) as database:
        database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version = 3")
    ours, theirs = measurements(open_bag(bag)), list(read_ubx(path, ReadLog()))
    epochs = [each for each in ours if isinstance(each, GnssEpoch)]
    assert [each.stamp for each in epochs] == [START + t for topic, t, _ in entries if "rawx" in topic]
    assert [bits(GnssEpoch(e.time, e.signals)) for e in epochs] == [
        bits(each) for each in theirs if isinstance(each, GnssEpoch)
    ]
    ephemerides = {each for each in ours if not isinstance(each, GnssEpoch)}
    assert ephemerides and ephemerides == {each for each in theirs if not isinstance(each, GnssEpoch)}


def test_a_ros1_bag_of_the_ublox_driver_is_read_by_its_own_field_names(tmp_path):
    store, name = get_typestore(Stores.EMPTY), "ublox_msgs/msg/RxmRAWX"
    definitions = {
        name: "float64 rcvTOW;uint16 week;int8 leapS;uint8 numMeas;uint8 recStat;uint8 version;"
        "uint8[2] reserved1;RxmRAWX_Meas[] meas",
        f"{name}_Meas": "float64 prMes;float64 cpMes;float32 doMes;uint8 gnssId;uint8 svId;uint8 reserved0;"
        "uint8 freqId;uint16 locktime;int8 cno;uint8 prStdev;uint8 cpStdev;uint8 doStdev;uint8 trkStat;"
        "uint8 reserved1",
    }
    for key, text in definitions.items():
        store.register(get_types_from_msg(text.replace(";", "\n"), key))
    signal = store.types[f"{name}_Meas"](2.1e7, 1.1e8, -500.0, 2, 11, 0, 0, 9000, 41, 4, 2, 6, 7, 0)
    message = store.types[name](354_000.0, 2130, 18, 1, 1, 1, np.zeros(2, "u1"), [signal])
    with rosbag1.Writer(tmp_path / "old.bag") as writer:
        connection = writer.add_connection("/ublox/rxmraw", name, typestore=store)
        writer.write(connection, 1_604_542_782_250_000_000, store.serialize_ros1(message, name))
    (observed,) = measurements(open_bag(tmp_path / "old.bag"))
    assert (observed.time, observed.stamp) == (2130 * 604_800 + 354_000, 2130 * 604_800 + 354_000.25)
    columns = ["constellation", "prn", "band", "pseudorange", "doppler", "cn0"]
    assert observed.signals[columns].tolist() == [(2, 11, 1, 2.1e7, -500, 41)]


def test_a_septentrio_bag_is_read_and_the_adapters_topic_is_preferred(bag_of):
    bag = bag_of(("/measepoch", 0, receivers.meas_epoch(make, [[{}]], sec=1_700_000_000)), RAW)
    assert read(open_bag(bag)) == [bits(epoch(0))]
    (observed,) = measurements(open_bag(bag, {"gnss": "/measepoch"}))
    assert observed.signals["pseudorange"] == pytest.approx([(5 * 2**32 + 1000) / 1000])


def test_a_track_has_only_valid_fixes_in_order_of_time(bag_of):
    lost = ENCODER.encode(fix(2))
    lost.status.status = -1
    fixes = [fix(1, 0.61), fix(0), lost, fix(3, math.nan), fix(1, 0.61)]
    bag = bag_of(*(("/rtk", t, each) for t, each in enumerate(fixes)), ("/other", 9, lost))
    track = read_bag_track(bag, "rtk")
    assert np.c_[track.time - START, track.geodetic[:, 0]] == pytest.approx(np.array([[0, 0.6], [1, 0.61]]))
    for topic, cause in (
        (None, "name one of the topics /other, /rtk"),
        ("/other", "no message .* has a fix"),
    ):
        with pytest.raises(InputError, match=cause):
            read_bag_track(bag, topic)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("bestpos.db3", "no raw GNSS.*no IMU.*/novatel/oem7/fix.*novatel_oem7_msgs/BESTPOS"),
        ("ins2.bag", "no raw GNSS.*no position fixes.*/gps/imu"),
    ],
)
def test_real_bags_without_raw_gnss_are_refused_with_the_true_reason(shared, name, cause):
    with pytest.raises(InputError, match=cause):
        open_bag(shared / "formats/bags-without-raw-gnss" / name)


def test_a_real_bags_fixes_can_be_a_track(shared):
    track = read_bag_track(shared / "formats/bags-without-raw-gnss/bestpos.db3")
    assert np.degrees(track.geodetic[-1, :2]) == pytest.approx([51.15, -114.03], abs=0.1)  # Calgary


@pytest.mark.parametrize(("covariance", "headings"), [(1e-4, [30.0]), (-1.0, [])])
def test_an_imus_orientation_is_a_heading_only_where_the_user_says_so(bag_of, covariance, headings):
    message = ENCODER.encode(imu(0))
    message.orientation = ENCODER.quaternion((math.cos(math.pi / 6), 0, 0, math.sin(math.pi / 6)))
    message.orientation_covariance[:] = covariance * np.eye(3).ravel()
    bag = bag_of(("/imu", 0, message), RAW)
    assert [type(each) for each in measurements(open_bag(bag))] == [ImuSample, GnssEpoch]
    sample, *others, _ = measurements(open_bag(bag, vehicle={"imu.absolute_heading": True}))
    assert isinstance(sample, ImuSample)
    assert [math.degrees(each.heading) for each in others] == pytest.approx(headings)
