"""Play a campaign, a bag or a receiver's log through the fusion node.

ros2 launch tcnav_ros replay.launch.py input:=drive/campaign.yaml rate:=5 rviz:=true
"""

from pathlib import Path

from launch.actions import OpaqueFunction, Shutdown, TimerAction

from launch import Action, LaunchContext, LaunchDescription
from tcnav_ros.formats.recordings.inputs import open_recording
from tcnav_ros.nodes import launching
from tcnav_ros.nodes.launching import argument
from tcnav_ros.settings import flatten

LINGER = 3.0  # s after the last message, for the node to finish and for subscribers to hear it


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            argument("input", None, "A campaign.yaml, its folder, a bag, or a receiver's log."),
            argument("rate", "1.0", "Times real time."),
            argument("loop", "false", "Start again at the end."),
            argument("topics", "", "Which of a bag's topics to play, where several fit: 'imu=/x gnss=/y'."),
            argument(
                "navigation_file", "", "A further navigation file, for a recording with no ephemerides."
            ),
            *launching.fusion_arguments(""),
            OpaqueFunction(function=nodes),
        ]
    )


def nodes(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    path = Path(given["input"]).expanduser()
    topics = dict(pair.partition("=")[::2] for pair in given["topics"].split())
    navigation = [launching.existing(context, "navigation_file")] if given["navigation_file"] else []
    declared = flatten(open_recording(path, topics=topics, navigation=[*map(Path, navigation)]).settings)
    parameters = launching.fusion_parameters(context, declared) | {"use_sim_time": True}
    playing = {"input": str(path), "rate": given["rate"], "loop": given["loop"], "topics": given["topics"]}
    playing["navigation"] = "".join(navigation)
    # With RViz, the track stays on the screen until Ctrl-C.
    ending = [] if launching.flag(context, "rviz") else [TimerAction(period=LINGER, actions=[Shutdown()])]
    return [
        *launching.rviz(context, parameters),
        launching.node(context, "fusion_node", parameters),
        launching.node(context, "player", playing, on_exit=launching.ending("player", ending)),
    ]
