"""The fusion node's CPU, latency and memory, against an rclpy node that only passes the same messages.

    python benchmarks/node.py [--seconds 30] [--repeats 5]
    python benchmarks/node.py --hours 8         # memory and map coordinates over a long drive instead

Run it with ROS and this package sourced. The input is a synthetic drive, published in real time from this
process: a 200 Hz IMU, and 10 Hz GNSS with 40 signals. Every output has a subscriber.
"""

from __future__ import annotations

import argparse
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from rclpy.node import Node
from rclpy.serialization import serialize_message

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from benchmarks import pages
from tcnav_ros.formats.ros import messages
from tcnav_ros.frames import geodesy
from tcnav_ros.frames.gpstime import WEEK
from tcnav_ros.measurements import GnssEpoch, ImuSample, NavigationData
from tcnav_ros.nodes.message_types import make, message_class
from tcnav_ros.nodes.private_domain import private_domain
from tcnav_ros.nodes.qos import STREAM
from tcnav_ros.simulation import Scenario, simulate

IMU_RATE, GNSS_RATE, SIGNALS = 200.0, 10.0, 40
LEAD_IN = 8.0  # s in which the filter aligns, before anything is measured
START_TIME = 60.0  # s that a node may take to subscribe, or to answer
FUSION = ("-m", "tcnav_ros.nodes.fusion_node")
EMPTY = (str(Path(__file__).with_name("empty_node.py")),)
INPUTS = {
    "imu/data": messages.IMU,
    "gnss/observations": messages.OBSERVATIONS,
    "gnss/ephemeris": messages.EPHEMERIS,
}
OUTPUTS = {
    "odometry/global": "nav_msgs/msg/Odometry",
    "odometry/local": "nav_msgs/msg/Odometry",
    "fix": messages.FIX,
    "status": "tcnav_ros/msg/NavigationStatus",
    "/tf": messages.TRANSFORMS,
    "/diagnostics": "diagnostic_msgs/msg/DiagnosticArray",
}
LATENCIES = {
    "Latency p50, in the median run": "p50",
    "Latency p99, in the median run": "p99",
    "Latency p99, in the worst run": "worst_p99",
}


@dataclass(frozen=True)
class Run:
    cpu: float  # share of one core, over all threads
    latency_p50: float  # s from the call that publishes an IMU sample to DDS's stamp on its odometry
    latency_p99: float
    memory: float  # MB, the peak of resident memory


@cache
def _script(seconds: float) -> list[tuple[float, str, float | None, bytes]]:
    """Each input's time from the start, its topic, its stamp if it is the IMU's, and its bytes."""
    scenario = Scenario(
        duration=LEAD_IN + seconds, start="driving", imu_rate=IMU_RATE, gnss_rate=GNSS_RATE,
        constellations="GREC", second_band=True, surroundings="open", carrier_phase=True,
    )  # fmt: skip
    encoder, script, due = messages.Encoder(make), [], 0.0
    for measurement in simulate(scenario).measurements():
        if isinstance(measurement, GnssEpoch):
            if len(measurement.signals) < SIGNALS:
                raise RuntimeError(f"the drive has only {len(measurement.signals)} signals")
            measurement = replace(measurement, signals=measurement.signals[:SIGNALS])
        if not isinstance(measurement, NavigationData):
            due = measurement.time - scenario.start_time
        message = encoder.encode(measurement)
        stamp = messages.stamp_of(message) if isinstance(measurement, ImuSample) else None
        script.append((due, messages.CHANNELS[type(measurement)].topic, stamp, serialize_message(message)))
    return script


@contextmanager
def _network(program: Sequence[str], parameters: dict[str, Any]) -> Iterator[tuple[Node, int]]:
    """A node of ours, and the process id of the program, on a loopback domain."""
    with private_domain(), tempfile.TemporaryDirectory() as home:
        os.environ["ROS_HOME"] = home
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed node starts from bytecode
        options = [word for key, value in parameters.items() for word in ("-p", f"{key}:={value}")]
        process = subprocess.Popen([sys.executable, *program, "--ros-args", "--log-level", "error", *options])
        context = rclpy.Context()
        try:
            context.init(args=[])
            yield rclpy.create_node("benchmark", context=context), process.pid
        finally:
            process.send_signal(signal.SIGINT)
            process.wait()
            context.try_shutdown()


def _cpu_time(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _memory(pid: int, field: str) -> float:
    """MB. Raises RuntimeError if the process has ended."""
    words = Path(f"/proc/{pid}/status").read_text().partition(f"{field}:")[2].split()
    if not words:
        raise RuntimeError("the node ended")
    return int(words[0]) * 1024 / 1e6


def _connect(node: Node, pid: int) -> dict[str, Any]:
    """A publisher of each input, once the program has subscribed."""
    publishers = {
        topic: node.create_publisher(message_class(t), topic, STREAM) for topic, t in INPUTS.items()
    }
    deadline = time.monotonic() + START_TIME
    while not all(publisher.get_subscription_count() for publisher in publishers.values()):
        if not _memory(pid, "VmRSS") or time.monotonic() > deadline:
            raise RuntimeError("the node did not start")
        time.sleep(0.1)
    time.sleep(2.0)
    return publishers


def _take_all(subscription: Any) -> Iterator[tuple[Any, dict[str, Any]]]:
    return iter(lambda: subscription.handle.take_message(subscription.msg_type, False), None)


def run(program: Sequence[str], seconds: float, parameters: dict[str, Any]) -> Run:
    """Play the drive into one program."""
    script = _script(seconds)
    with _network(program, parameters) as (node, pid):
        # Outputs wait in DDS's queues until the end, so that reading them takes no time from the node.
        depth = int((LEAD_IN + seconds + 1) * IMU_RATE)
        odometry, *_ = (
            node.create_subscription(message_class(t), name, print, depth) for name, t in OUTPUTS.items()
        )
        publishers = _connect(node, pid)
        sent, start, cpu_before = {}, time.monotonic(), None
        for due, topic, stamp, data in script:
            time.sleep(max(0.0, start + due - time.monotonic()))
            if due >= LEAD_IN and stamp is not None:
                cpu_before = _cpu_time(pid) if cpu_before is None else cpu_before
                sent[stamp] = time.time_ns()
            publishers[topic].publish(data)
        cpu = (_cpu_time(pid) - (cpu_before or 0.0)) / seconds
        time.sleep(1.0)
        answers = {messages.stamp_of(m): info["source_timestamp"] for m, info in _take_all(odometry)}
        latencies = [(answers[stamp] - when) * 1e-9 for stamp, when in sent.items() if stamp in answers]
        if len(latencies) < 0.95 * seconds * parameters["output.rate"]:
            raise RuntimeError(f"{program} answered only {len(latencies)} times")
        return Run(cpu, *np.percentile(latencies, [50, 99]).tolist(), _memory(pid, "VmHWM"))


def measure_cpu(seconds: float = 30.0) -> dict[str, float]:
    """CPU (share of a core) and memory (MB) at default settings."""
    ours, empty = (run(program, seconds, {"output.rate": 10.0}) for program in (FUSION, EMPTY))
    return {
        "node": ours.cpu,
        "empty": empty.cpu,
        "ratio": ours.cpu / empty.cpu,
        "memory": ours.memory,
    }


def measure_latency(seconds: float = 30.0, repeats: int = 1) -> dict[str, float]:
    """Latency (s) with a 1,000-particle UPF. Every IMU sample is answered, so that every update is met.

    A host's pauses set the tail, so p99 varies widely. Both the median run's and the worst run's are given.
    """
    parameters = {"output.rate": IMU_RATE}
    with_upf = {**parameters, "filter": "upf", "particles.count": 1000}
    pairs = [(run(FUSION, seconds, with_upf), run(EMPTY, seconds, parameters)) for _ in range(repeats)]
    found = {"memory": max(ours.memory for ours, _ in pairs)}
    for name, runs in zip(("node", "empty"), zip(*pairs, strict=True), strict=True):
        found[f"{name}_p50"] = statistics.median(each.latency_p50 for each in runs)
        found[f"{name}_p99"] = statistics.median(each.latency_p99 for each in runs)
        found[f"{name}_worst_p99"] = max(each.latency_p99 for each in runs)
    return found


def comparison(seconds: float, repeats: int) -> str:
    """The fusion node beside the empty one, as Markdown."""
    cpu, latency = measure_cpu(seconds), measure_latency(seconds, repeats)
    rows = [
        ("CPU, as a share of one core", f"{cpu['node']:.1%}", f"{cpu['empty']:.1%}", f"{cpu['ratio']:.2f}")
    ]
    for title, figure in LATENCIES.items():
        ours, empty = (1e3 * latency[f"{name}_{figure}"] for name in ("node", "empty"))
        rows.append((title, f"{ours:.2f} ms", f"{empty:.2f} ms", f"{ours / empty:.2f}"))
    return (
        f"{pages.table(('Figure', 'Fusion node', 'Empty node', 'Ratio'), rows)}\n\n"
        f"Each run lasts {seconds:g} s. CPU is from one run of each node, and latency from {repeats}. "
        f"Peak memory was {cpu['memory']:.0f} MB with the EKF, and {latency['memory']:.0f} MB with the UPF."
    )


def measure_endurance(hours: float = 8.0) -> dict[str, float]:
    """Memory (MB) and error in the map (m) over a synthetic drive that crosses the end of a GPS week."""
    duration = 3600 * hours
    drive = simulate(
        Scenario(
            duration=duration, start_tow=WEEK - duration / 2, route="highway", speed=20, imu_rate=12.5,
            surroundings="open",
        )
    )  # fmt: skip
    start = drive.truth(drive.start_time).geodetic[0]
    datum = [float(np.degrees(start[0])), float(np.degrees(start[1])), float(start[2])]
    encoder, poses, resident = messages.Encoder(make), [(drive.start_time, 0.0, 0.0, 0.0)], []
    with _network(FUSION, {"output.rate": 1.0, "datum": datum, "shedding.lag": 0.0}) as (node, pid):
        odometry = node.create_subscription(
            message_class(OUTPUTS["odometry/global"]), "odometry/global", print, STREAM
        )
        publishers = _connect(node, pid)
        for count, measurement in enumerate(drive.measurements()):
            publishers[messages.CHANNELS[type(measurement)].topic].publish(encoder.encode(measurement))
            if count % 500 or not isinstance(measurement, ImuSample):
                continue
            deadline = time.monotonic() + START_TIME
            while poses[-1][0] < measurement.time - 20:
                if time.monotonic() > deadline:
                    raise RuntimeError("the fusion node stopped answering")
                time.sleep(0.005)
                for message, _ in _take_all(odometry):
                    place = message.pose.pose.position
                    poses.append((messages.stamp_of(message), place.x, place.y, place.z))
            resident.append(_memory(pid, "VmRSS"))
    late = np.array(poses[-len(poses) // 10 :])
    true = (drive.truth(late[:, 0]).position_ecef - geodesy.to_ecef(start)) @ geodesy.rot_enu_ecef(start).T
    return {
        "early": resident[len(resident) // 4],
        "late": resident[-1],
        "distance": float(np.linalg.norm(true[-1])),
        "error": float(np.linalg.norm(late[:, 1:] - true, axis=1).max()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=30.0, help="of each run")
    parser.add_argument("--repeats", type=int, default=5, help="runs of each node for the latency")
    parser.add_argument("--hours", type=float, help="of a long drive, played as fast as the node takes it")
    args = parser.parse_args()
    if args.hours:
        long = measure_endurance(args.hours)
        print(
            f"Memory: {long['early']:.1f} MB a quarter of the way through, {long['late']:.1f} MB at the end."
        )
        print(
            f"{long['distance'] / 1000:.0f} km from the datum, the worst 3D error is {long['error']:.1f} m."
        )
        return
    print(comparison(args.seconds, args.repeats))


if __name__ == "__main__":
    main()
