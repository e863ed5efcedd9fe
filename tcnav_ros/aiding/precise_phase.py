"""How the phases that PPP has corrected drift from their ranges. Their float ambiguities take that up."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.gnss.ephemerides import BANDS, PRNS
from tcnav_ros.signals import Constellation

# Each is a random walk in m/sqrt(s).
_SITE_WALK = 1e-4  # at the zenith: slow multipath and the pattern of the antenna, 6 mm in an hour
_GPS_L5_WALK = 1e-3  # Block IIF's L5 parts from the clock of L1 and L2 by up to 0.1 m as the Sun warms it
_GROUP_WALK = 3e-4  # the receiver's delay of one band
_CONSTELLATION_SHARE = 1.5  # of a satellite's own walk, by which a service's clocks of one system move as one
# Cycles/sqrt(s). A vehicle that turns winds up every phase alike, by a quarter cycle at a corner. That moves
# no position, so it is left free and needs no heading.
_WIND_UP_WALK = 0.05
_LEAST_SINE = 0.15  # of the elevation, below which a walk grows no further
_GPS = Constellation.GPS.value


@kernel
def ambiguity_noise(ranges: Array, street_variance: Array, interval: float) -> Array:
    """The covariance (m^2) that RANGE rows' ambiguities gain. Among walls each gains its own as well."""
    noise, steadiest = np.zeros((len(ranges), len(ranges))), math.inf
    for i in range(len(ranges)):
        steadiest = min(steadiest, float(ranges[i]["precise_walk"]))
    for i in range(len(ranges)):
        one = ranges[i]
        for j in range(len(ranges)):
            other = ranges[j]
            density = _WIND_UP_WALK**2 * one["wavelength"] * other["wavelength"]
            if one["satellite"] // PRNS == other["satellite"] // PRNS:
                density += (_CONSTELLATION_SHARE * steadiest) ** 2
            if one["group"] == other["group"]:
                density += _GROUP_WALK**2
            if one["satellite"] == other["satellite"]:
                density += one["precise_walk"] ** 2
            noise[i, j] = density * interval
        own = (_SITE_WALK / max(math.sin(one["elevation"]), _LEAST_SINE)) ** 2
        if one["satellite"] // PRNS == _GPS and one["key"] % BANDS == 5:
            own += _GPS_L5_WALK**2
        noise[i, i] += own * interval + street_variance[i]
    return noise
