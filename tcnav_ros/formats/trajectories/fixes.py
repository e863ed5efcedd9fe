"""A receiver's finished fixes, from whatever holds a track."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.formats.recordings.recording import Track
from tcnav_ros.formats.trajectories.trajectory import CARRIERS
from tcnav_ros.measurements import PositionFix
from tcnav_ros.signals import Carrier

_CARRIERS = {float(index): Carrier(name) for index, name in enumerate(CARRIERS)}


def position_fixes(track: Track) -> Iterator[PositionFix]:
    """Each row of a track, with what it knows of its uncertainty, velocity and carrier state."""
    for index, (time, (latitude, longitude, height)) in enumerate(
        zip(track.time.tolist(), track.geodetic.tolist(), strict=True)
    ):
        velocity = None
        if track.velocity_enu is not None and np.isfinite(track.velocity_enu[index, :2]).all():
            velocity = tuple(track.velocity_enu[index].tolist())
        yield PositionFix(
            time,
            (latitude, longitude, height),
            _known(track.covariance_enu, index),
            velocity,
            _known(track.velocity_covariance_enu, index) if velocity else None,
            None if track.carrier is None else _CARRIERS.get(float(track.carrier[index])),
        )


def _known(covariances: Array | None, index: int) -> Array | None:
    known = covariances is not None and np.isfinite(covariances[index]).all()
    return covariances[index] if covariances is not None and known else None
