"""The TUM trajectory format, which evo reads: Unix time, position and quaternion in a local frame."""

from __future__ import annotations

from collections.abc import Iterable
from typing import IO

import numpy as np

from tcnav_ros.compiler.arrays import Array, Vector3
from tcnav_ros.frames import geodesy, gpstime

_LINE = "%.6f %.4f %.4f %.4f %.7f %.7f %.7f %.7f\n"


def write_tum(stream: IO[str], blocks: Iterable[Array], origin: Vector3) -> None:
    """Poses of the forward-left-up body in east-north-up at the geodetic `origin`."""
    from scipy.spatial.transform import Rotation  # slow to import

    latitude, longitude = np.degrees(origin[:2])
    stream.write(f"# east-north-up at --origin={latitude:.9f},{longitude:.9f},{origin[2]:.4f}\n")
    stream.write("# timestamp tx ty tz qx qy qz qw\n")
    rot_map_ecef = geodesy.rot_enu_ecef(origin)
    for rows in blocks:
        position = (geodesy.to_ecef(rows["geodetic"]) - geodesy.to_ecef(origin)) @ rot_map_ecef.T
        roll, pitch, heading = rows["attitude"].T
        angles = np.nan_to_num(np.column_stack([np.pi / 2 - heading, -pitch, roll]))
        rot_map_enu = rot_map_ecef @ geodesy.rot_enu_ecef(rows["geodetic"]).transpose(0, 2, 1)
        quat_xyzw = (Rotation.from_matrix(rot_map_enu) * Rotation.from_euler("ZYX", angles)).as_quat()
        quat_xyzw[np.isnan(rows["attitude"]).all(axis=1)] = (0, 0, 0, 1)
        unix = [gpstime.to_unix(time) for time in rows["time"].tolist()]
        stream.writelines(_LINE % tuple(row) for row in np.column_stack([unix, position, quat_xyzw]).tolist())
