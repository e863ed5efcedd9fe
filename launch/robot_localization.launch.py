"""Keep robot_localization's local EKF for odom to base_link, and let the fusion node publish map to odom.

It takes the place of navsat_transform_node and the second EKF, and takes fusion.launch.py's arguments.

ros2 launch tcnav_ros robot_localization.launch.py port:=/dev/ttyACM0 ekf_config:=my_ekf.yaml
"""

from launch.actions import OpaqueFunction
from launch_ros.actions import Node

from launch import Action, LaunchContext, LaunchDescription
from tcnav_ros.nodes import launching, vehicle_launch
from tcnav_ros.nodes.launching import argument

EKF_FRAMES = {"map": ("map_frame",), "odom": ("odom_frame", "world_frame"), "base_link": ("base_link_frame",)}


def generate_launch_description() -> LaunchDescription:
    default = launching.shared_file("config", "robot_localization.yaml")
    return LaunchDescription(
        [
            argument("ekf_config", str(default), "The local EKF's parameters, with world_frame: odom."),
            argument("ekf_name", "ekf_filter_node", "The node name that ekf_config is written for."),
            *vehicle_launch.arguments(),
            OpaqueFunction(function=nodes),
        ]
    )


def nodes(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    launching.require("robot_localization")
    fusion = vehicle_launch.parameters(context) | {"tf.mode": "map_to_odom"}
    renamed = launching.renamed_frames(fusion)
    frames = {key: name for usual, name in renamed.items() for key in EKF_FRAMES[usual]}
    ekf = Node(
        package="robot_localization",
        executable="ekf_node",
        name=given["ekf_name"],
        namespace=given["namespace"] or None,
        parameters=[
            launching.existing(context, "ekf_config"),
            {"use_sim_time": fusion["use_sim_time"], **frames},
        ],
        remappings=[("imu/data", given["imu_topic"]), ("wheel/twist", given["wheel_topic"])],
        output="screen",
    )
    return [ekf, *vehicle_launch.nodes(context, fusion)]
