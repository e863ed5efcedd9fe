"""The content of Galileo HAS messages (HAS SIS ICD 1.0, section 5)."""

from __future__ import annotations

import math
from typing import NamedTuple

from tcnav_ros.corrections import (
    ClockCorrection,
    CodeBias,
    Corrections,
    OrbitCorrection,
    Satellite,
    SsrMessage,
)
from tcnav_ros.formats.rtcm.observations import Malformed
from tcnav_ros.formats.ssr.cursor import Cursor
from tcnav_ros.signals import Constellation

_HOUR = 3600
_CLOCK_SLACK = 5.0  # s by which the time of reception may seem to come before a message's own
_VALIDITY = (5, 10, 15, 20, 30, 60, 90, 120, 180, 240, 300, 600, 900, 1800, 3600, 0)  # s, by index
_CLOCK_STEP = 0.0025  # m
_DO_NOT_USE = 4095 * _CLOCK_STEP
# Masks and sets of issues are numbered modulo 32, and a number is not used again within half an hour.
_NUMBER_LASTS = 1800.0


class _System(NamedTuple):
    constellation: Constellation
    issue_bits: int
    codes: str  # by place in the signal mask; "--" is reserved


_SYSTEMS = {
    0: _System(Constellation.GPS, 8, "1C -- -- 1S 1L 1X 2S 2L 2X 2P -- 5I 5Q 5X -- --"),
    2: _System(Constellation.GALILEO, 10, "1B 1C 1X 5I 5Q 5X 7I 7Q 7X 8I 8Q 8X 6B 6C 6X --"),
}

_Mask = dict[int, dict[Satellite, list[str]]]  # by GNSS ID: each corrected satellite's codes


class HasMessages:
    """Keeps the masks and the sets of ephemeris issues, to which later messages refer."""

    def __init__(self) -> None:
        self._masks: dict[int, tuple[float, _Mask]] = {}
        self._issues: dict[tuple[int, int], tuple[float, dict[Satellite, int]]] = {}

    def read(self, data: bytes, received: float, frames: bytes = b"") -> SsrMessage | None:
        """None until its mask has come. Raises Malformed."""
        bits = Cursor(data)
        second_of_hour = bits.unsigned(12)
        has_mask, has_orbits, has_clocks, has_some_clocks, has_biases, _ = (
            bits.unsigned(1) for _ in range(6)
        )
        _, mask_id, set_id = bits.unsigned(4), bits.unsigned(5), bits.unsigned(5)
        if second_of_hour >= _HOUR:
            raise Malformed("hold an impossible time")
        time = second_of_hour + _HOUR * math.floor((received + _CLOCK_SLACK - second_of_hour) / _HOUR)
        if has_mask:
            self._masks[mask_id] = time, _read_mask(bits)
        defined, mask = self._masks.get(mask_id, (-math.inf, {}))
        if abs(time - defined) > _NUMBER_LASTS:
            return None
        orbits = _read_orbits(bits, mask, time) if has_orbits else []
        if has_orbits:
            self._issues[mask_id, set_id] = time, {each.satellite: each.issue for each in orbits}
        clocks = _read_clocks(bits, mask, time) if has_clocks else []
        clocks += _read_some_clocks(bits, mask, time) if has_some_clocks else []
        biases = _read_biases(bits, mask, time) if has_biases else []
        defined, issues = self._issues.get((mask_id, set_id), (-math.inf, {}))
        if abs(time - defined) > _NUMBER_LASTS:
            issues = {}
        return SsrMessage(
            received,
            Corrections.HAS,
            orbits=tuple(each for each in orbits if math.isfinite(sum(each.offset))),
            clocks=tuple(
                each._replace(issue=issues[each.satellite])
                for each in clocks
                if each.satellite in issues and math.isfinite(each.polynomial[0])
            ),
            biases=tuple(each for each in biases if math.isfinite(each.bias) and each.code != "--"),
            unavailable=tuple(each.satellite for each in clocks if math.isnan(each.polynomial[0])),
            forbidden=tuple(each.satellite for each in clocks if each.polynomial[0] == math.inf),
            frames=frames,
        )


def _read_mask(bits: Cursor) -> _Mask:
    mask: _Mask = {}
    for _ in range(bits.unsigned(4)):
        gnss_id = bits.unsigned(4)
        if gnss_id not in _SYSTEMS:  # the width of its issues is unknown, so nothing after it can be read
            raise Malformed("name an unknown constellation")
        system = _SYSTEMS[gnss_id]
        satellites = [(system.constellation, place + 1) for place in bits.mask(40)]
        codes = [system.codes.split()[place] for place in bits.mask(16)]
        has_cells = bits.unsigned(1)
        mask[gnss_id] = {
            satellite: [codes[place] for place in bits.mask(len(codes))] if has_cells else codes
            for satellite in satellites
        }
        if bits.unsigned(3):
            raise Malformed("correct another message than LNAV or I/NAV")
    bits.unsigned(6)
    return mask


def _expiry(bits: Cursor, time: float) -> float:
    return time + _VALIDITY[bits.unsigned(4)]


def _read_orbits(bits: Cursor, mask: _Mask, time: float) -> list[OrbitCorrection]:
    expires, orbits = _expiry(bits, time), []
    for gnss_id, satellites in mask.items():
        for satellite in satellites:
            issue = bits.unsigned(_SYSTEMS[gnss_id].issue_bits)
            offset = bits.scaled(13, 0.0025), bits.scaled(12, 0.008), bits.scaled(12, 0.008)
            orbits.append(OrbitCorrection(satellite, issue, time, expires, offset))
    return orbits


def _read_clock(bits: Cursor, satellite: Satellite, times: int, span: tuple[float, float]) -> ClockCorrection:
    """Its value is NaN if it is not available, and infinite if the satellite is not to be used."""
    value = bits.scaled(13, _CLOCK_STEP)
    return ClockCorrection(
        satellite, None, *span, (math.inf if value == _DO_NOT_USE else value * times, 0, 0)
    )


def _read_clocks(bits: Cursor, mask: _Mask, time: float) -> list[ClockCorrection]:
    span = time, _expiry(bits, time)
    multipliers = [bits.unsigned(2) + 1 for _ in mask]
    return [
        _read_clock(bits, satellite, multiplier, span)
        for satellites, multiplier in zip(mask.values(), multipliers, strict=True)
        for satellite in satellites
    ]


def _read_some_clocks(bits: Cursor, mask: _Mask, time: float) -> list[ClockCorrection]:
    span, clocks = (time, _expiry(bits, time)), []
    for _ in range(bits.unsigned(4)):
        gnss_id, multiplier = bits.unsigned(4), bits.unsigned(2) + 1
        if gnss_id not in mask:
            raise Malformed("name a constellation that their mask lacks")
        satellites = list(mask[gnss_id])
        clocks += [
            _read_clock(bits, satellites[each], multiplier, span) for each in bits.mask(len(satellites))
        ]
    return clocks


def _read_biases(bits: Cursor, mask: _Mask, time: float) -> list[CodeBias]:
    expires = _expiry(bits, time)
    return [
        CodeBias(satellite, code, bits.scaled(11, 0.02), expires=expires)
        for satellites in mask.values()
        for satellite, codes in satellites.items()
        for code in codes
    ]
