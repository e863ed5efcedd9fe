"""A recording played through the real fusion node over DDS, each node in a process of its own."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import rclpy
import yaml
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from tcnav_ros.errors import InputError
from tcnav_ros.nodes.listener import Listener
from tcnav_ros.nodes.parameters import to_parameter_value
from tcnav_ros.nodes.private_domain import private_domain
from tcnav_ros.nodes.runner import BAD_INPUT
from tcnav_ros.solution import Solution

QUIET = 2.0  # s with no solution after the player has ended, by when the node has finished too
# With no shedding, a slow machine gives the same track, only later.
_NODE_PARAMETERS = {
    "use_sim_time": True,
    "status.rate": 1000.0,
    "shedding.lag": 0.0,
    "ephemeris_cache": "none",
    # The listener puts the filter's own solutions back together.
    "hysteresis": 0.0,
    "map.projection": "enu",
    "map.geoid": "",
}


class Played(NamedTuple):
    solutions: Iterator[Solution]
    account: Callable[[], dict[str, Any]]  # the node's counters and warnings, once the solutions have ended


@contextmanager
def play_through(
    settings: Mapping[str, Any], playing: Mapping[str, Any], *, verbose: bool = False
) -> Iterator[Played]:
    """`settings` go to the fusion node, and `playing` to the player."""
    with ExitStack() as stack:
        stack.enter_context(private_domain())
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        stack.callback(rclpy.shutdown)
        listener = Listener()
        stack.callback(listener.destroy_node)
        level = "info" if verbose else "error"
        fusion = stack.enter_context(_started("fusion_node", {**settings, **_NODE_PARAMETERS}, level))
        executor = SingleThreadedExecutor()
        executor.add_node(listener)
        while not listener.is_connected:
            executor.spin_once(timeout_sec=0.1)
            _require_sound("fusion node", fusion)
        player = stack.enter_context(_started("player", playing))
        yield Played(
            _solutions(executor, listener, fusion, player, playing["input"]), lambda: _account(listener)
        )


def _account(listener: Listener) -> dict[str, Any]:
    counters = dict(zip(listener.status.counter_names, listener.status.counter_values, strict=True))
    return {"estimates": listener.estimates, "counters": counters, "warnings": list(listener.faults.values())}


@contextmanager
def _started(
    node: str, parameters: Mapping[str, Any], level: str = "info"
) -> Iterator[subprocess.Popen[bytes]]:
    """A node in a process of its own, which ends with the block."""
    # rcl's reader takes only quoted text for text, and only a number with a point for a float.
    lines = [f"    {key}: {_as_yaml(to_parameter_value(value))}\n" for key, value in parameters.items()]
    with tempfile.NamedTemporaryFile("w", suffix=".yaml", encoding="utf-8") as file:
        file.write("/**:\n  ros__parameters:\n" + "".join(lines))
        file.flush()
        command = [sys.executable, "-m", f"tcnav_ros.nodes.{node}", "--ros-args", "--params-file", file.name]
        process = subprocess.Popen([*command, "--log-level", f"{node}:={level}"], stdin=subprocess.DEVNULL)
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(5)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()


def _as_yaml(value: Any) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    return yaml.safe_dump([value], default_flow_style=True, width=10_000).strip()[1:-1]


def _require_sound(name: str, process: subprocess.Popen[bytes], *, may_end: bool = False) -> None:
    status = process.poll()
    if status or (status is not None and not may_end):
        kind = InputError if status == BAD_INPUT else ChildProcessError
        raise kind(f"the {name} stopped with status {status}; its reason is above")


def _solutions(
    executor: SingleThreadedExecutor,
    listener: Listener,
    fusion: subprocess.Popen[bytes],
    player: subprocess.Popen[bytes],
    path: str,
) -> Iterator[Solution]:
    count, busy_at = 0, time.monotonic()
    while time.monotonic() - busy_at < QUIET:
        executor.spin_once(timeout_sec=0.1)
        _require_sound("fusion node", fusion)
        _require_sound("player", player, may_end=True)
        if listener.solutions or player.returncode is None:
            busy_at = time.monotonic()
        while listener.solutions:
            count += 1
            yield listener.solutions.popleft()
    if not count:
        causes = " ".join(listener.status.notice_messages)
        raise InputError(f"{path}: the fusion node gave no solution. {causes} `tcnav check` may say more.")
