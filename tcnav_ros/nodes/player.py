"""Plays a campaign, a bag or a receiver's log into the fusion node.

Publishes: imu/data, gnss/observations, gnss/ephemeris, gnss/base_observations, gnss/corrections, gnss/fix,
    gnss/fix_velocity, gnss/second_observations, wheel/twist, heading, odometry/in, pressure, /tf_static,
    /clock. The IMU is in the vehicle's axes and SI units, and RTCM and SBF are decoded, whatever the
    recording's were.
Subscribes: fix, to slow down when the fusion node falls behind
Parameters: see PARAMETERS
"""

from __future__ import annotations

import re
import sys
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import NavSatFix

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.inputs import open_recording
from tcnav_ros.formats.recordings.schedule import schedule
from tcnav_ros.formats.recordings.vehicle import VEHICLE_KEYS
from tcnav_ros.formats.ros import messages
from tcnav_ros.measurements import ImuSample, NavigationData
from tcnav_ros.nodes.message_types import make, message_class
from tcnav_ros.nodes.pacing import Follower, Pacer, Stopped, rest
from tcnav_ros.nodes.parameters import declare
from tcnav_ros.nodes.qos import LATCHED, STREAM, wall_timer
from tcnav_ros.nodes.runner import spin
from tcnav_ros.settings import Setting, Settings

PARAMETERS = (
    Setting("input", "", "", "A campaign.yaml or its folder, a bag, or a receiver's log."),
    Setting("rate", 1.0, "", "Times real time. It is less while the fusion node is behind.", 0.001, 10_000),
    Setting("loop", False, "", "Start again at the end."),
    Setting("topics", "", "", "A bag's topics, where several fit: 'imu=/x gnss=/y'."),
    Setting("vehicle", "", "", "A bag's frames and IMU, as the fusion node names them: 'imu.axes=FRD'."),
    Setting("navigation", "", "", "A further navigation file."),
    Setting("wait", 600.0, "s", "The longest to wait for subscribers. 0 starts at once.", 0, 1e6),
    Setting("clock", True, "", "Publish /clock."),
)
SETTLE = 0.5  # s for subscribers to find us, once we have found them
EPHEMERIS_PAUSE = 0.001  # s; a day's navigation file, sent at once, would overflow the subscriber's queue
ACKNOWLEDGE = 5.0  # s; Fast DDS may wait 3 s before it asks for acknowledgements
REPORT_PERIOD = 10.0  # s


def _pairs(parameter: str, text: str) -> dict[str, str]:
    pairs = [word.partition("=") for word in re.split(r"[\s,]+(?=[\w.]+=)", text.strip()) if word]
    if not all(key and value for key, _, value in pairs):
        raise InputError(f"the parameter {parameter} takes KEY=VALUE pairs, and was given {text!r:.80}")
    return {key: value for key, _, value in pairs}


def _vehicle(text: str) -> dict[str, str]:
    if unknown := (pairs := _pairs("vehicle", text)).keys() - VEHICLE_KEYS:
        valid = ", ".join(VEHICLE_KEYS)
        raise InputError(f"the parameter vehicle cannot set {min(unknown)!r:.80}; valid: {valid}")
    return pairs


class Player(Node):
    """A thread plays, and the executor's hears the fusion node and ends the process."""

    def __init__(self) -> None:
        super().__init__("player")
        self._options = options = declare(self, PARAMETERS)
        if not options["input"]:
            raise InputError("the player needs a recording: add --ros-args -p input:=PATH")
        self._recording = open_recording(
            Path(options["input"]).expanduser(),
            topics=_pairs("topics", options["topics"]) or None,
            vehicle=_vehicle(options["vehicle"]),
            navigation=[Path(options["navigation"]).expanduser()] if options["navigation"] else [],
        )
        self._encoder = messages.Encoder(make)
        self._outlets: dict[str, Any] = {
            channel.role: self.create_publisher(
                message_class(channel.type_name),
                channel.topic,
                LATCHED if channel.role == "ephemeris" else STREAM,
            )
            for channel in {*messages.CHANNELS.values(), messages.FIX_VELOCITY}
            if channel.role.removesuffix("_velocity")
            in {"ephemeris", "corrections", *self._recording.sensors}
        }
        self._clock_outlet = self.create_publisher(Clock, "/clock", 10) if options["clock"] else None
        self._publish_mounts()
        self._stop = threading.Event()
        self._follower = Follower(self._stop)
        newest = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
        self.create_subscription(NavSatFix, "fix", self._on_fix, newest)
        self._played: float | None = None  # s of the recording
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._run, name="playing", daemon=True)
        self._thread.start()
        wall_timer(self, 0.1, self._end_if_done)
        wall_timer(self, REPORT_PERIOD, self._report_progress)

    def destroy_node(self) -> None:
        self._stop.set()
        self._thread.join(ACKNOWLEDGE + 1)
        super().destroy_node()

    def _publish_mounts(self) -> None:
        try:
            publisher: Any = self.create_publisher(message_class(messages.TRANSFORMS), "/tf_static", LATCHED)
        except ImportError:
            self.get_logger().warning(
                "tf2_msgs is missing, so give the fusion node gnss.antenna_offset yourself."
            )
        else:
            settings = Settings(self._recording.settings)
            second_offset = settings.given.get("gnss.second_antenna.offset")
            publisher.publish(self._encoder.mounts(settings["gnss.antenna_offset"], None, second_offset))

    def _on_fix(self, message: Any) -> None:
        if (stamp := messages.stamp_of(message)) is not None:
            self._follower.answered(stamp)

    def _end_if_done(self) -> None:
        if self._thread.is_alive():
            return
        if isinstance(self._failure, InputError):
            raise self._failure
        raise SystemExit(0 if self._failure is None else f"error: {self._failure!r}")

    def _report_progress(self) -> None:
        if self._played is not None:
            self.get_logger().info(f"Played {self._played:.0f} s of the recording.")

    def _run(self) -> None:
        try:
            self._await_subscribers()
            self._play()
            while self._options["loop"]:
                self._play()
            self._await_acknowledgements(*self._outlets)
        except Stopped:
            pass
        except Exception as error:
            self._failure = error

    def _unheard(self) -> list[str]:
        """The topics that must have a subscriber and have none. A recorder does not stand in for the node."""
        outlets = [self._outlets[role] for role in ("imu", "gnss", "fix") if role in self._outlets]
        fusion = {
            (p.node_namespace, p.node_name) for p in self.get_publishers_info_by_topic("odometry/global")
        }

        def is_heard(outlet: Any) -> bool:
            listeners = self.get_subscriptions_info_by_topic(outlet.topic_name)
            names = {(listener.node_namespace, listener.node_name) for listener in listeners}
            return outlet.get_subscription_count() > 0 and (not fusion or bool(fusion & names))

        return [outlet.topic_name for outlet in outlets if not is_heard(outlet)]

    def _await_subscribers(self) -> None:
        if not (wait := self._options["wait"]):
            return
        deadline = time.monotonic() + wait
        while unheard := self._unheard():
            topics = " and ".join(unheard)
            if time.monotonic() > deadline:
                raise InputError(
                    f"nothing subscribed to {topics} in {wait:g} s; start the fusion node, or set wait:=0"
                )
            self.get_logger().info(f"Waiting for the fusion node on {topics}", throttle_duration_sec=30.0)
            rest(self._stop, 0.1)
        rest(self._stop, SETTLE)

    def _await_acknowledgements(self, *roles: str) -> None:
        deadline = time.monotonic() + ACKNOWLEDGE
        for outlet in (self._outlets[role] for role in roles):
            # Short waits, because rclpy keeps the interpreter's lock throughout each.
            while not outlet.wait_for_all_acked(Duration(nanoseconds=10_000_000)):
                if time.monotonic() > deadline:
                    self.get_logger().warning(f"A subscriber of {outlet.topic_name} has not answered.")
                    break
                rest(self._stop, 0.01)

    def _play(self) -> None:
        log = ReadLog()
        self._follower.restart()
        pacer = Pacer(self._options["rate"], self._stop, self._publish_clock)
        count, start = 0, None
        for now, measurement in schedule(self._recording, log):
            pacer.wait_until(now)
            start = now if start is None else start
            self._played = now - start
            if isinstance(measurement, NavigationData):
                self._outlets["ephemeris"].publish(self._encoder.navigation(measurement, now))
                rest(self._stop, EPHEMERIS_PAUSE)
            elif type(measurement) not in messages.CHANNELS:
                log.warn("Precise products and antenna models have no topic, and only `tcnav run` uses them.")
            else:
                for channel, message in self._encoder.publications(measurement):
                    self._outlets[channel.role].publish(message)
            if isinstance(measurement, ImuSample):
                self._follower.sent(measurement.time)
            count += 1
        for warning in [*log.warnings, *(f"{what}: {n} skipped" for what, n in log.skipped.items())]:
            self.get_logger().warning(warning)
        self._played = None
        self.get_logger().info(f"Played {count} messages.")

    def _publish_clock(self, now: float) -> None:
        if self._clock_outlet is not None:
            self._clock_outlet.publish(Clock(clock=self._encoder.time(now)))


def main(args: Sequence[str] | None = None) -> int:
    return spin(Player, args)


if __name__ == "__main__":
    sys.exit(main())
