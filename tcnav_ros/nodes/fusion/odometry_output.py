"""The Odometry, twist and NavSatFix topics. Nothing is made for one that nobody hears."""

from __future__ import annotations

from geometry_msgs.msg import TwistWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import NavSatFix, NavSatStatus

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.formats.ros.fixes import STATUS_OF
from tcnav_ros.formats.ros.transforms import Transform
from tcnav_ros.nodes.fusion.datum import to_degrees
from tcnav_ros.nodes.fusion.vehicle import LINEAR, Twist, VehicleState
from tcnav_ros.nodes.fusion.wire import FixWire, OdometryWire, Stamp, TwistWire
from tcnav_ros.nodes.qos import STREAM
from tcnav_ros.signals import Carrier, Constellation
from tcnav_ros.solution import Solution, Use

_SERVICES = {
    Constellation.GPS: NavSatStatus.SERVICE_GPS,
    Constellation.QZSS: NavSatStatus.SERVICE_GPS,
    Constellation.GLONASS: NavSatStatus.SERVICE_GLONASS,
    Constellation.GALILEO: NavSatStatus.SERVICE_GALILEO,
    Constellation.BEIDOU: NavSatStatus.SERVICE_COMPASS,
}


class OdometryOutput:
    def __init__(self, node: Node, topic: str, frame: str, child_frame: str) -> None:
        self.publisher = node.create_publisher(Odometry, topic, STREAM)
        self._wire = OdometryWire(frame, child_frame)

    def publish(self, stamp: Stamp, pose: Transform, covariance: Array, twist: Twist) -> None:
        if self.publisher.get_subscription_count():
            self.publisher.publish(self._wire.pack(stamp, pose, covariance, twist))


class TwistOutput:
    def __init__(self, node: Node, frame: str) -> None:
        self.publisher = node.create_publisher(TwistWithCovarianceStamped, "odometry/twist", STREAM)
        self._wire = TwistWire(frame)

    def publish(self, stamp: Stamp, twist: Twist, map_scale: float) -> None:
        if self.publisher.get_subscription_count():
            self.publisher.publish(self._wire.pack(stamp, twist.scaled(map_scale)))


class FixOutput:
    def __init__(self, node: Node, frame: str) -> None:
        self.publisher = node.create_publisher(NavSatFix, "fix", STREAM)
        self._wire = FixWire(frame)
        self._signals: Array | None = None
        self._service = 0

    def publish(self, stamp: Stamp, solution: Solution, state: VehicleState, carrier: Carrier) -> None:
        if not self.publisher.get_subscription_count():
            return
        if (signals := solution.signals) is not self._signals:
            self._signals = signals
            used = set(signals["constellation"][signals["use"] == Use.USED].tolist())
            self._service = sum({_SERVICES.get(constellation, 0) for constellation in used})
        place, covariance = to_degrees(state.geodetic), state.pose_covariance[LINEAR, LINEAR]
        self.publisher.publish(self._wire.pack(stamp, STATUS_OF[carrier], self._service, place, covariance))
