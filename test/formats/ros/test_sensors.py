"""Messages are filled in as each driver's source fills them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.bags import ENCODER, START, signals

from tcnav_ros.errors import InputError
from tcnav_ros.formats.bags.definitions import make
from tcnav_ros.formats.ros import messages
from tcnav_ros.formats.ros.mounts import Mounts
from tcnav_ros.formats.ros.sensors import SensorDecoder
from tcnav_ros.formats.ros.transforms import TransformTree
from tcnav_ros.measurements import BaseEpoch, Heading, OdometryPose, PositionFix, WheelSpeed, WheelYawRate
from tcnav_ros.settings.node_catalogue import NODE_CATALOGUE
from tcnav_ros.signals import Carrier

PLACE = (0.8, 0.2, 100.0)


def decoder(*links, **given):
    """`links` are (frame, shift, degrees about x, y and z) from base_link."""
    mounts, tree = Mounts({k: s.default for k, s in NODE_CATALOGUE.items()} | given, given), TransformTree()
    for frame, shift, angles in links:
        x, y, z, w = Rotation.from_euler("xyz", angles, degrees=True).as_quat()
        tree.add(ENCODER.transform(None, "base_link", frame, shift, (w, x, y, z)), static=True)
    mounts.imu_frame = "imu_link"
    mounts.resolve(tree)
    return SensorDecoder(mounts)


def stamped(type_name, time=START, frame="", **fields):
    return make(type_name, header=ENCODER.header(time, frame), **fields)


def turned(*degrees):
    x, y, z, w = Rotation.from_euler("xyz", degrees, degrees=True).as_quat()
    return ENCODER.quaternion((w, x, y, z))


def twist(type_name, linear=(0, 0, 0), rate=0.0, time=START):
    message = stamped(type_name, time)
    inner = getattr(message.twist, "twist", message.twist)
    inner.linear, inner.angular.z = ENCODER.vector(linear), rate
    return message


def imu(orientation, variance=1e-4, frame=""):
    covariance = np.diag([1000.0, 1000.0, variance]).ravel()
    return stamped(messages.IMU, frame=frame, orientation=orientation, orientation_covariance=covariance)


def quaternion(*degrees):
    return stamped("geometry_msgs/msg/QuaternionStamped", quaternion=turned(*degrees))


def relative_position(carrier=2, is_moving=True):
    return stamped(
        "ublox_ubx_msgs/msg/UBXNavRelPosNED",
        rel_pos_heading=30_00000,
        acc_heading=50000,
        rel_pos_heading_valid=True,
        is_moving=is_moving,
        carr_soln=make("ublox_ubx_msgs/msg/CarrSoln", status=carrier),
    )


def relposned9(flags=0b1_0011_0111):
    return make("ublox_msgs/msg/NavRELPOSNED9", rel_pos_heading=30_00000, acc_heading=50000, flags=flags)


def navheading(degrees, variance):
    message = imu(turned(0, 0, degrees), variance)
    message.angular_velocity_covariance[0] = -1
    return message


@pytest.mark.parametrize("type_name", messages.TYPES["wheel"])
def test_a_yaw_rate_counts_from_the_first_that_is_not_zero(type_name):
    sensors = decoder()
    found = [sensors.decode("wheel", twist(type_name, (0.3, 0, 0), rate)) for rate in (0.0, 0.2, 0.0)]
    speed = WheelSpeed(START, 0.3)
    assert found == [[speed], [speed, WheelYawRate(START, 0.2)], [speed, WheelYawRate(START, 0.0)]]


def test_a_yaw_rate_that_its_publisher_disowns_is_left_out():
    message = twist(messages.TWIST, (0.3, 0, 0), 0.2)
    message.twist.covariance[35] = 1e3
    assert decoder().decode("wheel", message) == [WheelSpeed(START, 0.3)]


def test_readings_survive_the_round_trip():
    sensors = decoder()
    pose = OdometryPose(START, (1.0, 2.0, 3.0), (0.6, 0.0, 0.0, 0.8))
    for each in (WheelYawRate(START, 0.2), WheelSpeed(START, 1.0), WheelYawRate(START, 0.0), pose):
        assert list(sensors.decode(messages.CHANNELS[type(each)].role, ENCODER.encode(each))) == [each]
    for heading in (Heading(START, 5.0, 0.01), Heading(START, math.pi / 2)):
        assert sensors.decode("heading", ENCODER.encode(heading))[0] == pytest.approx(heading, abs=1e-12)


@pytest.mark.parametrize("station", [None, 0, 4095])
def test_a_bases_number_survives_the_round_trip(station):
    assert messages.decode_base(ENCODER.encode(BaseEpoch(START, signals(), None, station))).station == station


@pytest.mark.parametrize(
    ("message", "sigma", "convention"),
    [
        pytest.param(imu(turned(0, 0, 60)), 0.01, "auto", id="an IMU with a compass"),
        pytest.param(navheading(60, math.radians(0.5) ** 2), math.radians(0.5), "auto", id="ublox_gps"),
        pytest.param(navheading(-60, (50000 / 1e4) ** 2), math.radians(0.5), "auto", id="ublox_gps 2.3.0"),
        pytest.param(navheading(-60, (7123 / 1e4) ** 2), math.radians(0.07123), "auto", id="the same, sharp"),
        pytest.param(relposned9(), math.radians(0.5), "auto", id="ublox_gps's NavRELPOSNED9"),
        pytest.param(quaternion(0, 0, 30), 0, "auto", id="nmea_navsat_driver"),
        pytest.param(quaternion(2, -3, 60), 0, "auto", id="an IMU's quaternion"),
        pytest.param(quaternion(0, 0, 60), 0, "enu", id="a level quaternion from east"),
        pytest.param(imu(turned(0, 0, 30)), 0.01, "compass", id="an IMU that counts from north"),
        pytest.param(make("std_msgs/msg/Float64", data=30.0), 0, "auto", id="mavros"),
        pytest.param(relative_position(), math.radians(0.5), "auto", id="ublox_dgnss"),
        pytest.param(imu(turned(180, 0, 150), frame="sideways"), 0.01, "auto", id="turned in /tf_static"),
    ],
)
def test_each_drivers_thirty_degrees_east_of_north_is_that(message, sigma, convention):
    sensors = decoder(("sideways", (0, 0, 0), (180, 0, 90)), **{"heading.convention": convention})
    (heading,) = sensors.decode("heading", message, START)
    assert heading == pytest.approx((START, math.radians(30), sigma), abs=1e-9)


@pytest.mark.parametrize(
    "message",
    [
        pytest.param(imu(turned(0, 0, 90), 1000.0), id="ublox_gps with no fix"),
        pytest.param(imu(turned(0, 0, 0), 0.0), id="never filled in"),
        pytest.param(imu(ENCODER.quaternion((0, 0, 0, 0))), id="zeros"),
        pytest.param(imu(ENCODER.quaternion([math.nan] * 4)), id="NaN"),
        pytest.param(make("std_msgs/msg/Float64", data=math.nan), id="mavros with none"),
        pytest.param(relative_position(carrier=1), id="float"),
        pytest.param(relative_position(is_moving=False), id="from a fixed base"),
    ],
)
def test_a_message_with_no_heading_gives_none_and_is_counted(message):
    sensors = decoder()
    assert not sensors.decode("heading", message, START) and sensors.blanks == {"heading": 1}


@pytest.mark.parametrize(
    "message",
    [
        pytest.param(relposned9(0b1_0010_1111), id="float"),
        pytest.param(relposned9(0b1_0001_0111), id="a base that stands still"),
        pytest.param(relposned9(0b0_0011_0111), id="not valid"),
        pytest.param(navheading(-90, 1000.0), id="navheading that is not valid"),
        pytest.param(navheading(-90, 0.0), id="navheading of either release"),
    ],
)
def test_ublox_gps_gives_no_heading_unless_it_vouches_for_it(message):
    assert not decoder().decode("heading", message)


def test_an_imus_own_heading_is_taken_only_if_the_user_says_so_and_then_ten_times_a_second():
    times = START + np.arange(200) / 200
    assert not any(map(decoder().takes_heading_of_imu, times))
    assert sum(map(decoder(**{"imu.absolute_heading": True}).takes_heading_of_imu, times)) in (10, 11)


@pytest.mark.parametrize(("status", "kind", "sigma"), [(1, 1, 1.0), (0, 1, 1.0), (2, 1, 0.06), (1, 2, 0.06)])
def test_a_covariance_that_the_driver_made_up_is_no_better_than_code_can_be(status, kind, sigma):
    message = ENCODER.encode(PositionFix(START, PLACE, np.eye(3) * 0.06**2))
    message.status.status, message.position_covariance_type = status, kind
    (fix,) = decoder().decode("fix", message)
    assert fix.covariance_enu[0, 0] == pytest.approx(sigma**2)


def test_an_imu_with_no_orientation_is_refused_as_a_heading():
    message = stamped(messages.IMU)
    message.orientation_covariance[0] = -1
    with pytest.raises(InputError, match="no orientation"):
        decoder().decode("heading", message)


@pytest.mark.parametrize(("given", "expected"), [({}, (10, 0.5, 0)), ({"odometry.offset": 1}, (10, 2, 1))])
def test_a_cameras_pose_is_moved_to_the_imu_and_the_vehicles_axes(given, expected):
    """The vehicle is at (10, 0, 0) and faces along y. Its camera, 2 m ahead and 1 m up, looks right."""
    sensors = decoder(("camera", (2, 0, 1), (0, 0, -90)), ("imu_link", (0.5, 0, 0), (0, 0, 0)), **given)
    message = ENCODER.encode(OdometryPose(START, (10.0, 2.0, 1.0), (0.0, 0.0, 0.0, 1.0)))
    message.child_frame_id = "camera"
    (pose,) = sensors.decode("odometry", message)
    np.testing.assert_allclose(pose.position, expected, atol=1e-12)
    np.testing.assert_allclose(
        Rotation.from_quat(pose.quat_xyzw).as_rotvec(), [0, 0, math.pi / 2], atol=1e-12
    )
    message.pose.covariance[0] = 9999.0
    assert not sensors.decode("odometry", message)


@pytest.mark.parametrize(
    ("status", "sigma", "carrier"),
    [
        (2, 0.014, Carrier.FIXED),
        (2, 0.3, Carrier.FLOAT),
        (2, 0.0, Carrier.FLOAT),
        (1, 0.014, Carrier.FIXED),
        (1, 0.04, None),
        (0, 0.014, None),
    ],
)
def test_a_fix_is_fixed_only_if_its_status_and_its_covariance_both_say_so(status, sigma, carrier):
    message = ENCODER.encode(PositionFix(START, PLACE, sigma**2 * np.eye(3)))
    message.status.status = status
    assert messages.decode_fix(message).carrier is carrier


@pytest.mark.parametrize("carrier", [None, *Carrier])
def test_a_fix_keeps_its_carrier_and_velocity_through_its_messages(carrier):
    fix, sensors = PositionFix(START, PLACE, 1e-4 * np.eye(3), (1.0, 2.0, 0.0), np.eye(3), carrier), decoder()
    (found,) = [f for channel, each in ENCODER.publications(fix) for f in sensors.decode(channel.role, each)]
    assert (found.carrier, found.velocity_enu) == (carrier, fix.velocity_enu)
    assert np.array_equal(found.velocity_covariance_enu, np.eye(3))


def test_a_fix_waits_for_its_velocity_only_while_velocities_come():
    sensors, fix = decoder(), PositionFix(START, PLACE)
    found = []
    for second in range(6):
        found.append(sensors.decode("fix", ENCODER.encode(replace(fix, time=START + second))))
        if second < 3:
            velocity = twist("geometry_msgs/msg/TwistStamped", (second, 0, 0), time=START + second + 0.01)
            found.append(sensors.decode("fix_velocity", velocity))
    assert [len(each) for each in found] == [1, 0, 0, 1, 0, 1, 0, 2, 1] and not sensors.finish()
    fixes = [fix for each in found for fix in each]
    assert [each.time - START for each in fixes] == [0, 1, 2, 3, 4, 5]
    assert [each.velocity_enu and each.velocity_enu[0] for each in fixes] == [None, 1, 2, None, None, None]
    assert math.isnan(fixes[1].velocity_enu[2])
