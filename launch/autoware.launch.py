"""Be Autoware's pose and twist estimator, as eagleye is, in the frame of its map.

It takes fusion.launch.py's arguments.

ros2 launch tcnav_ros autoware.launch.py map_path:=~/autoware_map/town port:=/dev/ttyACM0
"""

from pathlib import Path

from launch.actions import OpaqueFunction
from launch_ros.actions import Node

from launch import Action, LaunchContext, LaunchDescription
from tcnav_ros.nodes import autoware_map, launching, vehicle_launch
from tcnav_ros.nodes.launching import argument

AUTOWARE_INPUTS = {
    "imu_topic": "/sensing/imu/imu_data",
    "wheel_topic": "/sensing/vehicle_velocity_converter/twist_with_covariance",
}


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            argument("map_path", None, f"The map's folder, or its {autoware_map.FILE_NAME}."),
            argument(
                "pose_topic",
                "/localization/pose_estimator/pose_with_covariance",
                "Where the EKF takes poses.",
            ),
            argument(
                "twist_topic",
                "/localization/twist_estimator/twist_with_covariance",
                "Where the EKF takes twists. none leaves that to gyro_odometer.",
            ),
            argument(
                "initializer_topic",
                "/sensing/gnss/pose_with_covariance",
                "Where the pose initializer takes poses. none leaves that to gnss_poser.",
            ),
            *vehicle_launch.arguments(AUTOWARE_INPUTS),
            OpaqueFunction(function=nodes),
        ]
    )


def nodes(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    of_map = autoware_map.map_parameters(Path(given["map_path"]).expanduser())
    fusion = vehicle_launch.parameters(context)
    if of_map["map.geoid"] and fusion.get("map.geoid"):  # the user says where that geoid is
        del of_map["map.geoid"]
    fusion |= of_map | {"tf.mode": "none"}  # Autoware's EKF publishes map to base_link
    outputs = [("odometry/pose", given["pose_topic"]), ("odometry/twist", given["twist_topic"])]
    relays = []
    if given["initializer_topic"] != "none":
        launching.require("topic_tools")
        topics = {"input_topic": given["pose_topic"], "output_topic": given["initializer_topic"]}
        relays.append(
            Node(
                package="topic_tools",
                executable="relay",
                name="tcnav_relay",
                parameters=[topics],
                output="screen",
            )
        )
    return [*relays, *vehicle_launch.nodes(context, fusion, [pair for pair in outputs if pair[1] != "none"])]
