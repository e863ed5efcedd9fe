"""/diagnostics, the log, and what the ROS graph says about why an input is missing."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from tcnav_ros.nodes.fusion.intake import Inlet
from tcnav_ros.nodes.fusion.status import Account, sigmas
from tcnav_ros.nodes.fusion.vehicle import VehicleState
from tcnav_ros.nodes.message_types import installed, type_name
from tcnav_ros.signals import satellite_name
from tcnav_ros.solution import Level, Notice, Solution, Use

SILENCE = 2.5  # s with no message, on the wall clock: well over the period of a 1 Hz receiver


def input_notice(
    node: Node, inlet: Inlet, sensor: str, now: float, *, is_needed: bool = True
) -> Notice | None:
    """Why a sensor is not heard. Unlike the Navigator, this notices when all is silent.

    One that is not needed is missed only if there is a sign of it: a publisher, a remapping or a message.
    """
    if now - (inlet.heard_at or inlet.opened_at) < SILENCE:
        return None
    name, offered = node.resolve_topic_name(inlet.topic), inlet.offered
    wanted = inlet.type_names or [type_name(inlet.message_type)]
    fitting = [each for each in offered if each in wanted]
    if inlet.heard_at is not None:
        code = "silent"
        text = f"Nothing has come on {name} for {now - inlet.heard_at:.0f} s: check its cable and driver."
    elif not offered:
        if not is_needed and not is_remapped(node, inlet.topic):
            return None
        others = _free_topics(node, wanted)
        remedy = (
            f"remap {inlet.topic} to {' or '.join(others[:3])}" if others else "start its driver or adapter"
        )
        code, text = "no_publisher", f"Nothing publishes {name}: {remedy}."
    elif not fitting:
        code = "wrong_type"
        text = f"{name} carries {offered[0]}, and must be {' or '.join(wanted)}: remap it, or use an adapter."
    elif installed(fitting) is None:
        code, text = (
            "wrong_type",
            f"{name} carries {fitting[0]}: install that package, and restart this node.",
        )
    elif is_needed:
        code, text = "silent", f"{name} has a publisher that has sent nothing: check its cable and driver."
    else:
        return None  # drivers advertise topics that their receiver may never fill
    return Notice(f"{sensor.lower()}_{code}", Level.WARN, f"Waiting for {sensor} messages. {text}")


def is_remapped(node: Node, topic: str) -> bool:
    return node.resolve_topic_name(topic) != node.resolve_topic_name(topic, only_expand=True)


def _free_topics(node: Node, type_names: Sequence[str]) -> list[str]:
    """Those of these types that are published, and that this node has no part in yet."""
    asks = node.get_publisher_names_and_types_by_node, node.get_subscriber_names_and_types_by_node
    taken = {topic for ask in asks for topic, _ in ask(node.get_name(), node.get_namespace())}
    fitting = [topic for topic, types in node.get_topic_names_and_types() if set(types) & set(type_names)]
    return [topic for topic in fitting if topic not in taken and node.count_publishers(topic)]


def solution_values(solution: Solution, state: VehicleState) -> dict[str, object]:
    horizontal, _, heading = sigmas(state)
    faulty = solution.signals[solution.signals["use"] == Use.FAULTY]
    excluded = sorted({satellite_name(row["constellation"], row["prn"]) for row in faulty})
    age = solution.correction_age
    return {
        "mode": solution.mode.value,
        "carrier": solution.carrier.value,
        "corrections": solution.corrections.value,
        "correction age (s)": f"{age:.1f}" if math.isfinite(age) else "no base",
        "satellites": solution.satellites,
        "satellites excluded": " ".join(excluded) or "none",
        "horizontal sigma (m)": f"{horizontal:.3f}",
        "protection level (m)": f"{solution.protection_level:.2f}",
        "vertical level (m)": f"{solution.vertical_level:.2f}",
        "heading sigma (deg)": f"{math.degrees(heading):.1f}",
        "heading valid": bool(solution.heading_valid),
        **{f"estimate of {name}": f"{value:.4f}" for name, value in solution.estimates.items()},
    }


class DiagnosticsOutput:
    """One status for the whole node. Each notice also goes to the log, once as it appears."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._logged: set[str] | None = None

    def publish(self, account: Account, values: Mapping[str, object]) -> None:
        problems = [notice.message for notice in account.notices]
        pairs = {**{notice.code: notice.message for notice in account.notices}, **values, **account.counters}
        status = DiagnosticStatus(
            level=bytes([account.level]),
            name=f"{self._node.get_fully_qualified_name().lstrip('/')}: navigation",
            message=" ".join(problems) or "Navigating.",
            hardware_id="tcnav_ros",
            values=[KeyValue(key=key, value=str(value)) for key, value in pairs.items()],
        )
        array = DiagnosticArray(status=[status])
        array.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(array)
        self._log(account)

    def _log(self, account: Account) -> None:
        logger = self._node.get_logger()
        for notice in account.notices:
            if notice.code in (self._logged or ()):
                continue
            # rclpy ties each severity to a line of source, so these cannot share one call.
            if notice.level == Level.ERROR:
                logger.error(notice.message)
            elif notice.level == Level.WARN:
                logger.warning(notice.message)
            else:
                logger.info(notice.message)
        if self._logged and not account.notices:
            logger.info("Navigating.")
        self._logged = {notice.code for notice in account.notices}
