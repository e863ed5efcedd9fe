"""The blocks of raw navigation bits (reference guide, 4.2.2), repacked for the decoders of subframes."""

from __future__ import annotations

import struct
from collections.abc import Callable

from tcnav_ros.formats.sbf.meas_epoch import SATELLITE_NAMES
from tcnav_ros.formats.subframes import Subframe
from tcnav_ros.formats.subframes.bits import Bits
from tcnav_ros.signals import LETTERS, Constellation

_HEADER = struct.Struct("<6xBB2xBx")  # satellite, whether the check passed, GLONASS's channel + 8
_FNAV_SIGNAL = 3  # u-blox's number for E5a-I


def _words(bits: Bits, width: int, count: int) -> list[int]:
    """`bits` from the top of the first word on, padded with zeros."""
    padded = Bits(bits.value << width * count - bits.length, width * count)
    return [padded.number(width * index, width) for index in range(count)]


def _inav(words: list[int]) -> list[int]:
    """The even page, which lacks its six tail bits, runs straight into the odd one."""
    bits = Bits.of_words(words)
    return _words(bits.cut(0, 114), 32, 4) + _words(bits.cut(114, 120), 32, 4)


# The constellation, the count of words, the signal, and how to repack the words.
_BLOCKS: dict[int, tuple[Constellation, int, int, Callable[[list[int]], list[int]]]] = {
    4017: (Constellation.GPS, 10, 0, lambda words: [word & 0x3FFFFFFF for word in words]),
    4066: (Constellation.QZSS, 10, 0, lambda words: [word & 0x3FFFFFFF for word in words]),
    4022: (Constellation.GALILEO, 8, _FNAV_SIGNAL, list),
    4023: (Constellation.GALILEO, 8, 0, _inav),
    4026: (Constellation.GLONASS, 3, 0, lambda words: _words(Bits.of_words(words).cut(0, 85), 32, 4)),
    4047: (Constellation.BEIDOU, 10, 0, lambda words: _words(Bits.of_words(words).cut(0, 300), 30, 10)),
}
RAW_BITS = frozenset(_BLOCKS)


def read_subframe(number: int, payload: bytes) -> Subframe | None:
    """A block of RAW_BITS, unless the receiver found it damaged. Raises struct.error."""
    constellation, count, signal_id, repack = _BLOCKS[number]
    satellite, passed, channel = _HEADER.unpack_from(payload)
    words = list(struct.unpack_from(f"<{count}I", payload, _HEADER.size))
    letter, prn = SATELLITE_NAMES.get(satellite, ("", 0))
    if not passed or letter != LETTERS[constellation]:
        return None
    return Subframe(constellation, prn, signal_id, channel - 8, repack(words))
