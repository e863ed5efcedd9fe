"""Finds the package's kernels and record types, and the files that their translation depends on."""

from __future__ import annotations

import ast
import sys
from collections.abc import Iterable
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from tcnav_ros.compiler.statements import names_in, tree_of


def kernels_in(files: Iterable[str], package: str) -> list[Any]:
    """The plain functions, from files that are named within the package."""
    modules = [import_module(".".join([package, *Path(file).with_suffix("").parts])) for file in files]
    return [
        each.py_func
        for module in modules
        for name, each in vars(module).items()
        if hasattr(each, "py_func") and (each.__module__, each.__name__) == (module.__name__, name)
    ]


def records_in(package: str) -> dict[tuple[str, str], np.dtype[Any]]:
    """The record types among the constants of the modules that have been imported, by module and name."""
    modules = [module for name, module in sorted(sys.modules.items()) if name.split(".")[0] == package]
    constants = {(module.__name__, name): each for module in modules for name, each in vars(module).items()}
    return {key: each for key, each in constants.items() if isinstance(each, np.dtype) and each.names}


def files_behind(names: Iterable[tuple[str, str]], package: str) -> set[str]:
    """Those that define these names of modules, and the names that their definitions use, and so on."""
    files, seen = set(), set()
    waiting = list(names)
    while waiting:
        module, name = key = waiting.pop()
        if key in seen or module.split(".")[0] != package:
            continue
        seen.add(key)
        file = str(import_module(module).__file__)
        files.add(file)
        for node in tree_of(file).body:
            if isinstance(node, ast.ImportFrom):
                for alias in (each for each in node.names if name in ("*", each.asname or each.name)):
                    inner = f"{node.module}.{alias.name}"
                    waiting.append((inner, "*") if inner in sys.modules else (str(node.module), alias.name))
            elif name == "*" or name in _names_set(node):
                waiting += [(module, each) for each in names_in(node)]
    return files


@cache
def _names_set(node: ast.stmt) -> set[str]:
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return {node.name}
    targets = (each for each in ast.walk(node) if isinstance(getattr(each, "ctx", None), ast.Store))
    return set().union(*map(names_in, targets))
