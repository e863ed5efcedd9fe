"""The vehicle in the map frame: `odometry/global`, `odometry/pose`, and the map itself."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node

from tcnav_ros.compiler.arrays import Array, Triple
from tcnav_ros.errors import InputError
from tcnav_ros.formats.ros.transforms import Transform
from tcnav_ros.nodes.fusion.datum import Datum, MapMaker, from_degrees
from tcnav_ros.nodes.fusion.odometry_output import OdometryOutput
from tcnav_ros.nodes.fusion.planar import flatten
from tcnav_ros.nodes.fusion.vehicle import VehicleState
from tcnav_ros.nodes.fusion.wire import PoseWire, Stamp
from tcnav_ros.nodes.qos import STREAM
from tcnav_ros.solution import Level, Notice


class MapOutput:
    def __init__(self, node: Node, options: Mapping[str, Any]) -> None:
        frame = options["frames.map"]
        self._odometry = OdometryOutput(node, "odometry/global", frame, options["frames.base"])
        self._pose_publisher = node.create_publisher(PoseWithCovarianceStamped, "odometry/pose", STREAM)
        self._pose_wire = PoseWire(frame)
        self._is_planar = options["planar"]
        self._maker = MapMaker(options)
        self._latest: tuple[Stamp, Transform, Array] | None = None
        self.datum: Datum | None = None
        self.scale = 1.0  # of the map, where the vehicle last was
        self.fault = self._maker.fault  # why the vehicle has no place in the map
        if any(options["datum"]):
            self._try_datum(from_degrees(*options["datum"]))

    def set_datum(self, geodetic: Triple) -> None:
        """Raises InputError, and changes nothing, if there can be no such map."""
        self.datum, self.fault = self._maker.at(geodetic), ""

    def publish(self, stamp: Stamp, state: VehicleState) -> Transform | None:
        """Returns the pose, if the map has one for it. The first makes the datum, unless there is one."""
        if self.datum is None and not self.fault:
            self._try_datum(state.geodetic)
        if self.datum is None:
            return None
        try:
            placement = self.datum.place(state.position_ecef, state.geodetic, state.rot_enu_ecef)
        except InputError as error:
            self.fault = str(error)
            return None
        self.scale = placement.scale
        pose, covariance = state.in_map(placement)
        twist = state.twist.scaled(self.scale)
        if self._is_planar:
            pose, covariance, twist = flatten(pose, covariance, twist)
        self.fault, self._latest = "", (stamp, pose, covariance)
        self._odometry.publish(stamp, pose, covariance, twist)
        return pose

    def publish_pose(self) -> None:
        """The last pose again, for a filter that takes whatever it is given as a measurement."""
        if self._latest is not None and self._pose_publisher.get_subscription_count():
            self._pose_publisher.publish(self._pose_wire.pack(*self._latest))

    def notices(self, geodetic: Triple | None) -> list[Notice]:
        """`geodetic` is where the vehicle is, if that is known."""
        if self.fault:
            text = f"Nothing is published in the map frame: {self.fault}. Check the map.* parameters."
            return [Notice("no_map", Level.ERROR, text)]
        if self.datum is None or geodetic is None or self.datum.covers(geodetic):
            return []
        text = f"The vehicle is outside the area that {self.datum.name} is meant for. Check map.projection."
        return [Notice("outside_map", Level.WARN, text)]

    def _try_datum(self, geodetic: Triple) -> None:
        try:
            self.set_datum(geodetic)
        except InputError as error:
            self.fault = str(error)
