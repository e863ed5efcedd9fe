"""Tides, wind-up and the troposphere's mapping, against RTKLIB and closed forms."""

import math

import numpy as np
import pytest

from tcnav_ros.frames import geodesy, gpstime
from tcnav_ros.precise.attitude import body_axes, may_be_turning, wind_up
from tcnav_ros.precise.niell import niell
from tcnav_ros.precise.sun_moon import moon_position, sun_position
from tcnav_ros.precise.tides import solid_tide

RNG = np.random.default_rng(5)
CASES = [
    (gpstime.from_calendar(2020, 1, 1) + RNG.uniform(0, 2e8), (*RNG.uniform((-1.5, -3, 0), (1.5, 3, 3000)),))
    for _ in range(40)
]


def test_the_sun_the_moon_and_the_tide_agree_with_rtklib():
    from support.rtklib import instant, lib, values, vector

    sizes = []
    for time, geodetic in CASES:
        utc, sun, moon = lib.gpst2utc(instant(time)), vector([0] * 3), vector([0] * 3)
        lib.sunmoonpos(utc, vector([0] * 5), sun, moon, vector([0]))
        for ours, theirs in ((sun_position(time), values(sun, 3)), (moon_position(time), values(moon, 3))):
            assert np.linalg.norm(ours - theirs) < 0.01 * np.linalg.norm(theirs)
        place, tide = geodesy.to_ecef(geodetic), vector([0] * 3)
        lib.tidedisp(utc, vector(place), 1, lib.erp_t(), vector([0] * 66), tide)
        assert solid_tide(time, place) == pytest.approx(values(tide, 3), abs=0.005)
        assert solid_tide(time, place) == pytest.approx(solid_tide.py_func(time, place), abs=1e-12)
        sizes.append(np.linalg.norm(solid_tide(time, place)))
    assert 0.2 < max(sizes) < 0.4


def test_the_moon_covers_the_sun_over_mexico_in_the_eclipse_of_2024():
    time, place = gpstime.from_calendar(2024, 4, 8, 18, 17, 38), geodesy.to_ecef((0.4414, -1.8175, 0))
    sun, moon = sun_position(time) - place, moon_position(time) - place
    assert math.degrees(math.acos(sun @ moon / np.linalg.norm(sun) / np.linalg.norm(moon))) < 0.1


def test_niell_agrees_with_rtklib():
    from support.rtklib import instant, lib, vector

    for count, (time, geodetic) in enumerate(CASES):
        elevation, wet = math.radians(5 + 2 * count), vector([0])
        dry = lib.tropmapf(instant(time), vector(geodetic), vector([0, elevation]), wet)
        assert niell(time, geodetic, elevation) == pytest.approx((dry, wet[0]), abs=5e-4)


def test_a_satellite_overhead_that_yaws_once_winds_the_phase_by_a_cycle():
    up, rot_enu_ecef, cycles = np.array([0.0, 0.0, 1.0]), np.eye(3), [0.0]
    for yaw in np.linspace(0, 2 * np.pi, 13):
        sun = 1.5e11 * np.array([-math.sin(yaw), math.cos(yaw), 0.0])
        x, y, z = body_axes(2.6e7 * up, sun)
        assert x @ sun > 0 and z == pytest.approx(-up) and not may_be_turning(2.6e7 * up, sun)
        cycles.append(wind_up(x, y, up, rot_enu_ecef, cycles[-1]))
    assert cycles[1:] == pytest.approx(np.linspace(0, 1, 13))
    assert may_be_turning(2.6e7 * up, 1.5e11 * np.array([0.1, 0.0, 1.0]))
