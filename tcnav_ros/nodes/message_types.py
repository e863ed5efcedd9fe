"""rclpy's message classes by name, for `formats.ros.messages.Encoder`."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from importlib import import_module
from typing import Any


@cache
def message_class(type_name: str) -> type:
    """The class of a name such as sensor_msgs/msg/Imu. Raises ImportError if its package is missing."""
    module, _, name = type_name.replace("/", ".").rpartition(".")
    return getattr(import_module(module), name)


def installed(type_names: Iterable[str]) -> type | None:
    """The class of the first of these names whose package is installed."""
    for name in type_names:
        try:
            return message_class(name)
        except (ImportError, AttributeError):
            continue
    return None


def type_name(message_type: type | None) -> str:
    return (
        "" if message_type is None else f"{message_type.__module__.split('.')[0]}/msg/{message_type.__name__}"
    )


def make(type_name: str, /, **fields: Any) -> Any:
    return message_class(type_name)(**fields)
