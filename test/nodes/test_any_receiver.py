"""Receivers that speak SBF or RTCM 3, live from a port or a topic."""

from contextlib import closing

import pytest
from support.ros import KEEP_ALL, Network

# isort: split
from support import rtcm
from support.receiver_links import HEARD, Outputs, Terminal, make
from support.receivers import assert_same_epochs, header

from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings import gnss_files
from tcnav_ros.frames import gpstime

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", ["sbf/log_0000.sbf", "rtcm-all-ephemerides/20221213-010900.rtcm"])
def test_a_port_gives_what_the_log_gives(shared, tmp_path, name):
    path = shared / "formats" / name
    epochs, data = (
        list(gnss_files.epochs([path], ReadLog())),
        set(gnss_files.navigation_data([path], ReadLog())),
    )
    with Network(tmp_path) as network, closing(Terminal(tmp_path / "receiver")) as terminal:
        outputs = Outputs(network)
        network.start("ubx_node", {"port": str(terminal.path), "timeout": 3600, "configure": False})
        network.until(lambda: HEARD in outputs.diagnosis("open and silent").values, "to be heard")
        terminal.write(path.read_bytes())
        network.until(
            lambda: epochs[-2].time in (each.time for each in outputs.epochs[-2:]), "for the epochs"
        )
        network.until(lambda: len(outputs.navigation) >= len(data), "for the ephemerides")
    # This computer's clock dates RTCM until the first ephemeris has come.
    live = [each for each in outputs.epochs if epochs[-11].time <= each.time <= epochs[-2].time]
    assert_same_epochs(live, epochs[-11:-1])
    assert data <= set(outputs.navigation)


def test_a_topic_of_either_type_gives_stamped_epochs(tmp_path):
    message_type = pytest.importorskip("mavros_msgs.msg").RTCM
    data = rtcm.msm(1074, more=True) + rtcm.msm(1094) + rtcm.msm(1074, 1)
    with Network(tmp_path) as network:
        outputs = Outputs(network)
        network.start("rtcm_adapter")
        outputs.diagnosis("nothing publishes /rover/rtcm")
        publisher = network.node.create_publisher(message_type, "rover/rtcm", KEEP_ALL)
        network.until(publisher.get_subscription_count, "for its subscription")
        network.until(lambda: HEARD in outputs.diagnosis("is silent").values, "to be heard")
        for start in range(0, len(data), 30):
            stamped = header(make, *gpstime.to_stamp(rtcm.NOW + 5))
            publisher.publish(message_type(header=stamped, data=data[start : start + 30]))
        outputs.wait_for(2)
    found = [(each.time - rtcm.NOW, each.stamp - rtcm.NOW, len(each.signals)) for each in outputs.epochs]
    assert found == [(0, 5, 4), (1, 5, 2)]
