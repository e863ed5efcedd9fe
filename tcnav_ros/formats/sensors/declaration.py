"""How a sensor's readings reach us: live, in a bag, and in a campaign."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from tcnav_ros.aiding.sensor import Sensor
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.ros.fields import Builder
from tcnav_ros.formats.ros.mounts import Mounts
from tcnav_ros.formats.tables.sensors import SensorTable
from tcnav_ros.measurements import Reading

# Takes a message and the time of its arrival. Gives no readings if the message says that it holds none.
Decode: TypeAlias = Callable[[Any, float | None], Sequence[Reading]]


@dataclass(frozen=True)
class TopicSearch:
    """How a sensor's topic is found in a bag, if the user names none. Names are regular expressions."""

    names: str  # a topic with such a name is taken, with any of the sensor's message types
    types: tuple[str, ...] = ()  # a topic of one of these types is taken first, whatever its name
    excluded_names: str | None = None  # never taken, as they are other sensors that use the same types
    doubtful_names: str | None = None  # not taken, but a warning suggests them
    must_choose: bool = False  # whether several topics of `types` are an error, and not only a warning


@dataclass(frozen=True)
class SensorFormat:
    sensor: Sensor

    topic: str  # that the fusion node subscribes to
    message_types: tuple[str, ...]  # the first is the type that `encode` makes
    make_decoder: Callable[[Mounts], Decode]  # called once for each stream of messages
    encode: Callable[[Builder, Any], Any]
    search: TopicSearch

    table: type[SensorTable]  # its fields are the keys of the sensor's section in a campaign
    read_table: Callable[[Any, float, ReadLog], Iterator[Reading]]  # of a table and the first GNSS time

    blank_notice: str = ""  # what the node says while the messages hold no readings

    @property
    def name(self) -> str:
        return self.sensor.name
