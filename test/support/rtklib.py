"""RTKLIB's routines, through pyrtklib, on numpy values. Importing this skips a test where it is absent."""

import numpy as np
import pytest

from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import GlonassEphemeris

lib = pytest.importorskip("pyrtklib")


def vector(values):
    result = lib.Arr1Ddouble(len(values))
    for index, value in enumerate(values):
        result[index] = float(value)
    return result


def values(source, count):
    return np.array([source[index] for index in range(count)])


def instant(time, later=0.0):
    return lib.timeadd(lib.gpst2time(*gpstime.to_week(time)), later)


def read(*paths):
    """Observations and navigation data of plain RINEX files."""
    observations, navigation = lib.obs_t(), lib.nav_t()
    for path in paths:
        assert lib.readrnx(str(path), 1, "", observations, navigation, lib.sta_t()) == 1
    return observations, navigation


def paired(ours, navigation):
    """Each of our ephemerides, in the order of its file, with RTKLIB's reading of the same record."""
    kepler = (navigation.eph[index] for index in range(navigation.n))
    glonass = (navigation.geph[index] for index in range(navigation.ng))
    return [(each, next(glonass if isinstance(each, GlonassEphemeris) else kepler)) for each in ours]


def satellite(record, time, later=0.0):
    """ECEF position (m) and clock (s), as four values."""
    position, clock = vector([0] * 6), vector([0] * 2)
    compute = lib.geph2pos if isinstance(record, lib.geph_t) else lib.eph2pos
    compute(instant(time, later), record, position, clock, vector([0]))
    return np.array([*values(position, 3), clock[0]])
