"""The nodes on a vehicle, for fusion.launch.py and for the examples that add other packages to it."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

from launch import Action, LaunchContext
from tcnav_ros.errors import InputError
from tcnav_ros.formats.ros.fields import SECOND_ANTENNA_FRAME
from tcnav_ros.formats.sensors import SENSOR_FORMATS
from tcnav_ros.nodes import launching
from tcnav_ros.nodes.launching import argument

EXECUTABLES = {
    "ubx": "ubx_node",
    "ublox": "ublox_adapter",
    "septentrio": "septentrio_adapter",
    "rtcm": "rtcm_adapter",
}
INPUTS = {
    "imu_topic": "imu/data",
    **{f"{name}_topic": each.topic for name, each in SENSOR_FORMATS.items()},
    "fix_topic": "gnss/fix",
    "fix_velocity_topic": "gnss/fix_velocity",
    "rtcm_topic": "rtcm",
}
DRIVER_TOPICS = ("ubx_rxm_rawx", "ubx_rxm_sfrbx", "rxmraw", "rxmsfrb", "measepoch")


def arguments(inputs: Mapping[str, str] | None = None) -> list[Action]:
    """`inputs` are other defaults for some of INPUTS."""
    defaults = INPUTS | dict(inputs or {})
    return [
        argument(
            "receiver",
            "auto",
            "ubx reads the port itself; ublox, septentrio and rtcm adapt a running driver; none expects "
            "gnss/observations or a NavSatFix. auto is ubx with a port, else none.",
            ["auto", *EXECUTABLES, "none"],
        ),
        argument("port", "", "A receiver's serial port, or tcp://HOST:PORT: UBX, SBF or RTCM 3."),
        argument("second_port", "", "The same of a second receiver on the vehicle, for heading."),
        argument("baud_rate", "", "Of the serial port, if not 115200."),
        argument("receiver_rate", "", "Epochs a second from a u-blox on `port`, if not the usual 5."),
        argument("forward_corrections", "", "true also gives the corrections to the receiver on `port`."),
        argument("corrections", "", "RTCM 3 from ntrip://USER@HOST:PORT/MOUNT, ntrips://, tcp:// or a port."),
        argument("driver_namespace", "", "Where the receiver's driver publishes, if not in `namespace`."),
        argument("second_driver_namespace", "", "Where a second such driver publishes, for heading."),
        argument("rover_topic", "rover/rtcm", "The vehicle's own receiver's RTCM, for receiver:=rtcm."),
        argument("navigation_file", "", "A RINEX navigation file. Septentrio's driver needs one."),
        *(argument(name, defaults[name], f"The topic to take as {topic}.") for name, topic in INPUTS.items()),
        argument("use_sim_time", "false", "Set it when the inputs come from a bag or a simulator."),
        argument("respawn", "false", "Start a node again if it ends."),
        *launching.fusion_arguments(str(launching.shared_file("config", "fusion.yaml"))),
    ]


def parameters(context: LaunchContext, first: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The fusion node's, with `first` under all that the user gave."""
    clock = {"use_sim_time": launching.flag(context, "use_sim_time")}
    return launching.fusion_parameters(context, clock | dict(first or {}))


def nodes(
    context: LaunchContext, fusion: Mapping[str, Any], outputs: Sequence[tuple[str, str]] = ()
) -> list[Action]:
    """The fusion node with these parameters and these remappings of its outputs, and those that feed it."""
    given = context.launch_configurations
    topics = [(topic, given[name]) for name, topic in INPUTS.items()]
    if given["fix_topic"] in ("fix", f"/{given['namespace'].strip('/')}/fix".replace("//", "/")):
        topics.append(("fix", "fused/fix"))  # the driver has taken our output's name
    restart = {"respawn": launching.flag(context, "respawn"), "respawn_delay": 1.0}
    actions = [launching.node(context, "fusion_node", fusion, remappings=[*topics, *outputs], **restart)]
    receivers = (*_receiver(context), *_second_receiver(context))
    for executable, own, options in (*receivers, *_corrections(context, topics), *_orbits(context)):
        own = {"use_sim_time": fusion["use_sim_time"], **own}
        actions.append(launching.node(context, executable, own, **options, **restart))
    return launching.rviz(context, fusion) + actions


_Source = tuple[str, dict[str, Any], dict[str, Any]]  # an executable, its parameters, and options of launch


def _layered(context: LaunchContext, executable: str, **named: str) -> dict[str, Any]:
    """A node's section of the config file, under those of these launch arguments that were given."""
    given = context.launch_configurations
    over = {key: given[name] for key, name in named.items() if given[name]}
    return launching.node_section(context, executable) | over


def _receiver(context: LaunchContext) -> list[_Source]:
    given = context.launch_configurations
    receiver = given["receiver"]
    if given["port"] and receiver not in ("auto", "ubx"):
        raise InputError(f"receiver:={receiver} leaves the port to its driver: give one or the other")
    if receiver in ("auto", "ubx"):
        own = _layered(
            context,
            EXECUTABLES["ubx"],
            port="port",
            baud_rate="baud_rate",
            rate="receiver_rate",
            forward_corrections="forward_corrections",
        )
        if receiver == "ubx" and not own.get("port"):
            raise InputError("receiver:=ubx needs a port, such as port:=/dev/ttyACM0")
        return (
            [(EXECUTABLES["ubx"], own, {"remappings": [("rtcm", given["rtcm_topic"])]})]
            if own.get("port")
            else []
        )
    if receiver not in EXECUTABLES:
        return []
    prefix = given["driver_namespace"]
    topics = [(topic, f"{prefix.rstrip('/')}/{topic}") for topic in DRIVER_TOPICS if prefix]
    topics.append(("rover/rtcm", given["rover_topic"]))
    return [(EXECUTABLES[receiver], _layered(context, EXECUTABLES[receiver]), {"remappings": topics})]


def _second_receiver(context: LaunchContext) -> list[_Source]:
    """A node like the first receiver's, with `second_` before its name, which publishes on other topics."""
    given = context.launch_configurations
    topics = [(f"gnss/{each}", f"gnss/second_{each}") for each in ("observations", "corrections")]
    shared: dict[str, Any] = {}
    if prefix := given["second_driver_namespace"].rstrip("/"):
        if given["second_port"]:
            raise InputError("second_driver_namespace leaves the port to its driver: give it or second_port")
        if given["receiver"] not in ("ublox", "septentrio", "rtcm"):
            raise InputError("second_driver_namespace needs receiver:=ublox, septentrio or rtcm")
        executable = EXECUTABLES[given["receiver"]]
        own = _layered(context, f"second_{executable}")
        topics += [(topic, f"{prefix}/{topic}") for topic in (*DRIVER_TOPICS, "rover/rtcm")]
    else:
        executable = EXECUTABLES["ubx"]
        first = _layered(context, executable, port="port", baud_rate="baud_rate", rate="receiver_rate")
        shared = {key: first[key] for key in ("baud_rate", "rate") if key in first}
        own = _layered(context, f"second_{executable}", port="second_port")
        if not own.get("port"):
            return []
        if os.path.realpath(own["port"]) == os.path.realpath(first.get("port", "")):
            raise InputError(f"second_port:={own['port']} is the first receiver's port; each needs its own")
    parameters = {"frame_id": SECOND_ANTENNA_FRAME, **shared, **own}
    return [(executable, parameters, {"name": f"second_{executable}", "remappings": topics})]


def _corrections(context: LaunchContext, topics: list[tuple[str, str]]) -> list[_Source]:
    own = _layered(context, "corrections_node", url="corrections")
    if not own.get("url"):
        return []
    from tcnav_ros.nodes.corrections.address import PASSWORD_VARIABLE, split_password

    # Launch writes parameters to a file that stays behind, and anyone on the network can read them.
    own["url"], password = split_password(str(own["url"]))
    environment = {PASSWORD_VARIABLE: password} if password else None
    shared = [pair for pair in topics if pair[0] in ("fix", "rtcm")]
    return [("corrections_node", own, {"remappings": shared, "additional_env": environment})]


def _orbits(context: LaunchContext) -> list[_Source]:
    own = _layered(context, "navigation_file_node", path="navigation_file")
    return [("navigation_file_node", own, {})] if own.get("path") else []
