"""Python's operators on scalars, in C++."""

from __future__ import annotations

import ast
from collections.abc import Callable, Sequence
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
_CHECKED = {ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply"}
_BITWISE = {ast.BitAnd: "&", ast.BitOr: "|", ast.BitXor: "^"}
_NAMED = {ast.FloorDiv: "floor_divide", ast.Mod: "modulo", ast.Pow: "power"}
_SHIFTS = {ast.LShift: "shift_left", ast.RShift: "shift_right"}
_COMPARISONS = {ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_HIGHEST_MULTIPLIED_POWER = 16  # up to this, a few products are quicker than pow()


def number(value: Value) -> Scalar:
    if not isinstance(value.type, Scalar):
        raise KernelError(f"a number is needed here, not {describe(value.type)}")
    return value.type


def widest(values: Sequence[Value]) -> Type:
    """The type that holds each of these numbers."""
    kinds: list[Type] = list(map(number, values))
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


def binary(operator: ast.operator, left: Value, right: Value, checked: bool = True) -> Value:
    """Unless `checked`, the caller has made sure that ints do not overflow."""
    if not (isinstance(left.type, Scalar) and isinstance(right.type, Scalar)):
        return small.binary(operator, left, right)
    op = type(operator)
    if isinstance(left.constant, int) and isinstance(right.constant, int) and op in _FOLDED:
        folded = _FOLDED[op](left.constant, right.constant)
        if abs(folded) < 2**63:
            return Value(f"Int({folded})", INT, folded)
    if op in _BITWISE or op in _SHIFTS:
        integer(left), integer(right)
    inverse = op is ast.Div or (op is ast.Pow and (right.constant or 0) < 0)
    if left.type.whole_types and right.type.whole_types and not inverse:
        return _of_whole_numbers(op, left, right, checked)
    is_single = cpp(unify(left.type, right.type)) == SINGLE.name and op in _SIGNS
    kind = SINGLE if is_single else FLOAT
    a, b = convert(left, kind), convert(right, kind)
    if op is ast.Pow and isinstance(right.constant, int) and abs(right.constant) <= _HIGHEST_MULTIPLIED_POWER:
        return Value(f"power<{right.constant}>({a})", kind)
    return Value(f"{_NAMED[op]}({a}, {b})" if op in _NAMED else f"({a} {_SIGNS[op]} {b})", kind)


def _of_whole_numbers(op: type[ast.operator], left: Value, right: Value, checked: bool) -> Value:
    """Where both operands may be ints or bools in Python, and so the result may be."""
    a, b = number(left), number(right)
    both_bools = BOOL.name in a.whole_types & b.whole_types
    if both_bools and op not in (*_BITWISE, ast.Mult):
        raise KernelError("numpy's bools do not count as numbers with each other; write int() round one")
    cannot_grow = op in (*_BITWISE, ast.RShift, ast.FloorDiv, ast.Mod)
    for own, other in ((left, right), (right, left)):
        fits_any = other.constant in range(128) or (
            op in _BITWISE and number(other).may_be == number(own).may_be
        )
        require_one_type(own, narrow_too=not (cannot_grow and fits_any))
    first, second = integer(left), integer(right)
    if op in _BITWISE or (op in _SIGNS and (BOOL.name == a.name == b.name or not checked)):
        code = f"({first} {(_BITWISE | _SIGNS)[op]} {second})"
    else:
        code = f"{(_CHECKED | _SHIFTS | _NAMED)[op]}({first}, {second})"
    if a.name == b.name == BOOL.name:
        return Value(f"bool{code}", BOOL)
    may_be = a.narrow_types | b.narrow_types | ({BOOL.name} if both_bools else NO_NAMES)
    return Value(code, Scalar(INT.name, a.origin | b.origin, may_be))


def require_one_type(value: Value, narrow_too: bool = True) -> Scalar:
    """Refuse a number whose arithmetic in Python depends on where it came from."""
    kind = number(value)
    if kind.is_real and kind.may_be:
        raise KernelError(
            "this is an int on one path and a float on another, whose arithmetic differs; "
            "write float() round it, or 0.0 for 0"
        )
    if kind.narrow_types and narrow_too:
        name = min(kind.narrow_types).removesuffix("_t")
        raise KernelError(f"numpy's arithmetic on a {name} wraps round; write int() round it")
    return kind


def unary(operator: ast.unaryop, value: Value) -> Value:
    if isinstance(operator, ast.Not):
        return Value(f"!{truth(value)}", BOOL)
    if isinstance(operator, ast.USub | ast.UAdd) and not isinstance(value.type, Scalar):
        return small.negated(value) if isinstance(operator, ast.USub) else small.loaded(value)
    kind = require_one_type(value)
    if BOOL.name in kind.whole_types:
        raise KernelError("a bool takes no sign; write `not`, or int() round it")
    if isinstance(operator, ast.Invert):
        return Value(f"(~{integer(value)})", INT)
    if isinstance(operator, ast.UAdd):
        return value
    if kind.is_real:
        return Value(f"(-{value.code})", kind)
    return binary(ast.Sub(), Value("Int(0)", INT, 0), value)


def compare(operators: Sequence[ast.cmpop], *values: Value) -> Value:
    if len(values) > 2 and any(each.writes for each in values):
        raise KernelError("a chain of comparisons cannot call a kernel that changes an array")
    tests = []
    for operator, left, right in zip(operators, values, values[1:], strict=False):
        if isinstance(operator, ast.In | ast.NotIn):
            if number(left).is_real and any(number(each).is_real for each in items(right)):
                raise KernelError(
                    "`in` finds a NaN by its identity, which kernels lack; compare floats with =="
                )
            found = " || ".join(compare([ast.Eq()], left, each).code for each in items(right))
            tests.append(f"{'!' * isinstance(operator, ast.NotIn)}({found or 'false'})")
        elif type(operator) in _COMPARISONS:
            tests.append(
                f"{_comparable(left, right)} {_COMPARISONS[type(operator)]} {_comparable(right, left)}"
            )
        else:
            raise KernelError("kernels do not have `is`")
    return Value(f"({' && '.join(tests)})", BOOL)


def _comparable(value: Value, other: Value) -> str:
    """Python compares an int with a float exactly, though a double does not hold every int."""
    is_short = value.constant is not None and abs(value.constant) <= 2**53
    if cpp(number(value)) == INT.name and number(other).is_real and not is_short:
        return f"static_cast<long double>({value.code})"
    return value.code


def logical(operator: ast.boolop, values: Sequence[Value]) -> Value:
    """`and` and `or`, which give the operand that decides."""
    kind, both = widest(values), isinstance(operator, ast.And)
    if cpp(kind) == BOOL.name:
        code = f"({(' && ' if both else ' || ').join(each.code for each in values)})"
    else:
        early = "".join(f"if (auto t = {convert(x, kind)}; {'!' * both}t) return t; " for x in values[:-1])
        code = f"[&] {{ {early}return {convert(values[-1], kind)}; }}()"
    return Value(code, kind, writes=any(each.writes for each in values))
