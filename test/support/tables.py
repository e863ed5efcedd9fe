"""Synthetic tables, and ways to damage a file."""

from functools import reduce
from operator import xor

import numpy as np
from hypothesis import strategies as st

WEEK_START = 2130 * 604_800
NEAR = WEEK_START + 364_500.0  # 2020-11-05 05:15:00 in GPS time
IMU_HEADER = ["time", "ax", "ay", "az", "gx", "gy", "gz"]


def imu_rows(count=60, start=364_514.0):
    """Cells of a 50 Hz IMU table whose times are times of week."""
    values = np.random.default_rng(1).normal([0, 0, 9.8, 0, 0, 0], 0.3, (count, 6))
    return [[f"{start + 0.02 * row:.2f}", *(f"{value:.5f}" for value in values[row])] for row in range(count)]


def text_of(rows, delimiter=",", end="\n"):
    return "".join(delimiter.join(row) + end for row in rows)


def nmea(*bodies):
    return "".join(f"${body}*{reduce(xor, body.encode()):02X}\r\n" for body in bodies)


_SPLICES = [
    b"",
    b",",
    b";",
    b"\n",
    b'"',
    b"-",
    b".",
    b"e999",
    b"nan",
    b"\0",
    b"\xff",
    b" ",
    b"9" * 30,
    b"%",
    b"*",
]


@st.composite
def damaged(draw, original):
    """The bytes with a few stretches replaced, and perhaps cut short."""
    data = bytearray(original)
    for _ in range(draw(st.integers(0, 6))):
        start = draw(st.integers(0, len(data)))
        data[start : start + draw(st.integers(0, 12))] = draw(
            st.sampled_from(_SPLICES) | st.binary(max_size=4)
        )
    return bytes(data[: draw(st.just(len(data)) | st.integers(0, len(data)))])
