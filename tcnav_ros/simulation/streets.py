"""What buildings and trees do to signals: a street lined with walls of changing height."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.simulation.processes import generator, within


class Surroundings(NamedTuple):
    """One kind of street."""

    wall_height: float  # m, the mean
    wall_distance: float  # m, the mean
    reflective: float  # share of the walls that return a trackable signal
    attenuation: float  # dB lost by direct signals, the mean
    multipath: float  # m, one sigma of the slow error of direct signals at 30 degrees


SURROUNDINGS = {
    "open": Surroundings(0.0, 20.0, 0.0, 0.0, 0.0),
    "town": Surroundings(6.0, 18.0, 0.15, 1.0, 0.6),
    "foliage": Surroundings(6.0, 18.0, 0.15, 8.0, 1.5),
    "canyon": Surroundings(24.0, 12.0, 0.5, 2.0, 1.5),
    "glass": Surroundings(35.0, 24.0, 0.9, 2.0, 2.0),
}
_FRONTAGE = 40.0  # m of road for each building
_BUILDINGS = 4096  # on each side, before they repeat
_GAP_SHARE = 0.15


class Reception(NamedTuple):
    """For each epoch and satellite."""

    heard: Array
    reflected: Array  # heard by a reflection alone
    extra_path: Array  # m, never negative
    extra_rate: Array  # m/s
    loss: Array  # dB
    multipath_sigma: Array  # m


class Streets:
    """The buildings along a route."""

    def __init__(self, route_seed: int, usual: str, sectors: Sequence[tuple[float, float, str]]) -> None:
        self._usual, self._sectors = usual, sectors
        random, shape = generator(route_seed, "buildings"), (_BUILDINGS, 2)
        self._height = random.uniform(0.4, 1.6, shape) * (random.random(shape) > _GAP_SHARE)
        self._distance = random.uniform(0.6, 1.4, shape)
        self._dullness = random.random(shape)
        self._skew = random.normal(0, 0.08, shape)  # rad from parallel to the road
        self._loss = random.uniform(4, 14, shape)  # dB on reflection

    def reception(
        self, elapsed: Array, distance: Array, speed: Array, bearing: Array, elevation: Array
    ) -> Reception:
        """`bearing` (epochs, satellites) is each satellite's azimuth, clockwise from the car's heading."""
        kinds = np.tile(SURROUNDINGS[self._usual], (len(elapsed), 1))
        for start, end, name in self._sectors:
            kinds[within(elapsed, [(start, end)])] = SURROUNDINGS[name]
        height, spacing, reflective, attenuation, multipath = kinds.T[:, :, None]
        building = (np.floor(distance / _FRONTAGE).astype(int) % _BUILDINGS)[:, None]
        side = (np.sin(bearing) > 0).astype(int)
        near, far = (building, side), (building, 1 - side)
        to_near, to_far = spacing * self._distance[near], spacing * self._distance[far]

        def is_hit(wall: tuple[Array, Array], across: Array) -> Array:
            """Whether a ray meets a wall once it has gone this far across the street."""
            return across * np.tan(elevation) < height * self._height[wall] * np.abs(np.sin(bearing))

        blocked = is_hit(near, to_near)
        reflected = blocked & is_hit(far, to_far) & ~is_hit(near, 2 * to_far + to_near)
        reflected &= self._dullness[far] < reflective
        # A mirror puts the antenna's image twice the wall's distance away, and turns its velocity.
        incidence = np.cos(elevation) * np.sin(bearing - self._skew[far])
        return Reception(
            heard=~blocked | reflected,
            reflected=reflected,
            extra_path=reflected * 2 * to_far * np.abs(incidence),
            extra_rate=reflected * -2 * incidence * speed[:, None] * np.sin(self._skew[far]),
            loss=attenuation + reflected * self._loss[far],
            multipath_sigma=multipath * np.sqrt(0.5 / np.maximum(np.sin(elevation), 0.1)),
        )
