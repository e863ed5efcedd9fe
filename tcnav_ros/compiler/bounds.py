"""Which indices of a loop can be checked once, before it. That lets the compiler use vector instructions."""

from __future__ import annotations

import ast
from collections.abc import Iterator


def foreseeable(loop: ast.For, counter: str) -> Iterator[tuple[ast.Name, int, ast.expr]]:
    """The array, axis and index wherever the index is linear in an innermost loop's counter.

    Such an index is in bounds throughout if it is in the first and the last turn.
    """
    inside = [node for statement in loop.body for node in ast.walk(statement)]
    changed = {node.id for node in inside if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    if counter in changed or any(isinstance(node, ast.For | ast.While) for node in inside):
        return

    def degree(node: ast.expr) -> int:
        """In the counter; 2 stands for anything but a constant or a line."""
        match node:
            case ast.Constant(value=int()):
                return 0
            case ast.Name(id=name) if name not in changed:
                return int(name == counter)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return max(degree(node.left), degree(node.right))
            case ast.BinOp(op=ast.Mult()):
                return degree(node.left) + degree(node.right)
        return 2

    for node in inside:
        if isinstance(node, ast.Subscript) and isinstance(node.value, ast.Name) and not degree(node.value):
            indices = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
            yield from ((node.value, axis, each) for axis, each in enumerate(indices) if degree(each) < 2)
