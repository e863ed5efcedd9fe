"""An RTKLIB solution file, with GPS week and time of week and geodetic coordinates."""

from __future__ import annotations

from collections.abc import Iterable
from typing import IO

import numpy as np

from tcnav_ros import __version__
from tcnav_ros.compiler.arrays import Array
from tcnav_ros.formats.trajectories.trajectory import CARRIERS, MODES
from tcnav_ros.frames.gpstime import WEEK
from tcnav_ros.solution import Mode

_FIX, _FLOAT, _DGPS, _SINGLE, _DEAD_RECKONING = 1, 2, 4, 5, 7  # RTKLIB's quality flags
# RTKLIB takes the time scale, the coordinates and the delimiter from the last of these lines.
_HEADER = (
    f"% program   : tcnav {__version__}\n"
    "%\n"
    "% (lat/lon/height=WGS84/ellipsoidal,Q=1:fix,2:float,4:dgps,5:single,7:dr,ns=# of satellites)\n"
    "%  GPST          latitude(deg) longitude(deg)  height(m)   Q  ns   sdn(m)   sde(m)   sdu(m)"
    "  sdne(m)  sdeu(m)  sdun(m) age(s)  ratio\n"
)
_LINE = "%4d %10.3f %14.9f %14.9f %10.4f %3d %3d %8.4f %8.4f %8.4f %8.4f   0.0000   0.0000 %6.2f    0.0\n"


def _quality(rows: Array) -> Array:
    flags = {
        _DEAD_RECKONING: rows["mode"] == MODES.index(Mode.COASTING),
        _FIX: rows["carrier"] == CARRIERS.index("fixed"),
        _FLOAT: rows["carrier"] == CARRIERS.index("float"),
        _DGPS: np.isfinite(rows["correction_age"]),
    }
    return np.select(list(flags.values()), list(flags), _SINGLE)


def write_pos(stream: IO[str], blocks: Iterable[Array]) -> None:
    stream.write(_HEADER)
    for rows in blocks:
        week, milliseconds = np.divmod(np.round(rows["time"] * 1e3), WEEK * 1e3)
        covariance = rows["cov_east_north"]
        columns = [
            week,
            milliseconds / 1e3,
            np.degrees(rows["geodetic"][:, :2]),
            rows["geodetic"][:, 2],
            _quality(rows),
            rows["satellites"],
            rows["sigma_enu"][:, [1, 0, 2]],
            np.sign(covariance) * np.sqrt(np.abs(covariance)),
            rows["correction_age"],
        ]
        stream.writelines(_LINE % tuple(row) for row in np.nan_to_num(np.column_stack(columns)).tolist())
