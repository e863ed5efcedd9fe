"""From a receiver and an IMU driver to odometry.

ros2 launch tcnav_ros fusion.launch.py port:=/dev/ttyACM0 corrections:=ntrip://user@host:2101/MOUNT
ros2 launch tcnav_ros fusion.launch.py fix_topic:=/gps/fix wheel_topic:=/odom platform:=differential
ros2 launch tcnav_ros fusion.launch.py receiver:=ublox config:=vehicle.yaml
"""

from launch.actions import OpaqueFunction

from launch import Action, LaunchContext, LaunchDescription
from tcnav_ros.nodes import vehicle_launch


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription([*vehicle_launch.arguments(), OpaqueFunction(function=nodes)])


def nodes(context: LaunchContext) -> list[Action]:
    return vehicle_launch.nodes(context, vehicle_launch.parameters(context))
