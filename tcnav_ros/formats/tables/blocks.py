"""Fast readers for a block of clean rows. Each returns None unless it is sure of every cell."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tcnav_ros.compiler.arrays import Array, Bytes
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.formats.io.files import count_lines
from tcnav_ros.formats.tables.cells import SPACES

_ZERO, _NINE, _POINT, _MINUS, _PLUS, _NEWLINE, _SMALL_E, _CAPITAL_E = b"09.-+\neE"
# A float holds these powers of ten, and integers up to this one, exactly.
_POWERS = np.array([float(10**power) for power in range(23)])
_LARGEST_EXACT = 2**53
_MOST_DIGITS = 18  # that an integer of 64 bits always holds


def read_decimals(text: str, delimiter: str, width: int) -> Array | None:
    """The values (rows, width) of lines that hold nothing but numbers like -12.345 or 1.5e-3.

    Their digits are read as integers. The product or quotient of an exact integer and an exact power of
    ten is correctly rounded, so the result is the same as `float`'s.
    """
    raw = text.encode()
    codes, values = np.frombuffer(raw, np.uint8), np.empty((count_lines(raw), width))
    return values if text.endswith("\n") and _read_rows(codes, ord(delimiter), values) else None


@kernel
def _read_rows(text: Bytes, delimiter: int, values: Array) -> bool:
    at, width = 0, values.shape[1]
    for row in values:
        for column in range(width):
            negative = text[at] == _MINUS
            start = at + 1 if negative else at
            number, at = _with_digits(0, text, start)
            digits, power = at - start, 0
            if text[at] == _POINT:
                start = at + 1
                number, at = _with_digits(number, text, start)
                digits, power = digits + at - start, start - at
            if text[at] == _SMALL_E or text[at] == _CAPITAL_E:
                small = text[at + 1] == _MINUS
                start = at + 2 if small or text[at + 1] == _PLUS else at + 1
                exponent, at = _with_digits(0, text, start)
                if not 0 < at - start <= 3:
                    return False
                power += -exponent if small else exponent
            if not (0 < digits <= _MOST_DIGITS and number <= _LARGEST_EXACT and abs(power) < len(_POWERS)):
                return False
            if text[at] != (delimiter if column < width - 1 else _NEWLINE):
                return False
            size = number / _POWERS[-power] if power < 0 else number * _POWERS[power]
            row[column] = -size if negative else size
            at += 1
    return True


@kernel
def _with_digits(number: int, text: Bytes, at: int) -> tuple[int, int]:
    """The number with the digits from `at` on written after it, and the place at which they end.

    Once it is too large to be exact it grows no further, so that it cannot overflow.
    """
    while _ZERO <= text[at] <= _NINE:
        if number <= _LARGEST_EXACT:
            number = 10 * number + int(text[at]) - _ZERO
        at += 1
    return number, at


def read_columns(text: str, delimiter: str, width: int, indices: Sequence[int]) -> Array | None:
    """The values (rows, indices) of lines with `width` cells, of which those asked for are numbers."""
    count = text.count("\n")
    # Each line's end becomes a cell, which shows whether all rows are of one length.
    if delimiter == SPACES:
        flat, end = text.replace("\n", ' " ').split(), '"'
    else:
        flat, end = text.replace("\n", f"{delimiter}\n{delimiter}").split(delimiter)[:-1], "\n"
    if '"' in text or len(flat) != count * (width + 1) or flat[width :: width + 1].count(end) != count:
        return None
    values = np.empty((count, len(indices)))
    for position, index in enumerate(indices):
        column = flat[index :: width + 1]
        if "_" in text and "_" in "".join(column):  # float() would accept 1_000
            return None
        try:
            values[:, position] = np.fromiter(map(float, column), float, count)
        except ValueError:
            return None
    return values
