"""The real walk of boulder-walk, from its receiver's bytes to the fusion node's `fix`.

It plays faster than it was walked, on /clock, so that the receiver nodes stamp each epoch as they would live.
"""

import random
import struct
from contextlib import closing

import numpy as np
import pytest
from support.fusion import Rig, stamp_of  # first: it skips where ROS is absent

# isort: split
from diagnostic_msgs.msg import DiagnosticArray, KeyValue
from rcl_interfaces.srv import GetParameters
from rosgraph_msgs.msg import Clock
from support import receivers
from support.receiver_links import Terminal, by_epoch, make
from support.receivers import RAWX, SFRBX, driver_message, header, raw_payloads
from support.ros import KEEP_ALL
from tcnav_ros.msg import GnssObservations

from tcnav_ros.evaluation.scoring import score, track_rows
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.inputs import open_recording
from tcnav_ros.formats.recordings.recording import Track
from tcnav_ros.formats.ubx import rawx
from tcnav_ros.frames import gpstime
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.measurements import ImuSample

pytestmark = pytest.mark.slow

LATENCY = (0.03, 0.09)  # s from a measurement to its arrival
FIRST_FIX = 12.0  # s: the log starts with no ephemeris, and completes its first ones at 10 s
DRIVER_TOPICS = {
    "ublox_ubx_msgs": {RAWX: "ubx_rxm_rawx", SFRBX: "ubx_rxm_sfrbx"},
    "ublox_msgs": {RAWX: "rxmraw", SFRBX: "rxmsfrb"},
}


def time_of(piece):
    tow, week = struct.unpack_from("<dH", list(raw_payloads(piece))[-1][1])
    return gpstime.from_week(week, tow)


class Walk:
    """The IMU's samples, and the log as (time of arrival, the bytes up to an RXM-RAWX), while scored."""

    def __init__(self, shared):
        recording, rng = open_recording(shared / "campaigns/boulder-walk"), random.Random(0)
        self.reference = recording.reference()
        self.start = self.reference.time[0]
        self.imu = [each for each in recording.measurements(ReadLog()) if isinstance(each, ImuSample)]
        timed = ((time_of(piece), piece) for piece in by_epoch((shared / receivers.BOULDER).read_bytes()))
        end = self.reference.time[-1] + 1
        self.pieces = [(time + rng.uniform(*LATENCY), piece) for time, piece in timed if time < end]


@pytest.fixture(scope="module")
def walk(shared):
    return Walk(shared)


class Vehicle(Rig):
    """A receiver node and the fusion node, on a clock that the test winds."""

    def __init__(self, folder, walk):
        super().__init__(folder, outputs=["fix"])
        self._walk, self._samples_sent, self._epochs = walk, 0, 0
        self._clock = self.node.create_publisher(Clock, "/clock", 1)
        self.listen(GnssObservations, "gnss/observations")
        self.listen(DiagnosticArray, "/diagnostics")

    def switch_on(self, executable, **parameters):
        self._source = executable
        self.receiver = self.start(executable, {"use_sim_time": True, **parameters})
        self.start_fusion({"use_sim_time": True, "platform": "handheld"})
        # What it publishes before it has itself found the fusion node and the test is lost.
        found = KeyValue(key="subscribers", value="2")
        self.until(lambda: found in self.await_source("").values, "for its subscribers")

    def await_source(self, words):
        """Wait for a report of the receiver node that holds `words`, and shows that it hears the clock."""
        reports = self.heard["/diagnostics"]
        self.collect()
        reports.clear()

        def has_reported():
            self._set_clock(self._walk.imu[self._samples_sent].time - 2)
            ours = (r for r in reports if r.status[0].name.startswith(self._source) and r.header.stamp.sec)
            return next((report.status[0] for report in ours if words in report.status[0].message), None)

        return self.until(has_reported, f"for {self._source} to say {words!r}")

    def _set_clock(self, time):
        sec, nanosec = gpstime.to_stamp(time)
        self._clock.publish(Clock(clock=make("builtin_interfaces/msg/Time", sec=sec, nanosec=nanosec)))

    def advance(self, time):
        """Send the IMU's samples up to a time, and set the clock to it."""
        first = self._samples_sent
        while self._walk.imu[self._samples_sent].time < time:
            self._samples_sent += 1
        self.send(self._walk.imu[first : self._samples_sent])
        self._set_clock(time)
        # The answer to a request that left after the clock shows that the clock has arrived.
        self.call(GetParameters, f"{self._source}/get_parameters", names=[])

    def walk_on(self, pieces, deliver):
        for arrival, piece in pieces:
            self.advance(arrival)
            deliver(arrival, piece)
            self._epochs += 1
            self.until(lambda: len(self.heard["gnss/observations"]) == self._epochs, "for the epoch")
            self.until(self._is_keeping_up, "for the fusion node")

    def scored(self):
        """The errors of `fix`, and which reference epochs come after the first fix is due."""
        self.expect(["gnss/observations"] * self._epochs)
        self._sent.pop("gnss/ephemeris", None)
        self.play([])
        fixes = self.heard["fix"]
        places = np.array([(np.radians(f.latitude), np.radians(f.longitude), f.altitude) for f in fixes])
        rows = track_rows(Track(np.array([stamp_of(fix) for fix in fixes]), places))
        rows["sigma_enu"] = np.sqrt([fix.position_covariance[::4] for fix in fixes])
        assert np.isfinite(places).all() and np.isfinite(rows["sigma_enu"]).all()
        assert "Traceback" not in self.receiver.output + self.fusion.output
        errors = score(rows, self._walk.reference)
        return errors, errors.time - self._walk.start


def about_their_mean(errors, chosen):
    east_north = errors.error_enu[chosen, :2]
    return np.linalg.norm(east_north - east_north.mean(axis=0), axis=1)


def assert_on_target(vehicle):
    errors, elapsed = vehicle.scored()
    assert errors.available[elapsed > FIRST_FIX].all()
    spread = np.percentile(about_their_mean(errors, errors.available), 90)
    median = np.median(errors.horizontal[errors.available])
    print(f"p90 about the mean {spread:.2f} m, p50 {median:.2f} m")
    # Wider than the 1 m of a run from the log, which has every ephemeris from its start.
    assert spread <= 2.5
    assert median <= 9.0


def test_through_a_pseudo_terminal(walk, tmp_path):
    with Vehicle(tmp_path, walk) as vehicle, closing(Terminal(tmp_path / "receiver")) as terminal:
        vehicle.switch_on("ubx_node", port=str(terminal.path), timeout=3600)
        vehicle.await_source("open and silent")
        vehicle.walk_on(walk.pieces, lambda _, piece: terminal.write(piece))
        assert_on_target(vehicle)


@pytest.mark.parametrize("package", DRIVER_TOPICS)
def test_through_a_drivers_messages(walk, tmp_path, package):
    pytest.importorskip(f"{package}.msg")

    def messages(arrival, piece):
        stamped = header(make, *gpstime.to_stamp(arrival))
        return [(kind, driver_message(make, package, kind, p, stamped)[1]) for kind, p in raw_payloads(piece)]

    with Vehicle(tmp_path, walk) as vehicle:
        examples = dict(pair for piece in walk.pieces[:20] for pair in messages(*piece))
        publishers = {
            kind: vehicle.node.create_publisher(type(examples[kind]), topic, KEEP_ALL)
            for kind, topic in DRIVER_TOPICS[package].items()
        }

        def deliver(arrival, piece):
            for kind, message in messages(arrival, piece):
                publishers[kind].publish(message)

        vehicle.switch_on("ublox_adapter")
        vehicle.await_source("is silent")
        vehicle.until(lambda: all(p.get_subscription_count() for p in publishers.values()), "to be heard")
        vehicle.walk_on(walk.pieces, deliver)
        assert_on_target(vehicle)


def restarted(piece, since, clock_step=3.7e-3):
    """A piece as a receiver gives it `since` seconds after a restart: a new clock, phases and lock times."""
    *subframes, (_, payload) = raw_payloads(piece)
    blocks = np.frombuffer(payload, rawx.MEASUREMENT, offset=16).copy()
    blocks["pr_mes"] += SPEED_OF_LIGHT * clock_step
    blocks["cp_mes"][blocks["cp_mes"] != 0] += 1000.0 * blocks["sv_id"][blocks["cp_mes"] != 0]
    blocks["locktime"] = np.minimum(blocks["locktime"], round(since * 1000))
    tow = struct.pack("<d", struct.unpack_from("<d", payload)[0] + clock_step)
    return b"".join(receivers.frame(*f) for f in (*subframes, (RAWX, tow + payload[8:16] + blocks.tobytes())))


def test_a_receiver_that_restarts_is_missed_and_then_used_again(walk, tmp_path):
    off, on, end = walk.start + 35, walk.start + 43, walk.start + 60
    device = tmp_path / "receiver"
    with Vehicle(tmp_path, walk) as vehicle:
        with closing(Terminal(device)) as terminal:
            vehicle.switch_on("ubx_node", port=str(device), timeout=3600)
            vehicle.await_source("open and silent")
            vehicle.walk_on([p for p in walk.pieces if p[0] < off], lambda _, piece: terminal.write(piece))
            terminal.write(receivers.rawx({})[:30])
        vehicle.advance(on)
        vehicle.await_source("no such device")
        vehicle.play([])
        assert "gnss" in vehicle.next_report().message.lower()
        with closing(Terminal(device)) as terminal:
            vehicle.await_source("waiting for RXM-RAWX")
            terminal.write(b"$GNTXT,01,01,02,u-blox AG*00\r\n" + receivers.rawx({}, week=0, tow=1.0))
            later = [p for p in walk.pieces if on < p[0] < end]
            vehicle.walk_on(later, lambda arrival, piece: terminal.write(restarted(piece, arrival - on)))
            errors, elapsed = vehicle.scored()
    assert errors.available[(elapsed > FIRST_FIX) & (elapsed < 59)].all()
    before, after = (elapsed > 30) & (elapsed < 35), (elapsed > 48) & (elapsed < 59)
    drift = np.linalg.norm(errors.error_enu[:, :2] - errors.error_enu[before, :2].mean(axis=0), axis=1)
    assert drift[after].max() < 1.5
    outage = (elapsed > 35) & (elapsed < 48)
    assert np.max(drift[outage] - 3 * errors.horizontal_sigma[outage]) < 0
