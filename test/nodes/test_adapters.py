import time

import pytest
from support.ros import KEEP_ALL, Network

# isort: split
from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import String
from support import receivers
from support.receiver_links import Outputs, make
from support.receivers import RAWX, SFRBX, assert_same_epochs, driver_message, header, meas_epoch, rawx

from tcnav_ros.formats.ros.drivers import MEAS_EPOCH, DriverDecoder
from tcnav_ros.frames import gpstime

pytestmark = pytest.mark.slow
BEST_EFFORT = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)


@pytest.fixture
def network(tmp_path):
    with Network(tmp_path) as network:
        yield network


def test_meas_epoch_from_a_best_effort_publisher_keeps_its_stamp_and_frame(network):
    pytest.importorskip("septentrio_gnss_driver.msg")
    outputs = Outputs(network)
    network.start("septentrio_adapter")
    outputs.diagnosis("nothing publishes /measepoch")
    message = meas_epoch(make, [[{}, {}], [{"sv_id": 75, "type": 17}]], sec=1_700_000_000)
    publisher = network.node.create_publisher(type(message), "measepoch", BEST_EFFORT)
    outputs.diagnosis("/measepoch is silent")
    assert outputs.diagnosis("receiving", lambda: publisher.publish(message)).level == DiagnosticStatus.OK
    outputs.wait_for(1)
    assert_same_epochs(outputs.epochs[:1], DriverDecoder().decode(MEAS_EPOCH, message))
    assert (outputs.messages[0].header.stamp.sec, outputs.messages[0].header.frame_id) == (
        1_700_000_000,
        "antenna",
    )


def test_with_one_ublox_package_absent_the_other_works_and_is_stamped_on_arrival(network):
    pytest.importorskip("ublox_msgs.msg")
    outputs, started = Outputs(network), gpstime.from_unix(time.time())
    network.start("ublox_adapter", without=["ublox_ubx_msgs"])
    _, message = driver_message(make, "ublox_msgs", RAWX, rawx({})[6:-2], None)
    publisher = network.node.create_publisher(type(message), "rxmraw", KEEP_ALL)
    status = outputs.diagnosis("waiting for RXM-SFRBX", lambda: publisher.publish(message))
    assert "nothing publishes /rxmsfrb" in status.message
    outputs.wait_for(1)
    assert started < outputs.epochs[0].stamp < gpstime.from_unix(time.time())


def test_nonsense_is_counted_and_a_topic_of_the_wrong_type_is_named(network):
    pytest.importorskip("ublox_ubx_msgs.msg")
    outputs = Outputs(network)
    node = network.start("ublox_adapter", {"driver": "ublox_dgnss"})
    wrong = network.node.create_publisher(String, "ubx_rxm_rawx", KEEP_ALL)
    outputs.diagnosis("/ubx_rxm_rawx carries std_msgs/msg/String")
    network.node.destroy_publisher(wrong)
    frames = [
        ("ubx_rxm_rawx", RAWX, rawx({}, tow=float("nan"))),
        ("ubx_rxm_rawx", RAWX, rawx({"pr_mes": float("nan")}, {"gnss_id": 200})),
        ("ubx_rxm_sfrbx", SFRBX, receivers.sfrbx(0, 5, [])),
        ("ubx_rxm_sfrbx", SFRBX, receivers.sfrbx(0, 5, [1] * 10)),
    ]
    sent = [(t, driver_message(make, "ublox_ubx_msgs", m, f[6:-2], header(make))[1]) for t, m, f in frames]
    publishers = {
        topic: network.node.create_publisher(type(m), topic, KEEP_ALL) for topic, m in dict(sent).items()
    }

    def send():
        for topic, message in sent:
            publishers[topic].publish(message)

    outputs.diagnosis("waiting for the first ephemeris", send)
    assert {pair.key for pair in outputs.diagnosis("first ephemeris", send).values} >= {
        "skipped epochs measured before the receiver knew the time",
        "skipped measurements of an unknown satellite or signal",
        "skipped GPS subframes that fail a check (parity)",
    }
    assert node.stop() == 0
    assert "Traceback" not in node.output


@pytest.mark.parametrize(
    ("executable", "packages"),
    [("ublox_adapter", ["ublox_ubx_msgs", "ublox_msgs"]), ("septentrio_adapter", ["septentrio_gnss_driver"])],
)
def test_without_the_drivers_messages_it_exits_and_names_the_package(network, executable, packages):
    node = network.start(executable, without=packages)
    assert node.wait() == 2
    assert all(name.replace("_", "-") in node.output for name in packages)
    assert "Traceback" not in node.output
