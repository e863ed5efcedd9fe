"""Which way a stream counts its range rates. u-blox firmware, among others, has sent them negated."""

from __future__ import annotations

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.formats.rtcm.msm import frequencies
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT

_LONGEST_STEP = 120.0  # s, over which satellites' range rates hold to some m/s
_LEAST_SPREAD = 30.0  # m/s between satellites; in any real sky it is hundreds


def doppler_sign(earlier: Array, later: Array, elapsed: float) -> int:
    """1 if the Dopplers of two epochs' SIGNAL rows agree with the change of their pseudoranges, -1 if they
    oppose it, and 0 if that cannot be told.
    """
    identity = ["constellation", "prn", "band", "attribute"]
    before = dict(zip(earlier[identity].tolist(), earlier["pseudorange"].tolist(), strict=True))
    change = later["pseudorange"] - [before.get(each, np.nan) for each in later[identity].tolist()]
    rate = -later["doppler"] * SPEED_OF_LIGHT / frequencies(later)
    known = np.isfinite(change + rate)
    if not (0 < elapsed < _LONGEST_STEP and known.any()):
        return 0
    # Differences between satellites are free of the receiver's clock and its jumps.
    change, rate = (each[known] - np.median(each[known]) for each in (change / elapsed, rate))
    telling = np.abs(rate) > _LEAST_SPREAD
    ratio = float(np.median(change[telling] / rate[telling])) if telling.any() else 0.0
    return round(ratio) if 0.5 < abs(ratio) < 1.5 else 0
