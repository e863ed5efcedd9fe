"""`imu/corrected`: each IMU sample less the filter's biases, with its orientation (REP-145)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import Imu

from tcnav_ros.compiler.arrays import Matrix3
from tcnav_ros.formats.ros.mounts import Mounts
from tcnav_ros.frames.geodesy import STANDARD_GRAVITY
from tcnav_ros.measurements import ImuSample
from tcnav_ros.nodes.fusion.vehicle import ATTITUDE, gyro_variances, rot_about, rot_about_z
from tcnav_ros.nodes.fusion.wire import Stamp, pack_imu
from tcnav_ros.nodes.qos import STREAM
from tcnav_ros.solution import Solution

MAX_AGE = 1.1  # s for which the gyro carries a solution's orientation on; `output.rate` may be 1 Hz
_EYE = np.eye(3)


class ImuOutput:
    """The messages are in the IMU's own frame and in SI units. There are none while nothing is fused."""

    def __init__(self, node: Node) -> None:
        self._publisher = node.create_publisher(Imu, "imu/corrected", STREAM)
        self._solution: Solution | None = None
        self._rot_enu_body: Matrix3 | None = None
        self._time = 0.0

    def note(self, solution: Solution, rot_enu_body: Matrix3) -> None:
        self._solution, self._rot_enu_body, self._time = solution, rot_enu_body, solution.stamp

    def publish(
        self, stamp: Stamp, sample: ImuSample, mounts: Mounts, imu_rate: float, settings: Mapping[str, Any]
    ) -> None:
        """`sample` is in the vehicle's axes."""
        solution = self._solution
        if solution is None or self._rot_enu_body is None or not self._publisher.get_subscription_count():
            return
        if solution.gyro_bias is None or solution.accel_bias is None:
            return
        if not (
            abs(sample.time - solution.stamp) < MAX_AGE and math.isfinite(sum(sample.accel + sample.gyro))
        ):
            return
        # The Navigator turns the samples of an IMU that it finds mounted askew, and its biases are of those.
        mending = rot_about_z(solution.estimates.get("imu_yaw", 0.0))
        rate = mending @ sample.gyro - solution.gyro_bias
        accel = mending @ sample.accel - solution.accel_bias
        self._rot_enu_body = self._rot_enu_body @ rot_about(rate * (sample.time - self._time))
        self._time = sample.time
        rot_body_imu = mending @ mounts.rotation
        gyro_noise, gyro_bias = gyro_variances(settings)
        accel_noise = (settings["imu.accel_noise"] * 1e-6 * STANDARD_GRAVITY) ** 2
        accel_bias = (settings["imu.accel_instability"] * 1e-3 * STANDARD_GRAVITY) ** 2
        message = pack_imu(
            stamp,
            mounts.imu_frame,
            (self._rot_enu_body @ rot_body_imu, solution.covariance[ATTITUDE, ATTITUDE]),
            (rate @ rot_body_imu, (gyro_noise * imu_rate + gyro_bias) * _EYE),
            (accel @ rot_body_imu, (accel_noise * imu_rate + accel_bias) * _EYE),
        )
        self._publisher.publish(message)
