"""Satellites' lines to names and numbers, many thousands at a time. A field is F14.3 and two flags."""

from __future__ import annotations

import math
import re

import numpy as np

from tcnav_ros.compiler.arrays import Array, Bytes, Integers
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.signals import LETTERS, MAX_PRN

WIDTH = 16
# One for each line.
RECORD = np.dtype(
    [
        ("start", "i8"),  # its place in the text
        ("constellation", "i8"),  # -1 if its name is damaged
        ("prn", "i8"),
        ("repeated", "?"),  # its epoch has had this satellite
        ("damaged", "?"),  # in some field
        ("longer", "?"),  # it has a value beyond the header's types
    ],
    align=True,
)

_NAME = 3  # bytes of a satellite's name
_PLACE_OF_POINT, _DIGITS = 10, 14
_ZERO, _POINT, _MINUS, _SPACE, _NEWLINE = b"0.- \n"
_CONSTELLATION_OF_BYTE = np.array([LETTERS.find(chr(byte).upper()[0]) for byte in range(256)])
_CONSTELLATIONS = len(LETTERS)
# A number with other than three decimals. Fewer, and then a digit, is a line shifted to the right.
_UNUSUAL = rb" *([-+]?\d*\.\d{3,})[ \d]{2}| *([-+]?\d+\.?\d{0,2})  "
_NO_VALUE = rb"(?i) *(?:\**|[-+]?nan)[ \d]{2}"  # Fortran fills an overflow with stars


def parse_records(text: bytes, satellites: Integers, types: Integers) -> tuple[Array, Array, Bytes]:
    """RECORD rows (n,), and the values and loss-of-lock indicators (n, most types) of n whole lines.

    `satellites` counts the lines of each epoch, and `types` the fields of each constellation. A blank or
    zero value is NaN, as both mean "not observed".
    """
    text = text.replace(b"\0", b" ")
    codes = np.frombuffer(text, np.uint8)
    records, values, lost_lock = _parse(codes, np.flatnonzero(codes == _NEWLINE), satellites, types)
    for row in np.flatnonzero(records["damaged"]).tolist():
        start = records["start"][row]
        line = text[start : text.index(b"\n", start)]
        for place in np.flatnonzero(np.isinf(values[row])).tolist():
            values[row, place] = _unusual(line[_NAME + WIDTH * place :][:WIDTH].ljust(WIDTH)) or math.nan
        records["damaged"][row] = np.isinf(values[row]).any()
    return records, values, lost_lock


@kernel
def _parse(text: Bytes, ends: Integers, satellites: Integers, types: Integers) -> tuple[Array, Array, Bytes]:
    """A field that is not in the usual form is infinite."""
    most = 0
    for count in types:
        most = max(most, count)
    records = np.zeros(len(ends), RECORD)
    values, lost_lock = np.zeros((len(ends), most)), np.zeros((len(ends), most), np.uint8)
    latest_epoch = np.full((_CONSTELLATIONS, MAX_PRN + 1), -1)
    line = np.empty(_NAME + WIDTH * (most + 1), np.uint8)  # one more field shows a surplus
    row, start = 0, 0
    for epoch, count in enumerate(satellites):
        for _ in range(count):
            length = min(ends[row] - start, len(line))
            line[:length] = text[start : start + length]
            line[length:] = _SPACE
            record = records[row]
            constellation, prn = _satellite(line)
            record["start"], record["constellation"], record["prn"] = start, constellation, prn
            if constellation >= 0 and latest_epoch[constellation, prn] == epoch:
                record["repeated"] = True
            elif constellation >= 0:
                latest_epoch[constellation, prn] = epoch
                for place in range(types[constellation]):
                    at = _NAME + WIDTH * place
                    value, flag = _value(line, at), int(line[at + _DIGITS]) - _ZERO
                    values[row, place], lost_lock[row, place] = value, flag if 0 <= flag <= 9 else 0
                    if value == math.inf:
                        record["damaged"] = True
                record["longer"] = line[_NAME + WIDTH * types[constellation] + _PLACE_OF_POINT] == _POINT
            row, start = row + 1, ends[row] + 1
    return records, values, lost_lock


@kernel
def _satellite(line: Bytes) -> tuple[int, int]:
    tens, units = 0 if line[1] == _SPACE else int(line[1]) - _ZERO, int(line[2]) - _ZERO
    if 0 <= tens <= 9 and 0 <= units <= 9 and 1 <= 10 * tens + units <= MAX_PRN:
        return _CONSTELLATION_OF_BYTE[line[0]], 10 * tens + units
    return -1, 0


@kernel
def _value(line: Bytes, at: int) -> float:
    point, end = at + _PLACE_OF_POINT, at + _DIGITS
    while at < end and line[at] == _SPACE:
        at += 1
    if at == end:
        return math.nan
    if line[point] != _POINT:
        return math.inf
    negative = line[at] == _MINUS
    thousandths, faults = 0, 0
    for place in range(at + 1 if negative else at, end):
        if place != point:
            digit = int(line[place]) - _ZERO
            thousandths, faults = 10 * thousandths + digit, faults | digit | (9 - digit)
    if faults < 0:
        return math.inf
    return thousandths / (-1000.0 if negative else 1000.0) if thousandths else math.nan


def _unusual(field: bytes) -> float:
    """Infinite if it is damaged."""
    if field[_DIGITS - 1] != _SPACE and (match := re.fullmatch(_UNUSUAL, field)):
        return float(match[1] or match[2])
    return 0.0 if re.fullmatch(_NO_VALUE, field) else math.inf
