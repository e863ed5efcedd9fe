"""The outer code of Galileo HAS: RS(255, 32) over GF(256), of which any k pages give a message of k.

See section 6 of the HAS SIS ICD. Pages have a CRC of their own, so this code only fills erasures. That is
one small linear system for all 53 columns of a message. General decoders, which also seek errors and take
one column at a time, need seconds for it.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache

import numpy as np

from tcnav_ros.compiler.arrays import Array

CODE_LENGTH, MOST_PAGES = 255, 32
_FIELD_POLYNOMIAL = 0b1_0001_1101  # x^8 + x^4 + x^3 + x^2 + 1


@cache
def _field() -> tuple[Array, Array, Array]:
    """GF(256): the powers of its primitive element, its table of products, and each element's inverse."""
    powers = np.ones(CODE_LENGTH, int)
    for exponent in range(1, CODE_LENGTH):
        doubled = powers[exponent - 1] << 1
        powers[exponent] = doubled ^ _FIELD_POLYNOMIAL if doubled > 0xFF else doubled
    logarithms = np.zeros(256, int)
    logarithms[powers] = np.arange(CODE_LENGTH)
    products = powers[(logarithms[:, None] + logarithms) % CODE_LENGTH].astype(np.uint8)
    products[0] = products[:, 0] = 0
    return powers, products, powers[-logarithms % CODE_LENGTH]


@cache
def generator_matrix() -> Array:
    """(255, 32): the page with the ID p is row p - 1 times the message's pages."""
    powers, products, _ = _field()
    polynomial = np.ones(1, np.uint8)  # the product of (x - alpha^i) for i from 1 to 223, highest power first
    for root in powers[1 : CODE_LENGTH - MOST_PAGES + 1]:
        polynomial = np.append(polynomial, np.uint8(0)) ^ np.append(np.uint8(0), products[root, polynomial])
    matrix = np.eye(CODE_LENGTH, MOST_PAGES, dtype=np.uint8)
    parity = polynomial[1:]  # x^223 modulo the polynomial; each earlier column has one more factor of x
    for column in reversed(range(MOST_PAGES)):
        matrix[MOST_PAGES:, column] = parity
        parity = np.append(parity[1:], np.uint8(0)) ^ products[parity[0], polynomial[1:]]
    return matrix


def decode(pages: Mapping[int, bytes]) -> bytes | None:
    """The message of as many pages as are given, by their IDs. None if those do not determine it."""
    _, products, inverses = _field()
    size = len(pages)
    received = np.frombuffer(b"".join(pages.values()), np.uint8).reshape(size, -1)
    system = np.hstack([generator_matrix()[[page - 1 for page in pages], :size], received])
    for column in range(size):  # Gauss-Jordan elimination
        pivot = column + int(system[column:, column].argmax())
        if not system[pivot, column]:
            return None
        row = products[inverses[system[pivot, column]], system[pivot]]
        system[pivot] = system[column]
        system ^= products[system[:, column, None], row]
        system[column] = row
    return system[:, size:].tobytes()
