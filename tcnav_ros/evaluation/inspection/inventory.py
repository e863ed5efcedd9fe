"""All that `tcnav check` gathers while a recording is read."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any

from tcnav_ros import aiding
from tcnav_ros.compiler.arrays import Triple
from tcnav_ros.evaluation.inspection.sky import Sky
from tcnav_ros.evaluation.inspection.timeline import Timeline
from tcnav_ros.evaluation.inspection.watch import MotionWatch
from tcnav_ros.measurements import (
    BaseEpoch,
    GnssEpoch,
    ImuSample,
    Measurement,
    NavigationData,
    PositionFix,
    SecondEpoch,
)

SENSORS = {
    GnssEpoch: "gnss",
    PositionFix: "fix",
    ImuSample: "imu",
    # A sensor's first kind of reading stands for its rate and its gaps.
    **{sensor.readings[0].kind: sensor.name for sensor in aiding.SENSORS},
    SecondEpoch: "second_antenna",
    BaseEpoch: "base",
}
_BATCH = 512  # measurements


class Inventory:
    def __init__(self) -> None:
        self.timelines: dict[str, Timeline] = defaultdict(Timeline)
        self.stamps = Timeline()  # of the GNSS epochs or fixes, on the clock that stamps the sensors
        self.sky = Sky()
        self.watch = MotionWatch(thorough=True)
        self.base_position_ecef: Triple | None = None

    def read(self, measurements: Iterable[Measurement], after_batch: Callable[[], None]) -> None:
        stream = iter(measurements)
        try:
            while batch := list(islice(stream, _BATCH)):
                self._add(batch)
                after_batch()
        finally:
            for timeline in self.timelines.values():
                timeline.settle()

    def _add(self, batch: list[Measurement]) -> None:
        self.watch.add(batch)
        by_sensor: dict[str | None, list[Any]] = defaultdict(list)
        for item in batch:
            by_sensor[SENSORS.get(type(item))].append(item)
        for data in by_sensor.pop(None, []):
            if isinstance(data, NavigationData):
                self.sky.add_navigation(data)
        for name, items in by_sensor.items():
            self.timelines[str(name)].add(item.time for item in items)
        if epochs := by_sensor["gnss"]:
            self.sky.add_epochs(epochs)
        self.stamps.add(getattr(each, "stamp", None) or each.time for each in epochs + by_sensor["fix"])
        for epoch in by_sensor["base"]:
            self.base_position_ecef = self.base_position_ecef or epoch.position_ecef
