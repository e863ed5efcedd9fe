"""Satellites' group delays (TGD, BGD and ISC): how long after the broadcast clock each code is sent.

A signal's delay may be in another message than the orbit that is in use. Where no message has it, a default
is used, with a sigma. The defaults and sigmas are the means and spreads of delays broadcast in 2025.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.measurements import Ephemeris, GlonassEphemeris, KeplerEphemeris
from tcnav_ros.signals import BAND_FREQUENCY, Constellation

BANDS = BAND_FREQUENCY.shape[1]
CODES = 32  # a tracking code's index is its letter in ASCII, modulo this

# The codes to which each inter-signal correction applies.
# L2C's components share one correction, and a combined data and pilot code takes the pilot's.
_LETTERS_OF_ISC = {
    "1C": "C",
    "1S": "S",
    "1L": "LX",
    "2L": "CSLX",
    "5I": "I",
    "5Q": "QX",
    "1D": "D",
    "5D": "D",
}
_CODES_OF_ISC = {name: [ord(each) % CODES for each in letters] for name, letters in _LETTERS_OF_ISC.items()}
_L5_DEFAULT = -3e-9  # s after GPS L1
_L5_SIGMA = 1.3  # m
_B1_SIGMA = 6.0  # m, of BeiDou's B1 bands when no message gives their delay
_B1C_DEFAULT = 2e-9  # s after B1I
_B1C_SIGMA = 0.7  # m
_B2_DEFAULT = -4e-9  # s after B3I
_B2_SIGMA = 3.0  # m. Most satellites lie within 1.5 m of the default, and a few 25 m away
_B2B_SIGMA = 0.3  # m, of B2b against B2a
_G2_SIGMA = 1.2  # m, of GLONASS L2. The delay that receivers see hardly follows the broadcast one
_E6_SIGMA = 1.5  # m; the open service gives nothing on it


class GroupDelays(NamedTuple):
    """By [band, code]."""

    delay: Array  # s
    sigma: Array  # m; 0 where the delay is broadcast


def group_delays(ephemeris: Ephemeris, others: Iterable[Ephemeris] = ()) -> GroupDelays:
    """Delays relative to the clock of `ephemeris`. The same satellite's `others` fill in what it lacks."""
    result = GroupDelays(np.zeros((BANDS, CODES)), np.zeros((BANDS, CODES)))
    if isinstance(ephemeris, GlonassEphemeris):
        result.delay[2], result.sigma[2] = ephemeris.group_delay, _G2_SIGMA  # L2's less L1's (ICD 5.1, 4.4)
        return result
    messages = {each.message: each for each in (*others, ephemeris) if isinstance(each, KeplerEphemeris)}
    if ephemeris.constellation == Constellation.GALILEO:
        _galileo(result, ephemeris)
    elif ephemeris.constellation == Constellation.BEIDOU:
        _beidou(result, messages)
    else:
        _gps(result, ephemeris, messages)
    return result


@cache
def _ionosphere_factors(constellation: Constellation) -> Array:
    """(BANDS, 1): the ratio of each band's ionospheric delay to that of band 1."""
    frequencies = BAND_FREQUENCY[constellation]
    return np.asarray(np.nan_to_num((frequencies[1] / frequencies[:, None]) ** 2))


def _gps(result: GroupDelays, ephemeris: KeplerEphemeris, messages: Mapping[str, KeplerEphemeris]) -> None:
    """IS-GPS-200 20.3.3.3.3.2 and 30.3.3.3.1.1, and IS-GPS-705 20.3.3.3.1.2. QZSS does the same."""
    result.delay[:] = _ionosphere_factors(ephemeris.constellation) * ephemeris.tgd1
    if ephemeris.constellation == Constellation.GPS:  # its L5 does not scale with TGD, as QZSS's does
        result.delay[5], result.sigma[5] = ephemeris.tgd1 + _L5_DEFAULT, _L5_SIGMA
    for each in messages.values():
        for name, isc in each.isc:
            if name in _CODES_OF_ISC:
                codes = int(name[0]), _CODES_OF_ISC[name]
                result.delay[codes], result.sigma[codes] = each.tgd1 - isc, 0.0


def _galileo(result: GroupDelays, ephemeris: KeplerEphemeris) -> None:
    """OS SIS ICD 5.1.5."""
    factors, e5a, e5b = _ionosphere_factors(Constellation.GALILEO), ephemeris.tgd1, ephemeris.tgd2
    result.delay[:] = (e5a if ephemeris.message == "FNAV" else e5b) + (factors - 1) * e5a
    if e5b:
        result.delay[7] = result.delay[1] + (factors[7] - 1) * e5b
    result.sigma[6] = _E6_SIGMA


def _beidou(result: GroupDelays, messages: Mapping[str, KeplerEphemeris]) -> None:
    """Every message's clock is that of B3I. The ICDs of B1I (5.2.4.10), and of B1C, B2a and B2b."""
    legacy = next((each for name, each in messages.items() if not name.startswith("CNV")), None)
    civil, b2b = messages.get("CNV1") or messages.get("CNV2"), messages.get("CNV3")
    # Bands, delay and sigma. Of a band's candidates, the one with the least sigma is used.
    candidates = [([1, 2], 0.0, _B1_SIGMA), ([5, 7, 8], _B2_DEFAULT, _B2_SIGMA)]
    if legacy:
        candidates += [([2], legacy.tgd1, 0.0), ([1], legacy.tgd1 + _B1C_DEFAULT, _B1C_SIGMA)]
    if legacy and legacy.tgd2 != legacy.tgd1:  # a satellite with B2b in place of B2I repeats TGD1 there
        candidates += [([7], legacy.tgd2, 0.0)]
    if civil:
        candidates += [([1], civil.tgd1, 0.0), ([2], civil.tgd1 - _B1C_DEFAULT, _B1C_SIGMA)]
        candidates += [([5], civil.tgd2, 0.0), ([7, 8], civil.tgd2, _B2B_SIGMA)]
    if b2b:
        candidates += [([7], b2b.tgd2, 0.0), ([5, 8], b2b.tgd2, _B2B_SIGMA)]
    for bands, delay, sigma in sorted(candidates, key=lambda candidate: -candidate[2]):
        result.delay[bands], result.sigma[bands] = delay, sigma
    for name, isc in dict(pair for each in messages.values() for pair in each.isc).items():
        if name in _CODES_OF_ISC:
            result.delay[int(name[0]), _CODES_OF_ISC[name]] += isc
