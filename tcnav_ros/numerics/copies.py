"""Copies of the objects that every hypothesis has, which are read at each step and copied at each doubt."""

from __future__ import annotations

from functools import cache
from typing import TypeVar

import numpy as np

from tcnav_ros.compiler.arrays import Array

Slotted = TypeVar("Slotted")


def shallow_copy(original: Slotted) -> Slotted:
    """Of an object with `__slots__`, all of which are set.

    `copy.copy` is slower. On an object with no slots, it also slows every later read.
    """
    other = object.__new__(type(original))
    for name in _slots_of(original.__class__):  # type: ignore[arg-type]
        setattr(other, name, getattr(original, name))
    return other


def copied_records(records: Array) -> Array:
    """`records.copy()` of a vector, which numpy would do field by field."""
    return np.frombuffer(bytearray(records.tobytes()), records.dtype)


@cache
def _slots_of(kind: type) -> tuple[str, ...]:
    names = (name for base in kind.__mro__ for name in vars(base).get("__slots__", ()))
    return tuple(name for name in names if name != "__dict__")
