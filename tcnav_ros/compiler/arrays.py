"""Names for the array types used throughout."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = "np.ndarray[Any, np.dtype[Any]]"
Vector3: TypeAlias = Array  # this and Matrix3 tell a kernel the shape, which its arithmetic needs
Matrix: TypeAlias = Array  # tells a kernel of two dimensions, where its use does not
Matrix3: TypeAlias = Array
Triple: TypeAlias = tuple[float, float, float]

# A kernel takes an `Array` to hold float64 or records. These name the other elements, at any rank.
Integers: TypeAlias = Array  # int64
Flags: TypeAlias = Array  # bool
Bytes: TypeAlias = Array  # uint8
Singles: TypeAlias = Array  # float32
SingleMatrix: TypeAlias = Array

ZERO3 = np.zeros(3)
