"""Cyclic codes. RTCM frames and navigation messages share CRC-24Q."""

from __future__ import annotations


def remainder(value: int, polynomial: int) -> int:
    """Of a division of polynomials over GF(2)."""
    while (shift := value.bit_length() - polynomial.bit_length()) >= 0:
        value ^= polynomial << shift
    return value


_CRC24Q = [remainder(byte << 24, 0x1864CFB) for byte in range(256)]


def crc24q(data: bytes | bytearray) -> int:
    """CRC-24Q. It is zero for data that ends with its own CRC."""
    crc = 0
    for byte in data:
        crc = (crc & 0xFFFF) << 8 ^ _CRC24Q[crc >> 16 ^ byte]
    return crc
