"""Orbit, clock and code bias messages of RTCM SSR (RTCM 10403) and IGS SSR 1.00, which is RTCM 4076."""

from __future__ import annotations

import math
from enum import IntEnum
from typing import NamedTuple

from tcnav_ros.corrections import (
    ClockCorrection,
    CodeBias,
    Corrections,
    OrbitCorrection,
    Satellite,
    SsrMessage,
)
from tcnav_ros.formats.receiver.framing import rtcm_frame
from tcnav_ros.formats.rtcm.context import DAY, Context
from tcnav_ros.formats.rtcm.observations import Malformed
from tcnav_ros.formats.ssr.cursor import Cursor
from tcnav_ros.frames import gpstime
from tcnav_ros.signals import Constellation

IGS_SSR = 4076


class _Content(IntEnum):
    """In the order of RTCM's numbers. The others give accuracies and high-rate clocks, which are not used."""

    ORBITS = 0
    CLOCKS = 1
    BIASES = 2
    ORBITS_AND_CLOCKS = 3


class _System(NamedTuple):
    constellation: Constellation
    first_number: int  # of its RTCM messages
    first_subtype: int  # of its IGS messages
    prn_bits: int  # in RTCM; the IGS gives every PRN 6 bits
    issue_bits: int  # in RTCM; the IGS gives every issue 8 bits
    codes: str  # by signal ID; "--" is reserved


_SYSTEMS = (
    _System(Constellation.GPS, 1057, 21, 6, 8, "1C 1P 1W 1S 1L 2C 2D 2S 2L 2X 2P 2W -- -- 5I 5Q 5X 1S 1L 1X"),
    _System(Constellation.GLONASS, 1063, 41, 5, 8, "1C 1P 2C 2P"),
    _System(
        Constellation.GALILEO, 1240, 61, 6, 10, "1A 1B 1C 1X 1Z 5I 5Q 5X 7I 7Q 7X 8I 8Q 8X 6A 6B 6C 6X 6Z"
    ),
    _System(Constellation.QZSS, 1246, 81, 4, 8, "1C 1S 1L 2S 2L 2X 5I 5Q 5X 6S 6L 6X 1X"),
    # BeiDou's issue comes after ten bits of its toe, which senders leave at zero.
    _System(Constellation.BEIDOU, 1258, 101, 6, 18, "2I 2Q 2X 6I 6Q 6X 7I 7Q 7X 1D 1P 1X 5D 5P 5X"),
)
_IGS_ORDER = {_Content.ORBITS: 0, _Content.CLOCKS: 1, _Content.ORBITS_AND_CLOCKS: 2, _Content.BIASES: 4}
_BY_NUMBER = {each.first_number + content: (each, content) for each in _SYSTEMS for content in _Content}
_BY_SUBTYPE = {
    each.first_subtype + place: (each, content) for each in _SYSTEMS for content, place in _IGS_ORDER.items()
}
SSR_NUMBERS = frozenset({*_BY_NUMBER, IGS_SSR})

_INTERVALS = (1, 2, 5, 10, 15, 30, 60, 120, 240, 300, 600, 900, 1800, 3600, 7200, 10_800)  # s, by index
# The messages state no expiry. In this time beyond its interval, a GPS clock strays by some centimetres.
_GRACE = 90.0  # s


def read_ssr(number: int, payload: bytes, now: float) -> SsrMessage | None:
    """A message of SSR_NUMBERS, dated by a GPS time near its own. None if it is unused. Raises Malformed.

    The result's time is that of its orbits or clocks. Biases may be dated hours earlier, and so get `now`.
    """
    bits, is_igs = Cursor(payload), number == IGS_SSR
    bits.unsigned(12)
    kind = _BY_SUBTYPE.get(bits.unsigned(3 + 8) & 0xFF) if is_igs else _BY_NUMBER[number]
    if kind is None:
        return None
    system, content = kind
    has_orbits = content in (_Content.ORBITS, _Content.ORBITS_AND_CLOCKS)
    epoch = _read_epoch(bits, Constellation.GPS if is_igs else system.constellation, now)
    interval_index, _ = bits.unsigned(4), bits.unsigned(1)
    bits.unsigned(has_orbits and not is_igs)  # the datum, global or regional
    solution = bits.unsigned(4), bits.unsigned(16), bits.unsigned(4)
    bits.unsigned(has_orbits and is_igs)
    interval = _INTERVALS[interval_index]
    # Polynomials count from the middle of the interval, unless that is the shortest.
    span = epoch + (interval / 2 if interval_index else 0.0), epoch + interval + _GRACE
    orbits, clocks, biases = [], [], []
    for _ in range(bits.unsigned(6)):
        satellite, issue = (system.constellation, bits.unsigned(6 if is_igs else system.prn_bits)), None
        if has_orbits:
            issue = bits.unsigned(8 if is_igs else system.issue_bits) & 0xFF
            orbits.append(_read_orbit(bits, satellite, issue, span))
        if content in (_Content.CLOCKS, _Content.ORBITS_AND_CLOCKS):
            polynomial = bits.scaled(22, 1e-4), bits.scaled(21, 1e-6), bits.scaled(27, 2e-8)
            clocks.append(ClockCorrection(satellite, issue, *span, polynomial))
        if content is _Content.BIASES:
            biases += _read_biases(bits, satellite, system.codes.split())
    return SsrMessage(
        now if content is _Content.BIASES else epoch,
        Corrections.SSR,
        solution,
        tuple(each for each in orbits if math.isfinite(sum(each.offset + each.rate))),
        tuple(each for each in clocks if math.isfinite(sum(each.polynomial))),
        tuple(biases),
        frames=rtcm_frame(payload),
    )


def _read_epoch(bits: Cursor, scale: Constellation, now: float) -> float:
    seconds = bits.unsigned(17 if scale == Constellation.GLONASS else 20)
    if seconds > (DAY if scale == Constellation.GLONASS else gpstime.WEEK):
        raise Malformed("hold an impossible time")
    return Context(now).date(scale, seconds)


def _read_orbit(bits: Cursor, satellite: Satellite, issue: int, span: tuple[float, float]) -> OrbitCorrection:
    """These formats subtract their corrections from the broadcast position, so the signs change."""
    offset = bits.scaled(22, -1e-4), bits.scaled(20, -4e-4), bits.scaled(20, -4e-4)
    rate = bits.scaled(21, -1e-6), bits.scaled(19, -4e-6), bits.scaled(19, -4e-6)
    return OrbitCorrection(satellite, issue, *span, offset, rate)


def _read_biases(bits: Cursor, satellite: Satellite, codes: list[str]) -> list[CodeBias]:
    biases = [(bits.unsigned(5), bits.scaled(14, 0.01)) for _ in range(bits.unsigned(5))]
    return [
        CodeBias(satellite, codes[signal], bias)
        for signal, bias in biases
        if signal < len(codes) and codes[signal] != "--" and math.isfinite(bias)
    ]
