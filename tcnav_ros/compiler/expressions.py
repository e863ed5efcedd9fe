"""A kernel's expressions, typed and in C++."""

from __future__ import annotations

import ast
import builtins
import inspect
import math
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tcnav_ros.compiler import library, matrices, operators, small
from tcnav_ros.compiler.datatypes import (
    BOOL,
    CONSTANT,
    FLOAT,
    FLOAT64,
    INT,
    NONE,
    NUMBERS,
    Array,
    KernelError,
    Scalar,
    Small,
    Tuple,
    Type,
    Value,
    convert,
    cpp,
    describe,
    element,
    is_named_tuple,
    scalar_of,
    unify,
)
from tcnav_ros.compiler.operators import in_order, integer, truth

_FUNCTIONS = {**library.FUNCTIONS, np.dot: matrices.product}
_UNKNOWN = object()


class Expressions(ABC):
    def __init__(self, function: Any, records: list[np.dtype[Any]]) -> None:
        self.function, self.known_records = function, records
        self.variables: dict[str, Type] = {}
        self.tables: dict[str, str] = {}  # the definitions of constant arrays
        self.records: set[np.dtype[Any]] = set()
        self.checks: dict[ast.expr, str] = {}  # how indices are checked, where not in the usual way
        self.has_array_arithmetic = False
        self.doubtful: set[ast.Name] = set()  # reads of a name that may have no value yet
        self._may_overflow = True

    @abstractmethod
    def call_kernel(self, function: Any, *arguments: Value) -> Value: ...

    @contextmanager
    def at(self, node: ast.expr | ast.stmt) -> Iterator[None]:
        try:
            yield
        except KernelError as error:
            code = self.function.__code__
            error.place = error.place or f"{code.co_filename}:{node.lineno}: in {code.co_name}"
            raise

    def value(self, node: ast.expr) -> Value:
        with self.at(node):
            known = self.static(node)
            value = self._computed(node) if known is _UNKNOWN else self.constant(known)
        if isinstance(value.type, Array) and value.type.dtype.names:
            self.records.add(value.type.dtype)
        self.has_array_arithmetic |= isinstance(value.type, Small) and isinstance(node, ast.BinOp)
        return value

    def test(self, node: ast.expr) -> str:
        with self.at(node):
            return truth(self.value(node))

    def static(self, node: ast.expr) -> Any:
        """The object that a literal or a global name stands for."""
        if isinstance(node, ast.Constant):
            return node.value
        if isinstance(node, ast.Name) and node.id not in self.function.__code__.co_varnames:
            return self.function.__globals__.get(node.id, getattr(builtins, node.id, _UNKNOWN))
        if isinstance(node, ast.Attribute):
            owner = self.static(node.value)
            if owner is not _UNKNOWN and not isinstance(owner, np.ndarray):
                return getattr(owner, node.attr, _UNKNOWN)
        return _UNKNOWN

    def constant(self, value: Any) -> Value:
        if value is None:
            return Value("std::tuple<>{}", NONE)
        if isinstance(value, bool | np.bool_):
            return Value(str(bool(value)).lower(), BOOL)
        if isinstance(value, int | np.integer) and abs(int(value)) < 2**63:
            if isinstance(value, np.integer) and value.dtype != np.int64:
                return Value(f"Int({int(value)})", scalar_of(np.asarray(value).dtype))
            return Value(f"Int({int(value)})", INT, int(value))
        if isinstance(value, float | np.floating):
            text = repr(float(value)).replace("inf", "__builtin_inf()")
            return Value('__builtin_nan("")' if math.isnan(value) else f"({text})", FLOAT)
        if isinstance(value, tuple):
            return operators.pack(
                [self.constant(each) for each in value], type(value) if is_named_tuple(type(value)) else None
            )
        if isinstance(value, np.ndarray) and value.dtype == FLOAT64 and value.shape in ((3,), (3, 3)):
            numbers = ", ".join(self.constant(each).code for each in value.flat)
            return Value(f"{cpp(Small(value.shape))}{{{numbers}}}", Small(value.shape))
        if isinstance(value, np.ndarray) and value.ndim and value.size and value.dtype in NUMBERS:
            kind, held = Array(value.dtype, value.ndim, views=frozenset([CONSTANT])), element(value.dtype)
            name = f"table_{held}_{value.size}_{zlib.crc32(value.tobytes()):08x}"
            numbers = ", ".join(f"{held}({self.constant(each).code})" for each in value.flat)
            kind = replace(kind, shape=value.shape)
            self.tables[name] = f"static const {held} {name}[] = {{{numbers}}};"
            return Value(f"{cpp(kind)}::over({name}, {{{', '.join(map(str, value.shape))}}})", kind)
        if isinstance(value, np.dtype) or any(value is x for x in (bool, int, float, *library.CASTS)):
            return Value("std::tuple<>{}", NONE, np.dtype(value))
        raise KernelError(f"kernels cannot use this {type(value).__name__}")

    def _computed(self, node: ast.expr) -> Value:
        match node:
            case ast.Name(id=name):
                if name not in self.variables:
                    raise KernelError(f"`{name}` is used before it is given a value")
                check = f"require_bound(has_{name}, {node.lineno})"
                return Value(
                    f"({check}, v_{name})" if node in self.doubtful else f"v_{name}", self.variables[name]
                )
            case ast.Tuple(elts=parts):
                return operators.pack([self.value(each) for each in parts])
            case ast.BinOp(left=left, op=ast.MatMult(), right=right):
                return in_order([self.value(left), self.value(right)], matrices.product)
            case ast.BinOp(left=left, op=op, right=right):
                combine = partial(operators.binary, op, checked=self._may_overflow)
                return in_order([self.value(left), self.value(right)], combine)
            case ast.UnaryOp(op=sign, operand=operand):
                return in_order([self.value(operand)], partial(operators.unary, sign))
            case ast.BoolOp(op=joint, values=parts):
                return operators.logical(joint, [self.value(each) for each in parts])
            case ast.Compare(left=left, ops=ops, comparators=rest):
                values, compare = [self.value(x) for x in (left, *rest)], partial(operators.compare, ops)
                return in_order(values, compare) if len(ops) == 1 else compare(*values)
            case ast.IfExp():
                test, yes, no = self.value(node.test), self.value(node.body), self.value(node.orelse)
                kind = unify(yes.type, no.type)
                code = f"({truth(test)} ? {convert(yes, kind)} : {convert(no, kind)})"
                return Value(code, kind, writes=test.writes or yes.writes or no.writes)
            case ast.Attribute(value=owner, attr=name):
                return in_order([self.value(owner)], partial(_attribute, name))
            case ast.Subscript():
                return self._read(node)
            case ast.Call():
                return self._call(node)
        raise KernelError(f"kernels do not have `{ast.unparse(node)}`")

    def _call(self, node: ast.Call) -> Value:
        if isinstance(node.func, ast.Attribute) and node.func.attr == "copy" and not node.args:
            return in_order([self.value(node.func.value)], library.copy)
        if isinstance(node.func, ast.Attribute) and node.func.attr == "astype" and len(node.args) == 1:
            return in_order([self.value(node.func.value), self.value(node.args[0])], library.astype)
        called, name = self.static(node.func), ast.unparse(node.func)
        kernel = getattr(called, "py_func", None)
        if kernel is None and not (is_named_tuple(called) or (callable(called) and called in _FUNCTIONS)):
            raise KernelError(f"`{name}` is neither a kernel nor a function that kernels have")

        def call(*values: Value) -> Value:
            given = values[: len(node.args)]
            named = {str(x.arg): value for x, value in zip(node.keywords, values[len(given) :], strict=True)}
            try:
                if kernel is None and called in _FUNCTIONS:
                    return _FUNCTIONS[called](*given, **named)
                bound = inspect.signature(kernel or called).bind(*given, **named)
            except TypeError:
                raise KernelError(f"`{name}` does not take these arguments") from None
            bound.apply_defaults()
            whole = [each if isinstance(each, Value) else self.constant(each) for each in bound.args]
            return self.call_kernel(kernel, *whole) if kernel else operators.pack(whole, called)

        return in_order([self.value(x) for x in (*node.args, *(each.value for each in node.keywords))], call)

    def _read(self, node: ast.Subscript) -> Value:
        base = self.value(node.value)
        if isinstance(base.type, Tuple):
            return in_order([base, self.value(node.slice)], operators.item)
        part = self.part(base, node.slice)
        if isinstance(part.type, Scalar):
            return replace(part, code=f"{part.type.name}({part.code})")
        return part

    def part(self, base: Value, index: ast.expr) -> Value:
        """An element or a field, which can be assigned to, or else a view."""
        if isinstance(name := self.static(index), str):
            return self._field(base, name)
        indices = list(map(self._written_out, index.elts if isinstance(index, ast.Tuple) else [index]))
        kind = library.array_of(base, len(indices))
        codes = [self._index(each) for each in indices]
        if isinstance(base.type, Small):
            slices = {code for code, x in zip(codes, indices, strict=True) if isinstance(x, ast.Slice)}
            plain = [None if code in slices else code for code in codes]
            if slices <= {"OPEN, OPEN"} and (found := small.part(base, plain)):
                return found
            base = small.on_heap(base)
        lengths = small.shape_of(base)
        shape = [
            self._length(x, n) for x, n in zip(indices, lengths, strict=False) if isinstance(x, ast.Slice)
        ]
        view, rank, dense = base.code, kind.rank, kind.dense
        for axis, each in reversed(list(enumerate(indices))):
            sliced = isinstance(each, ast.Slice)
            if axis == rank - 1 and (not sliced or getattr(each, "step", None)):
                dense = rank == 1 and not sliced
            rank -= not sliced
            view += f".{'cut' if sliced else 'pick'}<{axis}, {str(dense).lower()}>({codes[axis]})"
        at = "" if rank else f"{base.code}.at({', '.join(codes)})"
        if rank or kind.dtype.names:
            part = Value(view, replace(kind, rank=rank, dense=dense), writes=base.writes, record=at)
            return small.with_shape(part, (*shape, *lengths[len(indices) :]))
        return Value(at, scalar_of(kind.dtype, kind.origin), writes=base.writes)

    def _written_out(self, index: ast.expr) -> ast.expr:
        """A slice that is a constant of the module, as if it stood here."""
        known = self.static(index)
        if not isinstance(known, slice):
            return index
        limits = (known.start, known.stop, known.step)
        lower, upper, step = (
            None if x is None else ast.copy_location(ast.Constant(x), index) for x in limits
        )
        return ast.Slice(lower, upper, step)

    def _length(self, cut: ast.Slice, whole: int | None) -> int | None:
        """Of `:`, `2:5` or `i : i + 3`, provided that the array is long enough."""
        if cut.step:
            return None
        start = self.value(cut.lower).constant if cut.lower else 0
        stop = self.value(cut.upper).constant if cut.upper else whole
        if start is not None and stop is not None:
            if whole:
                return len(range(whole)[start:stop])
            return stop - start if 0 <= start < stop else None
        match cut.upper:
            case ast.BinOp(op=ast.Add()) if cut.lower and ast.dump(cut.upper.left) == ast.dump(cut.lower):
                length = self.value(cut.upper.right).constant
                return length if length and length > 0 else None
        return None

    def _index(self, node: ast.expr | None) -> str:
        if node is None:
            return "OPEN"
        if isinstance(node, ast.Slice):
            return ", ".join(map(self._index, (node.lower, node.upper, node.step)[: 3 if node.step else 2]))
        self._may_overflow = self.checks.get(node) != "InBounds"  # or else it was checked before its loop
        value, self._may_overflow = self.value(node), True
        if value.writes:
            raise KernelError("an index cannot call a kernel that changes an array")
        if BOOL.name in operators.number(value).whole_types:
            raise KernelError("an index cannot be a bool; write int() round it")
        return f"{self.checks[node]}{{{integer(value)}}}" if node in self.checks else integer(value)

    def _field(self, base: Value, name: str) -> Value:
        kind, message = base.type, f"{describe(base.type)} has no field {name!r}"
        if isinstance(kind, Tuple | Small):
            raise KernelError(message)
        if isinstance(kind, Scalar) or not kind.dtype.names:
            fitting = [each for each in self.known_records if name in (each.names or ())]
            taken = kind.rank if isinstance(kind, Array) else 0

            def of_records(array: Array) -> list[Array]:
                guessed = array.dtype == FLOAT64 and array.rank >= taken
                return [Array(each, array.rank - taken) for each in fitting if guessed]

            unknown = f"no record type among the package's constants has a field {name!r}"
            raise KernelError(message if fitting else unknown, kind.origin, of_records)
        fields: Any = kind.dtype.fields
        if name not in fields:
            raise KernelError(message)
        dtype, offset = fields[name][:2]
        if kind.rank:
            column = replace(kind, dtype=dtype, dense=False)
            return Value(f"{base.code}.field<{element(dtype)}>({offset})", column, writes=base.writes)
        code = f"{base.record or base.code + '.at()'}.f_{name}"
        return Value(code, scalar_of(dtype, kind.origin), writes=base.writes)


def _attribute(name: str, owner: Value) -> Value:
    if isinstance(owner.type, Tuple) and owner.type.named and name in owner.type.named._fields:
        field: int = owner.type.named._fields.index(name)
        return operators.items(owner)[field]
    of_arrays = {"shape": library.shape, "size": library.size, "T": matrices.transposed}
    if name not in of_arrays:
        raise KernelError(f"in a kernel, {describe(owner.type)} has no `.{name}`")
    return of_arrays[name](owner)
