"""One kernel as a C++ function, for given types of its arguments."""

from __future__ import annotations

import ast
import inspect
import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from tcnav_ros.compiler import library, matrices, operators, small
from tcnav_ros.compiler.bounds import foreseeable
from tcnav_ros.compiler.datatypes import (
    CONSTANT,
    FLOAT64,
    INT,
    NO_NAMES,
    NONE,
    RESULT,
    Array,
    KernelError,
    Names,
    Scalar,
    Small,
    Tuple,
    Type,
    Value,
    convert,
    deeper,
    describe,
    heap_type,
    is_matrix,
    leaves,
    relabel,
    scalar_of,
    signature,
    unify,
)
from tcnav_ros.compiler.expressions import Expressions
from tcnav_ros.compiler.operators import integer, number
from tcnav_ros.compiler.unbound import doubtful_reads


@cache
def tree_of(file: str) -> ast.Module:
    return ast.parse(Path(file).read_bytes())


@cache
def names_in(node: ast.AST) -> set[str]:
    return {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}


def definition(function: Any) -> ast.FunctionDef:
    code = function.__code__
    for node in tree_of(code.co_filename).body:
        if isinstance(node, ast.FunctionDef) and node.name == function.__qualname__:
            return node
    error = KernelError("a kernel must be defined at the top of its module")
    error.place = f"{code.co_filename}:{code.co_firstlineno}"
    raise error


class Program:
    """The functions translated so far."""

    def __init__(self, records: list[np.dtype[Any]]) -> None:
        self.records = records
        self._functions: dict[tuple[Any, ...], Function] = {}
        self._open: list[Any] = []

    def function(self, kernel: Any, types: Sequence[Type]) -> Function:
        key = (kernel, *signature(types))
        if kernel in self._open:
            raise KernelError("kernels cannot be recursive")
        if key not in self._functions:
            self._open.append(kernel)
            try:
                self._functions[key] = Function(self, kernel, types)
            finally:
                self._open.pop()
        return self._functions[key]


class Function(Expressions):
    """A name has one type throughout, so the body is gone over until no type widens any more."""

    def __init__(self, program: Program, kernel: Any, types: Sequence[Type]) -> None:
        super().__init__(kernel, program.records)
        self.program, self.node = program, definition(kernel)
        self.parameters = dict(zip(inspect.signature(kernel).parameters, types, strict=True))
        identity = repr([kernel.__module__, *signature(types)])
        self.name = f"k_{kernel.__name__.strip('_')}_{zlib.crc32((kernel.__name__ + identity).encode()):08x}"
        for each in self.node.args.args:
            self.variables[each.arg] = _labelled(
                _as_annotated(self.parameters[each.arg], each.annotation), each.arg
            )
        self.result: Type | None = None
        self.written: Names = NO_NAMES  # the parameters whose arrays it changes
        self.assigned: set[str] = set()
        self.vectorises = False
        self.doubtful = doubtful_reads(self.node)
        self.flagged = sorted({each.id for each in self.doubtful})  # each has a flag for having a value
        self._reads_underscore = any(
            isinstance(each, ast.Name) and each.id == "_" and isinstance(each.ctx, ast.Load)
            for each in ast.walk(self.node)
        )
        before = None
        while before != (before := (dict(self.variables), self.result, self.written)):
            self.callees: dict[str, Function] = {}
            self._numbers = count()
            self.body = self._block(self.node.body)
            if not _ends(self.node.body):
                with self.at(self.node.body[-1]):
                    self.body.append(self._return(Value("std::tuple<>{}", NONE)))
        self.loops: bool = any(each.loops for each in self.callees.values()) or any(
            isinstance(each, ast.For | ast.While | ast.MatMult) for each in ast.walk(self.node)
        )

    def call_kernel(self, function: Any, *arguments: Value) -> Value:
        given = dict(zip(inspect.signature(function).parameters, arguments, strict=True))
        for each in definition(function).args.args:
            if isinstance(each.annotation, ast.Name) and each.annotation.id.endswith("Matrix"):
                library.array_of(given[each.arg], 2)

        def ours(label: str, names: Names) -> Names:
            parts = (part for name in names & set(given) for part in leaves(given[name].type))
            kinds = (heap_type(part) if isinstance(part, Small) else part for part in parts)
            return (names - set(given)).union(*(getattr(kind, label, NO_NAMES) for kind in kinds))

        try:
            callee = self.program.function(function, [each.type for each in arguments])
        except KernelError as error:
            error.origin = ours("origin", error.origin)
            raise
        self.callees[callee.name] = callee
        self.has_array_arithmetic |= callee.has_array_arithmetic
        self._write(ours("views", callee.written))
        kind = relabel(callee.result or NONE, partial(ours, "origin"), partial(ours, "views"))
        code = f"{callee.name}({', '.join(each.code for each in arguments)})"
        return Value(code, kind, writes=bool(callee.written))

    def widened(self, parameter: str) -> str:
        """The argument, as the type that its name has in the body."""
        return convert(Value(f"p_{parameter}", self.parameters[parameter]), self.variables[parameter])

    def _write(self, names: Names) -> None:
        if CONSTANT in names:
            raise KernelError(f"this changes {CONSTANT}")
        if RESULT in names:
            raise KernelError(f"this changes {RESULT}; write `a = a + b`, or change a `.copy()`")
        self.written |= names

    def _hold(self, value: Value, lines: list[str]) -> Value:
        """Evaluate now, for use later or more than once."""
        name = f"t{next(self._numbers)}"
        lines.append(f"const auto {name} = {value.code};")
        return Value(name, value.type, value.constant)

    def _block(self, statements: list[ast.stmt]) -> list[str]:
        lines = []
        for statement in statements:
            with self.at(statement):
                lines += self.located(statement, self._statement(statement))
        return lines

    def located(self, node: ast.stmt, lines: list[str]) -> list[str]:
        """Tells the C++ compiler, and so debuggers and profilers, which line of Python these come from.

        The path starts at the package, so that the same source gives the same object file in any folder.
        """
        directive = f'#line {node.lineno} "{self.function.__module__.replace(".", "/")}.py"'
        return [line if "#line" in line else f"{directive}\n{line}" for line in lines]

    def _statement(self, node: ast.stmt) -> list[str]:
        lines: list[str] = []
        match node:
            case ast.Pass() | ast.Expr(value=ast.Constant()) | ast.AnnAssign(value=None):
                return []
            case ast.Break() | ast.Continue():
                return [f"{ast.unparse(node)};"]
            case ast.Expr(value=expression):
                return [f"{self.value(expression).code};"]
            case ast.Return(value=expression):
                return [self._return(self.value(expression) if expression else self.constant(None))]
            case ast.Assign() | ast.AnnAssign() if node.value:
                targets = node.targets if isinstance(node, ast.Assign) else [node.target]
                value = self.value(node.value)
                if value.small and all(isinstance(each, ast.Subscript) for each in targets):
                    value = small.loaded(value)  # it is only copied from, so it needs no memory
                value = self._hold(value, lines)
                for target in targets:
                    self._assign(target, value, lines)
                return _scope("", lines)
            case ast.AugAssign(op=ast.Add() | ast.Sub(), value=ast.BinOp(op=ast.MatMult()) as product) if (
                isinstance(self.value(product).type, Array)
            ):
                operands = [self.value(each) for each in (node.target, product.left, product.right)]
                self._write(library.array_of(operands[0]).views)
                add = partial(matrices.add_product, 1 if isinstance(node.op, ast.Add) else -1)
                return [f"{operators.in_order(operands, add).code};"]
            case ast.AugAssign(target=target, op=op) if not isinstance(self.value(target).type, Scalar):
                place = self.value(target)
                self._write(library.array_of(place).views)
                place = self._hold(place, lines)
                value = small.binary(op, place, self._hold(self.value(node.value), lines))
                return _scope("", [*lines, small.store(place, value)])
            case ast.AugAssign(target=target, op=op):
                operands = [self.value(target), self.value(node.value)]
                if isinstance(target, ast.Subscript):
                    if operands[1].writes and _reads_arrays(target):
                        raise KernelError("this may change the array that its target's index comes from")
                    # A short integer cannot wrap round here, as storing it checks its range.
                    operands[0] = replace(operands[0], type=replace(number(operands[0]), may_be=NO_NAMES))
                value = self._hold(operators.in_order(operands, partial(operators.binary, op)), lines)
                self._assign(target, value, lines)
                return _scope("", lines)
            case ast.If():
                lines = _scope(f"if ({self.test(node.test)})", self._block(node.body))
                return lines + (_scope("else", self._block(node.orelse)) if node.orelse else [])
            case ast.While(orelse=[]):
                return _scope(f"while ({self.test(node.test)})", self._block(node.body))
            case ast.For(orelse=[]):
                return _scope("", self._for(node))
        raise KernelError(f"kernels do not have this form of `{ast.unparse(node).split()[0]}`")

    def _return(self, value: Value) -> str:
        self.result = unify(self.result or value.type, value.type)
        return f"return {convert(value, self.result)};"

    def _assign(self, target: ast.expr, value: Value, lines: list[str]) -> None:
        if isinstance(target, ast.Name):
            if target.id != "_" or self._reads_underscore:
                kind = self.variables[target.id] = unify(
                    self.variables.get(target.id, value.type), value.type
                )
                self.assigned.add(target.id)
                lines.append(f"v_{target.id} = {convert(value, kind)};")
                lines += [f"has_{target.id} = true;"] if target.id in self.flagged else []
        elif isinstance(target, ast.Tuple):
            parts = self._unpack(value, len(target.elts), lines)
            for each, part in zip(target.elts, parts, strict=True):
                self._assign(each, part, lines)
        elif isinstance(target, ast.Subscript):
            base = self.value(target.value)
            place = self.part(base, target.slice)
            self._write(library.array_of(base, 0).views)
            lines.append(_store(place, value))
        else:
            raise KernelError(f"kernels cannot assign to `{ast.unparse(target)}`")

    def _unpack(self, value: Value, size: int, lines: list[str]) -> list[Value]:
        if not isinstance(value.type, Tuple):
            lines.append(f"require_length({library.length(value).code}, {size});")
            return [self._hold(self._row(value, self.constant(i).code), lines) for i in range(size)]
        if len(value.type.items) != size:
            origin = NO_NAMES.union(*(each.origin for each in leaves(value.type)))
            raise KernelError(f"{describe(value.type)} cannot be unpacked into {size}", origin, deeper)
        return operators.items(value)

    def _row(self, sequence: Value, index: str) -> Value:
        if isinstance(sequence.type, Tuple):
            return operators.item(sequence, Value(index, INT))
        if isinstance(sequence.type, Small) and (part := small.part(sequence, [index])):
            return part
        kind = library.array_of(sequence)
        if kind.rank == 1 and not kind.dtype.names:
            scalar = scalar_of(kind.dtype, kind.origin)
            return Value(f"{scalar.name}({sequence.code}.at({index}))", scalar)
        row = replace(kind, rank=kind.rank - 1, dense=kind.dense or kind.rank == 1, shape=kind.shape[1:])
        return Value(f"{sequence.code}.pick<0, {str(row.dense).lower()}>({index})", row)

    def _for(self, node: ast.For) -> list[str]:
        lines: list[str] = []
        turn = Value(f"t{next(self._numbers)}", INT)
        called = self.static(node.iter.func) if isinstance(node.iter, ast.Call) else None
        given = node.iter.args if isinstance(node.iter, ast.Call) and not node.iter.keywords else []
        if called is range and given:
            limits = [self._hold(Value(integer(self.value(each)), INT), lines).code for each in given]
            start, stop, *step = ["Int(0)", *limits] if len(limits) == 1 else limits
            value = turn
        else:
            counted = called is enumerate and len(given) == 1
            sequence = self._hold(self.value(given[0] if counted else node.iter), lines)
            start, stop, step = "Int(0)", library.length(sequence).code, []
            value = self._row(sequence, turn.code)
            value = operators.pack([turn, value]) if counted else value
        i = turn.code
        more, onward = f"{i} < {stop}", f"{i}++"
        if step:
            more, onward = f"before({i}, {stop}, {step[0]})", f"{i} = add({i}, {step[0]})"

        def loop() -> list[str]:
            head: list[str] = []
            self._assign(node.target, self._hold(value, head), head)
            return _scope(f"for (Int {i} = {start}; {more}; {onward})", head + self._block(node.body))

        plain = loop()
        counts = value is turn and not step and isinstance(node.target, ast.Name)
        guards = self._guards(node) if counts else {}
        if not guards:
            return lines + plain
        counter = f"v_{ast.unparse(node.target)}"
        self.vectorises, self.checks = True, dict.fromkeys(guards, "InBounds")
        quick, self.checks = loop(), dict.fromkeys(guards, "Doubtful")
        checked, self.checks = loop(), {}
        fits, conditions = f"t{next(self._numbers)}", " && ".join(dict.fromkeys(guards.values()))
        lines.append(f"const auto {fits} = [&](Int {counter}) {{ return {conditions}; }};")
        lines += _scope(f"if (__builtin_expect({fits}({start}) && {fits}({stop} - 1), 1))", quick)
        return lines + _scope("else", checked)

    def _guards(self, loop: ast.For) -> dict[ast.expr, str]:
        guards = {}
        for name, axis, index in foreseeable(loop, ast.unparse(loop.target)):
            if self.doubtful.intersection(ast.walk(index)):
                continue
            if isinstance(self.variables.get(name.id), Array) and not isinstance(
                self.static(index), str | slice
            ):
                guards[index] = f"inside({self.value(index).code}, v_{name.id}.shape[{axis}])"
        return guards


def _as_annotated(kind: Type, annotation: ast.expr | None) -> Type:
    """A parameter's shape is what its own annotation says, as one translation serves every caller."""
    if isinstance(kind, Tuple):
        inner: Sequence[ast.expr | None] = []
        match annotation:
            case _ if kind.named:
                inner = field_annotations(kind.named)
            case ast.Subscript(slice=ast.Tuple(elts=items)) if len(items) == len(kind.items):
                inner = items
        return Tuple(tuple(map(_as_annotated, kind.items, inner or [None] * len(kind.items))), kind.named)
    if isinstance(kind, Array):
        shape = {"Vector3": (3,), "Matrix3": (3, 3)}.get(getattr(annotation, "id", ""), ())
        return replace(kind, shape=shape if len(shape) == kind.rank else ())
    return kind


def field_annotations(named: Any) -> list[ast.expr | None]:
    """Those of a NamedTuple, as its source has them."""
    for node in tree_of(inspect.getfile(named)).body:
        if isinstance(node, ast.ClassDef) and node.name == named.__qualname__:
            fields = {ast.unparse(x.target): x.annotation for x in node.body if isinstance(x, ast.AnnAssign)}
            return [fields.get(name) for name in named._fields]
    raise KernelError(f"`{named.__name__}` must be a class at the top of its module")


def _reads_arrays(target: ast.Subscript) -> bool:
    """Whether finding this element reads any other."""
    indices = [each.slice for each in ast.walk(target) if isinstance(each, ast.Subscript)]
    return any(isinstance(node, ast.Subscript | ast.Call) for index in indices for node in ast.walk(index))


def _labelled(kind: Type, name: str) -> Type:
    return relabel(kind, lambda _: frozenset([name]), lambda _: frozenset([name]))


def _store(place: Value, value: Value) -> str:
    to, kind = place.type, value.type
    if isinstance(kind, Small):
        return small.store(place, value)
    if isinstance(to, Scalar) and isinstance(kind, Scalar):
        return f"{place.code} = stored<{min(to.narrow_types, default=to.name)}>({value.code});"
    message = f"{describe(kind)} cannot be stored in {describe(to)}"
    if isinstance(to, Scalar) and isinstance(kind, Array) and not kind.rank:
        raise KernelError(message, to.origin, lambda x: [replace(x, dtype=kind.dtype)] * (x.dtype == FLOAT64))
    if isinstance(to, Scalar):
        raise KernelError(message, to.origin, deeper)
    assert isinstance(to, Array)
    if isinstance(kind, Array):
        unify(to, kind if to.dtype.names or kind.dtype.names else replace(kind, dtype=to.dtype))
        if is_matrix(to) and kind.dtype == to.dtype:
            return f"transfer({place.code}, {value.code});"
    elif to.dtype.names or (isinstance(kind, Tuple) and to.rank != 1):
        origin = kind.origin if isinstance(kind, Scalar) else NO_NAMES
        raise KernelError(message, origin, lambda x: [replace(x, dtype=to.dtype)] * (x.dtype == FLOAT64))
    elif isinstance(kind, Tuple):
        return f"assign({place.code}, {convert(value, operators.evened(value))});"
    return f"assign({place.code}, {value.code});"


def _scope(head: str, lines: list[str]) -> list[str]:
    return [f"{head} {{".lstrip(), *(f"  {line}" for line in lines), "}"]


def _ends(statements: list[ast.stmt]) -> bool:
    """Whether running them never reaches their end."""
    match statements[-1:]:
        case [ast.If(body=body, orelse=otherwise)]:
            return _ends(body) and _ends(otherwise)
        case [ast.While(test=ast.Constant(value=True), body=body)]:
            return not any(map(_breaks, body))
    return bool(statements) and isinstance(statements[-1], ast.Return)


def _breaks(node: ast.AST) -> bool:
    if isinstance(node, ast.For | ast.While):
        return False
    return isinstance(node, ast.Break) or any(map(_breaks, ast.iter_child_nodes(node)))
