"""Measurement models: what each sensor or constraint says of the state."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from tcnav_ros import plugins
from tcnav_ros.aiding.barometer import BAROMETER
from tcnav_ros.aiding.compass import HEADING
from tcnav_ros.aiding.interface import Aid, Motion
from tcnav_ros.aiding.odometry import ODOMETRY
from tcnav_ros.aiding.wheel import WHEEL

SENSORS = (WHEEL, HEADING, ODOMETRY, BAROMETER)

AIDS = {
    "rest": "tcnav_ros.aiding.rest:ZeroVelocityUpdate",
    "side_slip": "tcnav_ros.aiding.road:NonHolonomicConstraint",
    **{
        name: f"{model.__module__}:{model.__name__}"
        for sensor in SENSORS
        for name, model in sensor.models.items()
    },
}

__all__ = ["Aid", "Motion", "make_aids"]


def make_aids(settings: Mapping[str, Any]) -> list[Aid]:
    names = [name for name in AIDS if settings[name.split(".")[0] + ".enabled"]]
    names += settings["aiding.plugins"].replace(",", " ").split()
    return [plugins.find("aiding", name, AIDS, Aid)(settings) for name in names]
