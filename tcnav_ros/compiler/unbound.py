"""Which reads of a local variable might come before it has a value. Those are checked as the kernel runs."""

from __future__ import annotations

import ast


def doubtful_reads(function: ast.FunctionDef) -> set[ast.Name]:
    names = [node for node in ast.walk(function) if isinstance(node, ast.Name)]
    local = frozenset(each.id for each in names if isinstance(each.ctx, ast.Store))
    doubtful: set[ast.Name] = set()

    def evaluate(node: ast.AST, unset: frozenset[str]) -> frozenset[str]:
        """An expression, or the target of an assignment."""
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            return unset - {node.id}
        if isinstance(node, ast.Name) and node.id in unset:
            doubtful.add(node)
        for child in ast.iter_child_nodes(node):
            unset = evaluate(child, unset)
        return unset

    def run(statements: list[ast.stmt], unset: frozenset[str]) -> frozenset[str]:
        """Returns the names that may still have no value after these statements."""
        for node in statements:
            match node:
                case ast.If():
                    evaluate(node.test, unset)
                    unset = run(node.body, unset) | run(node.orelse, unset)
                case ast.While():  # a loop may not run at all, so it gives no name a value
                    run(node.body, evaluate(node.test, unset))
                case ast.For():
                    run(node.body, evaluate(node.target, evaluate(node.iter, unset)))
                case ast.Assign() | ast.AnnAssign() if node.value:
                    evaluate(node.value, unset)
                    for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                        unset = evaluate(target, unset)
                case ast.AugAssign(target=target):
                    if isinstance(target, ast.Name) and target.id in unset:
                        doubtful.add(target)
                    unset = evaluate(target, evaluate(node.value, unset))
                case ast.Return() | ast.Break() | ast.Continue():
                    evaluate(node, unset)
                    unset = frozenset()  # what follows is not reached from here
                case ast.Expr():
                    evaluate(node, unset)
        return unset

    run(function.body, local - {each.arg for each in function.args.args})
    return doubtful
