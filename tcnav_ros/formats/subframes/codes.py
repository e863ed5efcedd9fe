"""The error-detecting codes of the navigation messages.

They only detect. The receiver has already corrected what it could, and a miscorrected bit would put a
satellite kilometres off.
"""

from __future__ import annotations

from collections.abc import Sequence

from tcnav_ros.formats.io.crc import crc24q, remainder
from tcnav_ros.formats.subframes.bits import Bits


def crc_holds(bits: Bits) -> bool:
    """Whether the last 24 bits are the CRC-24Q of those before."""
    return bits.value != 0 and crc24q(bits.value.to_bytes((bits.length + 7) // 8, "big")) == 0


def bch_holds(data: int, parity: int) -> bool:
    """BeiDou's BCH(15, 11), with generator x^4 + x + 1 (B1I ICD 5.1.3)."""
    return remainder(data << 4 | parity, 0b10011) == 0


# IS-GPS-200 table 20-XIV: the data bits, numbered from 1, that enter each of the six parity bits.
_GPS_EQUATIONS = (
    (1, 2, 3, 5, 6, 10, 11, 12, 13, 14, 17, 18, 20, 23),
    (2, 3, 4, 6, 7, 11, 12, 13, 14, 15, 18, 19, 21, 24),
    (1, 3, 4, 5, 7, 8, 12, 13, 14, 15, 16, 19, 20, 22),
    (2, 4, 5, 6, 8, 9, 13, 14, 15, 16, 17, 20, 21, 23),
    (1, 3, 5, 6, 7, 9, 10, 14, 15, 16, 17, 18, 21, 22, 24),
    (3, 5, 6, 8, 9, 10, 11, 13, 15, 19, 22, 23, 24),
)
_GPS_MASKS = [sum(1 << (30 - bit) for bit in equation) for equation in _GPS_EQUATIONS]
_GPS_D29_TERM = 0b101001


def gps_parity_holds(words: Sequence[int]) -> bool:
    """The parity of a subframe's 30-bit words, whose data bits the receiver has already put upright."""
    # On acquisition u-blox fills in the first two words if it missed them. The next word's own top bits
    # then say what its parity carried over.
    return all(
        _gps_word_holds(word, previous) or (index in (1, 2) and _gps_word_holds(word, word >> 30))
        for index, (previous, word) in enumerate(zip([0, *words], words, strict=False))
    )


def _gps_word_holds(word: int, previous: int) -> bool:
    """u-blox inverts the parity bits along with the data, which hides D30*. D29* xor D30* survives."""
    parity = 0
    for mask in _GPS_MASKS:
        parity = parity << 1 | (word & mask).bit_count() & 1
    if (previous ^ previous >> 1) & 1:
        parity ^= _GPS_D29_TERM
    return parity ^ word & 0x3F in (0, 0x3F)


# A GLONASS string is an extended Hamming code (ICD 5.1, 4.7). Its bits 9 to 85 take the code's positions
# that are not powers of two, and its bits 1 to 7 the powers of two.
_GLONASS_POSITIONS = [position for position in range(3, 85) if position.bit_count() > 1]
_GLONASS_MASKS = [
    1 << check | sum(1 << bit for bit, position in enumerate(_GLONASS_POSITIONS, 8) if position >> check & 1)
    for check in range(7)
] + [(1 << 85) - 1]


def hamming_holds(string: Bits) -> bool:
    """The Hamming code of the 85 bits of a GLONASS string."""
    return not any((string.value & mask).bit_count() & 1 for mask in _GLONASS_MASKS)
