"""numpy's arithmetic on vectors and matrices whose shape is known when they are compiled. See `small.h`.

In the source they are numpy arrays. Built, a result is a value on the stack, which is the same thing
as long as nobody changes it in place. So that is refused.
"""

from __future__ import annotations

import ast
from dataclasses import replace

from tcnav_ros.compiler.datatypes import (
    FLOAT,
    FLOAT64,
    LARGEST_SMALL,
    NO_NAMES,
    Array,
    KernelError,
    Scalar,
    Shape,
    Small,
    Tuple,
    Value,
    convert,
    cpp,
    deeper,
    describe,
    heap_type,
)

_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}


def shape_of(value: Value) -> Shape:
    """The length of each axis, or None where only the running kernel knows it."""
    kind = value.type
    if isinstance(kind, Small):
        return kind.shape
    return (kind.shape or (None,) * kind.rank) if isinstance(kind, Array) else ()


def is_small(value: Value, shape: Shape | None = None) -> bool:
    """Whether `loaded` can take it."""
    shape = shape_of(value) if shape is None else shape
    is_real = isinstance(value.type, Small) or (isinstance(value.type, Array) and value.type.dtype == FLOAT64)
    return is_real and len(shape) in (1, 2) and all(each and each <= LARGEST_SMALL for each in shape)


def loaded(value: Value, expected: Shape = ()) -> Value:
    """An array as a value. An axis of unknown length takes the expected one, which is checked as it runs."""
    shape = shape_of(value)
    if len(shape) == len(expected):
        shape = tuple(own or other for own, other in zip(shape, expected, strict=True))
    if isinstance(value.type, Tuple):
        raise KernelError(f"{describe(value.type)} has no arithmetic; write np.array() round it")
    if not is_small(value, shape):
        raise KernelError(
            f"array arithmetic needs float64 and a known shape of up to {LARGEST_SMALL} by {LARGEST_SMALL}, "
            f"not {describe(value.type)}; annotate it as Vector3 or Matrix3, or slice it as [i : i + 3]"
        )
    if isinstance(value.type, Small):
        return value
    kind = Small(tuple(each or 0 for each in shape))
    return Value(value.small or f"loaded<{', '.join(map(str, shape))}>({value.code})", kind)


def on_heap(value: Value) -> Value:
    """For what only arrays can do. Anything but a small value is returned as it is."""
    if not isinstance(value.type, Small):
        return value
    return Value(f"on_heap({value.code})", heap_type(value.type), writes=value.writes)


def binary(operator: ast.operator, left: Value, right: Value) -> Value:
    if type(operator) not in _SIGNS:
        raise KernelError("of the operators, arrays have only + - * / and @")
    left, right = _operand(left, right), _operand(right, left)
    kind = max(left, right, key=lambda each: len(shape_of(each))).type
    assert isinstance(kind, Small)
    codes = []
    for each in (left, right):
        shape = shape_of(each)
        if shape != kind.shape[len(kind.shape) - len(shape) :]:
            raise KernelError(f"the shapes of {describe(left.type)} and {describe(right.type)} do not fit")
        codes.append(f"as_rows<{kind.shape[0]}>({each.code})" if 0 < len(shape) < kind.rank else each.code)
    return Value(f"({codes[0]} {_SIGNS[type(operator)]} {codes[1]})", kind)


def _operand(value: Value, other: Value) -> Value:
    if isinstance(value.type, Scalar):
        return Value(convert(value, FLOAT), FLOAT)
    return loaded(value, shape_of(other))


def negated(value: Value) -> Value:
    value = loaded(value)
    return Value(f"(-{value.code})", value.type)


def product(left: Value, right: Value) -> Value | None:
    """`left @ right`, or None if it is not known to be small."""
    a, b = shape_of(left), shape_of(right)
    if not (a and b):
        return None
    a, b = (*a[:-1], a[-1] or b[0]), (b[0] or a[-1], *b[1:])
    if not (is_small(left, a) and is_small(right, b)):
        return None
    left, right = loaded(left, a), loaded(right, b)
    if a[-1] != b[0]:
        raise KernelError(f"the shapes of {describe(left.type)} and {describe(right.type)} do not fit")
    if len(a) == len(b) == 1:
        return Value(f"dot({left.code}, {right.code})", FLOAT)
    kind = Small(tuple(each or 0 for each in (*a[:-1], *b[1:])))
    if len(a) == 1:
        return Value(f"product(transposed({right.code}), {left.code})", kind)
    return Value(f"product({left.code}, {right.code})", kind)


def array(value: Value) -> Value:
    """`np.array` of a tuple of numbers, or of a tuple of such rows."""
    kind = value.type
    if not isinstance(kind, Tuple) or not kind.items:
        raise KernelError(f"np.array needs a tuple of numbers or of rows, not {describe(kind)}")
    first = kind.items[0]
    shape = (len(kind.items), len(first.items)) if isinstance(first, Tuple) else (len(kind.items),)
    numbers = [Value(f"std::get<{i}>(t)", each) for i, each in enumerate(kind.items)]
    if len(shape) == 2:
        rows = [(row.code, row.type.items) for row in numbers if isinstance(row.type, Tuple)]
        if [len(items) for _, items in rows] != [shape[1]] * shape[0]:
            raise KernelError("the rows of np.array must be tuples of one length")
        numbers = [Value(f"std::get<{j}>({row})", x) for row, items in rows for j, x in enumerate(items)]
    if not all(isinstance(each.type, Scalar) for each in numbers) or max(shape) > LARGEST_SMALL:
        raise KernelError(f"np.array takes up to {LARGEST_SMALL} by {LARGEST_SMALL} numbers")
    if not any(isinstance(x.type, Scalar) and replace(x.type, origin=NO_NAMES) == FLOAT for x in numbers):
        raise KernelError("np.array needs a float among its numbers, or numpy would not make floats of them")
    result, elements = Small(shape), ", ".join(convert(each, FLOAT) for each in numbers)
    return Value(f"[](const auto& t) {{ return {cpp(result)}{{{elements}}}; }}({value.code})", result)


def _vector(value: Value, length: int | None = None) -> Value:
    vector = loaded(value, (length,))
    if len(shape_of(vector)) != 1 or (length and shape_of(vector) != (length,)):
        raise KernelError(
            f"a vector{f' of {length}' if length else ''} is needed, not {describe(vector.type)}"
        )
    return vector


def cross(a: Value, b: Value) -> Value:
    a, b = (_vector(array(each) if isinstance(each.type, Tuple) else each, 3) for each in (a, b))
    return Value(f"cross({a.code}, {b.code})", a.type)


def norm(x: Value) -> Value:
    return Value(f"norm({_vector(x).code})", FLOAT)


def outer(a: Value, b: Value) -> Value:
    a, b = _vector(a), _vector(b)
    return Value(f"outer({a.code}, {b.code})", Small(tuple(x or 0 for x in (*shape_of(a), *shape_of(b)))))


def diagonal_matrix(v: Value) -> Value:
    v = _vector(v)
    return Value(f"diagonal_matrix({v.code})", Small(tuple(each or 0 for each in shape_of(v)) * 2))


def part(base: Value, indices: list[str | None]) -> Value | None:
    """An element, a row or a column, or else None. An index of None stands for `:`."""
    assert isinstance(base.type, Small)
    shape = base.type.shape
    match [*indices, *[None] * (len(shape) - len(indices))]:
        case [str(i)]:
            return Value(f"{base.code}.at({i})", FLOAT, writes=base.writes)
        case [str(i), str(j)] if len(shape) == 2:
            return Value(f"{base.code}.at({i}, {j})", FLOAT, writes=base.writes)
        case [str(i), None] if len(shape) == 2:
            return Value(f"row({base.code}, {i})", Small(shape[1:]), writes=base.writes)
        case [None, str(j)] if len(shape) == 2:
            return Value(f"column({base.code}, {j})", Small(shape[:1]), writes=base.writes)
    return None


def store(place: Value, value: Value) -> str:
    """`place[:] = value`."""
    to, kind = place.type, value.type
    assert isinstance(kind, Small)
    message = f"{describe(kind)} cannot be stored in {describe(to)}"
    if isinstance(to, Scalar) or (isinstance(to, Array) and to.rank < kind.rank):
        raise KernelError(message, to.origin, deeper)
    if not isinstance(to, Array) or (to.dtype, to.rank) != (FLOAT64, kind.rank):
        raise KernelError(message)
    if any(length not in (None, own) for length, own in zip(shape_of(place), kind.shape, strict=True)):
        raise KernelError(f"{message}, whose shape is another")
    return f"store({place.code}, {value.code});"


def with_shape(value: Value, shape: Shape) -> Value:
    assert isinstance(value.type, Array)
    return replace(value, type=replace(value.type, shape=shape if any(shape) else ()))
