"""Made-up trajectories whose errors are known."""

import numpy as np

from tcnav_ros.formats.recordings.recording import Track
from tcnav_ros.frames.geodesy import rot_enu_ecef, to_ecef, to_geodetic
from tcnav_ros.solution import Mode, Solution

START = 2140 * 604_800 + 298_800.0
ORIGIN = np.array([np.radians(45.0), np.radians(7.5), 250.0])
SPEED = 10.0  # m/s, eastward


def places(elapsed, error_enu=0.0):
    """Geodetic coordinates on a straight road, moved by an error."""
    road = np.outer(elapsed, [SPEED, 0, 0]) + error_enu
    return to_geodetic(to_ecef(ORIGIN) + road @ rot_enu_ecef(ORIGIN))


def road(elapsed):
    """The reference, heading east."""
    elapsed = np.asarray(elapsed, dtype=float)
    return Track(START + elapsed, places(elapsed), np.tile([0, 0, np.pi / 2], (len(elapsed), 1)))


def solutions(elapsed, error_enu=0.0, horizontal_covariance=((1, 0), (0, 1)), **fields):
    """Solutions along the road. `fields` replace those of a level car that heads east."""
    covariance = np.eye(9)
    covariance[:2, :2] = horizontal_covariance
    usual = {
        "mode": Mode.FUSED,
        "velocity_enu": np.array([SPEED, 0, 0]),
        "covariance": covariance,
        "protection_level": 5.0,
        "satellites": 8,
        "rot_enu_body": np.eye(3),
        "heading_valid": True,
        "accel_bias": np.array([0.01, 0.02, 0.03]),
        "gyro_bias": np.array([0.001, 0.002, 0.003]),
    }
    geodetic = places(elapsed, error_enu)
    return [
        Solution(time, time, position_ecef=position, geodetic=tuple(place), **{**usual, **fields})
        for time, position, place in zip(
            START + np.asarray(elapsed), to_ecef(geodetic), geodetic, strict=True
        )
    ]
