"""UBX-NAV-PVT: the receiver's own position."""

from __future__ import annotations

import math
import struct

import numpy as np

from tcnav_ros.measurements import PositionFix
from tcnav_ros.signals import Carrier

NAV_PVT = 0x0107
_FIELDS = struct.Struct("<20xBB2xiii4xII")  # fixType, flags, lon, lat, height, hAcc and vAcc
_THREE_DIMENSIONS = (3, 4)  # of fixType: alone, or with dead reckoning
_FIX_OK, _CARRIER_SHIFT = 1, 6  # in flags
_CARRIERS = (Carrier.NONE, Carrier.FLOAT, Carrier.FIXED, Carrier.NONE)


def decode_pvt(payload: bytes, time: float) -> PositionFix | None:
    """The fix, at the `time` of its arrival, or None if the receiver has none."""
    if len(payload) < _FIELDS.size:
        return None
    fix_type, flags, longitude, latitude, height, horizontal, vertical = _FIELDS.unpack_from(payload)
    if fix_type not in _THREE_DIMENSIONS or not flags & _FIX_OK:
        return None
    geodetic = math.radians(latitude * 1e-7), math.radians(longitude * 1e-7), height * 1e-3
    covariance = np.diag(np.square([horizontal * 1e-3, horizontal * 1e-3, vertical * 1e-3]))
    return PositionFix(time, geodetic, covariance, carrier=_CARRIERS[flags >> _CARRIER_SHIFT])
