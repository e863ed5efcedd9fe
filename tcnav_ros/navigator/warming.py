"""Trying the chosen plugins before they are needed, by navigating a few made-up seconds."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np

from tcnav_ros.errors import InputError
from tcnav_ros.frames.geodesy import SEMI_MAJOR_AXIS, SPEED_OF_LIGHT
from tcnav_ros.gnss.orbits import satellite_state
from tcnav_ros.measurements import BaseEpoch, GnssEpoch, ImuSample, KeplerEphemeris, Measurement, WheelSpeed
from tcnav_ros.navigator.navigator import Navigator
from tcnav_ros.navigator.plugins import Plugins
from tcnav_ros.settings import Settings
from tcnav_ros.signals import L1_FREQUENCY, Constellation, blank_signals

_START = 604_800.0 * 2000
_WAVELENGTH = SPEED_OF_LIGHT / L1_FREQUENCY
_SKY = ((0.0, 0.0), (0.7, 0.0), (-0.7, 0.1), (0.0, 0.7), (0.1, -0.7), (0.5, 0.5))  # latitude and longitude


def warm_up(settings: Settings) -> None:
    """Try users' plugins, and raise InputError if one fails. Kernels that are not built are compiled too."""
    plugins = Plugins(settings)
    chosen = plugins.filter, plugins.range_noise, plugins.range_likelihood, plugins.rate_likelihood
    are_ours = all(type(each).__module__.startswith("tcnav_ros.") for each in (*chosen, *plugins.aids))
    if are_ours and "numba" not in sys.modules:
        return
    if settings["filter"] == "wls":
        _try(settings, 0.0)
        return
    _try(settings, 0.0)
    _try(settings, 20.0)
    _try(settings.changed({"coupling": "loose"}), 0.0, steps=8)  # as finished fixes are fused


def _try(settings: Settings, speed: float, steps: int = 25) -> None:
    with closing(Navigator(settings)) as navigator:
        for measurement in _drive(speed, steps):
            navigator.add(measurement)
        if settings["smooth"]:
            list(navigator.smoothed())
        for fault in navigator.health().faults:
            if fault.code == "internal_error":
                raise InputError(f"these settings fail on a trial drive: {fault.message}")


def _drive(speed: float, steps: int) -> Iterator[Measurement]:
    """Eastward along the equator."""
    zeros: list[Any] = [0.0] * 9
    orbits = [
        KeplerEphemeris(
            Constellation.GPS, prn, _START, _START, 0, 0, 0, 5153.6, 0, math.pi / 2, lon, 0, lat, *zeros
        )
        for prn, (lat, lon) in enumerate(_SKY, start=1)
    ]
    yield from orbits
    states = np.array([satellite_state(each, _START)[:2] for each in orbits])
    for step in range(steps + 1):
        elapsed = step / 10
        yield ImuSample(_START + elapsed, (0.0, 0.0, 9.78), (0.0, 0.0, 0.0))
        yield WheelSpeed(_START + elapsed, speed)
        if step % 4:
            continue
        line = states[:, 0] + states[:, 1] * (elapsed - 0.07) - (SEMI_MAJOR_AXIS, speed * elapsed, 0.0)
        signals = blank_signals(len(orbits))
        signals["prn"], signals["band"], signals["cn0"] = [each.prn for each in orbits], 1, 45.0
        signals["pseudorange"] = np.linalg.norm(line, axis=1)
        signals["phase"] = signals["pseudorange"] / _WAVELENGTH
        closing_speed = -(line * (states[:, 1] - (0.0, speed, 0.0))).sum(axis=1) / signals["pseudorange"]
        signals["doppler"] = closing_speed / _WAVELENGTH
        if not speed:
            yield BaseEpoch(_START + elapsed, signals, (SEMI_MAJOR_AXIS, 0.0, 0.0))
        yield GnssEpoch(_START + elapsed, signals)
