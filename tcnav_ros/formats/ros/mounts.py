"""Where the sensors sit on the vehicle: from parameters where given, else from /tf_static."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tcnav_ros.compiler.arrays import Matrix3, Triple, Vector3
from tcnav_ros.formats.ros.transforms import Transform, TransformTree
from tcnav_ros.frames.axes import rot_body_sensor
from tcnav_ros.frames.geodesy import STANDARD_GRAVITY


class Mounts:
    """`options` has every node parameter, and `given` those that the user set."""

    def __init__(self, options: Mapping[str, Any], given: Mapping[str, Any]) -> None:
        from transforms3d.euler import euler2mat  # slow to import, and only messages need it

        self._options = options
        self._rotation_is_given = "imu.axes" in given or "imu.rotation" in given
        self._offset_is_given = "imu.offset" in given
        self._odometry_offset_is_given = "odometry.offset" in given
        self.heading_convention: str = options["heading.convention"]
        self.imu_gives_heading: bool = options["imu.absolute_heading"]
        self._accel_scale = STANDARD_GRAVITY if options["imu.accel_unit"] == "g" else 1.0
        self._gyro_scale = math.radians(1) if options["imu.gyro_unit"] == "deg/s" else 1.0
        self._declared = euler2mat(*np.radians(options["imu.rotation"])) @ rot_body_sensor(
            options["imu.axes"]
        )
        self.imu_frame = ""  # as the messages have it
        self.antenna_frame = self.second_antenna_frame = ""
        self.imu_offset: Vector3 = np.array(options["imu.offset"])
        self.antenna_offset: Triple | None = None  # from the IMU; None unless /tf_static has it
        self.second_antenna_offset: Triple | None = None
        self.imu_source = ""
        self.rotation: Matrix3 = self._declared  # takes the IMU's axes to the vehicle's
        self._rows: list[list[float]] = []
        self.resolve(TransformTree())

    def resolve(self, tree: TransformTree) -> bool:
        """Look the frames up again. Returns whether the IMU has turned."""
        self._tree = tree
        self._poses: dict[str, Transform | None] = {}
        base = self._options["frames.base"]
        imu_frame = (self._options["frames.imu"] or self.imu_frame).lstrip("/")
        antenna_frame = (self._options["frames.antenna"] or self.antenna_frame).lstrip("/")
        imu = tree.lookup(base, imu_frame)
        if imu is None or self._rotation_is_given:
            rotation = self._declared
            self.imu_source = "parameters" if self._rotation_is_given else "assumed"
        else:
            rotation, self.imu_source = imu.rotation, "/tf_static"
        if imu is not None and not self._offset_is_given:
            self.imu_offset = imu.translation
        self.antenna_offset = self._from_imu(antenna_frame, imu_frame, rotation) or self.antenna_offset
        if (second_frame := self.second_antenna_frame.lstrip("/")) not in ("", antenna_frame):
            self.second_antenna_offset = self._from_imu(second_frame, imu_frame, rotation)
        turned = not np.allclose(rotation, self.rotation, atol=1e-3)
        self.rotation, self._rows = rotation, rotation.tolist()
        return turned

    @property
    def antenna_settings(self) -> dict[str, Triple]:
        """The antennas' offsets that /tf_static gives, by their settings."""
        offsets = {
            "gnss.antenna_offset": self.antenna_offset,
            "gnss.second_antenna.offset": self.second_antenna_offset,
        }
        return {key: offset for key, offset in offsets.items() if offset is not None}

    def _from_imu(self, frame: str, imu_frame: str, rot_base_imu: Matrix3) -> Triple | None:
        """A frame's origin from the IMU, in the vehicle's axes."""
        if (in_base := self._tree.lookup(self._options["frames.base"], frame)) is not None:
            x, y, z = (in_base.translation - self.imu_offset).tolist()
        elif imu_frame != frame and (in_imu := self._tree.lookup(imu_frame, frame)) is not None:
            x, y, z = (rot_base_imu @ in_imu.translation).tolist()
        else:
            return None
        return x, y, z

    def rotation_of(self, frame: str) -> Matrix3 | None:
        """What takes a sensor's axes to the vehicle's, if that is known."""
        if frame and frame.lstrip("/") == self.imu_frame.lstrip("/"):
            return self.rotation
        pose = self._pose_of(frame)
        return None if pose is None else pose.rotation

    def odometry_body(self, frame: str) -> Transform | None:
        """The body that the Navigator wants the odometry of, in the frame that a message is of."""
        if (pose := self._pose_of(self._options["frames.odometry"] or frame)) is None:
            return None
        origin = pose.translation if self._odometry_offset_is_given else self.imu_offset
        return pose.inverse().then(Transform(np.eye(3), origin))

    def _pose_of(self, frame: str) -> Transform | None:
        if frame not in self._poses:  # only the latest few are kept, since a publisher may name any number
            self._poses = self._poses if len(self._poses) < 8 else {}
            self._poses[frame] = self._tree.lookup(self._options["frames.base"], frame.lstrip("/"))
        return self._poses[frame]

    def accel(self, reading: Any) -> Triple:
        """A geometry_msgs/Vector3 of the accelerometer, in the vehicle's axes and SI units."""
        return self._in_base(reading, self._accel_scale)

    def gyro(self, reading: Any) -> Triple:
        return self._in_base(reading, self._gyro_scale)

    def _in_base(self, reading: Any, scale: float) -> Triple:
        # Plain floats: for one vector they are several times quicker than numpy.
        x, y, z = reading.x * scale, reading.y * scale, reading.z * scale
        (a, b, c), (d, e, f), (g, h, i) = self._rows
        return a * x + b * y + c * z, d * x + e * y + f * z, g * x + h * y + i * z
