"""A lidar's or camera's odometry: true motion with errors, chained in a frame of its own."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from tcnav_ros.frames.geodesy import rot_enu_ecef
from tcnav_ros.measurements import OdometryPose
from tcnav_ros.simulation.motion import Motion
from tcnav_ros.simulation.processes import generator, ticks
from tcnav_ros.simulation.scenario import Scenario


def odometry_poses(scenario: Scenario, seed: int, motion: Motion) -> Iterator[OdometryPose]:
    """Poses in the frame that the body had at the start, or at the last reset."""
    if not scenario.odometry_rate:
        return
    from scipy.spatial.transform import Rotation

    random, offset = generator(seed, "odometry"), np.array(scenario.odometry_offset)
    drift = np.repeat([scenario.odometry_drift[0], math.radians(scenario.odometry_drift[1])], 3)
    position, rot, last = np.zeros(3), np.eye(3), np.zeros(1)
    for block in ticks(scenario.odometry_rate, scenario.duration):
        elapsed, last = np.concatenate([last, block]), block[-1:]
        rot_enu_body = motion.rot_enu_imu(motion.pose(elapsed))
        rot_ecef_body = rot_enu_ecef(motion.geodetic(elapsed)).transpose(0, 2, 1) @ rot_enu_body
        steps = np.einsum(
            "nji,nj->ni", rot_ecef_body[:-1], np.diff(motion.point_ecef(elapsed, offset), axis=0)
        )
        errors = (
            drift * np.sqrt(np.linalg.norm(steps, axis=1))[:, None] * random.standard_normal((len(steps), 6))
        )
        steps = scenario.odometry_scale * steps + errors[:, :3]
        turns = rot_ecef_body[:-1].transpose(0, 2, 1) @ rot_ecef_body[1:]
        turns = turns @ Rotation.from_rotvec(errors[:, 3:]).as_matrix()
        positions, rots = np.empty_like(steps), np.empty_like(turns)
        for i, (then, now) in enumerate(zip(elapsed, block, strict=False)):
            position, rot = position + rot @ steps[i], rot @ turns[i]
            for time, *jump in scenario.odometry_jumps:
                if then < time <= now:
                    position = position + jump
            if any(then < time <= now for (time,) in scenario.odometry_resets):
                position, rot = np.zeros(3), np.eye(3)
            positions[i], rots[i] = position, rot
        stamps = (scenario.start_time + scenario.imu_delay + block).tolist()
        quats = Rotation.from_matrix(rots).as_quat().tolist()
        for stamp, (x, y, z), (qx, qy, qz, qw) in zip(stamps, positions.tolist(), quats, strict=True):
            yield OdometryPose(stamp, (x, y, z), (qx, qy, qz, qw))
