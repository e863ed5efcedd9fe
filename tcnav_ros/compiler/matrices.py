"""`@` and `.T` on vectors and matrices of floats. `matrices.cpp` does the work."""

from __future__ import annotations

from dataclasses import replace

from tcnav_ros.compiler import small
from tcnav_ros.compiler.datatypes import (
    NO_NAMES,
    NONE,
    Array,
    KernelError,
    Small,
    Type,
    Value,
    describe,
    is_matrix,
    scalar_of,
    unify,
)
from tcnav_ros.compiler.library import array_of


def transposed(value: Value) -> Value:
    kind = array_of(value, 2)
    if kind.rank > 2:
        raise KernelError(f"`.T` needs a 2-D array, not {describe(kind)}")
    if isinstance(value.type, Small):
        return Value(f"transposed({value.code})", Small(value.type.shape[::-1]))
    return Value(f"transposed({value.code})", replace(kind, dense=False, shape=kind.shape[::-1]))


def product(left: Value, right: Value) -> Value:
    if result := small.product(left, right):
        return result
    left, right = small.on_heap(left), small.on_heap(right)
    return Value(f"product({left.code}, {right.code})", _product_type(left, right))


def add_product(sign: int, target: Value, left: Value, right: Value) -> Value:
    """`target += left @ right`, or `-=`, with no array in between."""
    left, right = small.on_heap(left), small.on_heap(right)
    unify(target.type, _product_type(left, right))
    return Value(f"add_product({target.code}, {left.code}, {right.code}, {sign})", NONE)


def _product_type(left: Value, right: Value) -> Type:
    a, b = array_of(left), array_of(right)
    if not (is_matrix(a) and is_matrix(b) and a.dtype == b.dtype):
        raise KernelError(f"`@` needs floats of one type, not {describe(a)} and {describe(b)}")
    origin = NO_NAMES.union(*(each.origin for each in (a, b) if each.rank == 1))
    return Array(a.dtype, rank, origin=origin) if (rank := a.rank + b.rank - 2) else scalar_of(a.dtype)
