"""Everything that is published for a solution, and the frames that it is published in."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from rclpy.node import Node

from tcnav_ros.compiler.arrays import Array, Matrix3, Vector3
from tcnav_ros.formats.ros.transforms import Transform, TransformTree
from tcnav_ros.nodes.fusion.datum import Datum
from tcnav_ros.nodes.fusion.integrity import IntegrityOutput
from tcnav_ros.nodes.fusion.local_odometry import LocalOdometry
from tcnav_ros.nodes.fusion.markers import MarkerOutput
from tcnav_ros.nodes.fusion.odometry_output import FixOutput, OdometryOutput
from tcnav_ros.nodes.fusion.planar import flatten
from tcnav_ros.nodes.fusion.status import StatusOutput
from tcnav_ros.nodes.fusion.tf_output import TfOutput
from tcnav_ros.nodes.fusion.vehicle import Twist, VehicleState, gyro_variances, vehicle_state
from tcnav_ros.nodes.fusion.wire import Stamp
from tcnav_ros.solution import Solution


class Outputs:
    """It outlives the Navigator, so that neither frame moves when the filter is reset or configured again."""

    def __init__(self, node: Node, options: Mapping[str, Any], datum: Datum | None) -> None:
        base = options["frames.base"]
        self.datum = datum
        self.latest: tuple[Solution, VehicleState] | None = None
        self.tree = TransformTree()
        self.local = LocalOdometry(options["odom.max_speed"])
        self.is_planar: bool = options["planar"]
        self._global = OdometryOutput(node, "odometry/global", options["frames.map"], base)
        self._local = OdometryOutput(node, "odometry/local", options["frames.odom"], base)
        self._fix = FixOutput(node, base)
        self.tf = TfOutput(node, options, self.tree)
        self.status = StatusOutput(node, base)
        self.integrity = IntegrityOutput(node, base, options["alert_limit"])
        self.markers = MarkerOutput(node, options["frames.map"], self.is_planar)
        self._attitude: Matrix3 = np.eye(3)  # the last known, for solutions that have none

    def set_datum(self, datum: Datum) -> None:
        self.datum = datum
        self.markers.clear_track()

    def publish(
        self,
        solution: Solution,
        stamp: Stamp,
        imu_offset: Vector3,
        imu_rate: float,
        settings: Mapping[str, Any],
    ) -> bool:
        """Returns False, and publishes nothing, for a solution that is not finite."""
        arm = -imu_offset
        if solution.rot_enu_body is None:  # it is of the antenna
            arm -= settings["gnss.antenna_offset"]
        noise, bias = gyro_variances(settings)
        state = vehicle_state(solution, arm, self._attitude, noise * imu_rate + bias)
        if not state.is_finite():
            return False
        if self.datum is None:
            self.datum = Datum(state.geodetic)
        in_map = self._send(self._global, stamp, *state.in_map(self.datum), state.twist)
        in_odom = self._send(self._local, stamp, *self.local.advance(solution, state, settings))
        self.tf.publish(stamp, in_map, in_odom)
        self._fix.publish(stamp, solution, state)
        self.markers.extend_track(in_map.translation)
        self._attitude, self.latest = state.rot_enu_base, (solution, state)
        return True

    def publish_reckoning(self, time: float, stamp: Stamp, settings: Mapping[str, Any]) -> None:
        """The odom frame alone, at an IMU sample that no solution answers."""
        self.tf.publish_local(stamp, self._send(self._local, stamp, *self.local.reckon(time, settings)))

    def _send(
        self, output: OdometryOutput, stamp: Stamp, pose: Transform, covariance: Array, twist: Twist
    ) -> Transform:
        if self.is_planar:
            pose, covariance, twist = flatten(pose, covariance, twist)
        output.publish(stamp, pose, covariance, twist)
        return pose
