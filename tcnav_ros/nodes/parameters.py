"""`Setting` declarations as ROS parameters."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node

from tcnav_ros.errors import InputError
from tcnav_ros.settings import Setting
from tcnav_ros.settings.node_catalogue import Lenient

_OWNED_BY_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides.")


def overrides(node: Node) -> dict[str, Any]:
    """What the command line and parameter files gave the node, ROS's own parameters aside."""
    # rclpy has no public way to tell a given value from a default, nor to see a misspelt name.
    given = node._parameter_overrides
    return {key: p.value for key, p in given.items() if not key.startswith(_OWNED_BY_ROS)}


def strangers(given: Iterable[str], known: Iterable[str]) -> list[str]:
    """The given names that are not known. Raises InputError for one that looks like a slip of the hand.

    The rest may be meant for other nodes: a parameter file's `/**` section reaches them all.
    """
    known = list(known)
    unknown = [key for key in given if key not in known]
    for key in unknown:
        if near := get_close_matches(key.lower(), known, n=3, cutoff=0.8):
            raise InputError(f"unknown parameter {key!r:.80}; did you mean {' or '.join(near)}?")
    return unknown


def to_parameter_value(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value


def describe(setting: Setting, read_only: bool) -> ParameterDescriptor:
    unit = f" Unit: {setting.unit}." if setting.unit else ""
    # Dynamic typing lets 10 stand for 10.0; `Setting.parse` does the checking.
    descriptor = ParameterDescriptor(
        description=setting.help + unit,
        additional_constraints=setting.valid,
        read_only=read_only,
        dynamic_typing=True,
    )
    if math.isfinite(setting.low) and math.isfinite(setting.high):
        if type(setting.default) is int:
            descriptor.integer_range = [IntegerRange(from_value=int(setting.low), to_value=int(setting.high))]
        elif type(setting.default) is float:
            span = FloatingPointRange(from_value=float(setting.low), to_value=float(setting.high))
            descriptor.floating_point_range = [span]
    return descriptor


def declare_values(
    node: Node, settings: Iterable[Setting], values: Mapping[str, Any], *, read_only: bool
) -> None:
    """Declare parameters with values that have been checked already."""
    for setting in settings:
        value = to_parameter_value(values[setting.key])
        node.declare_parameter(setting.key, value, describe(setting, read_only), ignore_override=True)


def parse_given(
    settings: Mapping[str, Setting], given: Mapping[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """The given values of these settings, and a complaint of each `Lenient` one that was left out as bad."""
    values, complaints = {}, []
    for key, setting in settings.items():
        try:
            if key in given:
                values[key] = setting.parse(given[key])
        except InputError as error:
            if not isinstance(setting, Lenient):
                raise
            complaints.append(f"The {error}. The node goes on with {setting.default}.")
    return values, complaints


def declare(node: Node, settings: Iterable[Setting]) -> dict[str, Any]:
    """Declare all of a node's parameters, read-only, and return their values.

    Raises InputError, with the valid values, for a bad value or a misspelt name.
    """
    by_key = {setting.key: setting for setting in settings}
    given = overrides(node)
    for key in strangers(given, by_key):
        node.get_logger().warning(f"ignoring the unknown parameter {key}")
    parsed, complaints = parse_given(by_key, given)
    for complaint in complaints:
        node.get_logger().warning(complaint)
    values = {key: parsed.get(key, setting.default) for key, setting in by_key.items()}
    declare_values(node, by_key.values(), values, read_only=True)
    return values
