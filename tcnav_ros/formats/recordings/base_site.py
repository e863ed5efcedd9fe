"""Where a base's antenna stood: from the campaign, from the base's own files, or from its own ranges."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tcnav_ros.compiler.arrays import Array, Triple
from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.sites import Site
from tcnav_ros.frames import geodesy
from tcnav_ros.measurements import GnssEpoch, NavigationData

_SAME_HEIGHT = 0.001  # m
_AVERAGING_STEP = 5.0  # s between the epochs that are averaged; their errors last far longer
_OUTLYING = 4.0  # times the median distance from the middle, beyond which a fix is left out of the average


@dataclass(frozen=True)
class BaseSetup:
    """What a campaign says of its base. At most one of the two positions is given."""

    position_ecef: Triple | None = None  # of the antenna; of the marker, if `antenna_height` is given
    marker_geodetic: Triple | None = None
    antenna_height: float | None = None  # m from the marker up to the antenna's reference point


def antenna_position(setup: BaseSetup, site: Site, path: Path, log: ReadLog) -> Triple | None:
    """The antenna's reference point in ECEF. None leaves it to the base's files, of which `site` tells."""
    stated_height, height = site.antenna_enu[2], setup.antenna_height
    if setup.position_ecef and height is None:
        is_added = site.antenna_ecef and math.dist(site.antenna_ecef, setup.position_ecef) < _SAME_HEIGHT
        if abs(stated_height) > _SAME_HEIGHT and site.is_header and not is_added:
            log.warn(
                f"{path}: its antenna height of {stated_height:.3f} m is not applied, as "
                "base.position_ecef is taken for the antenna. If that is the marker, add "
                f"`antenna_height: {stated_height:.4f}` to base; `antenna_height: 0` confirms that it is not"
            )
        return setup.position_ecef
    if setup.position_ecef and height == 0:
        return setup.position_ecef
    marker = np.array(setup.position_ecef) if setup.position_ecef else None
    if setup.marker_geodetic:
        marker = geodesy.to_ecef(np.array(setup.marker_geodetic))
    if marker is None and (height is None or site.marker_ecef is None):
        if height is not None and site.antenna_ecef:
            log.warn(
                f"{path}: base.antenna_height is not applied, as this file gives the antenna's own position"
            )
        return None
    if marker is None:
        marker = np.array(site.marker_ecef)
        if site.is_header:
            warn_of_rough_position(path, log)
    if height is not None:
        if abs(stated_height) > _SAME_HEIGHT and abs(stated_height - height) > _SAME_HEIGHT:
            log.warn(
                f"{path}: its antenna height of {stated_height:.3f} m gives way to the campaign's {height} m"
            )
        site = replace(site, antenna_enu=(*site.antenna_enu[:2], height))
    return replace(site, marker_ecef=_triple(marker)).antenna_over_marker()


def warn_of_rough_position(path: Path, log: ReadLog) -> None:
    log.warn(
        f"{path}: the base's position is taken from this header, which may be metres out and would shift the "
        "whole track; give base.position or base.position_ecef in the campaign"
    )


def averaged_position(
    navigation: Iterable[NavigationData], epochs: Iterable[GnssEpoch], height: float, path: Path, log: ReadLog
) -> Triple:
    """The mean of a base's own least-squares fixes. `height` (m) serves to name its marker's position."""
    from tcnav_ros.navigator import Navigator

    places, first, last = [], math.inf, -math.inf
    with closing(Navigator({"filter": "wls", "platform": "generic"})) as navigator:
        for data in navigation:
            navigator.add(data)
        for epoch in epochs:
            if epoch.time - last >= _AVERAGING_STEP:
                last = epoch.time
                for solution in navigator.add(epoch):
                    places.append(solution.position_ecef)
                    first, end = min(first, solution.time), solution.time
    if not places:
        raise InputError(
            f"{path}: base.position is average, but no epoch of this file gives a position. "
            "Check that the navigation files cover its time"
        )
    distance = np.linalg.norm(places - np.median(places, axis=0), axis=1)
    mean = np.mean(np.array(places)[distance <= _OUTLYING * np.median(distance)], axis=0)
    latitude, longitude, antenna = geodesy.to_geodetic(mean)
    log.warn(
        f"{path}: the base's position is the average of {len(places)} fixes over "
        f"{(end - first) / 60:.0f} min, so the whole track may be a metre or more off. To use the same one "
        "again, write `position: "
        f"[{math.degrees(latitude):.9f}, {math.degrees(longitude):.9f}, {antenna - height:.4f}]` and "
        f"`antenna_height: {height:g}`"
    )
    return _triple(mean)


def _triple(vector: Array) -> Triple:
    x, y, z = vector.tolist()
    return x, y, z
