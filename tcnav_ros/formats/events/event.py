"""One event, from any source."""

from __future__ import annotations

from typing import NamedTuple

from tcnav_ros.compiler.arrays import Triple


class Event(NamedTuple):
    """An instant at which a pose is wanted."""

    time: float  # GPS seconds
    name: str  # by which its user can find it, such as "rover.obs, line 412"
    camera_enu: Triple | None = None  # m from the antenna to the camera, where the source gives that
