"""Everything that is published for a solution, and for a step of the odom frame."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from rclpy.node import Node

from tcnav_ros.compiler.arrays import Triple, Vector3
from tcnav_ros.formats.ros.transforms import IDENTITY, Transform, TransformTree
from tcnav_ros.navigator.output import carrier_within
from tcnav_ros.nodes.fusion.imu_output import ImuOutput
from tcnav_ros.nodes.fusion.integrity import IntegrityOutput
from tcnav_ros.nodes.fusion.local_odometry import LocalOdometry
from tcnav_ros.nodes.fusion.map_output import MapOutput
from tcnav_ros.nodes.fusion.markers import MarkerOutput
from tcnav_ros.nodes.fusion.odometry_output import FixOutput, OdometryOutput, TwistOutput
from tcnav_ros.nodes.fusion.pacer import Pacer
from tcnav_ros.nodes.fusion.planar import flatten, flatten_pose
from tcnav_ros.nodes.fusion.status import StatusOutput
from tcnav_ros.nodes.fusion.tf_output import TfOutput
from tcnav_ros.nodes.fusion.trust import BEHIND, NO_MAP, Trust, Verdict, steering_level
from tcnav_ros.nodes.fusion.vehicle import (
    VehicleState,
    gyro_variances,
    rot_about_z,
    vehicle_state,
    yaw_of,
)
from tcnav_ros.nodes.fusion.wire import Instant, Stamp
from tcnav_ros.solution import Solution


class Outputs:
    """It outlives the Navigator, so that neither frame moves when the filter is reset or configured again."""

    def __init__(self, node: Node, options: Mapping[str, Any]) -> None:
        base = options["frames.base"]
        self.latest: tuple[Solution, VehicleState] | None = None
        self._steering_level = math.nan  # of that solution
        self.tree = TransformTree()
        self.local = LocalOdometry(options["odom.max_speed"])
        self.pacer = Pacer()
        self.trust = Trust(options["alert_limit"], options["hysteresis"], options["creep_distance"])
        self.is_planar: bool = options["planar"]
        self.map = MapOutput(node, options)
        self._local = OdometryOutput(node, "odometry/local", options["frames.odom"], base)
        self._twist = TwistOutput(node, base)
        self._fix = FixOutput(node, base)
        self.imu = ImuOutput(node)
        self.tf = TfOutput(node, options, self.tree)
        self.status = StatusOutput(node, base)
        self.integrity = IntegrityOutput(node, base, options["alert_limit"])
        self.markers = MarkerOutput(node, options["frames.map"], self.is_planar)

    def set_datum(self, geodetic: Triple) -> None:
        self.map.set_datum(geodetic)
        self.tf.forget_map()
        self.markers.clear_track()

    def publish(
        self,
        solution: Solution,
        stamp: Stamp,
        step: Instant | None,
        imu_offset: Vector3,
        imu_rate: float,
        settings: Mapping[str, Any],
    ) -> bool:
        """`step` is where odom steps to, if it does. Returns False for a solution that is not finite."""
        noise, bias = gyro_variances(settings)
        rate_variance = noise * imu_rate + bias
        arm = -imu_offset
        state = vehicle_state(solution, arm, IDENTITY.rotation, rate_variance)
        if not state.is_finite():
            return False
        self.local.note(solution, state, settings)
        stepped = None if step is None else self._step(step, settings)
        in_odom = self.local.pose_at(solution.stamp)
        if solution.rot_enu_body is None:
            attitude = rot_about_z(self.local.yaw_enu_odom or 0.0) @ in_odom.rotation
            state = vehicle_state(solution, arm, attitude, rate_variance)
        elif not solution.heading_valid and self.local.yaw_enu_odom is not None:
            # The filter's heading is arbitrary. The last valid one, carried on by odom, keeps the map still.
            turn = self.local.yaw_enu_odom + yaw_of(in_odom.rotation) - yaw_of(solution.rot_enu_body)
            turned = replace(solution, rot_enu_body=rot_about_z(turn) @ solution.rot_enu_body)
            state = vehicle_state(turned, arm, IDENTITY.rotation, rate_variance)
        in_map = self.map.publish(stamp, state)
        self.tf.correct(stamp, in_map, flatten_pose(in_odom) if self.is_planar else in_odom)
        if step is not None and stepped is not None:
            self.tf.publish(step.stamp, stepped)
        if in_map is not None:
            self.markers.extend_track(in_map.translation)
        self.imu.note(solution, state.rot_enu_base)
        self._steering_level = steering_level(solution, settings["gnss.antenna_offset"])
        # A guessed heading may misplace the vehicle about its IMU.
        self.latest = _widened(solution, 0.0 if solution.heading_valid else 2 * math.hypot(*arm[:2])), state
        return True

    def publish_verdict(self, stamp: Stamp, *, is_due: bool, is_behind: bool) -> None:
        """After `publish`: whatever says, or depends on, how far that solution is trusted."""
        assert self.latest is not None
        solution, state = self.latest
        verdict = self.trust.judge(solution, self._steering_level)
        if self.map.fault or (is_behind and not verdict.stop):
            verdict = Verdict(NO_MAP if self.map.fault else BEHIND, carrier=verdict.carrier)
        self._fix.publish(stamp, solution, state, verdict.carrier)
        self.integrity.publish(stamp, solution, verdict, is_due)
        if is_due and not verdict.reason:
            self.map.publish_pose()

    def publish_step(self, step: Instant, settings: Mapping[str, Any]) -> None:
        """A step of odom that no solution comes with."""
        self.tf.publish(step.stamp, self._step(step, settings))

    def _step(self, step: Instant, settings: Mapping[str, Any]) -> Transform:
        self.pacer.step_to(step.time)
        pose, covariance, twist = self.local.step(step.time, settings)
        if self.is_planar:
            pose, covariance, twist = flatten(pose, covariance, twist)
        self._local.publish(step.stamp, pose, covariance, twist)
        self._twist.publish(step.stamp, twist, self.map.scale)
        return pose


def _widened(solution: Solution, margin: float) -> Solution:
    """With a protection level that is larger by `margin` (m)."""
    if not margin:
        return solution
    level = solution.protection_level + margin
    return replace(solution, protection_level=level, carrier=carrier_within(solution.carrier, level))
