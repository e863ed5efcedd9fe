"""What the node says at `diagnostics.rate`, whether or not anything arrives."""

from __future__ import annotations

import threading
import time

from rclpy.node import Node

from tcnav_ros.frames.axes import nearest_mounting
from tcnav_ros.nodes.fusion.configuration import Configuration
from tcnav_ros.nodes.fusion.datum import to_degrees
from tcnav_ros.nodes.fusion.diagnostics import SILENCE, DiagnosticsOutput, solution_values
from tcnav_ros.nodes.fusion.outputs import Outputs
from tcnav_ros.nodes.fusion.pipeline import Pipeline
from tcnav_ros.nodes.fusion.session import Session
from tcnav_ros.nodes.fusion.status import Account
from tcnav_ros.solution import Level, Notice


class Reporter:
    def __init__(
        self, node: Node, configuration: Configuration, outputs: Outputs, lock: threading.RLock
    ) -> None:
        self._node = node
        self._configuration = configuration
        self._outputs = outputs
        self._lock = lock
        self._diagnostics = DiagnosticsOutput(node)

    def report_warming_up(self) -> None:
        text = "Loading the filter."
        self._diagnostics.publish(Account([Notice("warming_up", Level.OK, text)], {}), {})

    def report_inactive(self, *, is_configured: bool) -> None:
        step = "activate" if is_configured else "configure"
        text = f"The node is not active: `ros2 lifecycle set {self._node.get_fully_qualified_name()} {step}`."
        self._diagnostics.publish(Account([Notice("inactive", Level.WARN, text)], {}), {})

    def report(self, pipeline: Pipeline, session: Session, others: list[Notice]) -> None:
        outputs = self._outputs
        notices = [
            *session.review(),
            *pipeline.cache.notices(),
            *pipeline.calibration.notices(),
            *others,
            *self._clock_notices(),
            *self._configuration.notices,
        ]
        with self._lock:
            notices += [*pipeline.shedder.notices(), *pipeline.troubles.notices(), *outputs.tf.notices()]
            notices += outputs.map.notices(outputs.latest and outputs.latest[1].geodetic)
            pipeline.node_notices = notices + pipeline.corrections.notices()
            account, faults = pipeline.account(), pipeline.navigator.health().faults
            counts = session.counts()
            latest = outputs.latest if time.monotonic() - pipeline.solved_at < SILENCE else None
            base = pipeline.corrections.values(None if latest is None else latest[0])
            if latest is None:
                now = self._node.get_clock().now().seconds_nanoseconds()
                outputs.status.publish(now, pipeline.navigator.settings, account, outputs.map.datum, None)
        values = {
            **({"mode": "waiting"} if latest is None else solution_values(*latest)),
            "trusted": not outputs.integrity.verdict.reason,
            "not trusted because": outputs.integrity.verdict.reason or "-",
            **base,
            **self._setup_values(pipeline),
            "backlog (s)": f"{pipeline.shedder.lag:.2f}",
            **counts,
            **{f"last {fault.code}": fault.message for fault in faults},
        }
        self._diagnostics.publish(account, values)
        is_watched = outputs.markers.publisher.get_subscription_count() > 0
        datum = None if outputs.map.fault else outputs.map.datum
        if is_watched and latest is not None and datum is not None and not account.shed_level:
            outputs.markers.publish(*latest, datum)

    def _clock_notices(self) -> list[Notice]:
        if not self._configuration.is_replay or self._node.get_clock().now().nanoseconds:
            return []
        text = "use_sim_time is set and /clock is silent. This node does not need it, but others may."
        return [Notice("no_clock", Level.OK, text)]

    def _setup_values(self, pipeline: Pipeline) -> dict[str, object]:
        settings, mounts, datum = pipeline.navigator.settings, pipeline.mounts, self._outputs.map.datum
        return {
            "filter": settings["filter"],
            "noise": settings["noise"],
            "datum": "none yet"
            if datum is None
            else "{:.8f}, {:.8f}, {:.3f}".format(*to_degrees(datum.geodetic)),
            "map": "none yet" if datum is None else datum.name,
            "calibration": pipeline.calibration.state,
            "IMU axes": f"{nearest_mounting(mounts.rotation)} ({mounts.imu_source})",
            "IMU offset (m)": "{:.3f}, {:.3f}, {:.3f}".format(*mounts.imu_offset),
            "antenna offset (m)": "{:.3f}, {:.3f}, {:.3f}".format(*settings["gnss.antenna_offset"]),
        }
