"""The `main` that every node shares."""

from __future__ import annotations

import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from typing import Any

import rclpy
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from tcnav_ros.errors import InputError

BAD_INPUT = 2
# s in the executor, and so before a signal is acted on. Each waking rebuilds its wait set, at a cost of
# several IMU samples, so this is longer than the period of the nodes' own timers.
LONGEST_WAIT = 0.3


class _Signals:
    """Turns SIGINT and SIGTERM into a flag, so that the node ends between callbacks, with ROS still up.

    Ctrl-C under `ros2 launch` arrives twice: from the terminal, then from launch. As an exception, the second
    would cut the clean-up short, and a thread that is left inside rclpy aborts the process as Python ends.
    """

    def __init__(self) -> None:
        self.received = False
        self.interrupts = True  # while the node is being made, which may take long
        is_main = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
        self._earlier = {number: signal.signal(number, self._handle) for number in numbers}

    def _handle(self, number: int, frame: Any) -> None:
        is_first, self.received = not self.received, True
        if is_first and self.interrupts:
            raise KeyboardInterrupt

    def close(self) -> None:
        for number, handler in self._earlier.items():
            signal.signal(number, signal.SIG_IGN if self.received else handler)


def spin(node_class: Callable[[], Node], args: Sequence[str] | None = None, pause: float = 0.0) -> int:
    """Run a node until it is interrupted or raises SystemExit, and return the exit status.

    An InputError ends it with the message and no traceback. Any other exception from a callback is logged,
    and the node carries on. Release what the node holds in its `destroy_node`.
    `pause` is a rest (s) after each callback.
    """
    try:
        rclpy.init(args=None if args is None else list(args), signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:  # a parameter file or --ros-args that rcl cannot read
        return _refuse(error)
    node, signals = None, _Signals()
    try:
        node = node_class()
        signals.interrupts = False
        _keep_spinning(node, pause, signals)
    except InputError as error:
        return _refuse(error)
    except (KeyboardInterrupt, ExternalShutdownException):
        pass
    finally:
        signals.interrupts = False
        if node is not None:
            node.destroy_node()
        rclpy.try_shutdown()
        signals.close()
    return 0


def _refuse(error: Exception) -> int:
    print(f"error: {error}", file=sys.stderr)
    return BAD_INPUT


def _keep_spinning(node: Node, pause: float, signals: _Signals) -> None:
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    while rclpy.ok() and not signals.received:
        try:
            executor.spin_once(LONGEST_WAIT)
            if pause:
                time.sleep(pause)
        except (InputError, ExternalShutdownException):
            raise
        except Exception:
            if rclpy.ok():
                node.get_logger().error(traceback.format_exc(), throttle_duration_sec=5.0)
