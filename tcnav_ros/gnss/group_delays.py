"""By how much each code leaves a satellite after the time of its broadcast clock: TGD, BGD and ISC.

A signal's delay may be in another message than the orbit that is in use. Where no message has it, a guess
stands in, with a sigma. The guesses and sigmas are the means and spreads of some that were broadcast in 2025.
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

# The codes that an inter-signal correction serves. L2C's parts share one, and a pair counts as its pilot.
_SERVED = {"1C": "C", "1S": "S", "1L": "LX", "2L": "CSLX", "5I": "I", "5Q": "QX", "1D": "D", "5D": "D"}
_CODES_OF_ISC = {name: [ord(each) % CODES for each in letters] for name, letters in _SERVED.items()}
_L5_GUESS, _L5_SIGMA = -3e-9, 1.3  # s after L1, and m
_B1_SIGMA = 6.0  # m
_B1C_GUESS, _B1C_SIGMA = 2e-9, 0.7  # s after B1I, and m
_B2_GUESS, _B2_SIGMA = -4e-9, 3.0  # s after B3I, and m. Most lie within 1.5 m, and a few 25 m away
_B2B_SIGMA = 0.3  # m, about B2a
_G2_SIGMA = 1.2  # m; what receivers see of it hardly follows what is broadcast
_E6_SIGMA = 1.5  # m; the open service gives nothing on it


class GroupDelays(NamedTuple):
    """By [band, code]."""

    delay: Array  # s
    sigma: Array  # m; 0 where the delay is broadcast


def group_delays(ephemeris: Ephemeris, others: Iterable[Ephemeris] = ()) -> GroupDelays:
    """Against the clock of `ephemeris`, with what `others`, of the same satellite, add."""
    found = GroupDelays(np.zeros((BANDS, CODES)), np.zeros((BANDS, CODES)))
    if isinstance(ephemeris, GlonassEphemeris):
        found.delay[2], found.sigma[2] = ephemeris.group_delay, _G2_SIGMA  # L2's less L1's (ICD 5.1, 4.4)
        return found
    messages = {each.message: each for each in (*others, ephemeris) if isinstance(each, KeplerEphemeris)}
    if ephemeris.constellation == Constellation.GALILEO:
        _galileo(found, ephemeris)
    elif ephemeris.constellation == Constellation.BEIDOU:
        _beidou(found, messages)
    else:
        _gps(found, ephemeris, messages)
    return found


@cache
def _ionosphere_factors(constellation: Constellation) -> Array:
    """(BANDS, 1): each band's delay in the ionosphere over that of band 1."""
    frequencies = BAND_FREQUENCY[constellation]
    return np.asarray(np.nan_to_num((frequencies[1] / frequencies[:, None]) ** 2))


def _gps(found: GroupDelays, ephemeris: KeplerEphemeris, messages: Mapping[str, KeplerEphemeris]) -> None:
    """IS-GPS-200 20.3.3.3.3.2 and 30.3.3.3.1.1, and IS-GPS-705 20.3.3.3.1.2. QZSS does the same."""
    found.delay[:] = _ionosphere_factors(ephemeris.constellation) * ephemeris.tgd1
    if ephemeris.constellation == Constellation.GPS:  # its L5 does not scale with TGD, as QZSS's does
        found.delay[5], found.sigma[5] = ephemeris.tgd1 + _L5_GUESS, _L5_SIGMA
    for each in messages.values():
        for name, isc in each.isc:
            if name in _CODES_OF_ISC:
                codes = int(name[0]), _CODES_OF_ISC[name]
                found.delay[codes], found.sigma[codes] = each.tgd1 - isc, 0.0


def _galileo(found: GroupDelays, ephemeris: KeplerEphemeris) -> None:
    """OS SIS ICD 5.1.5."""
    factors, e5a, e5b = _ionosphere_factors(Constellation.GALILEO), ephemeris.tgd1, ephemeris.tgd2
    found.delay[:] = (e5a if ephemeris.message == "FNAV" else e5b) + (factors - 1) * e5a
    if e5b:
        found.delay[7] = found.delay[1] + (factors[7] - 1) * e5b
    found.sigma[6] = _E6_SIGMA


def _beidou(found: GroupDelays, messages: Mapping[str, KeplerEphemeris]) -> None:
    """Every message's clock is that of B3I. The ICDs of B1I (5.2.4.10), and of B1C, B2a and B2b."""
    legacy = next((each for name, each in messages.items() if not name.startswith("CNV")), None)
    civil, b2b = messages.get("CNV1") or messages.get("CNV2"), messages.get("CNV3")
    # Bands, delay and sigma. Of the claims on a band, the one with the least sigma holds.
    claims = [([1, 2], 0.0, _B1_SIGMA), ([5, 7, 8], _B2_GUESS, _B2_SIGMA)]
    if legacy:
        claims += [([2], legacy.tgd1, 0.0), ([1], legacy.tgd1 + _B1C_GUESS, _B1C_SIGMA)]
    if legacy and legacy.tgd2 != legacy.tgd1:  # a satellite with B2b in place of B2I repeats TGD1 there
        claims += [([7], legacy.tgd2, 0.0)]
    if civil:
        claims += [([1], civil.tgd1, 0.0), ([2], civil.tgd1 - _B1C_GUESS, _B1C_SIGMA)]
        claims += [([5], civil.tgd2, 0.0), ([7, 8], civil.tgd2, _B2B_SIGMA)]
    if b2b:
        claims += [([7], b2b.tgd2, 0.0), ([5, 8], b2b.tgd2, _B2B_SIGMA)]
    for bands, delay, sigma in sorted(claims, key=lambda claim: -claim[2]):
        found.delay[bands], found.sigma[bands] = delay, sigma
    for name, isc in dict(pair for each in messages.values() for pair in each.isc).items():
        if name in _CODES_OF_ISC:
            found.delay[int(name[0]), _CODES_OF_ISC[name]] += isc
