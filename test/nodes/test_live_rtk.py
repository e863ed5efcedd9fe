"""Stromlo's two stations, from a real caster through the corrections node and the fusion node over DDS."""

import signal
import socket
import sys
from collections import defaultdict
from contextlib import closing

import numpy as np
import pytest
from support.fusion import Rig, ecef_of, stamp_of  # first: it skips where ROS is absent

# isort: split
from diagnostic_msgs.msg import KeyValue
from support import rtcm
from support.navigating import navigate
from support.receiver_links import Outputs
from support.ros import PATIENCE

from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.receiver.log import read_messages
from tcnav_ros.formats.recordings.inputs import open_recording
from tcnav_ros.frames import geodesy
from tcnav_ros.measurements import BaseEpoch, GnssEpoch, NavigationData

pytestmark = pytest.mark.slow

CUT, BACK, END = 25, 70, 80  # s from the rover's first epoch


class Stations:
    """The openings of both streams. The caster's part is kept by the second after which it is sent."""

    def __init__(self, shared, folder):
        source = shared / "campaigns/stromlo"
        for name in ("rover.rtcm3", "base.rtcm3"):
            (folder / name).write_bytes((source / name).read_bytes()[:200_000])
        (folder / "campaign.yaml").write_text("gnss: rover.rtcm3\nbase: base.rtcm3")
        self.desk = list(open_recording(folder).measurements(ReadLog()))
        self.rover = [each for each in self.desk if isinstance(each, GnssEpoch)][:END]
        self.start = self.rover[0].time
        self.frames, second = defaultdict(list), 0
        for _, number, payload in read_messages(folder / "base.rtcm3"):
            if number == 1077:
                second = round((int.from_bytes(payload[3:7], "big") >> 2) / 1000 - self.start % 604_800)
            self.frames[second].append(rtcm.frame(payload))
            if number == 1006:
                position = rtcm.frame(payload)
        self.frames[0].insert(0, position)  # as casters do for a new client; the stream has one in 30 s
        self.truth = geodesy.to_ecef(open_recording(source).reference().geodetic[0])

    def horizontal(self, positions):
        errors = (positions - self.truth) @ geodesy.rot_enu_ecef(geodesy.to_geodetic(self.truth)).T
        return np.hypot(errors[:, 0], errors[:, 1])


class Vehicle(Rig):
    def __init__(self, folder, stations):
        super().__init__(folder, outputs=["fix"])
        self._stations, self._sources = stations, Outputs(self)
        self._base = self.enter_context(socket.create_server(("127.0.0.1", 0)))
        self._base.settimeout(PATIENCE)
        # Bound and not listening, it keeps the caster's port ours while the caster is down.
        self._place = self.enter_context(socket.socket())
        self._place.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._place.bind(("127.0.0.1", 0))
        self.port = self._place.getsockname()[1]

    def start_caster(self):
        """gnssserver, reading the base from a socket. Returns that socket."""
        script = "from pygnssutils.gnssserver_cli import main; main()"
        options = f"--hostip 127.0.0.1 --outport {self.port} --socket 127.0.0.1:{self._base.getsockname()[1]}"
        login = f"--ntripmode 1 --ntripuser me --ntrippassword hunter2 --timeout {PATIENCE}"
        self.caster = self.run(sys.executable, "-c", script, *options.split(), *login.split())
        base = self._base.accept()[0]
        base.sendall(b"\0")  # it listens only once it has read something
        return base

    def corrections_say(self, words):
        return self._sources.diagnosis(words)

    def await_subscribers(self):
        """Until the corrections node itself has found the fusion node, it would publish to nobody."""
        found = KeyValue(key="subscribers", value="1")
        self.until(lambda: found in self.corrections_say("open and silent").values, "for its subscriber")

    def drive(self, seconds, base=None):
        for second in seconds:
            frames = self._stations.frames[second] if base else []
            if frames:
                base.sendall(b"".join(frames))
                self.expect(["rtcm"] * len(frames))
                self.play([])
            self.send([self._stations.rover[second]])
            if base:
                self.play([])
        self.play([])


def test_it_fixes_as_at_a_desk_degrades_honestly_when_the_caster_is_cut_and_fixes_again(shared, tmp_path):
    pytest.importorskip("pygnssutils")
    pytest.importorskip("rtcm_msgs.msg")
    stations = Stations(shared, tmp_path)
    with Vehicle(tmp_path, stations) as vehicle:
        vehicle.start_fusion({"platform": "generic"})
        vehicle.environment["TCNAV_NTRIP_PASSWORD"] = "hunter2"
        with closing(vehicle.start_caster()) as base:
            url = f"ntrip://me@127.0.0.1:{vehicle.port}/pygnssutils"
            vehicle.start("corrections_node", {"url": url, "timeout": 3600})
            vehicle.await_subscribers()
            vehicle.send(each for each in stations.desk if isinstance(each, NavigationData))
            vehicle.drive(range(CUT), base)
            vehicle.caster.stop(signal.SIGKILL)
        vehicle.corrections_say("no corrections")
        vehicle.drive(range(CUT, BACK))
        with closing(vehicle.start_caster()) as base:
            vehicle.corrections_say("open and silent")
            vehicle.drive(range(BACK, END), base)
        fixes, baseline = vehicle.heard["fix"], float(vehicle.values()["baseline (m)"])

    elapsed = np.round([stamp_of(fix) - stations.start for fix in fixes])
    error = stations.horizontal(ecef_of(fixes))
    sigma = np.sqrt([fix.position_covariance[0] + fix.position_covariance[4] for fix in fixes])
    fixed = np.array([fix.status.status == fix.status.STATUS_GBAS_FIX for fix in fixes])
    heard = [
        m for m in stations.desk if not (isinstance(m, BaseEpoch) and CUT <= m.time - stations.start < BACK)
    ]
    desk = {round(s.time - stations.start): s.position_ecef for s in navigate(heard, {"platform": "generic"})}
    apart = np.linalg.norm(ecef_of(fixes) - [desk[second] for second in elapsed], axis=1)
    again = elapsed[fixed & (elapsed >= BACK)].min() - BACK
    print(f"fixed: p90 {np.percentile(error[fixed], 90):.4f} m, {apart[fixed].max():.4f} m from the desk's")
    print(
        f"fixed again after {again:g} s; without corrections at most {error[elapsed > CUT].max():.2f} m off"
    )

    assert elapsed.tolist() == list(range(END))
    assert fixed[(elapsed > CUT - 5) & (elapsed < CUT)].all() and fixed[elapsed >= BACK + 5].all()
    assert error[fixed].max() < 0.05
    assert apart[fixed & (elapsed < CUT)].max() < 0.01 and apart[fixed].max() < 0.03
    assert not fixed[BACK - 1] and sigma[BACK - 1] > 3 * sigma[CUT - 1]
    assert (error < 3 * sigma).all()
    assert baseline == pytest.approx(70, abs=1)
