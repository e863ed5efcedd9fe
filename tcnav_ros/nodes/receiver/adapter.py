"""A source that listens to a receiver's ROS driver."""

from __future__ import annotations

import time
from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticStatus

from tcnav_ros.errors import InputError
from tcnav_ros.formats.ros.drivers import SUBFRAME_TYPES, DriverDecoder
from tcnav_ros.nodes.message_types import installed
from tcnav_ros.nodes.qos import Listener, subscribe
from tcnav_ros.nodes.receiver.live import SILENCE, LiveSource
from tcnav_ros.nodes.receiver.source import Report, age
from tcnav_ros.settings import Setting


class Input(NamedTuple):
    topic: str
    type_name: str
    advice: str  # how to make the driver publish it


class Driver(NamedTuple):
    measurements: Input
    subframes: Input | None = None


class Adapter(LiveSource):
    def __init__(self, name: str, settings: Iterable[Setting] = (), **node_options: Any) -> None:
        super().__init__(name, settings, **node_options)
        self._listeners: dict[Input, Listener] = {}
        self._drivers: list[Driver] = []
        self._last_driver: Driver | None = None

    def listen(self, drivers: Iterable[Driver]) -> None:
        """Subscribe for each driver whose messages are installed. Raises InputError if none is."""
        missing = []
        for driver in drivers:
            if installed([driver.measurements.type_name]) is None:
                missing.append(driver.measurements.type_name.split("/")[0])
                continue
            self._drivers.append(driver)
            decoder = DriverDecoder(self.log)
            for source in filter(None, driver):
                if message_type := installed([source.type_name]):
                    callback = partial(self._on_message, driver, decoder, source.type_name)
                    self._listeners[source] = subscribe(self, message_type, source.topic, callback)
        if not self._drivers:
            packages = " or ".join(f"ros-$ROS_DISTRO-{name.replace('_', '-')}" for name in missing)
            raise InputError(
                f"the driver's messages ({' or '.join(missing)}) are not installed; "
                f"install {packages}, or source the workspace that holds the driver"
            )

    def _on_message(self, driver: Driver, decoder: DriverDecoder, type_name: str, message: Any) -> None:
        if type_name in SUBFRAME_TYPES:
            self.last_subframe = time.monotonic()
        else:
            self.last_measurements, self._last_driver = time.monotonic(), driver
        frame_id = message.header.frame_id if hasattr(message, "header") else ""
        self.publish(decoder.decode(type_name, message), frame_id)

    def report(self) -> Report:
        if self._last_driver is None or age(self.last_measurements) > SILENCE:
            drivers = self._drivers if self._last_driver is None else [self._last_driver]
            causes = ". Or: ".join(self._why_silent(driver.measurements) for driver in drivers)
            return Report(DiagnosticStatus.WARN, f"waiting for raw measurements; {causes}")
        subframes = self._last_driver.subframes
        return self.reception(subframes and self._why_silent(subframes))

    def _why_silent(self, source: Input) -> str:
        if source not in self._listeners:
            return f"the driver is too old to have {source.type_name}; update it, or run navigation_file_node"
        listener = self._listeners[source]
        if not listener.publisher_types:
            return (
                f"nothing publishes {listener.name}: start the driver or remap the topic, and {source.advice}"
            )
        if source.type_name not in listener.publisher_types:
            return f"{listener.name} carries {listener.publisher_types[0]}, and {source.type_name} is needed"
        return f"{listener.name} is silent: check the receiver's cable, and {source.advice}"
