"""Cyclic codes. RTCM frames and navigation messages share CRC-24Q."""

from __future__ import annotations

import numpy as np

from tcnav_ros.compiler.arrays import Bytes
from tcnav_ros.compiler.compiled import kernel


def remainder(value: int, polynomial: int) -> int:
    """Of a division of polynomials over GF(2)."""
    while (shift := value.bit_length() - polynomial.bit_length()) >= 0:
        value ^= polynomial << shift
    return value


_CRC24Q = np.array([remainder(byte << 24, 0x1864CFB) for byte in range(256)], np.int64)


def crc24q(data: bytes | bytearray) -> int:
    """CRC-24Q. It is zero for data that ends with its own CRC."""
    return int(_crc24q(np.frombuffer(data, np.uint8)))


@kernel
def _crc24q(data: Bytes) -> int:
    crc = 0
    for index in range(len(data)):
        crc = (crc & 0xFFFF) << 8 ^ _CRC24Q[crc >> 16 ^ int(data[index])]
    return crc
