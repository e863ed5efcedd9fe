"""The types that Python may call a kernel with.

Annotations give the scalars and the elements of plain arrays. An array starts as a vector, and each use that
this does not fit says what would: a higher rank, integers, or any record type with that field.
"""

from __future__ import annotations

import ast
import inspect
import sys
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from tcnav_ros.compiler.datatypes import (
    BOOL,
    FLOAT,
    FLOAT64,
    INT,
    Array,
    KernelError,
    Tuple,
    Type,
    cpp,
    is_named_tuple,
)
from tcnav_ros.compiler.statements import Function, Program, definition, field_annotations, names_in, tree_of

_ANNOTATIONS: dict[str, Type] = {
    "bool": BOOL,
    "int": INT,
    "float": FLOAT,
    "Triple": Tuple((FLOAT,) * 3),
    "Array": Array(FLOAT64, 1),
    "Vector3": Array(FLOAT64, 1),
    "Matrix": Array(FLOAT64, 2),
    "Matrix3": Array(FLOAT64, 2),
    "Integers": Array(np.dtype(np.int64), 1),
    "Flags": Array(np.dtype(np.bool_), 1),
    "Bytes": Array(np.dtype(np.uint8), 1),
    "Singles": Array(np.dtype(np.float32), 1),
    "SingleMatrix": Array(np.dtype(np.float32), 2),
}


def is_called_from_python(kernel: Any) -> bool:
    """False for a private kernel that only other kernels name."""
    name, body = kernel.__name__, tree_of(kernel.__code__.co_filename).body

    def is_kernel(node: ast.stmt) -> bool:
        return isinstance(node, ast.FunctionDef) and hasattr(kernel.__globals__.get(node.name), "py_func")

    users = [x for x in body if name in names_in(x)]
    return not (name.startswith("_") and users and all(map(is_kernel, users)))


def entries(program: Program, kernel: Any) -> list[Function]:
    """The kernel, translated for each set of types that fits it."""
    names, found, errors = list(inspect.signature(kernel).parameters), [], []
    waiting = [tuple(_declared(kernel, each) for each in definition(kernel).args.args)]
    if len(waiting[0]) != len(names):
        raise _error(kernel, "a kernel's parameters are plain ones, with no `*` or `/`")
    seen = set()
    while waiting:
        types = waiting.pop(0)
        if (key := tuple(map(cpp, types))) in seen:
            continue
        seen.add(key)
        try:
            found.append(program.function(kernel, types))
        except KernelError as error:
            errors.append(error)
            waiting += product(*(_instead(error, *each) for each in zip(names, types, strict=True)))
    if not found:
        raise errors[-1]
    return found


def _instead(error: KernelError, parameter: str, kind: Type) -> Sequence[Type]:
    at_fault = parameter in error.origin
    return error.remedy(kind) if error.remedy and at_fault and isinstance(kind, Array) else [kind]


def _declared(kernel: Any, parameter: ast.arg) -> Type:
    def read(node: ast.expr | None, names: dict[str, Any], what: str) -> Type:
        match node:
            case ast.Name(id=name) if name in _ANNOTATIONS:
                return _ANNOTATIONS[name]
            case ast.Name(id=name) if is_named_tuple(named := names.get(name)):
                fields = zip(names[name]._fields, field_annotations(named), strict=True)
                home = vars(sys.modules[named.__module__])
                return Tuple(tuple(read(each, home, f"{name}.{field}") for field, each in fields), named)
            case ast.Name(id=name) if hasattr(names.get(name), "__args__"):  # an alias
                return read(ast.parse(repr(names[name]), mode="eval").body, names, what)
            case ast.Subscript(value=ast.Name(id="tuple"), slice=ast.Tuple(elts=items)):
                return Tuple(tuple(read(each, names, what) for each in items))
        known = ", ".join(_ANNOTATIONS)
        raise _error(kernel, f"`{what}` must be annotated as one of {known}, or a (named) tuple of them")

    return read(parameter.annotation, kernel.__globals__, parameter.arg)


def _error(kernel: Any, message: str) -> KernelError:
    error = KernelError(message)
    error.place = f"{kernel.__code__.co_filename}:{definition(kernel).lineno}: in {kernel.__name__}"
    return error
