"""Nav2 outdoors, with no map and no AMCL: the fusion node gives it tf, odometry and GPS waypoints.

It takes fusion.launch.py's arguments.

ros2 launch tcnav_ros nav2.launch.py port:=/dev/ttyACM0 nav2_params:=my_nav2.yaml
"""

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from launch.actions import OpaqueFunction, RegisterEventHandler
from launch.event_handlers import OnShutdown
from launch_ros.actions import Node

from launch import Action, LaunchContext, LaunchDescription
from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.yaml_files import load_yaml
from tcnav_ros.nodes import launching, vehicle_launch
from tcnav_ros.nodes.launching import argument
from tcnav_ros.settings import flatten

# Under the config file. The limit is that of a robot with RTK on a path or a lawn: code alone never meets it.
FOR_A_ROBOT = {"planar": True, "alert_limit": 1.0, "creep_distance": 3.0}
SENDING_PLAIN_TWISTS = ("humble", "iron", "jazzy")


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            argument(
                "nav2_params",
                "",
                "Nav2's parameter file. Empty takes nav2_bringup's, changed by config/nav2.yaml.",
            ),
            argument("base_topic", "", "Where the base takes commands. It starts twist_mux, locked by stop."),
            *vehicle_launch.arguments(),
            OpaqueFunction(function=nodes),
        ]
    )


def nodes(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    if given["namespace"]:
        raise InputError(
            "this example has no namespace: Nav2 calls /fromLL, and moves /tf into its namespace"
        )
    bringup = launching.require("nav2_bringup")
    fusion = vehicle_launch.parameters(context, FOR_A_ROBOT)
    ours, actions = vehicle_launch.nodes(context, fusion), []
    if given["base_topic"]:
        launching.require("twist_mux")
        if given["base_topic"].strip("/") == "cmd_vel":
            raise InputError("base_topic cannot be cmd_vel, on which Nav2's commands would bypass the lock")
    if given["nav2_params"]:
        path = launching.existing(context, "nav2_params")
        values = load_yaml(Path(path)) if given["base_topic"] else {}
    else:
        files = (bringup / "params" / "nav2_params.yaml", launching.shared_file("config", "nav2.yaml"))
        values = merged(*(yaml.safe_load(each.read_text()) for each in files))
        with tempfile.NamedTemporaryFile("w", suffix=".yaml", delete=False) as file:
            yaml.safe_dump(in_frames(values, launching.renamed_frames(fusion)), file)
        path = file.name
        remove = OnShutdown(on_shutdown=lambda *_: Path(path).unlink(missing_ok=True))
        actions.append(RegisterEventHandler(remove))
    # Nav2 goes first: its file looks more packages up, and may yet fail.
    navigation = launching.include(bringup / "launch" / "navigation_launch.py", params_file=path)
    locks = [twist_mux(given["base_topic"], values, fusion["use_sim_time"])] if given["base_topic"] else []
    return [*actions, navigation, *locks, *ours]


def twist_mux(base_topic: str, nav2_values: Any, use_sim_time: Any) -> Action:
    """It takes the type of command that Nav2 sends. With the other it would pass none, and say nothing."""
    stated = [value for key, value in flatten(nav2_values).items() if key.endswith(".enable_stamped_cmd_vel")]
    is_stamped = any(stated) if stated else os.environ.get("ROS_DISTRO") not in SENDING_PLAIN_TWISTS
    return Node(
        package="twist_mux",
        executable="twist_mux",
        parameters=[
            str(launching.shared_file("config", "twist_mux.yaml")),
            {"use_stamped": is_stamped, "use_sim_time": use_sim_time},
        ],
        remappings=[("cmd_vel_out", base_topic)],
        output="screen",
        on_exit=launching.ending("twist_mux"),
    )


def merged(base: Any, changes: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    return {**base, **{key: merged(base.get(key), value) for key, value in changes.items()}}


def in_frames(values: Any, renamed: Mapping[str, str], key: str = "") -> Any:
    if isinstance(values, dict):
        return {name: in_frames(value, renamed, name) for name, value in values.items()}
    return renamed.get(values, values) if key.endswith(("_frame", "_frame_id")) else values
