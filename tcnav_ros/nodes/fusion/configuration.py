"""The fusion node's parameters: the Navigator's settings, which may change while it runs, and its own."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter

from tcnav_ros.errors import InputError
from tcnav_ros.frames.axes import rot_body_sensor
from tcnav_ros.navigator import validate
from tcnav_ros.nodes.fusion.datum import from_degrees
from tcnav_ros.nodes.parameters import declare_values, overrides, parse_given, strangers, to_parameter_value
from tcnav_ros.settings import CATALOGUE, Settings
from tcnav_ros.settings.node_catalogue import NODE_CATALOGUE, without_dumped_defaults
from tcnav_ros.settings.resolved import PLUGIN_PREFIX
from tcnav_ros.solution import Level, Notice

PARTICLE_FILTERS = ("pf", "upf", "upf-split")
DESK_ONLY = {"smooth": "use `tcnav run --smooth`", "output.offset": "the node describes frames.base"}
_MOTION_INPUTS = ("wheel/twist", "odometry/in")
# Each output, and the inputs that take its type.
OWN_OUTPUTS = {
    "fix": ("gnss/fix",),
    "odometry/global": _MOTION_INPUTS,
    "odometry/local": _MOTION_INPUTS,
    "odometry/pose": ("odometry/in", "heading"),
    "odometry/twist": ("wheel/twist", "gnss/fix_velocity"),
    "imu/corrected": ("imu/data", "heading"),
}


def _is_setting(key: str) -> bool:
    return key in CATALOGUE or key.startswith(PLUGIN_PREFIX)


class Configuration:
    """Declares the parameters. Raises InputError, with the valid values, for a bad one."""

    def __init__(self, node: Node) -> None:
        self._node = node
        given = without_dumped_defaults(overrides(node))
        chosen = {key: value for key, value in given.items() if _is_setting(key)}
        self.ignored = strangers(given.keys() - chosen.keys(), [*CATALOGUE, *NODE_CATALOGUE])
        # The vehicle's file may also serve `tcnav run`.
        unused = {key: CATALOGUE[key].default for key in DESK_ONLY}
        self.ignored += [key for key, default in unused.items() if Settings(chosen)[key] != default]
        # Only what the user gave is a layer, so that a preset or platform still sets the rest.
        self.settings = Settings(chosen, unused)
        validate(self.settings)
        self.given, complaints = parse_given(NODE_CATALOGUE, given)
        self.notices = [Notice("bad_parameter", Level.WARN, " ".join(complaints))] if complaints else []
        if "odometry.offset" in chosen:  # it then wins over /tf_static, as the node's own mounts do
            self.given["odometry.offset"] = self.settings["odometry.offset"]
        self.options = {key: self.given.get(key, s.default) for key, s in NODE_CATALOGUE.items()}
        self._check_options()
        self._is_syncing = False
        self._shown_settings = self.settings

        declare_values(node, CATALOGUE.values(), self.settings, read_only=False)
        declare_values(node, NODE_CATALOGUE.values(), self.options, read_only=True)
        for key in chosen.keys() - CATALOGUE.keys():
            descriptor = ParameterDescriptor(description="A plugin's own setting.", dynamic_typing=True)
            node.declare_parameter(key, chosen[key], descriptor)

    def _check_options(self) -> None:
        for key, check in (
            ("imu.axes", lambda: rot_body_sensor(self.options["imu.axes"])),
            ("datum", lambda: from_degrees(*self.options["datum"])),
        ):
            try:
                check()
            except InputError as error:
                raise InputError(f"parameter {key}: {error}") from None
        keys = ("frames.map", "frames.odom", "frames.base")
        for key in keys:
            self.options[key] = self.options[key].lstrip("/")  # tf2 refuses a leading slash
        if len({self.options[key] for key in keys} - {""}) < len(keys):
            raise InputError(f"parameters {', '.join(keys)} must be three different names")
        resolve = self._node.resolve_topic_name
        for name, inputs in OWN_OUTPUTS.items():
            if resolve(name) in map(resolve, inputs):
                raise InputError(
                    f"the node would fuse its own output {resolve(name)}: "
                    f"remap that too, as {name}:=fused/{name}"
                )

    def background(self, settings: Settings) -> bool:
        choice = self.options["background"]
        return choice == "always" or (choice == "auto" and settings["filter"] in PARTICLE_FILTERS)

    @property
    def is_replay(self) -> bool:
        return self._node.get_parameter("use_sim_time").value is True

    def shedding_lag(self) -> float:
        """In a replay the right answer matters more than a prompt one, unless the user says otherwise."""
        return 0.0 if self.is_replay and "shedding.lag" not in self.given else self.options["shedding.lag"]

    def cache_path(self) -> Path | None:
        return self._kept_file("ephemeris_cache", "ephemerides.json")

    def calibration_path(self) -> Path | None:
        """Each node has its own, since one computer may serve several vehicles."""
        name = self._node.get_fully_qualified_name().strip("/").replace("/", ".")
        return self._kept_file("calibration", f"calibration/{name}.json")

    def _kept_file(self, key: str, usual_name: str) -> Path | None:
        choice = self.options[key]
        if choice.lower() in ("", "none") or (choice == "auto" and self.is_replay):
            return None
        if choice == "auto":
            choice = os.path.join(os.environ.get("ROS_HOME") or "~/.ros", "tcnav_ros", usual_name)
        return Path(os.path.expanduser(choice))

    def proposed(self, changes: Mapping[str, Any]) -> Settings | None:
        """The settings after these changes of parameters, checked; None if they change no setting."""
        changes = {key: value for key, value in changes.items() if _is_setting(key)}
        if not changes or self._is_syncing:
            return None
        settings = self.settings.changed(changes)
        for key, advice in DESK_ONLY.items():
            if settings[key] != CATALOGUE[key].default:
                raise InputError(f"setting {key} is for recordings: {advice}")
        validate(settings)
        return settings

    def sync(self) -> None:
        """Make the parameters show the values in force, which a change of preset or platform moves."""
        if self.settings is self._shown_settings:
            return
        self._shown_settings = self.settings
        values = {key: to_parameter_value(self.settings[key]) for key in CATALOGUE}
        stale = [Parameter(k, value=v) for k, v in values.items() if self._shown(k) != v]
        if stale:
            self._is_syncing = True
            try:
                self._node.set_parameters(stale)
            finally:
                self._is_syncing = False

    def _shown(self, key: str) -> Any:
        value = self._node.get_parameter(key).value
        return value if isinstance(value, bool | int | float | str) else list(value)
