"""PPP over DDS: HAS pages from a receiver's port, and an SSR stream from a link."""

import socket
from dataclasses import replace

import numpy as np
import pytest
from support.fusion import Rig, ecef_of  # first: it skips where ROS is absent

# isort: split
from diagnostic_msgs.msg import KeyValue
from std_msgs.msg import UInt8MultiArray
from support.ppp import OPEN_SKY, Outcome, with_ssr
from support.receiver_links import HEARD, Outputs
from support.receivers import rawx
from support.ros import PATIENCE, Network
from support.ssr import has_orbits, has_pages

from tcnav_ros.corrections import SsrMessage
from tcnav_ros.formats.ssr.has_pages import page_frame
from tcnav_ros.formats.ssr.topic import SsrTopic
from tcnav_ros.formats.ubx import commands
from tcnav_ros.measurements import GnssEpoch
from tcnav_ros.simulation import simulate

pytestmark = pytest.mark.slow


def serving(network):
    server = network.enter_context(socket.create_server(("127.0.0.1", 0)))
    server.settimeout(PATIENCE)
    return server, f"tcp://127.0.0.1:{server.getsockname()[1]}"


def test_the_receiver_node_asks_for_e6_and_passes_its_pages_on(tmp_path, log):
    with Network(tmp_path) as network:
        outputs, (server, port) = Outputs(network), serving(network)
        network.listen(UInt8MultiArray, "gnss/corrections")
        network.start("ubx_node", {"port": port, "timeout": 300})
        link, written, heard = (
            network.enter_context(server.accept()[0]),
            bytearray(),
            network.heard["gnss/corrections"],
        )
        link.settimeout(0.2)

        def has_asked():
            link.sendall(rawx({}))
            try:
                written.extend(link.recv(4096))
            except TimeoutError:
                return False
            return commands.enable_e6() in written

        network.until(has_asked, "for the command that switches E6 on")
        # Epochs that came before DDS's discovery was complete went to nobody.
        network.until(lambda: link.sendall(rawx({})) or outputs.messages, "for an epoch")
        time = outputs.epochs[0].time
        for message_id in range(32):  # until the node has found the subscriber
            link.sendall(b"".join(map(page_frame, has_pages(has_orbits(time, {7: 55}), message_id))))
            outputs.diagnosis("")
            if heard:
                break
        (message,) = SsrTopic(log).decode(heard[0], time)
    assert message.orbits[0][1:3] == (55, int(time))


@pytest.mark.parametrize("without", [(), ("rtcm_msgs",)], ids=["as rtcm", "as gnss/corrections"])
def test_a_stream_from_a_link_gives_what_it_gives_at_a_desk(tmp_path, without):
    if not without:
        pytest.importorskip("rtcm_msgs.msg")
    drive = simulate(replace(OPEN_SKY, duration=25))
    measurements = list(with_ssr(drive))
    measurements.remove(first := next(each for each in measurements if isinstance(each, GnssEpoch)))
    measurements.insert(next(k for k, each in enumerate(measurements) if isinstance(each, SsrMessage)), first)
    topic = "gnss/corrections" if without else "rtcm"
    with Rig(tmp_path, outputs=["fix"]) as rig:
        rig.start_fusion({"platform": "generic"})
        outputs, (server, url) = Outputs(rig), serving(rig)
        rig.start("corrections_node", {"url": url, "timeout": 3600}, without=without)
        link = rig.enter_context(server.accept()[0])
        rig.until(lambda: HEARD in outputs.diagnosis("open and silent").values, "for its subscriber")
        for each in measurements:
            if isinstance(each, SsrMessage):
                rig.play([])
                link.sendall(each.frames)
                rig.expect([topic])
                rig.play([])
            else:
                rig.send([each])
        rig.play([])
        status, fixes = outputs.diagnosis(""), rig.heard["fix"]
        assert rig.values()["corrections"] == "ssr"
    desk = Outcome(measurements, lambda times: 0.0, {"platform": "generic"})
    assert KeyValue(key="lacks", value="nothing") in status.values
    assert np.linalg.norm(ecef_of(fixes)[-1] - desk.solutions[-1].position_ecef) < 1e-3
