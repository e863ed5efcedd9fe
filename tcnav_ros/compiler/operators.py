"""Python's operators on scalars, in C++."""

from __future__ import annotations

import ast
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

from tcnav_ros.compiler import small
from tcnav_ros.compiler.datatypes import (
    BOOL,
    FLOAT,
    INT,
    NO_NAMES,
    SINGLE,
    KernelError,
    Scalar,
    Tuple,
    Type,
    Value,
    construct,
    convert,
    cpp,
    deeper,
    describe,
    leaves,
    of_integers,
    unify,
)

_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}
_FOLDED = {ast.Add: int.__add__, ast.Sub: int.__sub__, ast.Mult: int.__mul__}
_BITWISE = {ast.BitAnd: "&", ast.BitOr: "|", ast.BitXor: "^"}
_NAMED = {ast.FloorDiv: "floor_divide", ast.Mod: "modulo", ast.Pow: "power"}
_SHIFTS = {ast.LShift: "shift_left", ast.RShift: "shift_right"}
_COMPARISONS = {ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}


def number(value: Value) -> Scalar:
    if not isinstance(value.type, Scalar):
        raise KernelError(f"a number is needed here, not {describe(value.type)}")
    return value.type


def widest(values: Sequence[Value]) -> Type:
    """The type that holds each of these numbers."""
    kinds: list[Type] = [BOOL, *map(number, values)]
    return reduce(unify, kinds)


def integer(value: Value) -> str:
    kind = number(value)
    if kind.is_real:
        raise KernelError("an int is needed here, not a float", kind.origin, of_integers)
    return convert(value, INT)


def truth(value: Value) -> str:
    number(value)
    return convert(value, BOOL)


def pack(values: Sequence[Value], named: Any = None) -> Value:
    kind = Tuple(tuple(each.type for each in values), named)
    code, constants = construct(kind, (each.code for each in values)), tuple(x.constant for x in values)
    return Value(code, kind, constants, writes=any(each.writes for each in values))


def items(value: Value) -> list[Value]:
    """Each evaluates the tuple anew."""
    if not isinstance(value.type, Tuple):
        raise KernelError(f"a tuple is needed here, not {describe(value.type)}")
    return [Value(f"std::get<{i}>({value.code})", kind) for i, kind in enumerate(value.type.items)]


def evened(value: Value) -> Tuple:
    """The type of a tuple whose items are all widened alike."""
    kinds = [each.type for each in items(value)]
    if not kinds:
        raise KernelError("None has no items")
    return Tuple((reduce(unify, kinds),) * len(kinds))


def item(base: Value, index: Value) -> Value:
    parts, code = items(base), integer(index)
    if index.constant is None:
        kind = evened(base)
        return Value(f"item({convert(base, kind)}, {code})", kind.items[0])
    if not -len(parts) <= index.constant < len(parts):
        origin = NO_NAMES.union(*(each.origin for each in leaves(base.type)))
        raise KernelError(f"{describe(base.type)} has no item {index.constant}", origin, deeper)
    return parts[index.constant]


def in_order(values: Sequence[Value], combine: Callable[..., Value]) -> Value:
    """Combine operands. C++ takes them in any order, so Python's is imposed where one has an effect."""
    if not any(each.writes for each in values):
        return combine(*values)
    result = combine(*(Value(f"a{i}", each.type, each.constant) for i, each in enumerate(values)))
    body = "".join(f"auto a{i} = {each.code}; " for i, each in enumerate(values))
    return Value(f"[&] {{ {body}return {result.code}; }}()", result.type, writes=True)


def binary(operator: ast.operator, left: Value, right: Value) -> Value:
    if not (isinstance(left.type, Scalar) and isinstance(right.type, Scalar)):
        return small.binary(operator, left, right)
    if isinstance(left.constant, int) and isinstance(right.constant, int) and type(operator) in _FOLDED:
        folded = _FOLDED[type(operator)](left.constant, right.constant)
        if abs(folded) < 2**63:
            return Value(f"Int({folded})", INT, folded)
    op, kind = type(operator), unify(number(left), number(right))
    if op in _BITWISE:
        return Value(f"{cpp(kind)}({integer(left)} {_BITWISE[op]} {integer(right)})", kind)
    if op in _SHIFTS:
        return Value(f"{_SHIFTS[op]}({integer(left)}, {integer(right)})", INT)
    inverse = op is ast.Div or (op is ast.Pow and (right.constant or 0) < 0)
    if cpp(kind) == SINGLE.name:
        kind = kind if op in _SIGNS else FLOAT
    else:
        kind = FLOAT if inverse else unify(kind, INT)
    a, b = convert(left, kind), convert(right, kind)
    if (
        op is ast.Pow
        and cpp(kind) == FLOAT.name
        and isinstance(right.constant, int)
        and abs(right.constant) <= 16
    ):
        return Value(f"power<{right.constant}>({a})", kind)
    if op in _NAMED:
        return Value(f"{_NAMED[op]}({a}, {b})", kind)
    if op not in _SIGNS:
        raise KernelError("kernels do not have this operator")
    return Value(f"({a} {_SIGNS[op]} {b})", kind)


def unary(operator: ast.unaryop, value: Value) -> Value:
    if isinstance(operator, ast.Not):
        return Value(f"!{truth(value)}", BOOL)
    if isinstance(operator, ast.Invert):
        if number(value).name == BOOL.name:
            raise KernelError("write `not` for a bool")
        return Value(f"(~{integer(value)})", INT)
    if isinstance(operator, ast.USub) and not isinstance(value.type, Scalar):
        return small.negated(value)
    kind = unify(number(value), INT)
    if isinstance(operator, ast.UAdd):
        return replace(value, code=convert(value, kind), type=kind)
    return Value(f"(-{convert(value, kind)})", kind, None if value.constant is None else -value.constant)


def compare(operators: Sequence[ast.cmpop], *values: Value) -> Value:
    if len(values) > 2 and any(each.writes for each in values):
        raise KernelError("a chain of comparisons cannot call a kernel that changes an array")
    tests = []
    for operator, left, right in zip(operators, values, values[1:], strict=False):
        if isinstance(operator, ast.In | ast.NotIn):
            found = " || ".join(compare([ast.Eq()], left, each).code for each in items(right))
            tests.append(f"{'!' * isinstance(operator, ast.NotIn)}({found or 'false'})")
        elif type(operator) in _COMPARISONS:
            kind = unify(number(left), number(right))
            tests.append(f"{convert(left, kind)} {_COMPARISONS[type(operator)]} {convert(right, kind)}")
        else:
            raise KernelError("kernels do not have `is`")
    return Value(f"({' && '.join(tests)})", BOOL)


def logical(operator: ast.boolop, values: Sequence[Value]) -> Value:
    """`and` and `or`, which give the operand that decides."""
    kind, both = widest(values), isinstance(operator, ast.And)
    if cpp(kind) == BOOL.name:
        code = f"({(' && ' if both else ' || ').join(each.code for each in values)})"
    else:
        early = "".join(f"if (auto t = {convert(x, kind)}; {'!' * both}t) return t; " for x in values[:-1])
        code = f"[&] {{ {early}return {convert(values[-1], kind)}; }}()"
    return Value(code, kind, writes=any(each.writes for each in values))
