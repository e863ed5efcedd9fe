"""The topics, services and parameters of release 28eebd1's fusion node, asked of a real one."""

import contextlib

import pytest
from support.fusion import Rig
from support.released import releases

# isort: split
from rcl_interfaces.srv import ListParameters

pytestmark = pytest.mark.slow

SUBSCRIBED = {
    "/imu/data": "sensor_msgs/msg/Imu",
    "/gnss/observations": "tcnav_ros/msg/GnssObservations",
    "/gnss/base_observations": "tcnav_ros/msg/GnssObservations",
    "/gnss/ephemeris": "tcnav_ros/msg/GnssEphemeris",
    "/gnss/fix": "sensor_msgs/msg/NavSatFix",
    "/wheel/twist": "geometry_msgs/msg/TwistWithCovarianceStamped",
    "/tf_static": "tf2_msgs/msg/TFMessage",
}
PUBLISHED = {
    "/odometry/global": "nav_msgs/msg/Odometry",
    "/odometry/local": "nav_msgs/msg/Odometry",
    "/fix": "sensor_msgs/msg/NavSatFix",
    "/status": "tcnav_ros/msg/NavigationStatus",
    "/markers": "visualization_msgs/msg/MarkerArray",
    "/tf": "tf2_msgs/msg/TFMessage",
    "/diagnostics": "diagnostic_msgs/msg/DiagnosticArray",
}
SERVED = {
    "/fusion_node/reset": "std_srvs/srv/Trigger",
    "/fusion_node/set_datum": "tcnav_ros/srv/SetDatum",
    "/fusion_node/to_map": "tcnav_ros/srv/ToMap",
    "/fusion_node/from_map": "tcnav_ros/srv/FromMap",
    "/fromLL": "robot_localization/srv/FromLL",
    "/toLL": "robot_localization/srv/ToLL",
}


def missing(released, ask):
    return set(released.items()) - {(name, kind) for name, kinds in ask("fusion_node", "/") for kind in kinds}


def test_the_fusion_node_keeps_its_topics_services_and_parameters(tmp_path):
    with Rig(tmp_path) as rig:
        # fromLL and toLL are offered only once there is a datum.
        rig.start_fusion({"ephemeris_cache": "none", "datum": [45.0, 7.0, 300.0]})
        # A node's name is discovered apart from its topics, and asking about an unknown one raises.
        rig.until(lambda: "fusion_node" in rig.node.get_node_names(), "for the node's name")
        for released, ask in (
            (SUBSCRIBED, rig.node.get_subscriber_names_and_types_by_node),
            (PUBLISHED, rig.node.get_publisher_names_and_types_by_node),
            (SERVED, rig.node.get_service_names_and_types_by_node),
        ):
            # Discovery takes a moment. The assertion names the rest.
            with contextlib.suppress(AssertionError):
                rig.until(lambda released=released, ask=ask: not missing(released, ask), patience=20)
            assert not missing(released, ask)
        names = rig.call(ListParameters, "/fusion_node/list_parameters").result.names
        assert {key for each in releases() for key in (*each["settings"], *each["parameters"])} <= set(names)
