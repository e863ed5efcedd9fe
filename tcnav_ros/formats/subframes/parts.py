"""What the decoders of all navigation messages share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from typing import NamedTuple

from tcnav_ros.formats.subframes.bits import Bits, Values, signed
from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import IonosphereTerms, KeplerEphemeris
from tcnav_ros.signals import Constellation

# Issues of data are reused within hours, so older parts could match a new set by chance.
PART_LIFETIME = 1800.0  # s

_KLOBUCHAR = [
    signed(f"term{index}", 8, 2.0**exponent)
    for index, exponent in enumerate((-30, -27, -24, -24, 11, 14, 16, 16))
]
_KEPLER_FIELDS = frozenset(field.name for field in fields(KeplerEphemeris))


class Subframe(NamedTuple):
    """One subframe, page, string or message, in the 32-bit words of UBX-RXM-SFRBX."""

    constellation: Constellation
    prn: int
    signal_id: int  # u-blox's; older firmware leaves it at 0
    channel: int  # GLONASS frequency channel
    words: Sequence[int]


class FailedCheck(Exception):
    """A subframe that must not be used. The message names the check that it failed."""


class Parts:
    """The latest pieces of one satellite's message, by subframe, page or type number."""

    def __init__(self) -> None:
        self._held: dict[int, tuple[float, Bits]] = {}

    def put(self, number: int, bits: Bits, now: float) -> None:
        self._held[number] = (now, bits)

    def clear(self) -> None:
        self._held.clear()

    def get(self, numbers: Sequence[int], now: float, lifetime: float = PART_LIFETIME) -> list[Bits]:
        """These pieces, or none unless all are here and fresh."""
        held = [self._held[number] for number in numbers if number in self._held]
        fresh = [bits for time, bits in held if abs(now - time) <= lifetime]
        return fresh if len(fresh) == len(numbers) else []


def klobuchar(constellation: Constellation, bits: Bits, start: int) -> list[IonosphereTerms]:
    """The eight terms at `start`, unless they are all zero, which means that none were uploaded."""
    a0, a1, a2, a3, b0, b1, b2, b3 = terms = bits.read(start, _KLOBUCHAR).values()
    return [IonosphereTerms(constellation, (a0, a1, a2, a3), (b0, b1, b2, b3))] if any(terms) else []


def ura_metres(index: int) -> float:
    """The nominal user range accuracy of an index, as RINEX gives it (IS-GPS-200 20.3.3.3.1.3)."""
    return round(2 ** (1 + index / 2), 1 if index >= 0 else 2) if index <= 6 else float(2 ** (index - 2))


def kepler(subframe: Subframe, message: str, sent: float, values: Values) -> KeplerEphemeris:
    """An ephemeris from values named like its fields, with `toe` and `toc` as times of the system's week.

    `sent` is a GPS time at which it was broadcast.
    """
    # Medium orbits have 5,150 to 5,450 and geosynchronous ones 6,493. Idle satellites send filler.
    if not (4500 < values["sqrt_a"] < 7000 and max(values["toe"], values["toc"]) < gpstime.WEEK):
        raise FailedCheck("impossible orbit")
    lag = gpstime.BEIDOU_LAG if subframe.constellation == Constellation.BEIDOU else 0.0
    known = {name: value for name, value in values.items() if name in _KEPLER_FIELDS}
    known.update({name: gpstime.nearest_tow(values[name] + lag, sent) for name in ("toe", "toc")})
    return KeplerEphemeris(
        subframe.constellation, subframe.prn, message=message, transmission_time=float(sent), **known
    )
