"""Rows of numbers as comma-separated text, digit for digit as Python's `%.4f` prints them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from tcnav_ros.compiler.arrays import Array, Bytes, Integers
from tcnav_ros.compiler.compiled import kernel

WORD = -1  # in place of a count of decimals: the column holds an index into the words

_ZERO, _POINT, _MINUS, _COMMA, _NEWLINE = b"0.-,\n"
_POWERS = np.array([10**power for power in range(19)])
_LARGEST_WHOLE = 1e18
_SPLITTER = 2.0**27 + 1


def print_rows(values: Array, decimals: Sequence[int], words: Sequence[str] = ()) -> str:
    """A line for each row of (n, k), with 0 to 11 decimals in each column. What is not finite is empty."""
    spellings = np.array([word.encode() for word in words], "S")
    letters = spellings.view(np.uint8).reshape(len(words), spellings.itemsize)
    return _print_rows(values, np.array(decimals), letters).tobytes().decode()


@kernel
def _print_rows(values: Array, decimals: Integers, words: Bytes) -> Bytes:
    widest = 32
    for row in values:
        for value in row:
            if math.isfinite(value) and abs(value) >= _LARGEST_WHOLE:
                widest = 330
    text, end = np.empty(values.size * (widest + words.shape[1]), np.uint8), 0
    for row in values:
        for column, value in enumerate(row):
            if decimals[column] == WORD:
                for letter in words[int(value)]:
                    text[end] = letter
                    end += 1 if letter else 0
            elif math.isfinite(value):
                end = _print_number(text, end, value, decimals[column])
            text[end] = _COMMA
            end += 1
        text[end - 1] = _NEWLINE
    return text[:end]


@kernel
def _print_number(text: Bytes, end: int, value: float, decimals: int) -> int:
    """Write at `end`, and return the new end."""
    if math.copysign(1.0, value) < 0:
        text[end] = _MINUS
        end += 1
    size, doublings = abs(value), 0
    while size >= _LARGEST_WHOLE:
        size, doublings = size / 2, doublings + 1
    whole, unit = int(size), int(_POWERS[decimals])
    fraction = _rounded_product(size - whole, float(unit)) if decimals else round(size) - whole
    if fraction == unit:
        whole, fraction = whole + 1, 0
    digits = 1
    while digits < len(_POWERS) and whole >= _POWERS[digits]:
        digits += 1
    _print_digits(text, end, digits, whole)
    for _ in range(doublings):
        digits = _double(text[end:], digits)
    end += digits
    if not decimals:
        return end
    text[end] = _POINT
    _print_digits(text, end + 1, decimals, fraction)
    return end + 1 + decimals


@kernel
def _print_digits(text: Bytes, start: int, count: int, number: int) -> None:
    for place in range(start + count - 1, start - 1, -1):
        tens = number // 10
        text[place] = _ZERO + number - 10 * tens
        number = tens


@kernel
def _double(text: Bytes, digits: int) -> int:
    """Double the number that the text begins with, and return its new count of digits."""
    grows, carry = 1 if text[0] >= _ZERO + 5 else 0, 0
    for place in range(digits - 1, -1, -1):
        twice = 2 * (int(text[place]) - _ZERO) + carry
        text[place + grows], carry = _ZERO + twice % 10, twice // 10
    if grows:
        text[0] = _ZERO + 1
    return digits + grows


@kernel
def _rounded_product(fraction: float, unit: float) -> int:
    """The integer nearest to the exact product, or the even one of two. `unit` has at most 26 bits."""
    product = fraction * unit
    below = int(product)
    if product - below == 0.5:
        # Rounding may have made the tie. Dekker's product gives what it lost.
        high = _SPLITTER * fraction - (_SPLITTER * fraction - fraction)
        lost = (high * unit - product) + (fraction - high) * unit
        return below + (1 if lost > 0 or (lost == 0 and below % 2 == 1) else 0)
    return below + (1 if product - below > 0.5 else 0)
