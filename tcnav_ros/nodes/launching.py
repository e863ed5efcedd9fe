"""What the launch files share: the fusion node's arguments, and its parameters in layers.

Launch leaves behind the nodes that it was about to start when an error comes. So each file looks up every
package and file first, and returns all its nodes at once.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, Shutdown
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

from launch import Action, LaunchContext
from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.yaml_files import load_yaml
from tcnav_ros.formats.recordings.settings_file import read_settings
from tcnav_ros.settings import Setting, flatten
from tcnav_ros.settings.node_catalogue import NODE_CATALOGUE

PACKAGE = "tcnav_ros"
_SHORTCUTS = {
    "filter": "filter",
    "noise": "noise",
    "preset": "preset",
    "platform": "platform",
    "datum": "datum",
    "tf_mode": "tf.mode",
}


def shared_file(*parts: str) -> Path:
    return Path(get_package_share_directory(PACKAGE), *parts)


def require(package: str) -> Path:
    """The share folder of another package. Raises InputError if it is not installed."""
    try:
        return Path(get_package_share_directory(package))
    except PackageNotFoundError:
        name = package.replace("_", "-")
        raise InputError(f"{package} is not installed: sudo apt install ros-$ROS_DISTRO-{name}") from None


def existing(context: LaunchContext, name: str) -> str:
    """The file that an argument names. Launch itself would only warn of a missing one, and use defaults."""
    path = Path(context.launch_configurations[name]).expanduser()
    if not path.is_file():
        raise InputError(f"{name}:={path}: there is no such file")
    return str(path)


def include(path: Path, **arguments: str) -> Action:
    source = PythonLaunchDescriptionSource(str(path))
    return IncludeLaunchDescription(source, launch_arguments=list(arguments.items()))


def argument(name: str, default: str | None, text: str, choices: Sequence[str] | None = None) -> Action:
    return DeclareLaunchArgument(name, default_value=default, description=text, choices=choices)


def flag(context: LaunchContext, name: str) -> bool:
    return bool(Setting(name, False, "", "").parse(context.launch_configurations[name]))


def imu_models() -> list[str]:
    return sorted(path.stem for path in shared_file("config", "imu").glob("*.yaml"))


def fusion_arguments(config: str) -> list[Action]:
    return [
        argument("config", config, "A YAML file of parameters."),
        argument("imu", "", f"Noise settings for an IMU, under the config file: {', '.join(imu_models())}."),
        *(
            argument(name, "", f"The parameter {key}, over the config file.")
            for name, key in _SHORTCUTS.items()
        ),
        argument("set", "", "Any parameters, over all else: 'imu.axes=FRD imu.offset=0.3,0,0.1'."),
        argument("namespace", "", "For the nodes, their topics and their services."),
        argument("rviz", "false", "Start RViz with the track, the ellipse and the satellites."),
    ]


def fusion_parameters(context: LaunchContext, first: Mapping[str, Any]) -> dict[str, Any]:
    """`first`, the IMU's file, the config file, the shortcuts and `set`; later ones win.

    The files are read here as `tcnav run` reads them. ROS's own reader refuses such lists as [0, 0, 1.2].
    """
    given = context.launch_configurations
    values = dict(first)
    if model := given["imu"].lower().replace("-", ""):
        if model not in imu_models():
            raise InputError(f"imu cannot be {given['imu']!r}; valid: {', '.join(imu_models())}")
        values.update(read_settings(shared_file("config", "imu", f"{model}.yaml"), for_node=True))
    if given["config"]:
        values.update(read_settings(Path(given["config"]).expanduser(), for_node=True))
    values.update({key: given[name] for name, key in _SHORTCUTS.items() if given[name]})
    for item in given["set"].split():
        key, is_pair, value = item.partition("=")
        if not is_pair:
            raise InputError(f"set cannot hold {item!r}; valid: KEY=VALUE, with spaces only between pairs")
        values[key] = value
    return {key: list(value) if isinstance(value, tuple) else value for key, value in values.items()}


def node_section(context: LaunchContext, name: str) -> dict[str, Any]:
    """What the config file has under the name of another of our nodes, in any namespace."""

    def found(tree: Any) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for key, below in tree.items() if isinstance(tree, Mapping) else ():
            if str(key).rpartition("/")[2] == name and isinstance(below, Mapping):
                values |= flatten(below.get("ros__parameters") or {})
            else:
                values |= found(below)
        return values

    path = context.launch_configurations["config"]
    values = found(load_yaml(Path(path).expanduser())) if path else {}
    values = {key: value for key, value in values.items() if value is not None}
    # As text, since ROS refuses a list such as [45, 7.5, 300].
    return {key: str(value) if isinstance(value, list) else value for key, value in values.items()}


def renamed_frames(parameters: Mapping[str, Any]) -> dict[str, str]:
    """The frames that the fusion node's parameters rename, by their usual names."""
    usual = {key: NODE_CATALOGUE[key].default for key in ("frames.map", "frames.odom", "frames.base")}
    names = {name: str(parameters.get(key, name)).lstrip("/") for key, name in usual.items()}
    return {name: new for name, new in names.items() if new != name}


def ending(executable: str, then: Sequence[Action] | None = None) -> Callable[..., Sequence[Action]]:
    """For `on_exit`: a node that fails makes the launch fail too, so that a script or systemd can tell."""

    def on_exit(event: Any, context: LaunchContext) -> Sequence[Action]:
        if event.returncode and not context.is_shutdown:
            raise RuntimeError(f"{executable} ended with status {event.returncode}")
        return [Shutdown(reason=f"{executable} ended")] if then is None else then

    return on_exit


def node(context: LaunchContext, executable: str, parameters: Mapping[str, Any], **options: Any) -> Action:
    """One of our nodes. Unless it respawns, its end is the end of the launch, so that no failure hides."""
    if not options.get("respawn"):
        options.setdefault("on_exit", ending(executable))
    return Node(
        package=PACKAGE,
        executable=executable,
        namespace=context.launch_configurations["namespace"] or None,
        parameters=[dict(parameters)],
        output="screen",
        **options,
    )


def rviz(context: LaunchContext, parameters: Mapping[str, Any]) -> list[Action]:
    if not flag(context, "rviz"):
        return []
    require("rviz2")
    view = str(shared_file("config", "tcnav.rviz"))
    return [
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=context.launch_configurations["namespace"] or None,
            arguments=["-d", view, "-f", parameters.get("frames.map", "map")],
            parameters=[{"use_sim_time": parameters["use_sim_time"]}],
        )
    ]
