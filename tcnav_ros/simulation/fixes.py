"""A receiver that gives finished fixes. Their errors are drawn, and are not solved from any signals."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.frames.geodesy import rot_enu_ecef, to_geodetic
from tcnav_ros.measurements import PositionFix
from tcnav_ros.signals import Carrier
from tcnav_ros.simulation.motion import Motion
from tcnav_ros.simulation.processes import gauss_markov, generator, ticks, within
from tcnav_ros.simulation.scenario import Scenario
from tcnav_ros.simulation.streets import SURROUNDINGS

_STATUSES = (Carrier.FIXED, Carrier.FLOAT, Carrier.NONE)
_SIGMAS = np.array([0.01, 0.3, 1.2])  # m east and north, for each status
_SHAPE = np.array([1.0, 1.0, 2.0])  # of errors east, north and up
_HARD_FACTOR = 3.0  # on the errors of a fix with no corrections, where signals are blocked or weakened
_ERROR_TIME = 20.0  # s
_TIME_TO_FIX = 5.0  # s
_STEP = 1e-3  # s, of the central difference that gives velocity


def finished_fixes(scenario: Scenario, seed: int, motion: Motion) -> Iterator[PositionFix]:
    """Fixes of the antenna, if the scenario has them. Their covariances are true."""
    if scenario.fixes == "none":
        return
    wander, random = (
        gauss_markov(seed, "fixes", scenario.gnss_rate, 3, _ERROR_TIME),
        generator(seed, "fix speed"),
    )
    offset, speed_sigma = np.array(scenario.antenna_offset), scenario.fix_velocity_noise * _SHAPE
    for elapsed in ticks(scenario.gnss_rate, scenario.duration):
        before, antenna, after = (motion.point_ecef(elapsed + shift, offset) for shift in (-_STEP, 0, _STEP))
        rot = rot_enu_ecef(to_geodetic(antenna))
        status, sigma = _quality(scenario, elapsed)
        geodetic = to_geodetic(antenna + np.einsum("nji,nj->ni", rot, sigma * wander.at(elapsed)))
        velocity = np.einsum("nij,nj->ni", rot, (after - before) / (2 * _STEP))
        velocity += speed_sigma * random.standard_normal(velocity.shape)
        for i in np.flatnonzero(~within(elapsed, scenario.outages)):
            yield PositionFix(
                scenario.start_time + float(elapsed[i]),
                tuple(geodetic[i].tolist()),
                np.diag(sigma[i] ** 2),
                tuple(velocity[i].tolist()),
                np.diag(speed_sigma**2),
                _STATUSES[status[i]],
            )


def _quality(scenario: Scenario, elapsed: Array) -> tuple[Array, Array]:
    """Each fix's index in _STATUSES, and its sigmas (n, 3)."""
    hard = np.full(len(elapsed), _is_hard(scenario.surroundings))
    for start, end, kind in scenario.sectors:
        hard[within(elapsed, [(start, end)])] = _is_hard(kind)
    breaks = [
        *scenario.outages,
        *scenario.base_outages,
        *(each[:2] for each in scenario.sectors if _is_hard(each[2])),
    ]
    floating = hard | within(elapsed, [(end, end + _TIME_TO_FIX) for _, end in breaks])
    uncorrected = within(elapsed, scenario.base_outages) | (scenario.fixes == "single")
    status = np.where(uncorrected, 2, floating.astype(int))
    return status, (_SIGMAS[status] * np.where(hard & uncorrected, _HARD_FACTOR, 1))[:, None] * _SHAPE


def _is_hard(kind: str) -> bool:
    return SURROUNDINGS[kind].multipath > 1
