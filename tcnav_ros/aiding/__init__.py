"""Measurement models: what each sensor or constraint says of the state."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from tcnav_ros import plugins
from tcnav_ros.aiding.interface import Aid, Motion

AIDS = {
    "rest": "tcnav_ros.aiding.rest:ZeroVelocityUpdate",
    "side_slip": "tcnav_ros.aiding.road:NonHolonomicConstraint",
    "wheel": "tcnav_ros.aiding.road:WheelOdometer",
    "wheel.yaw_rate": "tcnav_ros.aiding.wheel_turning:WheelTurning",
    "heading": "tcnav_ros.aiding.compass:Compass",
    "odometry": "tcnav_ros.aiding.odometry:RelativeOdometry",
}

__all__ = ["Aid", "Motion", "make_aids"]


def make_aids(settings: Mapping[str, Any]) -> list[Aid]:
    names = [name for name in AIDS if settings[name.split(".")[0] + ".enabled"]]
    names += settings["aiding.plugins"].replace(",", " ").split()
    return [plugins.find("aiding", name, AIDS, Aid)(settings) for name in names]
