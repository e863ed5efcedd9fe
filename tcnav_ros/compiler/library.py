"""The functions of Python, `math` and numpy that kernels may call."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from tcnav_ros.compiler import small
from tcnav_ros.compiler.datatypes import (
    BOOL,
    FLOAT,
    FLOAT64,
    INT,
    NO_NAMES,
    NUMBERS,
    SINGLE,
    Array,
    KernelError,
    Scalar,
    Small,
    Tuple,
    Value,
    convert,
    cpp,
    deeper,
    describe,
    element,
    heap_type,
    is_matrix,
    leaves,
    scalar_of,
)
from tcnav_ros.compiler.operators import integer, items, number, pack, require_one_type, truth, widest

_LIBM = (
    "sqrt exp expm1 log log1p log2 log10 sin cos tan asin acos atan atan2 sinh cosh tanh hypot erf erfc "
    "lgamma fabs fmod copysign pow"
)
CASTS = [dtype.type for dtype in NUMBERS]
_NUMPY_NAMES = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "atan2": "arctan2"}


def array_of(value: Value, rank: int = 1) -> Array:
    """The type of a value that must be an array of at least this rank."""
    if isinstance(value.type, Small) and value.type.rank >= rank:
        return heap_type(value.type)
    if isinstance(value.type, Array) and value.type.rank >= rank:
        return value.type
    origin = NO_NAMES if isinstance(value.type, Tuple) else value.type.origin
    message = f"an array of {rank} or more dimensions is needed here, not {describe(value.type)}"
    raise KernelError(message, origin, deeper)


def shape(value: Value) -> Value:
    kind = array_of(value)
    if isinstance(value.type, Small):
        return pack([Value(f"Int({each})", INT, each) for each in value.type.shape])
    return Value(f"shape_of({value.code})", Tuple((replace(INT, origin=kind.origin),) * kind.rank))


def size(value: Value) -> Value:
    array_of(value)
    return Value(f"{small.on_heap(value).code}.size()", INT)


def length(value: Value) -> Value:
    if isinstance(value.type, Tuple):
        return Value(f"Int({len(value.type.items)})", INT, len(value.type.items))
    if isinstance(value.type, Small):
        return Value(f"Int({value.type.shape[0]})", INT, value.type.shape[0])
    array_of(value)
    return Value(f"Int({value.code}.shape[0])", INT)


def copy(value: Value) -> Value:
    kind = replace(array_of(value), dense=True, views=NO_NAMES)
    return Value(f"{'transferred' if is_matrix(kind) else 'copy'}({small.on_heap(value).code})", kind)


def astype(value: Value, dtype: Value) -> Value:
    kind = replace(array_of(value), dtype=_dtype(dtype), dense=True, views=NO_NAMES)
    scalar_of(array_of(value).dtype)
    return Value(f"converted<{element(kind.dtype)}>({small.on_heap(value).code})", kind)


def _real(name: str, *values: Value, result: Scalar = FLOAT) -> Value:
    for each in values:
        number(each)
    if len(values) != (2 if name in ("atan2", "hypot", "fmod", "copysign", "pow") else 1):
        raise TypeError
    if result == INT and BOOL.name in number(values[0]).whole_types:
        raise KernelError("numpy's bools cannot be rounded; write int()")
    if result == INT and not number(values[0]).is_real:
        return Value(integer(values[0]), INT)
    code = f"__builtin_{name}({', '.join(convert(each, FLOAT) for each in values)})"
    return Value({INT: f"to_int({code})", BOOL: f"bool({code})"}.get(result, code), result)


def _ufunc(name: str, *values: Value) -> Value:
    """Unlike those of `math`, numpy's functions keep a float32, and take short integers to short floats."""
    if all(number(each).whole_types - {INT.name} for each in values):
        raise KernelError(
            "numpy computes this in low precision for a bool or a short int; write float() round it"
        )
    if len(values) == 1 and cpp(values[0].type) == SINGLE.name:
        return Value(f"__builtin_{name}f({values[0].code})", SINGLE)
    return _real(name, *values)


def _cast(dtype: np.dtype[Any], value: Value) -> Value:
    kind, code = scalar_of(dtype), value.code
    if number(value).name == SINGLE.name and dtype == np.int32:
        return Value(f"Int(to_int32({code}))", kind)
    return Value(f"{kind.name}(stored<{element(dtype)}>({code}))", kind)


def _extreme(name: str, *values: Value) -> Value:
    values = tuple(items(values[0])) if len(values) == 1 else values
    kind = widest(values)
    return Value(reduce(lambda a, b: f"{name}({a}, {b})", (convert(each, kind) for each in values)), kind)


def _absolute(value: Value) -> Value:
    kind = number(value)
    if kind.name == BOOL.name:
        return value
    if kind.narrow_types:
        require_one_type(value)
    return Value(f"absolute({value.code})", kind)


def _times(factor: float, value: Value) -> Value:
    number(value)
    return Value(f"({value.code} * {factor!r})", FLOAT)


def _dtype(value: Value | None, otherwise: np.dtype[Any] = FLOAT64) -> np.dtype[Any]:
    if value is None:
        return otherwise
    if not isinstance(value.constant, np.dtype):
        raise KernelError("a dtype must be one of numpy's, or a constant of the module")
    return value.constant


def _zeros(shape: Value, dtype: Value | None = None, *, cleared: bool = True) -> Value:
    sizes = items(shape) if isinstance(shape.type, Tuple) else [shape]
    # Sizes that are another array's shape make the rank follow that array's.
    origin = frozenset.intersection(*(each.origin for each in leaves(shape.type)))
    kind = Array(_dtype(dtype), len(sizes), origin=origin if isinstance(shape.type, Tuple) else NO_NAMES)
    codes = ", ".join(map(integer, sizes))
    array = Value(f"{cpp(kind)}::make({{{codes}}}, {str(cleared).lower()})", kind)
    known = shape.constant if isinstance(shape.type, Tuple) else (shape.constant,)
    return small.with_shape(array, known or ())


def _full(shape: Value, fill_value: Value, dtype: Value | None = None) -> Value:
    if dtype is None and number(fill_value).may_be:
        raise KernelError("np.full needs a dtype here, as the type of its value is not certain")
    own = np.dtype({BOOL.name: "?", INT.name: "i8", SINGLE.name: "f4"}.get(number(fill_value).name, "f8"))
    array = _zeros(shape, replace(fill_value, constant=_dtype(dtype, own)), cleared=False)
    return Value(f"filled({array.code}, {fill_value.code})", array.type)


def _ones(shape: Value, dtype: Value | None = None) -> Value:
    return _full(shape, Value("1.0", FLOAT), dtype)


def _zeros_like(value: Value) -> Value:
    return _zeros(shape(value), replace(value, constant=array_of(value).dtype))


def _eye(size: Value) -> Value:
    square = _zeros(pack([Value(integer(size), INT, size.constant)] * 2))
    square = replace(square, code=f"with_unit_diagonal({square.code})")
    if small.is_small(square):
        ones = ", ".join(["1.0"] * size.constant)
        return replace(square, small=f"diagonal_matrix(Small<{size.constant}>{{{ones}}})")
    return square


FUNCTIONS: dict[Any, Callable[..., Value]] = {
    **{getattr(math, name): partial(_real, name) for name in _LIBM.split()},
    **{
        getattr(np, _NUMPY_NAMES.get(name, name)): partial(_ufunc, name)
        for name in (*_LIBM.split(), "floor", "ceil", "rint")
        if name not in ("erf", "erfc", "lgamma", "pow", "fmod")
    },
    **{
        getattr(module, name): partial(_real, name, result=BOOL)
        for module in (math, np)
        for name in ("isnan", "isinf", "isfinite")
    },
    **{getattr(math, name): partial(_real, name, result=INT) for name in ("floor", "ceil", "trunc")},
    **{cast: partial(_cast, np.dtype(cast)) for cast in CASTS},
    math.radians: partial(_times, math.pi / 180),
    math.degrees: partial(_times, 180 / math.pi),
    round: partial(_real, "rint", result=INT),
    int: partial(_cast, np.dtype(np.int64)),
    float: partial(_cast, FLOAT64),
    bool: lambda value: Value(truth(value), BOOL),
    abs: _absolute,
    min: partial(_extreme, "least"),
    max: partial(_extreme, "most"),
    len: length,
    np.copy: copy,
    np.zeros: _zeros,
    np.empty: partial(_zeros, cleared=False),
    np.full: _full,
    np.ones: _ones,
    np.zeros_like: _zeros_like,
    np.empty_like: _zeros_like,
    np.eye: _eye,
    np.array: small.array,
    np.cross: small.cross,
    np.outer: small.outer,
    np.diag: small.diagonal_matrix,
    np.linalg.norm: small.norm,
}
