"""Coordinates and time scales against RTKLIB's."""

import numpy as np
import pytest
from support import rtklib

from tcnav_ros.frames import earth, geodesy, gpstime

LIMITS = np.array([[-np.pi / 2, -np.pi, -500], [np.pi / 2, np.pi, 1e5]])
PLACES = [*np.random.default_rng(0).uniform(*LIMITS, (100, 3)), (np.pi / 2, 0, 10), (0, 0, 0), (0, np.pi, 0)]


def test_both_forms_of_geodetic_coordinates_and_local_axes_are_rtklibs():
    for place in PLACES:
        position, local = rtklib.vector([0] * 3), rtklib.vector([0] * 9)
        rtklib.lib.pos2ecef(rtklib.vector(place), position)
        rtklib.lib.xyz2enu(rtklib.vector(place), local)
        position, axes = rtklib.values(position, 3), rtklib.values(local, 9).reshape(3, 3).T
        assert geodesy.to_ecef(place) == pytest.approx(position, abs=1e-6)
        for found in (geodesy.to_geodetic(position), earth.geodetic_of(tuple(position.tolist()))):
            assert np.abs((np.array(found) - place) * [6.4e6, 6.4e6, 1]).max() < 1e-4
        assert geodesy.rot_enu_ecef(place) == pytest.approx(axes, abs=1e-12)
        assert earth.enu_axes(tuple(map(float, place))) == pytest.approx(axes, abs=1e-12)


def test_utc_is_rtklibs_on_both_sides_of_every_leap_second():
    for year in range(1981, 2030):
        for month in (1, 7):
            for second in (-1, 0):
                utc = gpstime.from_calendar(year, month, 1, second=second)
                theirs = rtklib.lib.utc2gpst(rtklib.instant(utc))
                assert gpstime.from_utc(utc) == theirs.time - gpstime.GPS_EPOCH_UNIX
                assert gpstime.to_unix(gpstime.from_utc(utc)) == utc + gpstime.GPS_EPOCH_UNIX


def test_a_time_comes_back_exactly_from_a_ros_stamp():
    for time in np.random.default_rng(0).uniform(1.2e9, 2e9, 1000).tolist():
        assert gpstime.from_stamp(*gpstime.to_stamp(time)) == time
