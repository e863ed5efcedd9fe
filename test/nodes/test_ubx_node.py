import itertools
import socket
import time
from contextlib import closing

import pytest
import pyubx2
from support.ros import Network

# isort: split
from diagnostic_msgs.msg import DiagnosticStatus
from sensor_msgs.msg import NavSatFix
from support import receivers
from support.receiver_links import HEARD, Outputs, Terminal, by_epoch
from support.receivers import TOW, assert_same_epochs, rawx, split

from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.receiver.framing import rtcm_frame
from tcnav_ros.formats.ubx import commands, read_ubx
from tcnav_ros.formats.ubx.frames import Frame
from tcnav_ros.frames import gpstime
from tcnav_ros.signals import Lock

pytestmark = pytest.mark.slow


@pytest.fixture
def network(tmp_path):
    with Network(tmp_path) as network:
        yield network


def counts(status):
    return {pair.key: int(pair.value) for pair in status.values}


def test_tcp_gives_what_the_log_gives_across_a_dropped_connection(network, shared, tmp_path):
    pieces = list(by_epoch((shared / receivers.PYGPS).read_bytes()))[:35]
    (tmp_path / "part.ubx").write_bytes(b"".join(pieces))
    epochs, data = split(read_ubx(tmp_path / "part.ubx", ReadLog()))
    outputs, started = Outputs(network), gpstime.from_unix(time.time())
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        server.settimeout(120)
        port = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        node = network.start(
            "ubx_node", {"port": port, "configure": False, "frame_id": "roof", "timeout": 300}
        )
        assert outputs.diagnosis("connection refused").level == DiagnosticStatus.ERROR
        network.until(lambda: HEARD in outputs.diagnosis("connection refused").values, "to be heard")
        server.listen()
        with server.accept()[0] as connection:
            connection.sendall(b"".join(pieces[:10]) + rawx({})[:30])
        with server.accept()[0] as connection:
            connection.sendall(b"".join(pieces[10:]))
            outputs.wait_for(len(epochs), len(set(data)))
            status = outputs.diagnosis("")
            assert node.stop() == 0
            assert connection.recv(1) == b"", "it wrote to the receiver"
    assert_same_epochs(outputs.epochs, epochs)
    assert outputs.navigation == list(dict.fromkeys(data))
    assert all(started < epoch.stamp < gpstime.from_unix(time.time()) for epoch in outputs.epochs)
    assert {message.header.frame_id for message in outputs.messages} == {"roof"}
    assert counts(status)["connections"] == 2
    assert counts(status)["skipped UBX frames that are damaged or cut short"] == 1


def test_a_connection_that_falls_silent_is_made_again(network):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(120)
        network.start("ubx_node", {"port": f"tcp://127.0.0.1:{server.getsockname()[1]}", "timeout": 0.5})
        with server.accept()[0] as first, server.accept()[0]:
            assert first.makefile("rb").read() in (b"", commands.enable_on_this_port())


def test_it_says_what_it_waits_for_and_follows_a_receiver_through_a_restart(network, tmp_path):
    device, outputs = tmp_path / "receiver", Outputs(network)
    node = network.start("ubx_node", {"port": str(device), "receiver_port": "uart2", "timeout": 300})
    outputs.diagnosis("no such device")
    with closing(Terminal(device)) as terminal:
        outputs.diagnosis("open and silent")
        outputs.diagnosis("check baud_rate", lambda: terminal.write(b"\x80\xf8\x00\x1e"))
        outputs.diagnosis("other messages only", lambda: terminal.write(b"$GNGGA,,,*00\r\n"))
        network.until(lambda: terminal.has_received(commands.enable_on("uart2")), "for CFG-VALSET")
        assert terminal.received.startswith(commands.enable_on_this_port())
        outputs.diagnosis("no satellite or no time", lambda: terminal.write(rawx(week=0)))
        terminal.write(rawx({"locktime": 30_000}) + rawx({"locktime": 31_000}, tow=TOW + 1))
        outputs.wait_for(2)
    assert outputs.diagnosis("no such device").level == DiagnosticStatus.ERROR
    with closing(Terminal(device)) as terminal:
        network.until(lambda: terminal.has_received(b"\xb5\x62\x06"), "for it to be configured again")
        terminal.write(rawx(week=0) + rawx({"locktime": 40_000}, tow=TOW + 50))
        outputs.wait_for(3)
        outputs.diagnosis("waiting for RXM-SFRBX", lambda: terminal.write(rawx({}, tow=TOW + 80)))
    assert [epoch.signals["lock"][0] for epoch in outputs.epochs[:3]] == [Lock.SLIP, 0, Lock.SLIP]
    assert node.stop() == 0
    assert "Traceback" not in node.output


def test_it_raises_the_rate_and_gives_the_receiver_corrections_and_nothing_else(network, tmp_path):
    rtcm = pytest.importorskip("rtcm_msgs.msg").Message
    device, outputs = tmp_path / "receiver", Outputs(network)
    publisher = network.node.create_publisher(rtcm, "rtcm", 10)
    network.listen(NavSatFix, "receiver/fix")
    seconds = itertools.count()
    with closing(Terminal(device)) as terminal:

        def measuring_until(command):
            terminal.write(rawx({}, tow=TOW + next(seconds)))
            return terminal.has_received(command)

        parameters = {"receiver_port": "usb", "forward_corrections": True, "rate": "fast", "timeout": 300}
        node = network.start("ubx_node", {"port": str(device), **parameters})
        outputs.diagnosis("open and silent")
        assert "rate cannot be 'fast'" in node.output
        network.until(lambda: measuring_until(commands.set_rate(5.0, newer=False)), "for the rate")
        network.until(lambda: measuring_until(commands.enable_pvt("usb")), "for NAV-PVT")
        network.until(publisher.get_subscription_count)
        station, command = rtcm_frame(b"\x3e\xd0" + bytes(17)), Frame(0x0604, bytes(4)).encode()
        for piece in (command + station + station[:9], station[9:] + station):
            publisher.publish(rtcm(message=piece))
        network.until(lambda: measuring_until(station) and terminal.received.count(station) == 3)
        assert command not in terminal.received
        fields = {"lat": 45.5, "fixType": 3, "gnssFixOk": 1, "carrSoln": 2}
        terminal.write(pyubx2.UBXMessage("NAV", "NAV-PVT", pyubx2.GET, **fields).serialize())
        (fix,) = network.until(lambda: network.heard["receiver/fix"])
        assert (fix.latitude, fix.status.status) == (pytest.approx(45.5), fix.status.STATUS_GBAS_FIX)


def test_with_no_port_it_exits_with_the_cause(network):
    node = network.start("ubx_node")
    assert node.wait() == 2
    assert "give a device, such as /dev/ttyACM0, or tcp://HOST:PORT" in node.output
