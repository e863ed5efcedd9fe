"""Real ROS 2 for tests: a private DDS domain on loopback, nodes in processes, and a node to talk to them.

Importing it skips the test module where ROS or our messages are absent.
"""

import os
import signal
import socket
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

# Humble checks the type of every field that is set. The nodes that tests start inherit this.
os.environ.setdefault("ROS_PYTHON_CHECK_FIELDS", "1")

rclpy = pytest.importorskip("rclpy", reason="ROS 2 is not sourced; ./check sets it up")
pytest.importorskip("tcnav_ros.msg", reason="the messages are not built; ./check builds them")

from rclpy.executors import SingleThreadedExecutor  # noqa: E402
from rclpy.qos import QoSProfile  # noqa: E402

from tcnav_ros.nodes.private_domain import hold_port, ports_of, private_domain  # noqa: E402

# s. It only ends a test that has failed, and allows for a loaded machine.
PATIENCE = float(os.environ.get("TCNAV_TEST_PATIENCE", 300))
KEEP_ALL = QoSProfile(depth=100_000)


class Process:
    """A child in a session of its own, with its output in a file."""

    def __init__(self, command, environment, log):
        self._log = log
        with log.open("w") as file:
            self.popen = subprocess.Popen(
                [str(word) for word in command],
                env=environment,
                cwd=log.parent,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    def wait(self):
        return self.popen.wait(PATIENCE)

    def stop(self, how=signal.SIGINT):
        """Signal it and its children, as a terminal does, and return its exit status."""
        if self.popen.poll() is None:
            os.killpg(self.popen.pid, how)
        try:
            return self.popen.wait(30)
        except subprocess.TimeoutExpired:
            os.killpg(self.popen.pid, signal.SIGKILL)
            return self.popen.wait()


class Network(ExitStack):
    """A private domain with a node of the test's own on it. Home folders point into `folder`."""

    def __init__(self, folder):
        super().__init__()
        self.folder = Path(folder)
        domain = self.enter_context(private_domain())
        self._participant_ports = ports_of(domain)[10:]  # a pair for each, the lowest that is free
        os.environ.setdefault("ROS_LOG_DIR", str(self.folder / "log"))
        homes = {"HOME": str(self.folder), "ROS_HOME": str(self.folder / "ros")}
        self.environment = {**os.environ, **homes}
        self.environment.pop("PYTHONDONTWRITEBYTECODE", None)  # or each node would compile numba's source
        context = rclpy.Context()
        context.init(args=[], domain_id=domain)
        self.callback(context.try_shutdown)
        self.node = rclpy.create_node("tester", context=context)
        self.callback(self.node.destroy_node)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.node)
        self.callback(self._executor.shutdown)
        self.processes = []
        self.heard = defaultdict(list)
        self._clients = {}

    def run(self, *command, without=()):
        """Start a command, with the packages named in `without` taken off its Python path."""
        environment = dict(self.environment)
        paths = [Path(path) for path in environment.get("PYTHONPATH", "").split(os.pathsep) if path]
        kept = [path for path in paths if not any((path / name).is_dir() for name in without)]
        if any((path / "rclpy").is_dir() for path in set(paths) - set(kept)):
            pytest.skip(f"{', '.join(without)} cannot be hidden, being installed beside rclpy")
        environment["PYTHONPATH"] = os.pathsep.join(map(str, kept))
        self._retire_ports()
        process = Process(command, environment, self.folder / f"process{len(self.processes)}.log")
        self.processes.append(process)
        self.callback(process.stop)
        return process

    def _retire_ports(self):
        """Keep a new process off the ports of those that have ended.

        Fast DDS goes on writing to the shared-memory queue that it opened for a port. If another process has
        the port by then, that one's first messages are lost, and come up to 3 s late with the next heartbeat.
        """
        if any(process.popen.poll() is not None for process in self.processes):
            for port in self._participant_ports[: 2 * (1 + len(self.processes))]:
                hold_port(self, socket.SOCK_DGRAM, port)

    def start(self, executable, parameters=None, *ros_arguments, without=()):
        """Start one of our nodes."""
        file = self.folder / f"parameters{len(self.processes)}.yaml"
        file.write_text(yaml.safe_dump({"/**": {"ros__parameters": parameters}}))
        options = ("--params-file", file) if parameters else ()
        script = f"import sys; from tcnav_ros.nodes.{executable} import main; sys.exit(main())"
        return self.run(sys.executable, "-c", script, "--ros-args", *options, *ros_arguments, without=without)

    def listen(self, message_type, topic, qos=KEEP_ALL):
        """Collect a topic's messages in `heard[topic]`."""
        return self.node.create_subscription(message_type, topic, self.heard[topic].append, qos)

    def collect(self):
        """Take all that has come. It is many times quicker than the executor."""
        for subscription in self.node.subscriptions:
            while (taken := subscription.handle.take_message(subscription.msg_type, False)) is not None:
                subscription.callback(taken[0])

    def until(self, condition, what="", patience=PATIENCE):
        """Collect until the condition gives something true, and return that."""
        deadline = time.monotonic() + patience
        while True:
            self.collect()
            if result := condition():
                return result
            are_dead = self.processes and all(p.popen.poll() is not None for p in self.processes)
            if are_dead or time.monotonic() > deadline:
                output = "\n".join(process.output[-4000:] for process in self.processes)
                raise AssertionError(f"gave up waiting {what}\n{output}")
            time.sleep(0.01)

    def call(self, service_type, name, **fields):
        if name not in self._clients:
            self._clients[name] = self.node.create_client(service_type, name)
        client = self._clients[name]
        self.until(client.service_is_ready, f"for the service {name}")
        future = client.call_async(service_type.Request(**fields))
        self._executor.spin_until_future_complete(future, timeout_sec=PATIENCE)
        assert future.done(), f"{name} did not answer"
        return future.result()
