"""Solid Earth tides (IERS Conventions 2010, 7.1.1), to about 3 mm."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Vector3
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.frames.geodesy import SEMI_MAJOR_AXIS
from tcnav_ros.precise.sun_moon import moon_position, sidereal_angle, sun_position

_SUN_MASS, _MOON_MASS = 332_946.0482, 0.0123000371  # over the Earth's
_LOVE_3, _SHIDA_3 = 0.292, 0.015
_K1_AMPLITUDE = -0.012  # m: the largest correction of step 2 (table 7.3a)


@kernel
def solid_tide(time: float, position: Vector3) -> Vector3:
    """How far (m, ECEF) the ground is from its coordinates. The permanent tide counts, as in the ITRF."""
    up = position / np.linalg.norm(position)
    sin_twice_latitude = 2 * up[2] * math.hypot(up[0], up[1])
    diurnal = _K1_AMPLITUDE * sin_twice_latitude * math.sin(sidereal_angle(time) + math.atan2(up[1], up[0]))
    by_sun, by_moon = _raised(up, sun_position(time), _SUN_MASS), _raised(up, moon_position(time), _MOON_MASS)
    return by_sun + by_moon + diurnal * up


@kernel
def _raised(up: Vector3, body: Vector3, mass: float) -> Vector3:
    """Equations 7.5 and 7.6: one body's tide of degrees 2 and 3."""
    distance = float(np.linalg.norm(body))
    cosine = np.dot(body, up) / distance
    level = body / distance - cosine * up
    by_latitude = (3 * up[2] ** 2 - 1) / 2
    love, shida = 0.6078 - 0.0006 * by_latitude, 0.0847 + 0.0002 * by_latitude
    second = love * (1.5 * cosine**2 - 0.5) * up + 3 * shida * cosine * level
    third = _LOVE_3 * (2.5 * cosine**3 - 1.5 * cosine) * up + _SHIDA_3 * (7.5 * cosine**2 - 1.5) * level
    nearness = SEMI_MAJOR_AXIS / distance
    return mass * SEMI_MAJOR_AXIS * nearness**3 * (second + nearness * third)
