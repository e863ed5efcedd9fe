"""The C++ files: one for each module with kernels, and the table of all entries."""

from __future__ import annotations

import ast
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from tcnav_ros.compiler.datatypes import (
    NONE,
    NUMBERS,
    Array,
    Tuple,
    Type,
    class_checksum,
    cpp,
    element,
    layout,
    leaves,
)
from tcnav_ros.compiler.statements import Function


def units(kernels: dict[str, list[Function]]) -> dict[str, str]:
    """The text of each file by its name, given each kernel's entries by its `module:name`."""
    functions = list(_reached((x for found in kernels.values() for x in found), through_loops=True))
    files = {}
    for module in sorted({each.function.__module__ for each in functions}):
        own = [each for each in functions if each.function.__module__ == module]
        called = [x for name, found in kernels.items() if name.startswith(f"{module}:") for x in found]
        files[module] = _unit(sorted(own, key=lambda each: each.name), called)
    lines = ['#include "boundary.h"']
    lines += [f"Entry enter_{each.name};" for found in kernels.values() for each in found]
    lines.append("const Kernel KERNELS[] = {")
    for name, found in kernels.items():
        lines += [f'  {{"{name}", {len(each.parameters)}, enter_{each.name}}},' for each in found]
    lines += ["  {},", "};", "NamedClass CLASSES[] = {"]
    crossing = [
        x for found in kernels.values() for each in found for x in (*each.parameters.values(), each.result)
    ]
    lines += sorted(
        {f'  {{{class_checksum(x)}, "{x.__module__}", "{x.__qualname__}"}},' for x in _classes(crossing)}
    )
    return files | {"table": "\n".join([*lines, "  {},", "};", ""])}


def _classes(kinds: Iterable[Type | None]) -> Iterator[Any]:
    """The NamedTuples among these types."""
    for kind in kinds:
        if isinstance(kind, Tuple):
            yield from [kind.named] if kind.named else []
            yield from _classes(kind.items)


def _reached(functions: Iterable[Function], through_loops: bool) -> Iterator[Function]:
    found = {each.name: each for each in functions}
    waiting = list(found.values())
    while waiting:
        yield (function := waiting.pop(0))
        for name, callee in function.callees.items():
            if name not in found and (through_loops or not callee.loops):
                found[name] = callee
                waiting.append(callee)


def _unit(own: list[Function], called: list[Function]) -> str:
    """A function with loops is compiled in its own module alone. The rest are inlined where used."""
    defined = list(_reached([each for each in own if each.loops or each in called], through_loops=False))
    declared = {x.name: x for each in defined for x in (each, *each.callees.values())}.values()
    types = (kind for x in declared for kind in (*x.parameters.values(), x.result or NONE))
    records = {x.dtype for kind in types for x in leaves(kind) if isinstance(x, Array) and x.dtype.names}
    lines = ['#include "boundary.h"']
    lines += sorted(map(_record, records.union(*(each.records for each in defined))))
    lines += {name: text for each in defined for name, text in each.tables.items()}.values()
    lines += [f"{'' if each.loops else 'static inline '}{_head(each, each.name)};" for each in declared]
    return "\n".join([*lines, *map(_definition, defined), *map(_entry, called), ""])


def _record(dtype: np.dtype[Any]) -> str:
    fields: Any = dtype.fields
    lines, end = [f"struct __attribute__((packed)) {element(dtype)} {{"], 0
    for name, (kind, offset, *_) in sorted(fields.items(), key=lambda field: field[1][1]):
        if kind in NUMBERS:
            lines.append(f"  char gap_{name}[{offset - end}]; {NUMBERS[kind]} f_{name};")
            end = offset + kind.itemsize
    lines.append(f"  char gap[{dtype.itemsize - end}];")
    return "\n".join([*lines, f'  static constexpr const char* layout = "{layout(dtype)}";', "};"])


def _head(function: Function, name: str) -> str:
    parameters = ", ".join(f"const {cpp(kind)}& p_{each}" for each, kind in function.parameters.items())
    return f"{cpp(function.result or NONE)} {name}({parameters})"


def _definition(function: Function) -> str:
    lines = [f"bool has_{name} = false;" for name in function.flagged]
    for name, kind in function.variables.items():
        if name not in function.parameters:
            lines.append(f"{cpp(kind)} v_{name}{{}};")
        elif name in function.assigned or not isinstance(kind, Array):
            lines.append(f"{cpp(kind)} v_{name} = {function.widened(name)};")
        else:
            lines.append(f"const auto& v_{name} = p_{name};")
    body = "".join(f"  {line}\n" for line in function.located(function.node, lines) + function.body)
    if not _is_worth_vectors(function):
        return _at_definition(function, [f"{_head(function, function.name)} {{"]) + f"\n{body}}}"
    arguments, name = ", ".join(f"p_{each}" for each in function.parameters), function.name
    copies = [
        f"WIDE {_head(function, f'{name}_wide')} {{ return {name}_body({arguments}); }}",
        f"{_head(function, name)} {{",
        f"  return HAS_WIDE ? {name}_wide({arguments}) : {name}_body({arguments});",
        "}",
    ]
    head = _at_definition(function, [f"INLINED {_head(function, f'{name}_body')} {{"])
    return f"{head}\n{body}}}\n{_at_definition(function, copies)}"


def _at_definition(function: Function, lines: list[str]) -> str:
    return "\n".join(function.located(function.node, lines))


def _is_worth_vectors(function: Function) -> bool:
    """A second copy doubles the time to compile, so only nested loops over plain arrays get one."""
    loops = [node for node in ast.walk(function.node) if isinstance(node, ast.For)]
    nested = any(inner is not loop and inner in loops for loop in loops for inner in ast.walk(loop))
    return function.vectorises and nested and not function.records


def _entry(function: Function) -> str:
    returned = (each.views for each in leaves(function.result or NONE) if isinstance(each, Array))
    written, shared = function.written, function.written.union(*returned)
    lines, takes = [f"Object* enter_{function.name}(Object* const* given) {{", "  Call call;"], []
    if function.has_array_arithmetic:
        lines.append("  call.takes_sequences = false;")
    for i, (name, kind) in enumerate(function.parameters.items()):
        lines.append(f"  {cpp(kind)} a{i}{{}};")
        use = "WRITTEN" if name in written else "RETURNED" if name in shared else "READ"
        takes.append(f"take(call, given[{i}], a{i}, {use})")
    arguments = ", ".join(f"a{i}" for i in range(len(takes)))
    lines.append(f"  if (!({' && '.join([*takes, 'call.is_sound()'])})) return nullptr;")
    lines.append(
        f"  return run<{str(function.loops).lower()}>([&] {{ return {function.name}({arguments}); }});"
    )
    return _at_definition(function, [*lines, "}"])
