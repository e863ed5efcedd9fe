"""Kernels that use each thing that the compiler knows."""

import math
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array, Bytes, Flags, Matrix, Matrix3, Singles, Triple, Vector3
from tcnav_ros.compiler.compiled import kernel

ROW = np.dtype([("tag", "u1"), ("size", "f8"), ("note", "U2"), ("count", "i2")])
OTHER_ROW = np.dtype([("size", "f4"), ("seen", "?")])
TABLE = np.array([[1.5, math.inf], [-2.0, 0.25]])
PRIMES = (2, 3, 5)
UP = np.array([0.0, 0.0, 1.0])
SECOND = slice(3, 6)


class Places(NamedTuple):
    first: int
    size: int = 3


class Body(NamedTuple):
    places: Places
    mass: float
    axis: Vector3


@kernel
def whole(a: int, b: int):
    bits = (a & b, a | b, a ^ b, ~a, a << 3, a >> 2, int(np.uint8(a & 255)))
    return a // b, a % b, a / b, a**3, 2 ** abs(b), bits, a or b, a and b, a in PRIMES, -3 < a <= b


@kernel
def real(a: float, b: float):
    rounded = int(a), round(a), math.floor(a), math.ceil(a)
    return a // b, a % b, b**-2, abs(a) ** b, min(a, b, 1), max(a, b), rounded, math.atan2(a, b), not a


@kernel
def quotient(a: float, b: float):
    return a / b, math.sqrt(-a), max(math.nan, a), max(a, math.nan)


@kernel
def sliced(values: Array, start: int, stop: int, step: int):
    return values[start:stop:step], values[start:][::-1].copy(), values[:stop]


@kernel
def blocks(matrix: Array):
    rows, columns = matrix.shape
    matrix[1:, 0] = matrix[:-1, 0]
    matrix[0, :2] = (7, 0.5)
    matrix[-1] = matrix[0]
    out = np.full((columns, rows), 2)
    out[1:, 1:] = 3.9
    return matrix[:, 1], out, np.eye(2), np.zeros_like(matrix), matrix.size, TABLE[1], TABLE[-1, -1]


@kernel
def _bump(values: Array) -> float:
    values[0] += 1
    return values[0]


@kernel
def ordered(values: Array):
    values[0], values[1] = values[1], values[0]
    values[0] += _bump(values)
    return values[0] - _bump(values) * _bump(values), shifted((1, 2, 3), by=_bump(values))


@kernel
def shifted(a: Triple, by: float = 0.5) -> Triple:
    return a[0] + by, a[1] + by, a[-1] + by


@kernel
def looped(values: Array, offset: int):
    total, i = 0.0, -1
    for i in range(len(values)):
        total += values[i + offset] * i
    for j in range(9, -4, -3):
        if j == 3:
            continue
        total += j * PRIMES[j % 3]
    for k, each in enumerate(values):
        total -= k * each
    while True:
        total /= 2
        if abs(total) < 1:
            return total, i


@kernel
def gathered(values: Array, places: Array, wanted: Flags, octets: Bytes, out: Singles) -> None:
    for i in range(len(places)):
        if wanted[i]:
            out[i] = values[places[i]] + int(octets[i]) * 256


@kernel
def in_single(values: Singles, wide: float):
    a, b = values[0], values[1]
    narrow = (a + b) - a, a / b, 3 * a, min(abs(-a), b), np.sqrt(a), -b
    return narrow, (a + np.float64(wide)) - a, math.sqrt(a), int(np.int32(b)), a // b


@kernel
def grow(row: Array) -> float:
    row["size"] *= 2
    return float(row["size"])


@kernel
def packed(rows: Array):
    kept = 0
    for row in rows:
        if row["tag"]:
            grow(row)
            row["count"] -= 1
            rows[kept] = row
            kept += 1
    return rows[:kept], rows["count"].copy()


@kernel
def add_into(out: Array, other: Array) -> None:
    for i in range(len(out)):
        for j in range(out.shape[1]):
            out[i, j] += other[i, j]


@kernel
def products(a: Matrix, b: Matrix, x: Array):
    more, less, single = np.ones((len(a), b.shape[1])), np.ones(len(a)), a.astype(np.float32)
    more += a @ b
    less -= a @ x
    gaps = a[::-1, ::2] @ b[::2, ::-1]
    return a @ b, b.T @ a.T, a @ a.T, x @ b, x @ x, more, less, gaps, single @ single.T, single.T @ single


@kernel
def overlapping(square: Matrix) -> None:
    square[1:] -= square[:-1] @ square
    square[:] = square.T
    square[:, 0] += square @ square[0]


@kernel
def churn(size: int, turns: int) -> Array:
    kept = np.zeros(size)
    for _ in range(turns):
        kept = np.ones(size)[1:]
    return kept


@kernel
def wait_for(flags: Array) -> None:
    flags[0] = 1.0
    for _ in range(1_000_000_000):
        if flags.copy()[1]:
            flags[2] = 1.0
            return


@kernel
def _last(places: Places) -> int:
    return places.first + places.size - 1


@kernel
def weighed(body: Body, values: Array):
    first, _ = body.places
    moved = Body(Places(first + 1), axis=2 * body.axis, mass=values[_last(body.places)])
    return moved, body.places[1]


@kernel
def algebra(a: Vector3, m: Matrix3, x: Array, at: int):
    b = x[at : at + 3] - x[SECOND] / 2
    n = m.T @ np.outer(a, b) + np.eye(3) * b - np.diag(-a)
    products = n @ a, a @ n, a @ b, np.dot(n, m), np.cross(a, UP), np.cross((1.0, 2, 3), b), np.linalg.norm(b)
    p, q, r = n[:, 1]
    parts = n[-1], n[at, 2], n[1:, :2], p + q * r, len(b), n.shape, np.array(((1, p), (q, 0.5))).T
    return products, parts, 1 / (b + 0.25), a if at else b, x.copy()[:3] * 2, np.ones((7, 3)) @ b


@kernel
def in_place(a: Vector3, m: Matrix3, x: Array) -> None:
    view, before = x[:3], x[:3] * 1
    x[:3] += m @ view
    view *= 2
    x[SECOND] = view - before
    m[:] = m.T @ m
    m[:, 0] -= a
    changed = before.copy()
    changed[0] = 5
    a += changed + before


@kernel
def summed(a: Vector3, b: Vector3):
    return a + b


@kernel
def maybe_set(count: int):
    if count:
        doubled = 2.0 * count
    for i in range(1, count):
        last = i
    return doubled, last


@kernel
def underscored(_: int):
    for _ in range(3):
        pass
    return _


@kernel
def long(a: int, b: float):
    return a == b, a > b, math.floor(a), round(a)


@kernel
def int_or_float(t: int, halve: bool):
    return t / 2 if halve else t
