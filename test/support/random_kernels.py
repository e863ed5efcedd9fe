"""Writes small random kernels, and arguments for them that favour the edges of each type."""

import math
import random

import numpy as np

HEAD = """import math
import numpy as np
from tcnav_ros.compiler.arrays import Array, Bytes, Matrix3, Vector3
from tcnav_ros.compiler.compiled import kernel

@kernel
def _bump(values: Array) -> float:
    values[0] += 1
    return values[0]
"""
PARAMETERS = "a: int, b: int, x: float, y: float, u: Vector3, m: Matrix3, values: Array, octets: Bytes"

# Each kind of expression: its simplest forms, and those that hold others.
# A number is an int, a float or a bool by chance, so that some names and results mix them.
GRAMMAR = {
    "int": (
        ["a", "b", "i", "0", "1", "2", "7", "(-3)", "len(values)", "int(octets[1])"],
        [
            *(f"({{int}} {op} {{int}})" for op in ("+", "-", "*", "//", "%", "&", "|", "^")),
            "({int} << min({index}, 70))", "({int} >> {index})", "({int} ** 3)",
            "(-{int})", "(~{int})", "abs({int})",
            "int({number})", "round({number})", "math.floor({number})", "min({int}, {int})",
            "({int} or {int})", "({int} + {bool})", "({int} if {bool} else {int})", "(2, a, b)[{index}]",
            "(octets[{index}] & 15)",
        ],
    ),
    "float": (
        ["x", "y", "z", "0.5", "(-2.0)", "values[1]", "u[2]"],
        [
            *(f"({{float}} {op} {{number}})" for op in ("+", "-", "*", "/", "//", "%")),
            "({number} - {float})", "({float} ** 2)", "(-{float})", "abs({float})", "float({number})",
            "max({float}, {float})", "({float} and {float})", "math.sqrt(abs({float}))", "values[{index}]",
            "_bump(values)", "({vector} @ {vector})", "{vector}[{index}]", "{matrix}[{index}, {index}]",
            "np.linalg.norm({vector})",
        ],
    ),
    "bool": (
        ["(a < b)", "(x == y)", "(values[2] > 0)", "True"],
        [
            *(f"({{number}} {op} {{number}})" for op in ("<", "<=", "==", "!=")),
            "({number} < {number} <= {number})", "(not {number})", "({bool} and {bool})", "({bool} | {bool})",
            "({bool} * {bool})", "({int} in (1, 2, b))", "math.isnan({float})",
        ],
    ),
    "number": (
        ["{int}", "{float}", "n"],
        ["{int}", "{float}", "{bool}", "max({number}, {number})", "({number} if {bool} else {number})"],
    ),
    "index": (["0", "1", "2", "-1", "-3", "b", "i"], ["({int} % 3)"]),
    "vector": (
        ["u", "w", "values[:3]", "values[1:4]", "m[1]", "m[:, 2]"],
        [
            *(f"({{vector}} {op} {{vector}})" for op in "+-*"),
            "({vector} / 4)", "({int} * {vector})", "(-{vector})", "({matrix} @ {vector})",
            "({vector} @ {matrix})", "np.cross({vector}, {vector})", "np.array((0.5, {number}, {int}))",
            "({vector} if {bool} else {vector})", "{matrix}[{index}]", "{vector}.copy()",
        ],
    ),
    "matrix": (
        ["m", "np.eye(3)"],
        [
            "{matrix}.T", "({matrix} @ {matrix})", "({matrix} - {matrix})", "({matrix} * {vector})",
            "np.outer({vector}, {vector})", "np.diag({vector})",
        ],
    ),
}  # fmt: skip
STATEMENTS = [
    "i = {int}", "i += {int}", "a, b = b, {int}", "z = {float}", "z *= {number}", "n = {number}",
    "w = {vector}", "late = {int}", "values[{index}] = {number}", "values[{index}] -= {float}",
    "values[1:4] = {vector}", "u += {vector}", "m[:] = {matrix}", "m[{index}] *= {vector}",
    "x, y, z = {vector}", "octets[{index}] = {int}", "values[{index} :] = {float}",
]  # fmt: skip
BLOCKS = [
    "if {bool}:",
    "if {number}:",
    "for i in range({index} % 4):",
    "for i in range(2, {index} % 3 - 1, -1):",
    "for z in u:",
]


class Writer:
    def __init__(self, seed):
        self.random = random.Random(seed)

    def kernel(self, name):
        body = ["i, z, n, w = 1, 0.25, 3, u", *self._statements(4, depth=2)]
        results = self._filled("{int}, {float}, {bool}, {vector}, i, z, n, w", depth=2)
        late = ", late" if any("late =" in line for line in body) else ""
        lines = "".join(f"    {line}\n" for line in (*body, f"return {results}{late}"))
        return f"\n@kernel\ndef {name}({PARAMETERS}):\n{lines}"

    def arguments(self):
        pick = self.random.choice
        ints = [-2, -1, 0, 1, 2, 2] * 3 + [7, 255, 2**53 + 1, -(2**62)]
        floats = [-2.5, -1.0, 0.0, 0.5, 1.5, 3.0] * 8 + [2.0**53, math.inf, math.nan]
        u, m, values = (
            np.array([pick(floats[:6] if pick((0, 1, 1)) else floats) for _ in range(n)]) for n in (3, 9, 5)
        )
        octets = np.array([pick((0, 1, 200, 255)) for _ in range(3)], np.uint8)
        return pick(ints), pick(ints), pick(floats), pick(floats), u, m.reshape(3, 3), values, octets

    def _statements(self, count, depth, in_loop=False):
        for _ in range(count):
            if depth and self.random.random() < 0.35:
                head = self._filled(self.random.choice(BLOCKS), 1)
                yield head
                inner = self._statements(2, depth - 1, in_loop or head.startswith("for"))
                yield from (f"    {line}" for line in inner)
            elif in_loop and self.random.random() < 0.15:
                yield self._filled("if {bool}: " + self.random.choice(["break", "continue"]), 1)
            else:
                yield self._filled(self.random.choice(STATEMENTS), 2)

    def _filled(self, form, depth):
        text, *holes = form.split("{")
        for kind, rest in (hole.split("}") for hole in holes):
            simple, compound = GRAMMAR[kind]
            is_compound = depth > 0 and self.random.random() < 0.7
            text += self._filled(self.random.choice(compound if is_compound else simple), depth - 1) + rest
        return text
