import base64
import itertools
import sys
import time
from contextlib import closing

import pytest
from support.ros import KEEP_ALL, Network

# isort: split
from diagnostic_msgs.msg import DiagnosticStatus
from rcl_interfaces.srv import GetParameters, ListParameters
from sensor_msgs.msg import NavSatFix
from support import rtcm
from support.casters import ScriptedCaster, chunked, http
from support.receiver_links import Outputs, Terminal, make
from tcnav_ros.msg import GnssObservations

from tcnav_ros.formats.ros.messages import Encoder, decode_base
from tcnav_ros.measurements import GnssEpoch
from tcnav_ros.signals import blank_signals

pytestmark = pytest.mark.slow


@pytest.fixture
def network(tmp_path):
    with Network(tmp_path) as network:
        yield network


def test_it_serves_a_virtual_base_after_a_refusal_and_keeps_the_password_to_itself(network):
    message_type = pytest.importorskip("rtcm_msgs.msg").Message
    frames = [rtcm.position(virtual=True), rtcm.msm(1074)]
    outputs, heard = Outputs(network), network.heard["rtcm"]
    network.listen(message_type, "rtcm")
    fixes = network.node.create_publisher(NavSatFix, "fix", 1)
    fix = NavSatFix(latitude=38.8, longitude=-77.0, altitude=100.0)

    def virtual_base():
        yield http(200, "Transfer-Encoding: chunked")
        while True:  # it repeats, since the test may not be listening yet
            yield chunked([frames[0] + b"hunter2" + frames[1][:9], frames[1][9:]])
            time.sleep(0.1)

    with ScriptedCaster(http(401), virtual_base()) as caster:
        url = f"ntrip://me:hunter2@127.0.0.1:{caster.port}/VRS"
        node = network.start("corrections_node", {"url": url})
        status = outputs.diagnosis("receiving", lambda: fixes.publish(fix))
        network.until(lambda: len(heard) > 2, "for rtcm")
        assert "wrong user name or password" in node.output
        values = network.until(
            lambda: (
                (found := values_of(outputs.diagnosis("", lambda: fixes.publish(fix))))["GGA sent"] != "0"
                and found
            )
        )
        names = network.call(ListParameters, "corrections_node/list_parameters").result.names
        dumped = str(network.call(GetParameters, "corrections_node/get_parameters", names=names))
        assert node.stop() == 0
    assert status.level == DiagnosticStatus.OK
    assert {bytes(message.message) for message in heard} == set(frames)
    assert (values["station"], values["connections"], values["lacks"]) == ("7, virtual", "1", "nothing")
    assert float(values["baseline (m)"]) == pytest.approx(5650, abs=50)
    assert base64.b64encode(b"me:hunter2") in caster.received[1]
    assert url.replace(":hunter2", "") in dumped
    logs = [path.read_text() for path in network.folder.rglob("*.log")]
    assert "hunter2" not in "".join([dumped, str(network.heard["/diagnostics"]), *logs])


def values_of(status):
    return {pair.key: pair.value for pair in status.values}


def test_a_radio_gives_base_observations_where_rtcm_msgs_is_missing(network, tmp_path):
    outputs, heard = Outputs(network), network.heard["gnss/base_observations"]
    network.listen(GnssObservations, "gnss/base_observations")
    rover = network.node.create_publisher(GnssObservations, "gnss/observations", KEEP_ALL)
    signals = blank_signals(1)
    signals["prn"], signals["band"] = 3, 1
    epoch, seconds = Encoder(make).encode(GnssEpoch(rtcm.NOW, signals)), itertools.count()
    with closing(Terminal(tmp_path / "radio")) as radio:
        script = "import sys; sys.modules['rtcm_msgs'] = None\n"
        script += "from tcnav_ros.nodes.corrections_node import main; main()"
        network.run(sys.executable, "-c", script, "--ros-args", "-p", f"url:={radio.path}:9600")
        outputs.diagnosis("open and silent")
        outputs.diagnosis("not RTCM 3; check the baud rate", lambda: radio.write(b"\x02\x00\x93" * 50))
        outputs.diagnosis("station's position", lambda: radio.write(rtcm.msm(1074, next(seconds))))

        def has_position():
            rover.publish(epoch)
            radio.write(rtcm.position() + rtcm.msm(1074, next(seconds)))
            return heard

        network.until(has_position, "for the base's epochs")
        assert not radio.has_received(b"$")
    base = decode_base(heard[-1])
    assert base.position_ecef == pytest.approx(rtcm.POSITION, abs=1e-6)
    assert 0 < base.time - rtcm.NOW < next(seconds)


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"url": "me:hunter2@/MP"}, "no known scheme"),
        ({"password": "hunter2"}, "use password_file"),
    ],
)
def test_a_bad_parameter_ends_it_with_the_cause(network, parameters, cause):
    node = network.start("corrections_node", parameters)
    assert node.wait() == 2
    assert cause in node.output and "hunter2" not in node.output
